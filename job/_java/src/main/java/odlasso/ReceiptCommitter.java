package odlasso;

import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.Collection;
import java.util.List;
import java.util.Properties;
import java.util.concurrent.ExecutionException;
import org.apache.flink.api.connector.sink2.Committer;
import org.apache.flink.connector.kafka.sink.KafkaCommittable;
import org.apache.flink.connector.kafka.sink.internal.KafkaCommitter;
import org.apache.flink.connector.kafka.sink.internal.TransactionFinished;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.admin.OffsetSpec;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.consumer.OffsetOutOfRangeException;
import org.apache.flink.kafka.shaded.org.apache.kafka.common.TopicPartition;
import org.apache.flink.kafka.shaded.org.apache.kafka.common.errors.InvalidPidMappingException;
import org.apache.flink.metrics.Counter;
import org.apache.flink.metrics.MetricGroup;
import org.apache.flink.util.ExceptionUtils;

/**
 * Flink's Kafka committer, with another answer to a transaction that Kafka will not commit.
 *
 * <p>A restore commits the snapshot's last transactions again. If Kafka has forgotten one, the
 * stock committer fails for ever (FLINK-39072); if one timed out, it only logs. Most often it was
 * committed long before. So this one looks in the topic, reports what it cannot find, and goes on.
 */
final class ReceiptCommitter implements Committer<KafkaCommittable> {
    // Another subtask's open transaction hides the record, until that subtask has restored too.
    private static final Duration LONGEST_WAIT = Duration.ofSeconds(30);

    private final KafkaCommitter stock;
    private final ClientProperties properties;
    private final OutputTopic topic;
    private final JobFolder folder;
    private final Counter unconfirmed;

    ReceiptCommitter(
            KafkaCommitter stock,
            ClientProperties properties,
            OutputTopic topic,
            JobFolder folder,
            MetricGroup metrics) {
        this.stock = stock;
        this.properties = properties;
        this.topic = topic;
        this.folder = folder;
        this.unconfirmed = metrics.addGroup("odlasso").counter("unconfirmedTransactions");
    }

    @Override
    public void commit(Collection<CommitRequest<KafkaCommittable>> requests)
            throws IOException, InterruptedException {
        for (CommitRequest<KafkaCommittable> request : requests) {
            Attempt attempt = new Attempt(request);
            stock.commit(List.of(attempt));
            if (attempt.refusal != null) {
                settle(request, attempt.refusal);
            }
        }
    }

    private void settle(CommitRequest<KafkaCommittable> request, Throwable refusal)
            throws IOException, InterruptedException {
        KafkaCommittable transaction = request.getCommittable();
        new FormerTransactions(properties, topic).abortSuccessor(transaction.getTransactionalId());
        if (transaction instanceof Receipt receipt && isCommitted(receipt.first)) {
            request.signalAlreadyCommitted();
            return;
        }
        String contents =
                transaction instanceof Receipt receipt
                        ? ":\n" + receipt.contents
                        : ": whatever was written in the last checkpoint interval before the"
                                + " snapshot, which is of format 1 and does not list it."
                                + " `odlasso models list` shows each key's last window there.";
        folder.notice(
                ("Kafka no longer has a transaction of the job's (%s). The models are whole, and"
                                + " the job goes on. These may be missing from '%s'%s")
                        .formatted(refusal.getClass().getSimpleName(), topic.name(), contents));
        unconfirmed.inc();
        request.signalFailedWithKnownReason(refusal);
    }

    /**
     * A transaction is atomic, so one record speaks for all. The timestamp tells it from others.
     */
    private boolean isCommitted(Receipt.Place place) throws IOException, InterruptedException {
        var partition = new TopicPartition(topic.name(), place.partition());
        Properties reading = properties.forConsumer();
        reading.put("isolation.level", "read_committed");
        reading.put("enable.auto.commit", "false");
        reading.remove("group.id");
        try (var topics = new Topics(properties);
                var consumer = new KafkaConsumer<byte[], byte[]>(reading)) {
            if (topics.partitionCount(topic.name()) <= place.partition()) {
                return false;
            }
            consumer.assign(List.of(partition));
            consumer.seek(partition, place.offset());
            Instant deadline = Instant.now().plus(LONGEST_WAIT);
            // Asking for the end throws if the broker is gone, which is no reason to report a loss.
            while (topics.offsets(List.of(partition), OffsetSpec.latest()).get(partition)
                            > place.offset()
                    && consumer.position(partition) == place.offset()
                    && Instant.now().isBefore(deadline)) {
                for (var found : consumer.poll(Duration.ofMillis(500))) {
                    return found.offset() == place.offset()
                            && found.timestamp() == place.timestamp();
                }
            }
            return false;
        } catch (OffsetOutOfRangeException deleted) {
            return false;
        } catch (ExecutionException error) {
            throw new IOException("cannot look for a transaction in " + topic.name(), error);
        }
    }

    @Override
    public void close() {
        Closing.contained("a Kafka committer", stock);
    }

    /** Keeps a refusal that can never be lifted, and passes on every other outcome. */
    private final class Attempt implements CommitRequest<KafkaCommittable> {
        private final CommitRequest<KafkaCommittable> request;
        private Throwable refusal;

        Attempt(CommitRequest<KafkaCommittable> request) {
            this.request = request;
        }

        @Override
        public void signalFailedWithKnownReason(Throwable error) {
            refusal = error;
        }

        @Override
        public void signalFailedWithUnknownReason(Throwable error) {
            var forgotten = ExceptionUtils.findThrowable(error, InvalidPidMappingException.class);
            if (forgotten.isEmpty()) {
                request.signalFailedWithUnknownReason(error);
                return;
            }
            refusal = forgotten.get();
            // The writer holds the id until it hears that the transaction is over.
            String id = getCommittable().getTransactionalId();
            stock.getBackchannel().send(TransactionFinished.erroneously(id));
        }

        @Override
        public KafkaCommittable getCommittable() {
            return request.getCommittable();
        }

        @Override
        public int getNumberOfRetries() {
            return request.getNumberOfRetries();
        }

        @Override
        public void retryLater() {
            request.retryLater();
        }

        @Override
        public void updateAndRetryLater(KafkaCommittable transaction) {
            request.updateAndRetryLater(transaction);
        }

        @Override
        public void signalAlreadyCommitted() {
            request.signalAlreadyCommitted();
        }
    }
}
