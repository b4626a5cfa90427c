package odlasso;

import java.io.IOException;
import java.io.Serializable;
import java.util.Collections;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.consumer.OffsetAndMetadata;
import org.apache.flink.kafka.shaded.org.apache.kafka.common.TopicPartition;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.node.JsonNodeFactory;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Tells readers of the results that the job runs, and which models it has discarded.
 *
 * <p>The source commits its offsets whenever a checkpoint completes, and this goes along as their
 * metadata. So it needs no topic or permission of its own, and stops exactly when results can no
 * longer be committed. job/_clients/job_status.py reads it.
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

    /** The same offsets, of which the first partition's has the report. */
    Map<TopicPartition, OffsetAndMetadata> addedTo(Map<TopicPartition, OffsetAndMetadata> offsets) {
        if (offsets.isEmpty()) {
            return offsets;
        }
        List<String> discards;
        try {
            discards = folder.discards();
        } catch (IOException error) {
            LOG.warn("odlasso: the job cannot report its status", error);
            return offsets;
        }
        var report = JsonNodeFactory.instance.objectNode();
        report.put("results_topic", resultsTopic);
        report.put("time", System.currentTimeMillis());
        report.put("interval", intervalMillis);
        report.put("cut", discards.size() == JobFolder.MOST_DISCARDS);
        discards.forEach(report.putArray("discards")::add);

        var first =
                Collections.min(offsets.keySet(), Comparator.comparing(TopicPartition::partition));
        var reported = new HashMap<>(offsets);
        reported.put(first, new OffsetAndMetadata(offsets.get(first).offset(), report.toString()));
        return reported;
    }
}
