package odlasso;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedOutputStream;
import java.io.DataOutputStream;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.apache.flink.api.common.RuntimeExecutionMode;
import org.apache.flink.api.common.functions.OpenContext;
import org.apache.flink.api.common.state.ListState;
import org.apache.flink.api.common.state.MapState;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.runtime.checkpoint.OperatorState;
import org.apache.flink.runtime.state.IncrementalKeyedStateHandle;
import org.apache.flink.runtime.state.SavepointKeyedStateHandle;
import org.apache.flink.runtime.state.StateBackend;
import org.apache.flink.runtime.state.hashmap.HashMapStateBackend;
import org.apache.flink.state.api.OperatorIdentifier;
import org.apache.flink.state.api.SavepointReader;
import org.apache.flink.state.api.functions.KeyedStateReaderFunction;
import org.apache.flink.state.api.runtime.SavepointLoader;
import org.apache.flink.state.rocksdb.EmbeddedRocksDBStateBackend;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.streaming.api.functions.sink.v2.DiscardingSink;
import org.apache.flink.streaming.api.utils.ByteArrayWrapper;
import org.apache.flink.types.Row;
import org.apache.flink.util.Collector;

/**
 * Writes each key's state in a savepoint or checkpoint to standard output, for
 * job/_state/snapshot.py.
 *
 * <p>The arguments are the snapshot's URI, and then Flink options as NAME=VALUE. For each key it
 * writes the key, the window state, the rows, the model and its tables, each after its length in
 * four bytes. A length of -1 ends it all.
 */
public final class PrintSnapshot extends KeyedStateReaderFunction<Row, Integer> {
    private static final long serialVersionUID = 1L;
    private static final OperatorIdentifier WINDOW = OperatorIdentifier.forUid("window");
    private static final int END = -1;
    private static final DataOutputStream OUT =
            new DataOutputStream(
                    new BufferedOutputStream(new FileOutputStream(FileDescriptor.out)));

    private transient List<ListState<byte[]>> states;
    private transient MapState<ByteArrayWrapper, byte[]> tables;

    public static void main(String[] arguments) throws Exception {
        // Nothing else may write between the keys.
        System.setOut(System.err);
        Configuration options = new Configuration();
        for (String option : List.of(arguments).subList(1, arguments.length)) {
            options.setString(option.split("=", 2)[0], option.split("=", 2)[1]);
        }
        var env = StreamExecutionEnvironment.createLocalEnvironment(1, options);
        env.setRuntimeMode(RuntimeExecutionMode.BATCH);
        SavepointReader.read(env, arguments[0], backendFor(arguments[0]))
                .readKeyedState(WINDOW, new PrintSnapshot(), Types.ROW(Types.STRING), Types.INT)
                .sinkTo(new DiscardingSink<>());
        env.execute();
        OUT.writeInt(END);
        OUT.flush();
        System.exit(0);
    }

    /** A checkpoint needs the backend that wrote it. A savepoint may be too large for the heap. */
    private static StateBackend backendFor(String snapshot) throws IOException {
        OperatorState window =
                SavepointLoader.loadSavepointMetadata(snapshot).getOperatorStates().stream()
                        .filter(state -> state.getOperatorID().equals(WINDOW.getOperatorId()))
                        .findAny()
                        .orElseThrow(() -> new IOException("it has no models of odlasso's"));
        boolean large = window.getStateSize() > Runtime.getRuntime().maxMemory() / 4;
        boolean onDisk =
                window.getStates().stream()
                        .flatMap(subtask -> subtask.getManagedKeyedState().stream())
                        .anyMatch(
                                handle ->
                                        handle instanceof IncrementalKeyedStateHandle
                                                || large
                                                        && handle
                                                                instanceof
                                                                SavepointKeyedStateHandle);
        return onDisk ? new EmbeddedRocksDBStateBackend() : new HashMapStateBackend();
    }

    @Override
    public void open(OpenContext context) {
        states = new ArrayList<>();
        for (String name : List.of(KeyedState.WINDOW_STATE, "rows", "model")) {
            states.add(getRuntimeContext().getListState(KeyedState.named(name)));
        }
        tables = getRuntimeContext().getMapState(KeyedState.tables());
    }

    @Override
    public void readKey(Row key, Context context, Collector<Integer> out) throws Exception {
        print(List.of(key.<String>getFieldAs(0).getBytes(UTF_8)));
        for (ListState<byte[]> state : states) {
            List<byte[]> chunks = new ArrayList<>();
            state.get().forEach(chunks::add);
            print(chunks);
        }
        List<byte[]> entries = new ArrayList<>();
        for (var entry : tables.entries()) {
            ByteArrayWrapper number = entry.getKey();
            entries.add(
                    Arrays.copyOfRange(number.getData(), number.getOffset(), number.getLimit()));
            entries.add(entry.getValue());
        }
        print(entries);
        // The reader fails on a key that gives nothing.
        out.collect(0);
    }

    private static void print(List<byte[]> chunks) throws IOException {
        OUT.writeInt(chunks.stream().mapToInt(chunk -> chunk.length).sum());
        for (byte[] chunk : chunks) {
            OUT.write(chunk);
        }
    }
}
