package odlasso;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.nio.file.Path;
import java.util.Properties;
import org.apache.flink.connector.kafka.sink.KafkaCommittable;
import org.apache.flink.connector.kafka.source.split.KafkaPartitionSplit;
import org.apache.flink.core.io.SimpleVersionedSerializer;
import org.apache.flink.kafka.shaded.org.apache.kafka.common.TopicPartition;
import org.apache.flink.runtime.execution.SuppressRestartsException;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** What the source and the sinks add to a snapshot. */
class SerializersTest {
    private static final KafkaPartitionSplit SPLIT =
            new KafkaPartitionSplit(new TopicPartition("in", 2), 17);

    @TempDir private Path folder;

    private static <T> T restored(
            T value, SimpleVersionedSerializer<T> writer, SimpleVersionedSerializer<T> reader)
            throws IOException {
        return reader.deserialize(writer.getVersion(), writer.serialize(value));
    }

    private KafkaPartitionSplit restoredAs(String topic, String id, String onNewTopic)
            throws IOException {
        JobFolder notices = new JobFolder(folder.toUri().toString());
        return restored(
                SPLIT,
                new SavedOffsets("in", "first", "refuse", notices).ofSplits(),
                new SavedOffsets(topic, id, onNewTopic, notices).ofSplits());
    }

    @Test
    void offsetsHoldOnlyForTheirOwnTopicUnlessTheUserSaysSo() throws IOException {
        assertThat(restoredAs("in", "first", "afresh")).isEqualTo(SPLIT);
        assertThat(restoredAs("in", "second", "afresh")).isSameAs(SavedOffsets.FORGOTTEN);
        assertThat(restoredAs("copy", "second", "same-offsets"))
                .isEqualTo(new KafkaPartitionSplit(new TopicPartition("copy", 2), 17));
        assertThatThrownBy(() -> restoredAs("in", "second", "refuse"))
                .isInstanceOf(SuppressRestartsException.class)
                .rootCause()
                .hasMessageContaining("its id was first and is now second");
    }

    @Test
    void aTransactionComesBackWithItsReceiptIfItHadOne() throws IOException {
        Properties properties = new Properties();
        properties.setProperty("bootstrap.servers", "127.0.0.1:9092");
        var serializer =
                (Receipt.Serializer)
                        new OutputSink(
                                        new ClientProperties(properties),
                                        new OutputTopic("out", false, "p:", "p"),
                                        null)
                                .getCommittableSerializer();
        var plain = new KafkaCommittable(5, (short) 3, "p-0-1", null);
        var receipt = new Receipt(plain, "key 'k', window 7", new Receipt.Place(1, 20, 300));
        assertThat(restored(receipt, serializer, serializer))
                .usingRecursiveComparison()
                .isEqualTo(receipt);
        assertThat(restored(plain, serializer.stock(), serializer))
                .isEqualTo(plain)
                .isNotInstanceOf(Receipt.class);
    }
}
