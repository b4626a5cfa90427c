package odlasso;

import org.apache.flink.api.common.functions.MapFunction;
import org.apache.flink.runtime.execution.SuppressRestartsException;

/**
 * Fails the job for good with the reason it is given. No checkpoint can overtake the reason, so the
 * saved state stays as it was.
 */
public final class Refusal implements MapFunction<String, String> {
    private static final long serialVersionUID = 1L;

    static RuntimeException because(String reason) {
        return new SuppressRestartsException(new IllegalStateException("odlasso: " + reason));
    }

    @Override
    public String map(String reason) {
        throw because(reason);
    }
}
