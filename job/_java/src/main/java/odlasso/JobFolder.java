package odlasso;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.Closeable;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.InputStream;
import java.io.Serializable;
import java.nio.channels.FileChannel;
import java.nio.channels.OverlappingFileLockException;
import java.nio.file.Files;
import java.nio.file.StandardOpenOption;
import java.util.Arrays;
import java.util.List;
import java.util.UUID;
import org.apache.flink.core.fs.FileStatus;
import org.apache.flink.core.fs.FileSystem;
import org.apache.flink.core.fs.Path;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The files beside the job's checkpoints. job/_state/folder.py is the other side. */
public final class JobFolder implements Serializable {
    private static final long serialVersionUID = 1L;
    private static final Logger LOG = LoggerFactory.getLogger(JobFolder.class);
    private static final String COMMAND = ".command";
    private static final String DISCARDS = "discards";
    // As many as fit in the 4,096 bytes that Kafka allows for an offset's metadata.
    static final int MOST_DISCARDS = 100;
    static final String ALL_MODELS = "all";
    private static final String UNLOCKED =
            "odlasso: cannot lock {}, so a second run is not refused";

    private final Path root;

    /**
     * In a user's own pipeline there is no {@code uri}: notices are logged, and no command comes.
     */
    public JobFolder(String uri) {
        root = uri == null ? null : new Path(uri);
    }

    /** Tells the operator. The file is named by its text, so a restart does not add another. */
    public void notice(String text) {
        LOG.warn("odlasso: {}", text);
        if (root == null) {
            return;
        }
        try {
            write("notices/" + UUID.nameUUIDFromBytes(text.getBytes(UTF_8)) + ".txt", text);
        } catch (IOException error) {
            LOG.warn("odlasso: the notice could not be saved in {}", root, error);
        }
    }

    /** The names of the commands that wait, oldest first. */
    List<String> commands() throws IOException {
        return namesIn("commands", COMMAND);
    }

    /** Notes that these models are gone as of now, so that their last results no longer hold. */
    void noteDiscarded(List<String> models) {
        try {
            for (String model : models) {
                write("%s/%d-%s.txt".formatted(DISCARDS, System.currentTimeMillis(), model), "");
            }
        } catch (IOException error) {
            LOG.warn("odlasso: a dashboard may still show models that were discarded", error);
        }
    }

    /** The latest of those notes, oldest first, as "time-model". It deletes the others. */
    List<String> discards() throws IOException {
        List<String> files = namesIn(DISCARDS, ".txt");
        int first = Math.max(files.size() - MOST_DISCARDS, 0);
        for (int at = first; at < files.size(); at++) {
            first = files.get(at).endsWith(ALL_MODELS) ? at : first;
        }
        for (String outdated : files.subList(0, first)) {
            root.getFileSystem().delete(new Path(root, DISCARDS + "/" + outdated + ".txt"), false);
        }
        return files.subList(first, files.size());
    }

    /** Sorted, and without their ending. */
    private List<String> namesIn(String subfolder, String ending) throws IOException {
        if (root == null) {
            return List.of();
        }
        Path folder = new Path(root, subfolder);
        FileStatus[] files;
        try {
            files = root.getFileSystem().listStatus(folder);
        } catch (FileNotFoundException gone) {
            // It may be only one file that went while the folder was listed.
            return root.getFileSystem().exists(folder) ? namesIn(subfolder, ending) : List.of();
        }
        return Arrays.stream(files == null ? new FileStatus[0] : files)
                .map(file -> file.getPath().getName())
                .filter(name -> name.endsWith(ending))
                .map(name -> name.substring(0, name.length() - ending.length()))
                .sorted()
                .toList();
    }

    /** Null if the command was withdrawn meanwhile. */
    InputStream openCommand(String name) throws IOException {
        try {
            return root.getFileSystem().open(command(name));
        } catch (FileNotFoundException unopened) {
            if (root.getFileSystem().exists(command(name))) {
                throw unopened;
            }
            return null;
        }
    }

    /** Replaces a command by its answer. */
    void answer(String name, String text) throws IOException {
        FileSystem files = root.getFileSystem();
        if (files.exists(command(name))) {
            write("answers/" + name + ".txt", text);
            if (!files.delete(command(name), false) && files.exists(command(name))) {
                throw new IOException("cannot delete " + command(name));
            }
        }
    }

    /** Shows that the job lives, until this is closed or the JVM dies. */
    Closeable markRunning() {
        if (!"file".equals(root.toUri().getScheme())) {
            return () -> {};
        }
        try {
            var folder = Files.createDirectories(java.nio.file.Path.of(root.getPath()));
            FileChannel mark =
                    FileChannel.open(
                            folder.resolve("running"),
                            StandardOpenOption.CREATE,
                            StandardOpenOption.WRITE);
            // The JobManager that this one replaces may hold the lock for a while yet.
            Thread locking = new Thread(() -> lock(mark), "odlasso lock");
            locking.setDaemon(true);
            locking.start();
            return mark;
        } catch (IOException error) {
            LOG.warn(UNLOCKED, root, error);
            return () -> {};
        }
    }

    private void lock(FileChannel mark) {
        try {
            mark.lock();
        } catch (IOException | OverlappingFileLockException error) {
            LOG.warn(UNLOCKED, root, error);
        }
    }

    private Path command(String name) {
        return new Path(root, "commands/" + name + COMMAND);
    }

    /** A reader sees the whole file or none. */
    private void write(String name, String text) throws IOException {
        FileSystem files = root.getFileSystem();
        Path target = new Path(root, name);
        Path draft = new Path(target.getParent(), UUID.randomUUID() + ".draft");
        try (var stream = files.create(draft, FileSystem.WriteMode.OVERWRITE)) {
            stream.write((text + "\n").getBytes(UTF_8));
        }
        files.delete(target, false);
        if (!files.rename(draft, target)) {
            throw new IOException("cannot write " + target);
        }
    }
}
