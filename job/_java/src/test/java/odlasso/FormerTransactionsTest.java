package odlasso;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import java.util.Properties;
import java.util.stream.Stream;
import org.apache.flink.connector.kafka.sink.KafkaWriterState;
import org.apache.flink.connector.kafka.sink.internal.CheckpointTransaction;
import org.apache.flink.connector.kafka.sink.internal.TransactionOwnership;
import org.junit.jupiter.api.Test;

class FormerTransactionsTest {
    private final FormerTransactions former =
            new FormerTransactions(
                    new ClientProperties(new Properties()),
                    new OutputTopic("out", false, "j-out-1:", "j-out"));

    private static KafkaWriterState state(String prefix, int subtask, String... precommitted) {
        var open = Stream.of(precommitted).map(id -> new CheckpointTransaction(id, 7)).toList();
        return new KafkaWriterState(
                prefix, subtask, 2, TransactionOwnership.EXPLICIT_BY_WRITER_STATE, open);
    }

    @Test
    void matchesAPrefixExactly() {
        assertThat(former.lingering(0, 1, List.of()))
                .accepts("j-out-0-0", "j-out-5-2")
                .rejects("j-out-eu-0-0", "j-out-0-0-1", "j-out-1:-0-0", "j-out-x", "other");
    }

    @Test
    void leavesWhatTheRestoreCommitsAndWhatAnotherSubtaskKnows() {
        assertThat(former.lingering(0, 2, List.of(state("old", 0, "old-0-0"))))
                .accepts("old-0-1", "old-2-0", "j-out-0-0")
                .rejects("old-0-0", "old-1-0");
    }

    @Test
    void takesOverTheSubtasksThatAreGone() {
        assertThat(former.lingering(0, 1, List.of(state("old", 0), state("old", 1, "old-1-0"))))
                .accepts("old-0-0", "old-1-1")
                .rejects("old-1-0");
    }

    @Test
    void showsTheConnectorOnlyTheCurrentPrefix() {
        assertThat(former.underCurrentPrefix(List.of(state("old", 1, "old-1-0"))))
                .usingRecursiveFieldByFieldElementComparator()
                .containsExactly(state("j-out-1:", 1, "old-1-0"));
    }
}
