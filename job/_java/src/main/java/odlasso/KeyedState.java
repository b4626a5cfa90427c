package odlasso;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.nio.ByteBuffer;
import java.util.Arrays;
import org.apache.flink.api.common.state.ListState;
import org.apache.flink.api.common.state.ListStateDescriptor;
import org.apache.flink.api.common.state.MapState;
import org.apache.flink.api.common.state.MapStateDescriptor;
import org.apache.flink.api.common.state.State;
import org.apache.flink.api.common.state.StateDescriptor;
import org.apache.flink.api.common.typeutils.base.array.BytePrimitiveArraySerializer;
import org.apache.flink.runtime.state.KeyedStateBackend;
import org.apache.flink.runtime.state.VoidNamespace;
import org.apache.flink.runtime.state.VoidNamespaceSerializer;
import org.apache.flink.streaming.api.utils.ByteArrayWrapper;
import org.apache.flink.streaming.api.utils.ByteArrayWrapperSerializer;
import org.apache.flink.types.Row;
import org.apache.flink.util.function.ThrowingConsumer;

/** The state of operators/_state.py, as the JVM holds it. */
final class KeyedState {
    // The saved name of a key's window state.
    static final String WINDOW_STATE = "ledger";
    private static final String TABLES = "tables";

    private KeyedState() {}

    /** PyFlink keeps every kind of state as a list of encoded chunks. */
    static ListStateDescriptor<byte[]> named(String name) {
        return new ListStateDescriptor<>(
                "python-state-" + name, BytePrimitiveArraySerializer.INSTANCE);
    }

    /** The chunks of a model's levels or controls, by a number of eight bytes. */
    static MapStateDescriptor<ByteArrayWrapper, byte[]> tables() {
        return new MapStateDescriptor<>(
                "python-state-" + TABLES,
                ByteArrayWrapperSerializer.INSTANCE,
                BytePrimitiveArraySerializer.INSTANCE);
    }

    /** Applies what operators/_cache.py has written: keys, names, whether to clear, and chunks. */
    static void write(KeyedStateBackend<Row> backend, byte[] changes) throws Exception {
        for (ByteBuffer rest = ByteBuffer.wrap(changes); rest.hasRemaining(); ) {
            backend.setCurrentKey(Row.of(new String(next(rest), UTF_8)));
            String name = new String(next(rest), UTF_8);
            boolean replaces = rest.get() != 0;
            byte[] chunk = next(rest);
            if (name.equals(TABLES)) {
                writeEntry(stateOf(backend, tables()), chunk);
                continue;
            }
            ListState<byte[]> state = stateOf(backend, named(name));
            if (replaces) {
                state.clear();
            }
            if (chunk.length > 0) {
                state.add(chunk);
            }
        }
    }

    /** A key without a value is removed. */
    private static void writeEntry(MapState<ByteArrayWrapper, byte[]> tables, byte[] entry)
            throws Exception {
        var key = new ByteArrayWrapper(Arrays.copyOf(entry, Long.BYTES));
        if (entry.length == Long.BYTES) {
            tables.remove(key);
        } else {
            tables.put(key, Arrays.copyOfRange(entry, Long.BYTES, entry.length));
        }
    }

    private static <S extends State> S stateOf(
            KeyedStateBackend<Row> backend, StateDescriptor<S, ?> descriptor) throws Exception {
        return backend.getPartitionedState(
                VoidNamespace.INSTANCE, VoidNamespaceSerializer.INSTANCE, descriptor);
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
