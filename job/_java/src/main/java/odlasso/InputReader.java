package odlasso;

import static java.util.concurrent.TimeUnit.MILLISECONDS;

import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.CompletableFuture;
import org.apache.flink.api.connector.source.ReaderOutput;
import org.apache.flink.api.connector.source.SourceEvent;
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
import org.apache.flink.core.io.InputStatus;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.consumer.Consumer;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.consumer.OffsetOutOfRangeException;
import org.apache.flink.kafka.shaded.org.apache.kafka.common.TopicPartition;
import org.apache.flink.types.Row;
import org.apache.flink.util.IOUtils;

/**
 * Flink's Kafka reader, which asks its {@link OffsetGuard} before it trusts an offset. Where rows
 * are put in order, it has {@link Partitions}, and follows their watermarks and their pace.
 */
final class InputReader extends KafkaSourceReader<Row> {
    private static final long TICK_MILLIS = 100;
    // The clock is read once in so many rows.
    private static final int POLLS = 64;

    private final OffsetGuard guard;
    private final Partitions partitions;
    private final StatusReport.Sender reporter;
    private final Map<Integer, String> splitIds = new HashMap<>();
    private long lastTick = now();
    private int polls;
    private List<KafkaPartitionSplit> lastSnapshot = List.of();

    static InputReader create(
            Properties properties,
            SourceReaderContext context,
            SavedOffsets saved,
            boolean framed,
            Ordering ordering,
            StatusReport status) {
        Partitions partitions =
                ordering == null
                        ? null
                        : new Partitions(ordering, context.currentParallelism() == 1, now());
        var metrics = new KafkaSourceReaderMetrics(context.metricGroup());
        var topics = new Topics(new ClientProperties(properties));
        var guard = new OffsetGuard(topics, saved, context.metricGroup());
        var reporter = status.new Sender(topics.admin, properties.getProperty("group.id"));
        var queue =
                new FutureCompletingBlockingQueue<
                        RecordsWithSplitIds<ConsumerRecord<byte[], byte[]>>>();
        var fetchers =
                new KafkaSourceFetcherManager(
                        queue,
                        () -> new Fetcher(properties, context, metrics, guard, partitions),
                        ended -> {});
        return new InputReader(
                queue, fetchers, framed, properties, context, metrics, guard, partitions, reporter);
    }

    private InputReader(
            FutureCompletingBlockingQueue<RecordsWithSplitIds<ConsumerRecord<byte[], byte[]>>>
                    queue,
            KafkaSourceFetcherManager fetchers,
            boolean framed,
            Properties properties,
            SourceReaderContext context,
            KafkaSourceReaderMetrics metrics,
            OffsetGuard guard,
            Partitions partitions,
            StatusReport.Sender reporter) {
        super(
                queue,
                fetchers,
                new KafkaRecordEmitter<>(new RecordReader(framed, partitions)),
                ConfigurationUtils.createConfiguration(properties),
                context,
                metrics);
        this.guard = guard;
        this.partitions = partitions;
        this.reporter = reporter;
    }

    private static long now() {
        return System.nanoTime() / 1_000_000;
    }

    @Override
    public InputStatus pollNext(ReaderOutput<Row> output) throws Exception {
        InputStatus status = super.pollNext(output);
        boolean isDrained = status == InputStatus.NOTHING_AVAILABLE;
        if (partitions != null && (isDrained || partitions.hasStepped() || ++polls % POLLS == 0)) {
            long now = now();
            boolean isDue = now - lastTick >= TICK_MILLIS;
            if (isDue || partitions.hasStepped()) {
                partitions.update(output, this::pause, isDrained, now);
            }
            if (isDue) {
                lastTick = now;
                if (context.currentParallelism() > 1) {
                    context.sendSourceEventToCoordinator(new LeastWatermark(partitions.least()));
                }
            }
        }
        return status;
    }

    /** Silence, too, must be noticed. */
    @Override
    public CompletableFuture<Void> isAvailable() {
        CompletableFuture<Void> available = super.isAvailable();
        if (partitions == null || available.isDone()) {
            return available;
        }
        var tick = new CompletableFuture<Void>().completeOnTimeout(null, TICK_MILLIS, MILLISECONDS);
        return CompletableFuture.anyOf(available, tick).thenRun(() -> {});
    }

    @Override
    public void handleSourceEvents(SourceEvent event) {
        partitions.leastElsewhere(((LeastWatermark) event).watermark());
    }

    private void pause(int partition, boolean paused) {
        List<String> split = List.of(splitIds.get(partition));
        pauseOrResumeSplits(paused ? split : List.of(), paused ? List.of() : split);
    }

    @Override
    public void addSplits(List<KafkaPartitionSplit> splits) {
        List<KafkaPartitionSplit> kept = new ArrayList<>(splits);
        kept.removeIf(split -> split == SavedOffsets.FORGOTTEN);
        if (!kept.isEmpty()) {
            super.addSplits(guard.checked(kept));
        }
        for (KafkaPartitionSplit split :
                partitions == null ? List.<KafkaPartitionSplit>of() : kept) {
            splitIds.put(split.getPartition(), split.splitId());
            partitions.add(split.getPartition());
        }
    }

    /** So that no checkpoint holds rows of a topic that was made anew under the running job. */
    @Override
    public List<KafkaPartitionSplit> snapshotState(long checkpointId) {
        if (getNumberOfCurrentlyAssignedSplits() > 0) {
            guard.requireSameTopic();
        }
        lastSnapshot = super.snapshotState(checkpointId);
        return lastSnapshot;
    }

    @Override
    public void notifyCheckpointComplete(long checkpointId) throws Exception {
        super.notifyCheckpointComplete(checkpointId);
        reporter.send(lastSnapshot);
    }

    @Override
    public void close() {
        Closing.contained("the input", () -> IOUtils.closeAll(super::close, guard));
    }

    @SuppressWarnings("try") // The close() that it warns of is the connector's.
    private static final class Fetcher extends KafkaPartitionSplitReader {
        private final OffsetGuard guard;
        private final Partitions partitions;
        private final Consumer<?, ?> client;

        Fetcher(
                Properties properties,
                SourceReaderContext context,
                KafkaSourceReaderMetrics metrics,
                OffsetGuard guard,
                Partitions partitions) {
            super(properties, context, metrics);
            client = partitions == null ? null : Internals.field(this, "consumer", Consumer.class);
            this.partitions = partitions;
            this.guard = guard;
        }

        @Override
        public RecordsWithSplitIds<ConsumerRecord<byte[], byte[]>> fetch() throws IOException {
            while (true) {
                try {
                    var records = super.fetch();
                    if (partitions != null) {
                        noteLags();
                    }
                    return records;
                } catch (OffsetOutOfRangeException gone) {
                    handleSplitsChanges(new SplitsAddition<>(guard.pastDeleted(gone)));
                }
            }
        }

        private void noteLags() {
            for (TopicPartition each : client.assignment()) {
                partitions.fetched(each.partition(), client.currentLag(each).orElse(1) > 0);
            }
        }
    }
}
