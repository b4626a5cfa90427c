package odlasso;

import static java.util.concurrent.TimeUnit.SECONDS;
import static org.assertj.core.api.Assertions.assertThat;

import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;

class WorkerWatchTest {
    @Test
    void aKilledWorkerFailsOnlyTheOperatorThatStillNeedsIt() throws Exception {
        Process worker = new ProcessBuilder("cat").start();
        CompletableFuture<Throwable> ofClosed = new CompletableFuture<>();
        CompletableFuture<Throwable> ofOpen = new CompletableFuture<>();
        WorkerWatch closed = new WorkerWatch();
        closed.start(worker.pid(), ofClosed::complete);
        new WorkerWatch().start(worker.pid(), ofOpen::complete);
        closed.stop();

        worker.destroyForcibly();

        assertThat(ofOpen.get(30, SECONDS)).hasMessageContaining("process " + worker.pid());
        // Nothing is reported, so waiting for it times out.
        assertThat(ofClosed).failsWithin(1, SECONDS);
    }
}
