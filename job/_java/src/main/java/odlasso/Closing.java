package odlasso;

import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Flink ends the whole TaskManager if an operator's {@code close} throws while its task fails or is
 * cancelled. By then every result is in a checkpoint or will be made again, so the error is logged.
 */
final class Closing {
    private static final Logger LOG = LoggerFactory.getLogger(Closing.class);

    private Closing() {}

    /** Returns whether it closed without an error. */
    static boolean contained(String name, AutoCloseable resource) {
        try {
            resource.close();
            return true;
        } catch (Exception | LinkageError error) {
            LOG.warn("odlasso: {} did not close cleanly. Nothing is lost.", name, error);
            return false;
        }
    }

    /**
     * PyFlink closes Beam while its flush thread may still run, and Beam then throws "Reference
     * count must not be negative". A second call frees the thread and the files that this skips.
     */
    static void pythonOperator(String name, AutoCloseable operator) {
        if (!contained(name, operator)) {
            contained(name, operator);
        }
    }
}
