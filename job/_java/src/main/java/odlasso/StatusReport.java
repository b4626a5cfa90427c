package odlasso;

import java.io.IOException;
import java.io.Serializable;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicBoolean;
import org.apache.flink.connector.kafka.source.split.KafkaPartitionSplit;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.admin.Admin;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.consumer.OffsetAndMetadata;
import org.apache.flink.kafka.shaded.org.apache.kafka.common.TopicPartition;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.node.JsonNodeFactory;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Tells readers of the results that the job runs, and which models it has discarded.
 *
 * <p>It goes out whenever a checkpoint completes, so it stops exactly when results can no longer be
 * committed. It is the metadata of an offset in a consumer group of its own, which needs no topic.
 * The job's own group would not do, as the connector overwrites its offsets.
 * job/_clients/job_status.py reads it.
 */
public final class StatusReport implements Serializable {
    private static final long serialVersionUID = 1L;
    private static final Logger LOG = LoggerFactory.getLogger(StatusReport.class);

    private final String resultsTopic;
    private final long intervalMillis;
    private final JobFolder folder;

    public StatusReport(String resultsTopic, long intervalMillis, JobFolder folder) {
        this.resultsTopic = resultsTopic;
        this.intervalMillis = intervalMillis;
        this.folder = folder;
    }

    String text() throws IOException {
        List<String> discards = folder.discards();
        var report = JsonNodeFactory.instance.objectNode();
        report.put("results_topic", resultsTopic);
        report.put("time", System.currentTimeMillis());
        report.put("interval", intervalMillis);
        report.put("cut", discards.size() == JobFolder.MOST_DISCARDS);
        discards.forEach(report.putArray("discards")::add);
        return report.toString();
    }

    /** It neither waits for Kafka nor fails the job, which may lack the permission. */
    final class Sender {
        private final Admin admin;
        private final String group;
        private final AtomicBoolean hasWarned = new AtomicBoolean();

        Sender(Admin admin, String jobGroup) {
            this.admin = admin;
            this.group = jobGroup + ".status";
        }

        /** The offsets are the true ones, so that a monitor of lag sees nothing amiss. */
        void send(List<KafkaPartitionSplit> splits) {
            Map<TopicPartition, OffsetAndMetadata> offsets = new HashMap<>();
            try {
                for (KafkaPartitionSplit split : splits) {
                    long offset = Math.max(split.getStartingOffset(), 0);
                    String metadata = offsets.isEmpty() ? text() : "";
                    offsets.put(split.getTopicPartition(), new OffsetAndMetadata(offset, metadata));
                }
            } catch (IOException error) {
                warnOf(error);
            }
            if (!offsets.isEmpty()) {
                admin.alterConsumerGroupOffsets(group, offsets)
                        .all()
                        .whenComplete((done, error) -> warnOf(error));
            }
        }

        private void warnOf(Throwable error) {
            if (error != null && !hasWarned.getAndSet(true)) {
                LOG.warn("odlasso: the job cannot report its status in the group {}", group, error);
            }
        }
    }
}
