package odlasso;

import java.nio.charset.StandardCharsets;
import java.util.List;
import java.util.Optional;
import org.apache.flink.connector.kafka.lineage.DefaultKafkaDatasetFacet;
import org.apache.flink.connector.kafka.lineage.DefaultKafkaDatasetIdentifier;
import org.apache.flink.connector.kafka.lineage.KafkaDatasetFacet;
import org.apache.flink.connector.kafka.lineage.KafkaDatasetFacetProvider;
import org.apache.flink.connector.kafka.sink.KafkaRecordSerializationSchema;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.flink.types.Row;

/** Writes outgoing rows as keyed Kafka records, which PyFlink's own schemas cannot. */
public final class RecordWriter
        implements KafkaRecordSerializationSchema<Row>, KafkaDatasetFacetProvider {
    private static final long serialVersionUID = 1L;

    private final OutputTopic topic;

    public RecordWriter(OutputTopic topic) {
        this.topic = topic;
    }

    @Override
    public ProducerRecord<byte[], byte[]> serialize(
            Row row, KafkaSinkContext context, Long timestamp) {
        String key = row.getFieldAs(0);
        byte[] value = row.getFieldAs(1);
        // A compacted topic refuses a record with no key, and some dead letters have none.
        byte[] noKey = topic.isCompacted() ? new byte[0] : null;
        // Stamped with the time of writing: an input's old timestamp would expire its result.
        return new ProducerRecord<>(
                topic.name(), key == null ? noKey : key.getBytes(StandardCharsets.UTF_8), value);
    }

    /** The sink needs the topic to find, and abort, the transactions that a crash left open. */
    @Override
    public Optional<KafkaDatasetFacet> getKafkaDatasetFacet() {
        return Optional.of(
                new DefaultKafkaDatasetFacet(
                        DefaultKafkaDatasetIdentifier.ofTopics(List.of(topic.name()))));
    }
}
