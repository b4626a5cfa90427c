package odlasso;

import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Properties;
import org.apache.flink.api.connector.source.SourceReaderContext;
import org.apache.flink.configuration.ConfigurationUtils;
import org.apache.flink.connector.base.source.reader.RecordsWithSplitIds;
import org.apache.flink.connector.base.source.reader.splitreader.SplitsAddition;
import org.apache.flink.connector.base.source.reader.synchronization.FutureCompletingBlockingQueue;
import org.apache.flink.connector.kafka.source.metrics.KafkaSourceReaderMetrics;
import org.apache.flink.connector.kafka.source.reader.KafkaPartitionSplitReader;
import org.apache.flink.connector.kafka.source.reader.KafkaRecordEmitter;
import org.apache.flink.connector.kafka.source.reader.KafkaSourceReader;
import org.apache.flink.connector.kafka.source.reader.fetcher.KafkaSourceFetcherManager;
import org.apache.flink.connector.kafka.source.split.KafkaPartitionSplit;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.consumer.OffsetOutOfRangeException;
import org.apache.flink.types.Row;
import org.apache.flink.util.IOUtils;

/** Flink's Kafka reader, which asks its {@link OffsetGuard} before it trusts an offset. */
final class InputReader extends KafkaSourceReader<Row> {
    private final OffsetGuard guard;

    static InputReader create(
            Properties properties,
            SourceReaderContext context,
            SavedOffsets saved,
            boolean framed) {
        var metrics = new KafkaSourceReaderMetrics(context.metricGroup());
        var guard =
                new OffsetGuard(
                        new Topics(new ClientProperties(properties)), saved, context.metricGroup());
        var queue =
                new FutureCompletingBlockingQueue<
                        RecordsWithSplitIds<ConsumerRecord<byte[], byte[]>>>();
        var fetchers =
                new KafkaSourceFetcherManager(
                        queue, () -> new Fetcher(properties, context, metrics, guard), ended -> {});
        return new InputReader(queue, fetchers, framed, properties, context, metrics, guard);
    }

    private InputReader(
            FutureCompletingBlockingQueue<RecordsWithSplitIds<ConsumerRecord<byte[], byte[]>>>
                    queue,
            KafkaSourceFetcherManager fetchers,
            boolean framed,
            Properties properties,
            SourceReaderContext context,
            KafkaSourceReaderMetrics metrics,
            OffsetGuard guard) {
        super(
                queue,
                fetchers,
                new KafkaRecordEmitter<>(new RecordReader(framed)),
                ConfigurationUtils.createConfiguration(properties),
                context,
                metrics);
        this.guard = guard;
    }

    @Override
    public void addSplits(List<KafkaPartitionSplit> splits) {
        List<KafkaPartitionSplit> kept = new ArrayList<>(splits);
        kept.removeIf(split -> split == SavedOffsets.FORGOTTEN);
        if (!kept.isEmpty()) {
            super.addSplits(guard.checked(kept));
        }
    }

    /** So that no checkpoint holds rows of a topic that was made anew under the running job. */
    @Override
    public List<KafkaPartitionSplit> snapshotState(long checkpointId) {
        if (getNumberOfCurrentlyAssignedSplits() > 0) {
            guard.requireSameTopic();
        }
        return super.snapshotState(checkpointId);
    }

    @Override
    public void close() {
        Closing.contained("the input", () -> IOUtils.closeAll(super::close, guard));
    }

    @SuppressWarnings("try") // The close() that it warns of is the connector's.
    private static final class Fetcher extends KafkaPartitionSplitReader {
        private final OffsetGuard guard;

        Fetcher(
                Properties properties,
                SourceReaderContext context,
                KafkaSourceReaderMetrics metrics,
                OffsetGuard guard) {
            super(properties, context, metrics);
            this.guard = guard;
        }

        @Override
        public RecordsWithSplitIds<ConsumerRecord<byte[], byte[]>> fetch() throws IOException {
            while (true) {
                try {
                    return super.fetch();
                } catch (OffsetOutOfRangeException gone) {
                    handleSplitsChanges(new SplitsAddition<>(guard.pastDeleted(gone)));
                }
            }
        }
    }
}
