package odlasso;

import java.io.IOException;
import java.io.Serializable;
import java.util.Collection;
import java.util.List;
import java.util.function.UnaryOperator;
import org.apache.flink.connector.kafka.source.enumerator.KafkaSourceEnumState;
import org.apache.flink.connector.kafka.source.enumerator.KafkaSourceEnumStateSerializer;
import org.apache.flink.connector.kafka.source.split.KafkaPartitionSplit;
import org.apache.flink.connector.kafka.source.split.KafkaPartitionSplitSerializer;
import org.apache.flink.core.io.SimpleVersionedSerialization;
import org.apache.flink.core.io.SimpleVersionedSerializer;
import org.apache.flink.core.memory.DataInputDeserializer;
import org.apache.flink.core.memory.DataOutputSerializer;
import org.apache.flink.kafka.shaded.org.apache.kafka.common.TopicPartition;

/**
 * Saves the topic's id with its offsets, and decides what they mean under another id.
 *
 * @param onNewTopic the setting {@code on_new_topic}
 */
public record SavedOffsets(String topic, String topicId, String onNewTopic, JobFolder folder)
        implements Serializable {
    /** Stands for a split that is not to be read, because the enumerator will assign it anew. */
    static final KafkaPartitionSplit FORGOTTEN =
            new KafkaPartitionSplit(new TopicPartition("", 0), 0);

    // Clear of the connector's own versions, which format 1 has.
    private static final int VERSION = 1000;

    SimpleVersionedSerializer<KafkaPartitionSplit> ofSplits() {
        return new WithId<>(new KafkaPartitionSplitSerializer(), FORGOTTEN, this::renamed);
    }

    SimpleVersionedSerializer<KafkaSourceEnumState> ofEnumerator() {
        return new WithId<>(
                new KafkaSourceEnumStateSerializer(),
                new KafkaSourceEnumState(List.of(), List.of(), false),
                state ->
                        new KafkaSourceEnumState(
                                renamed(state.assignedSplits()),
                                renamed(state.unassignedSplits()),
                                state.initialDiscoveryFinished()));
    }

    RuntimeException newTopic(String savedId, String currentId) {
        return Refusal.because(
                ("the topic '%s' is not the one that the job was reading: its id was %s and is"
                                        + " now %s. The old offsets would skip rows.")
                                .formatted(topic, savedId, currentId)
                        + " The saved state is unchanged. To keep the models and read this topic"
                        + " afresh, run with --on-new-topic afresh. For a copy that kept the"
                        + " offsets, use --on-new-topic same-offsets.");
    }

    RuntimeException pastTheEnd(TopicPartition partition, long offset, long end) {
        return Refusal.because(
                ("the job had read partition %d of '%s' up to offset %,d, but it ends at %,d. The"
                                + " saved state is unchanged. If the topic is new, and the snapshot"
                                + " is of format 1, run with --on-new-topic afresh. If the topic has"
                                + " lost messages, see the runbook in docs/how-to/operations.md.")
                        .formatted(partition.partition(), partition.topic(), offset, end));
    }

    private List<KafkaPartitionSplit> renamed(Collection<KafkaPartitionSplit> splits) {
        return splits.stream().map(this::renamed).toList();
    }

    private KafkaPartitionSplit renamed(KafkaPartitionSplit split) {
        var partition = new TopicPartition(topic, split.getPartition());
        return new KafkaPartitionSplit(partition, split.getStartingOffset());
    }

    private final class WithId<T> implements SimpleVersionedSerializer<T> {
        private final SimpleVersionedSerializer<T> stock;
        private final T afresh;
        private final UnaryOperator<T> moved;

        WithId(SimpleVersionedSerializer<T> stock, T afresh, UnaryOperator<T> moved) {
            this.stock = stock;
            this.afresh = afresh;
            this.moved = moved;
        }

        @Override
        public int getVersion() {
            return VERSION;
        }

        @Override
        public byte[] serialize(T offsets) throws IOException {
            var out = new DataOutputSerializer(256);
            out.writeUTF(topicId);
            SimpleVersionedSerialization.writeVersionAndSerialize(stock, offsets, out);
            return out.getCopyOfBuffer();
        }

        @Override
        public T deserialize(int version, byte[] bytes) throws IOException {
            if (version < VERSION) {
                return withoutId(stock.deserialize(version, bytes));
            }
            var in = new DataInputDeserializer(bytes);
            String savedId = in.readUTF();
            T offsets = SimpleVersionedSerialization.readVersionAndDeSerialize(stock, in);
            if (savedId.equals(topicId)) {
                return offsets;
            }
            return switch (onNewTopic) {
                case "afresh" -> afresh;
                case "same-offsets" -> moved.apply(offsets);
                default -> throw newTopic(savedId, topicId);
            };
        }

        private T withoutId(T offsets) {
            if (!onNewTopic.equals("refuse")) {
                return onNewTopic.equals("afresh") ? afresh : moved.apply(offsets);
            }
            if (offsets instanceof KafkaSourceEnumState state) {
                var names = state.assignedSplits().stream().map(split -> split.getTopic()).toList();
                if (!names.isEmpty() && !names.contains(topic)) {
                    throw newTopic("that of '" + names.get(0) + "'", topicId);
                }
                folder.notice(
                        ("This snapshot is of format 1, which has no topic id, so its offsets are"
                                        + " taken for those of '%s'. If that topic or its broker is"
                                        + " new, restore it again with --on-new-topic afresh.")
                                .formatted(topic));
            }
            return offsets;
        }
    }
}
