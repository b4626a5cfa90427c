package odlasso;

import java.io.IOException;
import java.lang.reflect.Proxy;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;
import java.util.stream.Collectors;
import org.apache.flink.api.connector.sink2.WriterInitContext;
import org.apache.flink.connector.kafka.sink.KafkaCommittable;
import org.apache.flink.connector.kafka.sink.KafkaWriterState;
import org.apache.flink.connector.kafka.sink.TwoPhaseCommittingStatefulSink;
import org.apache.flink.connector.kafka.sink.TwoPhaseCommittingStatefulSink.PrecommittingStatefulSinkWriter;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.admin.Admin;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.producer.RecordMetadata;
import org.apache.flink.types.Row;

/** Flink's Kafka writer, which also notes what each transaction holds. */
final class ReceiptWriter
        implements PrecommittingStatefulSinkWriter<Row, KafkaWriterState, KafkaCommittable> {
    private record Span(long from, long to) {
        Span with(Span other) {
            return new Span(Math.min(from, other.from), Math.max(to, other.to));
        }

        @Override
        public String toString() {
            return from == to ? " " + from : "s " + from + " to " + to;
        }
    }

    private final PrecommittingStatefulSinkWriter<Row, KafkaWriterState, KafkaCommittable> stock;
    private final Map<String, Span> spans = new TreeMap<>();
    // Set by the producer's own thread.
    private final AtomicReference<RecordMetadata> first = new AtomicReference<>();

    ReceiptWriter(
            TwoPhaseCommittingStatefulSink<Row, KafkaWriterState, KafkaCommittable> sink,
            WriterInitContext context,
            Collection<KafkaWriterState> state)
            throws IOException {
        stock =
                sink.restoreWriter(
                        listening(context, sent -> first.compareAndSet(null, sent)), state);
        // The connector needs this client only to start, but would keep it past the job's end.
        Admin admin = Internals.field(stock, "adminClient", Admin.class);
        if (admin != null) {
            admin.close(Duration.ZERO);
        }
    }

    /** The same context, but it asks to hear where each record went. */
    private static WriterInitContext listening(
            WriterInitContext context, Consumer<RecordMetadata> listener) {
        return (WriterInitContext)
                Proxy.newProxyInstance(
                        WriterInitContext.class.getClassLoader(),
                        new Class<?>[] {WriterInitContext.class},
                        (proxy, method, arguments) ->
                                method.getName().equals("metadataConsumer")
                                        ? Optional.of(listener)
                                        : method.invoke(context, arguments));
    }

    @Override
    public void write(Row row, Context context) throws IOException, InterruptedException {
        long number = row.getFieldAs(3);
        spans.merge(row.getFieldAs(2), new Span(number, number), Span::with);
        stock.write(row, context);
    }

    /** Flink has flushed by now, so every record has its place. */
    @Override
    public Collection<KafkaCommittable> prepareCommit() throws IOException, InterruptedException {
        String contents =
                spans.entrySet().stream()
                        .map(span -> span.getKey() + span.getValue())
                        .collect(Collectors.joining("\n"));
        spans.clear();
        RecordMetadata sent = first.getAndSet(null);
        return stock.prepareCommit().stream()
                .<KafkaCommittable>map(
                        transaction ->
                                new Receipt(
                                        transaction,
                                        contents,
                                        new Receipt.Place(
                                                sent.partition(), sent.offset(), sent.timestamp())))
                .toList();
    }

    @Override
    public void flush(boolean endOfInput) throws IOException, InterruptedException {
        stock.flush(endOfInput);
    }

    @Override
    public List<KafkaWriterState> snapshotState(long checkpointId) throws IOException {
        return stock.snapshotState(checkpointId);
    }

    @Override
    public void close() {
        Closing.contained("a Kafka writer", stock);
    }
}
