package odlasso;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.nio.ByteBuffer;
import org.apache.flink.api.common.state.ListState;
import org.apache.flink.api.common.state.ListStateDescriptor;
import org.apache.flink.api.common.typeutils.base.array.BytePrimitiveArraySerializer;
import org.apache.flink.runtime.state.KeyedStateBackend;
import org.apache.flink.runtime.state.VoidNamespace;
import org.apache.flink.runtime.state.VoidNamespaceSerializer;
import org.apache.flink.types.Row;
import org.apache.flink.util.function.ThrowingConsumer;

/** The state of operators/_state.py, as the JVM holds it. */
final class KeyedState {
    // The saved name of a key's window state.
    static final String WINDOW_STATE = "ledger";

    private KeyedState() {}

    /** PyFlink keeps every kind of state as a list of encoded chunks. */
    static ListStateDescriptor<byte[]> named(String name) {
        return new ListStateDescriptor<>(
                "python-state-" + name, BytePrimitiveArraySerializer.INSTANCE);
    }

    /** Applies what operators/_cache.py has written: keys, names, whether to clear, and chunks. */
    static void write(KeyedStateBackend<Row> backend, byte[] changes) throws Exception {
        for (ByteBuffer rest = ByteBuffer.wrap(changes); rest.hasRemaining(); ) {
            backend.setCurrentKey(Row.of(new String(next(rest), UTF_8)));
            ListState<byte[]> state =
                    backend.getPartitionedState(
                            VoidNamespace.INSTANCE,
                            VoidNamespaceSerializer.INSTANCE,
                            named(new String(next(rest), UTF_8)));
            if (rest.get() != 0) {
                state.clear();
            }
            byte[] chunk = next(rest);
            if (chunk.length > 0) {
                state.add(chunk);
            }
        }
    }

    private static byte[] next(ByteBuffer rest) {
        byte[] value = new byte[rest.getInt()];
        rest.get(value);
        return value;
    }

    /** Hands on each key's, undecoded: only Python knows what is inside. */
    static <K> void forEachWindowState(
            KeyedStateBackend<K> backend, ThrowingConsumer<byte[], Exception> python)
            throws Exception {
        backend.applyToAllKeys(
                VoidNamespace.INSTANCE,
                VoidNamespaceSerializer.INSTANCE,
                named(WINDOW_STATE),
                (key, state) -> {
                    for (byte[] chunk : state.get()) {
                        python.accept(chunk);
                    }
                });
    }
}
