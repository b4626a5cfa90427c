package odlasso;

import java.io.CharConversionException;
import java.io.IOException;
import java.io.InputStream;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Predicate;
import org.apache.flink.api.common.state.ListState;
import org.apache.flink.api.common.state.ListStateDescriptor;
import org.apache.flink.api.common.state.OperatorStateStore;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonProcessingException;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.ObjectMapper;
import org.apache.flink.types.Row;
import org.apache.flink.util.function.ThrowingConsumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Takes the commands for one subtask's keys from the job's folder, each exactly once.
 *
 * <p>A command's answer is saved in the same checkpoint as its effect, and only when that
 * checkpoint is complete does the answer replace the command's file. After a crash, a command is so
 * either undone and still there, or done and known to be.
 */
final class Commands {
    private static final Logger LOG = LoggerFactory.getLogger(Commands.class);
    private static final ObjectMapper JSON = new ObjectMapper();
    private static final int PIECE_BYTES = 1 << 20;
    private static final String REFUSED = "Refused: ";
    private static final long NO_CHECKPOINT = Long.MAX_VALUE;

    private record Answer(String key, String text, List<String> discarded, long checkpoint) {}

    private final JobFolder folder;
    private final ModelNames models;
    private final Predicate<String> ownsKey;
    private final ListState<List<String>> saved;
    private final Map<String, Answer> answers = new HashMap<>();
    // So that a command is opened once, whoever owns its key.
    private final Set<String> seen = new HashSet<>();

    Commands(
            JobFolder folder,
            ModelNames models,
            Predicate<String> ownsKey,
            OperatorStateStore store)
            throws Exception {
        this.folder = folder;
        this.models = models;
        this.ownsKey = ownsKey;
        saved =
                store.getUnionListState(
                        new ListStateDescriptor<>("answers", Types.LIST(Types.STRING)));
        for (List<String> entry : saved.get()) {
            seen.add(entry.get(0));
            if (ownsKey.test(entry.get(1))) {
                answered(entry.get(0), entry.get(1), entry.get(2), entry.subList(3, entry.size()));
            }
        }
    }

    /** Hands on each new command in pieces, as keyed records. */
    void forEachPiece(ThrowingConsumer<Row, Exception> python) throws Exception {
        List<String> names = folder.commands();
        seen.retainAll(new HashSet<>(names));
        for (String name : names) {
            String key = seen.add(name) && !answers.containsKey(name) ? keyOf(name) : null;
            if (key == null || !ownsKey.test(key)) {
                continue;
            }
            try (InputStream file = folder.openCommand(name)) {
                for (boolean more = file != null; more; ) {
                    byte[] piece = file.readNBytes(PIECE_BYTES);
                    more = piece.length == PIECE_BYTES;
                    python.accept(Row.of(key, Incoming.ofCommand(name, piece, more)));
                }
            }
        }
    }

    /** Any key will do for a malformed command, because Python reads it again and refuses it. */
    private String keyOf(String name) {
        try (InputStream file = folder.openCommand(name)) {
            return file == null ? null : models.keyIn(JSON.readTree(file).path("key").asText());
        } catch (JsonProcessingException | CharConversionException malformed) {
            return "";
        } catch (IOException error) {
            // It is tried again at the next checkpoint. A restart would not make it readable.
            seen.remove(name);
            folder.notice("A command waits, because the job cannot read it: " + error.getMessage());
            return null;
        }
    }

    /** {@code discarded} has the digests of the models that the command has reset or replaced. */
    void answered(String name, String key, String text, List<String> discarded) {
        answers.put(name, new Answer(key, text, discarded, NO_CHECKPOINT));
    }

    void snapshot(long checkpoint) throws Exception {
        answers.replaceAll(
                (name, a) ->
                        new Answer(a.key, a.text, a.discarded, Math.min(a.checkpoint, checkpoint)));
        List<List<String>> entries = new ArrayList<>();
        answers.forEach(
                (name, answer) -> {
                    var entry = new ArrayList<>(List.of(name, answer.key, answer.text));
                    entry.addAll(answer.discarded);
                    entries.add(entry);
                });
        saved.update(entries);
    }

    void completed(long checkpoint) {
        answers.entrySet()
                .removeIf(
                        entry ->
                                entry.getValue().checkpoint <= checkpoint
                                        && published(entry.getKey(), entry.getValue()));
    }

    private boolean published(String name, Answer answer) {
        String text = answer.text;
        // Nobody may be waiting for the answer.
        if (text.startsWith(REFUSED)) {
            folder.notice(text);
        }
        try {
            folder.noteDiscarded(answer.discarded);
            folder.answer(name, text);
            LOG.info("odlasso: command {}: {}", name, text);
            return true;
        } catch (IOException error) {
            LOG.warn("odlasso: command {} is done, but cannot be answered yet", name, error);
            return false;
        }
    }
}
