package odlasso;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.IntStream;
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

    private JobFolder folder() {
        return new JobFolder(root.toUri().toString());
    }

    private Commands started() throws Exception {
        return new Commands(folder(), new ModelNames(List.of(), null), "own"::equals, store);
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
        commands.answered("1", "own", "Reset.", List.of("digest"));
        commands.snapshot(5);
        commands.completed(4);
        assertThat(root.resolve("commands/1.command")).exists();
        assertThat(folder().discards()).isEmpty();
        commands.completed(5);
        assertThat(root.resolve("commands/1.command")).doesNotExist();
        assertThat(root.resolve("answers/1.txt")).hasContent("Reset.");
        assertThat(folder().discards()).singleElement().asString().endsWith("-digest");
    }

    @Test
    void afterACrashACommandRunsAgainOnlyIfNoSnapshotHasItsAnswer() throws Exception {
        keysFrom(started());
        Commands second = started();
        assertThat(keysFrom(second)).containsExactly("own");
        second.answered("1", "own", "Reset.", List.of("digest"));
        second.snapshot(5);
        Commands third = started();
        assertThat(keysFrom(third)).isEmpty();
        third.snapshot(6);
        third.completed(6);
        assertThat(folder().discards()).singleElement().asString().endsWith("-digest");
    }

    @Test
    void theStatusFitsInAnOffsetsMetadataHoweverManyModelsAreReset() throws Exception {
        folder().noteDiscarded(IntStream.range(0, 300).mapToObj("%016d"::formatted).toList());
        String report = new StatusReport("t".repeat(200), 5000, folder()).text();
        assertThat(report).hasSizeLessThan(4096).contains("\"cut\":true", "0299");
        assertThat(root.resolve("discards").toFile().list()).hasSize(JobFolder.MOST_DISCARDS);

        folder().noteDiscarded(List.of(JobFolder.ALL_MODELS));
        assertThat(folder().discards()).singleElement().asString().endsWith("-all");
    }
}
