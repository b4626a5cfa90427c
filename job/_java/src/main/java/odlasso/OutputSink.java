package odlasso;

import java.io.IOException;
import java.util.Collection;
import java.util.List;
import org.apache.flink.api.connector.sink2.Committer;
import org.apache.flink.api.connector.sink2.CommitterInitContext;
import org.apache.flink.api.connector.sink2.WriterInitContext;
import org.apache.flink.connector.base.DeliveryGuarantee;
import org.apache.flink.connector.kafka.sink.KafkaCommittable;
import org.apache.flink.connector.kafka.sink.KafkaSink;
import org.apache.flink.connector.kafka.sink.KafkaWriterState;
import org.apache.flink.connector.kafka.sink.TransactionNamingStrategy;
import org.apache.flink.connector.kafka.sink.TwoPhaseCommittingStatefulSink;
import org.apache.flink.connector.kafka.sink.internal.KafkaCommitter;
import org.apache.flink.core.io.SimpleVersionedSerializer;
import org.apache.flink.streaming.api.connector.sink2.CommittableMessage;
import org.apache.flink.streaming.api.connector.sink2.SupportsPostCommitTopology;
import org.apache.flink.streaming.api.datastream.DataStream;
import org.apache.flink.types.Row;

/** Flink's exactly-once Kafka sink, with a {@link Receipt} for each transaction. */
public final class OutputSink
        implements TwoPhaseCommittingStatefulSink<Row, KafkaWriterState, KafkaCommittable>,
                SupportsPostCommitTopology<KafkaCommittable> {
    private static final long serialVersionUID = 1L;

    private final ClientProperties properties;
    private final OutputTopic topic;
    private final JobFolder folder;

    public OutputSink(ClientProperties properties, OutputTopic topic, JobFolder folder) {
        this.properties = properties;
        this.topic = topic;
        this.folder = folder;
    }

    private KafkaSink<Row> stock() {
        return KafkaSink.<Row>builder()
                .setKafkaProducerConfig(properties.get())
                .setRecordSerializer(new RecordWriter(topic))
                .setDeliveryGuarantee(DeliveryGuarantee.EXACTLY_ONCE)
                .setTransactionalIdPrefix(topic.prefix())
                // The default makes an id at every checkpoint, and Kafka keeps each a week.
                .setTransactionNamingStrategy(TransactionNamingStrategy.POOLING)
                .build();
    }

    @Override
    public ReceiptWriter createWriter(WriterInitContext context) throws IOException {
        return restoreWriter(context, List.of());
    }

    @Override
    public ReceiptWriter restoreWriter(
            WriterInitContext context, Collection<KafkaWriterState> state) throws IOException {
        var former = new FormerTransactions(properties, topic);
        var task = context.getTaskInfo();
        former.abortLingering(
                task.getIndexOfThisSubtask(), task.getNumberOfParallelSubtasks(), state);
        return new ReceiptWriter(stock(), context, former.underCurrentPrefix(state));
    }

    @Override
    public Committer<KafkaCommittable> createCommitter(CommitterInitContext context) {
        var committer = (KafkaCommitter) stock().createCommitter(context);
        return new ReceiptCommitter(committer, properties, topic, folder, context.metricGroup());
    }

    @Override
    public SimpleVersionedSerializer<KafkaCommittable> getCommittableSerializer() {
        return new Receipt.Serializer(stock().getCommittableSerializer());
    }

    @Override
    public SimpleVersionedSerializer<KafkaWriterState> getWriterStateSerializer() {
        return stock().getWriterStateSerializer();
    }

    @Override
    public void addPostCommitTopology(DataStream<CommittableMessage<KafkaCommittable>> committed) {
        stock().addPostCommitTopology(committed);
    }
}
