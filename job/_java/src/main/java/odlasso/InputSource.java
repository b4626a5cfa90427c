package odlasso;

import java.io.Closeable;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import org.apache.flink.api.common.typeinfo.TypeInformation;
import org.apache.flink.api.connector.source.Boundedness;
import org.apache.flink.api.connector.source.Source;
import org.apache.flink.api.connector.source.SourceEvent;
import org.apache.flink.api.connector.source.SourceReader;
import org.apache.flink.api.connector.source.SourceReaderContext;
import org.apache.flink.api.connector.source.SplitEnumerator;
import org.apache.flink.api.connector.source.SplitEnumeratorContext;
import org.apache.flink.api.java.typeutils.ResultTypeQueryable;
import org.apache.flink.connector.kafka.source.enumerator.KafkaSourceEnumState;
import org.apache.flink.connector.kafka.source.enumerator.KafkaSourceEnumerator;
import org.apache.flink.connector.kafka.source.enumerator.initializer.NoStoppingOffsetsInitializer;
import org.apache.flink.connector.kafka.source.enumerator.initializer.OffsetsInitializer;
import org.apache.flink.connector.kafka.source.enumerator.subscriber.KafkaSubscriber;
import org.apache.flink.connector.kafka.source.split.KafkaPartitionSplit;
import org.apache.flink.core.io.SimpleVersionedSerializer;
import org.apache.flink.types.Row;
import org.apache.flink.util.IOUtils;

/**
 * Flink's Kafka source, put together from its own parts so that it never skips rows in silence. The
 * stock one applies its offsets to any topic of that name, and passes over deleted messages.
 */
public final class InputSource
        implements Source<Row, KafkaPartitionSplit, KafkaSourceEnumState>,
                ResultTypeQueryable<Row> {
    private static final long serialVersionUID = 1L;

    private final ClientProperties properties;
    private final boolean fromLatest;
    private final boolean framed;
    private final SavedOffsets saved;
    private final Ordering ordering;
    private final StatusReport status;

    /** It has an {@code ordering} only if the rows are to be put in order. */
    public InputSource(
            ClientProperties properties,
            boolean fromLatest,
            boolean framed,
            SavedOffsets saved,
            Ordering ordering,
            StatusReport status) {
        this.status = status;
        this.ordering = ordering;
        this.properties = properties;
        this.fromLatest = fromLatest;
        this.framed = framed;
        this.saved = saved;
    }

    private Properties forConsumer() {
        Properties consumer = properties.forConsumer();
        consumer.putIfAbsent("client.id.prefix", consumer.getProperty("group.id"));
        return consumer;
    }

    @Override
    public SourceReader<Row, KafkaPartitionSplit> createReader(SourceReaderContext context) {
        return InputReader.create(forConsumer(), context, saved, framed, ordering, status);
    }

    /** Flink calls this only for a job without state, so any earlier models are gone. */
    @Override
    public SplitEnumerator<KafkaPartitionSplit, KafkaSourceEnumState> createEnumerator(
            SplitEnumeratorContext<KafkaPartitionSplit> context) {
        saved.folder().noteDiscarded(List.of(JobFolder.ALL_MODELS));
        return restoreEnumerator(context, new KafkaSourceEnumState(List.of(), List.of(), false));
    }

    /** The enumerator lives in the JobManager for as long as the job, so it marks the folder. */
    @Override
    public SplitEnumerator<KafkaPartitionSplit, KafkaSourceEnumState> restoreEnumerator(
            SplitEnumeratorContext<KafkaPartitionSplit> context, KafkaSourceEnumState state) {
        return new KafkaSourceEnumerator(
                KafkaSubscriber.getTopicListSubscriber(List.of(saved.topic())),
                fromLatest ? OffsetsInitializer.latest() : OffsetsInitializer.earliest(),
                new NoStoppingOffsetsInitializer(),
                forConsumer(),
                context,
                getBoundedness(),
                state) {
            private final Map<Integer, Long> watermarks = new HashMap<>();
            private Closeable running;

            @Override
            public void handleSourceEvent(int reader, SourceEvent event) {
                watermarks.put(reader, ((LeastWatermark) event).watermark());
                long least = Partitions.ALL_IDLE;
                for (int other = 0; other < context.currentParallelism(); other++) {
                    long own = watermarks.getOrDefault(other, EventClock.NEVER);
                    least = other == reader ? least : Math.min(least, own);
                }
                if (context.registeredReaders().containsKey(reader)) {
                    context.sendEventToSourceReader(reader, new LeastWatermark(least));
                }
            }

            @Override
            public void start() {
                running = saved.folder().markRunning();
                super.start();
            }

            @Override
            public void close() {
                IOUtils.closeQuietly(running);
                super.close();
            }
        };
    }

    @Override
    public SimpleVersionedSerializer<KafkaPartitionSplit> getSplitSerializer() {
        return saved.ofSplits();
    }

    @Override
    public SimpleVersionedSerializer<KafkaSourceEnumState> getEnumeratorCheckpointSerializer() {
        return saved.ofEnumerator();
    }

    @Override
    public Boundedness getBoundedness() {
        return Boundedness.CONTINUOUS_UNBOUNDED;
    }

    @Override
    public TypeInformation<Row> getProducedType() {
        return Incoming.TYPE;
    }
}
