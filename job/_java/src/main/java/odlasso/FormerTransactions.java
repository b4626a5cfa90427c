package odlasso;

import java.io.IOException;
import java.util.Collection;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ExecutionException;
import java.util.function.Predicate;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import org.apache.flink.connector.kafka.sink.KafkaWriterState;
import org.apache.flink.connector.kafka.sink.internal.TransactionOwnership;

/**
 * Ends the transactions that a sink left open under an earlier prefix.
 *
 * <p>The connector would abort every id that merely starts with a snapshot's prefix, and so other
 * jobs' too. It is therefore shown only the current prefix, with which no other starts, and the
 * earlier ones are matched exactly here.
 */
record FormerTransactions(ClientProperties properties, OutputTopic topic) {
    private static final Pattern ID = Pattern.compile("(.*)-(\\d{1,9})-\\d+");

    /** Aborts this subtask's, but for those that the restore is about to commit. */
    void abortLingering(int subtask, int parallelism, Collection<KafkaWriterState> restored)
            throws IOException {
        abort(lingering(subtask, parallelism, restored));
    }

    /**
     * For a snapshot's transaction that Kafka will not commit. Its id may have been used again
     * after the snapshot, and under an earlier prefix no writer will take it over.
     */
    void abortSuccessor(String id) throws IOException {
        if (!id.startsWith(topic.prefix())) {
            abort(id::equals);
        }
    }

    List<KafkaWriterState> underCurrentPrefix(Collection<KafkaWriterState> restored) {
        return restored.stream()
                .map(
                        state ->
                                new KafkaWriterState(
                                        topic.prefix(),
                                        state.getOwnedSubtaskId(),
                                        state.getTotalNumberOfOwnedSubtasks(),
                                        state.getTransactionOwnership(),
                                        state.getPrecommittedTransactionalIds()))
                .toList();
    }

    /** Ids are shared out as the connector does it, for a subtask knows only its own snapshot. */
    Predicate<String> lingering(
            int subtask, int parallelism, Collection<KafkaWriterState> restored) {
        Set<String> prefixes = new HashSet<>(Set.of(topic.formerPrefix()));
        Set<String> precommitted = new HashSet<>();
        for (KafkaWriterState state : restored) {
            prefixes.add(state.getTransactionalIdPrefix());
            state.getPrecommittedTransactionalIds()
                    .forEach(transaction -> precommitted.add(transaction.getTransactionalId()));
        }
        prefixes.remove(topic.prefix());
        var ownership = TransactionOwnership.EXPLICIT_BY_WRITER_STATE;
        int[] owned = ownership.getOwnedSubtaskIds(subtask, parallelism, restored);
        int total = ownership.getTotalNumberOfOwnedSubtasks(subtask, parallelism, restored);
        return id -> {
            Matcher parts = ID.matcher(id);
            return parts.matches()
                    && prefixes.contains(parts.group(1))
                    && IntStream.of(owned)
                            .anyMatch(own -> own == Integer.parseInt(parts.group(2)) % total)
                    && !precommitted.contains(id);
        };
    }

    /**
     * Only in this sink's topic: a job that was copied from a savepoint may still run elsewhere.
     */
    private void abort(Predicate<String> which) throws IOException {
        try (Topics topics = new Topics(properties)) {
            topics.abort(topics.openTransactions(topic.name()).stream().filter(which).toList());
        } catch (InterruptedException interrupted) {
            Thread.currentThread().interrupt();
            throw new IOException(interrupted);
        } catch (ExecutionException error) {
            throw new IOException("cannot end the open transactions in " + topic.name(), error);
        }
    }
}
