package odlasso;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.apache.flink.api.common.ExecutionConfig;
import org.apache.flink.api.common.state.OperatorStateStore;
import org.apache.flink.core.fs.CloseableRegistry;
import org.apache.flink.runtime.state.DefaultOperatorStateBackendBuilder;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class CommandsTest {
    @TempDir private Path root;
    private OperatorStateStore store;

    @BeforeEach
    void leaveCommands() throws Exception {
        Path folder = Files.createDirectory(root.resolve("commands"));
        Files.writeString(folder.resolve("1.command"), "{\"action\":\"reset\",\"key\":\"own\"}\n");
        Files.writeString(
                folder.resolve("2.command"), "{\"action\":\"reset\",\"key\":\"other\"}\n");
        store =
                new DefaultOperatorStateBackendBuilder(
                                getClass().getClassLoader(),
                                new ExecutionConfig(),
                                false,
                                List.of(),
                                new CloseableRegistry())
                        .build();
    }

    private Commands started() throws Exception {
        return new Commands(
                new JobFolder(root.toUri().toString()),
                new ModelNames(List.of(), null),
                "own"::equals,
                store);
    }

    private static List<String> keysFrom(Commands commands) throws Exception {
        List<String> keys = new ArrayList<>();
        commands.forEachPiece(piece -> keys.add(piece.getFieldAs(0)));
        return keys;
    }

    @Test
    void aCommandIsAnsweredOnlyOnceItsCheckpointIsComplete() throws Exception {
        Commands commands = started();
        assertThat(keysFrom(commands)).containsExactly("own");
        assertThat(keysFrom(commands)).isEmpty();
        commands.answered("1", "own", "Reset.");
        commands.snapshot(5);
        commands.completed(4);
        assertThat(root.resolve("commands/1.command")).exists();
        commands.completed(5);
        assertThat(root.resolve("commands/1.command")).doesNotExist();
        assertThat(root.resolve("answers/1.txt")).hasContent("Reset.");
    }

    @Test
    void afterACrashACommandRunsAgainOnlyIfNoSnapshotHasItsAnswer() throws Exception {
        keysFrom(started());
        Commands second = started();
        assertThat(keysFrom(second)).containsExactly("own");
        second.answered("1", "own", "Reset.");
        second.snapshot(5);
        assertThat(keysFrom(started())).isEmpty();
    }
}
