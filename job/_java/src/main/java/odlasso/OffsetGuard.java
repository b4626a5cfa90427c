package odlasso;

import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import org.apache.flink.connector.kafka.source.split.KafkaPartitionSplit;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.admin.OffsetSpec;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.consumer.LogTruncationException;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.consumer.OffsetOutOfRangeException;
import org.apache.flink.kafka.shaded.org.apache.kafka.common.TopicPartition;
import org.apache.flink.metrics.Counter;
import org.apache.flink.metrics.MetricGroup;
import org.apache.flink.util.FlinkRuntimeException;

/** Holds a reader's offsets against what the broker has. */
final class OffsetGuard implements AutoCloseable {
    private final Topics topics;
    private final SavedOffsets saved;
    private final Counter deleted;

    OffsetGuard(Topics topics, SavedOffsets saved, MetricGroup metrics) {
        this.topics = topics;
        this.saved = saved;
        this.deleted = metrics.addGroup("odlasso").counter("deletedMessages");
    }

    void requireSameTopic() {
        String id = ask(() -> topics.idOf(saved.topic(), null));
        if (!id.equals(saved.topicId())) {
            throw saved.newTopic(saved.topicId(), id);
        }
    }

    /** "The earliest" becomes a number here, so that a later deletion can be counted from it. */
    List<KafkaPartitionSplit> checked(List<KafkaPartitionSplit> splits) {
        requireSameTopic();
        int count = ask(() -> topics.partitionCount(saved.topic()));
        for (KafkaPartitionSplit split : splits) {
            if (split.getTopic().equals(saved.topic()) && split.getPartition() >= count) {
                throw saved.pastTheEnd(split.getTopicPartition(), split.getStartingOffset(), 0);
            }
        }
        var partitions = splits.stream().map(KafkaPartitionSplit::getTopicPartition).toList();
        var starts = ask(() -> topics.offsets(partitions, OffsetSpec.earliest()));
        var ends = ask(() -> topics.offsets(partitions, OffsetSpec.latest()));
        List<KafkaPartitionSplit> checked = new ArrayList<>();
        for (KafkaPartitionSplit split : splits) {
            TopicPartition partition = split.getTopicPartition();
            if (split.getStartingOffset() > ends.get(partition)) {
                throw saved.pastTheEnd(partition, split.getStartingOffset(), ends.get(partition));
            }
            boolean earliest = split.getStartingOffset() == KafkaPartitionSplit.EARLIEST_OFFSET;
            checked.add(
                    earliest ? new KafkaPartitionSplit(partition, starts.get(partition)) : split);
        }
        return checked;
    }

    /** Reports the messages that were deleted unread, and says where to go on. */
    List<KafkaPartitionSplit> pastDeleted(OffsetOutOfRangeException gone) {
        requireSameTopic();
        Map<TopicPartition, Long> wanted = gone.offsetOutOfRangePartitions();
        var starts = ask(() -> topics.offsets(wanted.keySet(), OffsetSpec.earliest()));
        List<KafkaPartitionSplit> resumed = new ArrayList<>();
        wanted.forEach(
                (partition, offset) -> {
                    long start = starts.get(partition);
                    if (start <= offset) {
                        // Proof of lost messages. New ones may have refilled the log by a restart.
                        if (gone instanceof LogTruncationException cut) {
                            var end = cut.divergentOffsets().get(partition);
                            throw saved.pastTheEnd(
                                    partition, offset, end == null ? 0 : end.offset());
                        }
                        // Past the end. If it still is after the restart, the job is refused.
                        throw gone;
                    }
                    deleted.inc(start - offset);
                    saved.folder().notice(deletion(partition, offset, start));
                    resumed.add(new KafkaPartitionSplit(partition, start));
                });
        return resumed;
    }

    private static String deletion(TopicPartition partition, long offset, long start) {
        return ("Kafka deleted %,d messages before the job had read them: offsets %d to %d of"
                        + " partition %d of '%s'. Their rows are in no model. Reading goes on.")
                .formatted(
                        start - offset,
                        offset,
                        start - 1,
                        partition.partition(),
                        partition.topic());
    }

    private <T> T ask(Callable<T> question) {
        try {
            return question.call();
        } catch (Exception error) {
            if (error instanceof InterruptedException) {
                Thread.currentThread().interrupt();
            }
            throw new FlinkRuntimeException("cannot look up the topic " + saved.topic(), error);
        }
    }

    @Override
    public void close() {
        topics.close();
    }
}
