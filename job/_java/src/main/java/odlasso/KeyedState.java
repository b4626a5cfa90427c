package odlasso;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Map;
import java.util.TreeMap;
import java.util.regex.Pattern;
import org.apache.flink.api.common.state.ListState;
import org.apache.flink.api.common.state.ListStateDescriptor;
import org.apache.flink.api.common.typeutils.base.array.BytePrimitiveArraySerializer;
import org.apache.flink.runtime.state.KeyedStateBackend;
import org.apache.flink.runtime.state.VoidNamespace;
import org.apache.flink.runtime.state.VoidNamespaceSerializer;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonFactory;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonParser;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonToken;
import org.apache.flink.types.Row;

/** The state of operators/_state.py, as the JVM holds it. */
final class KeyedState {
    private static final JsonFactory JSON = new JsonFactory();
    private static final String FEATURES = "{\"features\":";
    private static final Pattern RESERVED = Pattern.compile(",\"reserved\":(\\d{1,18})");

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

    /**
     * How many models there are for each number of features, and the bytes reserved for their
     * events. A ledger has an entry for each response. Python cannot list its keys.
     */
    static <K> Map<String, Long> census(KeyedStateBackend<K> backend) throws Exception {
        Map<String, Long> counts = new TreeMap<>();
        backend.applyToAllKeys(
                VoidNamespace.INSTANCE,
                VoidNamespaceSerializer.INSTANCE,
                named("ledger"),
                (key, ledger) -> {
                    for (byte[] encoded : ledger.get()) {
                        counts.merge(String.valueOf(featuresIn(encoded)), 1L, Long::sum);
                        var reserved = RESERVED.matcher(new String(encoded, ISO_8859_1));
                        if (reserved.find()) {
                            counts.merge("reserved", Long.valueOf(reserved.group(1)), Long::sum);
                        }
                    }
                });
        return counts;
    }

    /** The ledger's JSON stands unescaped inside its pickle. Python refuses a corrupt one. */
    private static int featuresIn(byte[] encoded) {
        int start = new String(encoded, ISO_8859_1).indexOf(FEATURES) + FEATURES.length();
        int count = 0;
        try (JsonParser names = JSON.createParser(encoded, start, encoded.length - start)) {
            names.nextToken();
            while (names.nextToken() == JsonToken.VALUE_STRING) {
                count++;
            }
        } catch (IOException | IllegalArgumentException corrupt) {
            return 0;
        }
        return count;
    }
}
