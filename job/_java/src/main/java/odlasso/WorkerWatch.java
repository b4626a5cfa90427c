package odlasso;

import java.io.IOException;
import java.io.Serializable;
import java.util.function.Consumer;

/**
 * Fails the task when its Python worker ends. Beam only logs a broken data stream, so a worker that
 * dies between its answer to a bundle and that bundle's last results is awaited until enough
 * checkpoints time out to fail the job.
 */
final class WorkerWatch implements Serializable {
    private static final long serialVersionUID = 1L;

    private transient boolean started;
    private transient volatile boolean stopped;

    /** Watches only what this JVM started, since a worker in a container has ids of its own. */
    void start(long pid, Consumer<Throwable> fail) {
        if (started) {
            return;
        }
        started = true;
        ProcessHandle.current()
                .descendants()
                .filter(process -> process.pid() == pid)
                .forEach(worker -> worker.onExit().thenRun(() -> ended(pid, fail)));
    }

    /** For an operator that is about to end the worker itself. */
    void stop() {
        stopped = true;
    }

    private void ended(long pid, Consumer<Throwable> fail) {
        if (!stopped) {
            fail.accept(
                    new IOException(
                            "the Python worker, process %d, was killed or has crashed."
                                    .formatted(pid)));
        }
    }
}
