package odlasso;

import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import org.apache.flink.api.common.typeinfo.TypeInformation;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.api.java.tuple.Tuple3;
import org.apache.flink.api.java.typeutils.RowTypeInfo;
import org.apache.flink.configuration.TaskManagerOptions;
import org.apache.flink.core.memory.DataInputDeserializer;
import org.apache.flink.python.PythonOptions;
import org.apache.flink.runtime.state.CheckpointableKeyedStateBackend;
import org.apache.flink.runtime.state.KeyGroupRangeAssignment;
import org.apache.flink.runtime.state.StateInitializationContext;
import org.apache.flink.runtime.state.StateSnapshotContext;
import org.apache.flink.runtime.state.heap.HeapKeyedStateBackend;
import org.apache.flink.streaming.api.operators.InternalTimer;
import org.apache.flink.streaming.api.operators.python.AbstractPythonFunctionOperator;
import org.apache.flink.streaming.api.operators.python.DataStreamPythonFunctionOperator;
import org.apache.flink.streaming.api.operators.python.process.ExternalPythonKeyedProcessOperator;
import org.apache.flink.streaming.api.operators.sorted.state.BatchExecutionKeyedStateBackend;
import org.apache.flink.streaming.api.watermark.Watermark;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.types.Row;
import org.apache.flink.util.OutputTag;

/**
 * The keyed operator's Java half. It gives Python the messages, timers and commands in bundles,
 * says what its state holds, and writes what Python has changed.
 */
public final class WindowOperator extends ExternalPythonKeyedProcessOperator<Row> {
    private static final long serialVersionUID = 1L;
    private static final TypeInformation<Row> OUTGOING =
            Types.ROW(Types.STRING, Types.PRIMITIVE_ARRAY(Types.BYTE), Types.STRING, Types.LONG);
    private static final String ANSWERS = "answers";
    private static final String NOTICES = "notices";
    private static final String REASONS = "reasons";
    private static final String REFUSALS = "refusals";
    private static final String WRITES = "writes";

    private final JobFolder folder;
    private final ModelNames names;
    private final HashMap<String, String> options;
    private final WorkerWatch watch = new WorkerWatch();

    private transient Bundles bundles;
    private transient Queue<Tuple3<String, byte[], Integer>> held;
    private transient Commands commands;
    private transient boolean started;
    // In batch mode, Flink sorts the rows by key. Each key ends before the next, and keeps no
    // state.
    private transient boolean isBatch;
    private transient String batchKey;
    private transient volatile String reasons;

    /** The {@code options} hold for this operator alone. */
    public WindowOperator(
            AbstractPythonFunctionOperator<Row> stock,
            Map<String, String> options,
            JobFolder folder,
            ModelNames names,
            List<OutputTag<?>> own) {
        super(
                stock.getConfiguration(),
                ((DataStreamPythonFunctionOperator<?>) stock).getPythonFunctionInfo(),
                new RowTypeInfo(Types.STRING, Types.PRIMITIVE_ARRAY(Types.BYTE)),
                OUTGOING);
        this.options = new HashMap<>(options);
        this.folder = folder;
        this.names = names;
        addSideOutputTags(own);
    }

    @Override
    public void open() throws Exception {
        // PyFlink's and Beam's caches would not see what this class writes.
        config.set(PythonOptions.STATE_CACHE_SIZE, 0);
        options.forEach(config::setString);
        isBatch = getKeyedStateBackend() instanceof BatchExecutionKeyedStateBackend;
        super.open();
        Internals.check(this);
        held = new ArrayDeque<>();
        bundles =
                new Bundles(
                        batch -> processElement(0, 0, Row.of("", batch)),
                        super::invokeFinishBundle,
                        this::release,
                        System::nanoTime,
                        maxBundleSize,
                        Bundles.mostBytes(this));
        maxBundleSize = Integer.MAX_VALUE;
        reasons = "{}";
        getMetricGroup().addGroup("odlasso").gauge("deadLetterReasons", () -> reasons);
        // Python cannot list its keys. This also starts it, so a worker that is unfit fails now.
        if (!isBatch) {
            KeyedState.forEachWindowState(
                    getKeyedStateBackend(),
                    saved -> bundles.add("", Bundles.NO_TIME, Incoming.restored(saved)));
        }
        bundles.add("", Bundles.NO_TIME, Incoming.signal(Incoming.SAVE));
        bundles.finish();
    }

    @Override
    public void close() {
        watch.stop();
        Closing.pythonOperator(getOperatorName(), super::close);
    }

    @Override
    public void initializeState(StateInitializationContext context) throws Exception {
        super.initializeState(context);
        commands = new Commands(folder, names, this::owns, context.getOperatorStateStore());
    }

    /** operators/_memory_budget.py reads this. */
    @Override
    public Map<String, String> getInternalParameters() {
        Map<String, String> parameters = super.getInternalParameters();
        if (getKeyedStateBackend() instanceof HeapKeyedStateBackend) {
            var here = getContainingTask().getEnvironment().getTaskManagerInfo().getConfiguration();
            int sharing =
                    Math.min(
                            here.get(TaskManagerOptions.NUM_TASK_SLOTS),
                            getRuntimeContext().getTaskInfo().getNumberOfParallelSubtasks());
            parameters.put(
                    "odlasso.heap", Long.toString(Runtime.getRuntime().maxMemory() / sharing));
        }
        return parameters;
    }

    /** Commands that were given while the job was down come before any row. */
    @Override
    public void processElement(StreamRecord<Row> keyed) throws Exception {
        if (!started) {
            runCommands();
        }
        String key = keyed.getValue().getFieldAs(0);
        if (isBatch && !key.equals(batchKey)) {
            endBatchKey();
            batchKey = key;
        }
        bundles.add(
                key,
                isBatch ? Bundles.NO_TIME : Bundles.timeOf(keyed),
                keyed.getValue().getFieldAs(1));
    }

    /** PyFlink would end a bundle at each new key of a batch, for the sake of its state. */
    @Override
    public void setCurrentKey(Object key) {
        if (!isBatch) {
            super.setCurrentKey(key);
        }
    }

    /** PyFlink would fire timers in the midst of a bundle. Results have no event time to lose. */
    @Override
    public void processWatermark(Watermark mark) throws Exception {
        if (mark.getTimestamp() < Long.MAX_VALUE) {
            output.emitWatermark(mark);
        } else {
            super.processWatermark(mark);
        }
    }

    @Override
    public void onProcessingTime(InternalTimer<Row, Object> timer) throws Exception {
        bundles.add(
                timer.getKey().getFieldAs(0),
                timer.getTimestamp(),
                Incoming.signal(Incoming.TIMER));
    }

    /** The only such timers are for the end of the input. {@link OrderOperator} ends periods. */
    @Override
    public void onEventTime(InternalTimer<Row, Object> timer) throws Exception {
        bundles.add(
                timer.getKey().getFieldAs(0),
                Bundles.NO_TIME,
                Incoming.signal(Incoming.END_OF_INPUT));
    }

    @Override
    public void endInput() throws Exception {
        endBatchKey();
        bundles.save();
        super.endInput();
    }

    private void endBatchKey() throws Exception {
        if (batchKey != null) {
            bundles.add(batchKey, Bundles.NO_TIME, Incoming.signal(Incoming.END_OF_INPUT));
        }
    }

    /** This ends the bundle too, so the snapshot has all changes, and each command's answer. */
    @Override
    public void prepareSnapshotPreBarrier(long checkpointId) throws Exception {
        runCommands();
        bundles.save();
        super.prepareSnapshotPreBarrier(checkpointId);
    }

    @Override
    protected void invokeFinishBundle() throws Exception {
        bundles.finish();
    }

    @Override
    public boolean isBundleFinished() {
        return bundles.isFinished();
    }

    /** Python reads no state in a bundle once it has written, so the backend is free for this. */
    @Override
    public void emitResult(Tuple3<String, byte[], Integer> result) throws Exception {
        switch (result.f0) {
            case Bundles.TAG -> {
                Row said = rowOf(result);
                bundles.ended(said);
                watch.start(
                        said.getFieldAs(2), getContainingTask().getEnvironment()::failExternally);
            }
            case WRITES -> {
                if (!isBatch) {
                    KeyedState.write(getKeyedStateBackend(), rowOf(result).getFieldAs(0));
                }
            }
            case REFUSALS -> throw Refusal.because(rowOf(result).getFieldAs(0));
            case NOTICES -> folder.notice(rowOf(result).getFieldAs(0));
            case REASONS -> reasons = rowOf(result).getFieldAs(0);
            case ANSWERS -> {
                Row answer = rowOf(result);
                commands.answered(
                        answer.getFieldAs(0),
                        answer.getFieldAs(1),
                        answer.getFieldAs(2),
                        answer.getFieldAs(3));
            }
            default ->
                    held.add(Tuple3.of(result.f0, Arrays.copyOf(result.f1, result.f2), result.f2));
        }
    }

    /**
     * Writing results takes a while, so Python gets its next bundle first. Bundles.finish leaves
     * none.
     */
    private void release() throws Exception {
        while (!held.isEmpty()) {
            super.emitResult(held.remove());
        }
    }

    private Row rowOf(Tuple3<String, byte[], Integer> result) throws IOException {
        var bytes = new DataInputDeserializer(result.f1, 0, result.f2);
        return getSideOutputTypeSerializerById(result.f0).deserialize(bytes).getFieldAs(1);
    }

    @Override
    public void snapshotState(StateSnapshotContext context) throws Exception {
        super.snapshotState(context);
        commands.snapshot(context.getCheckpointId());
    }

    @Override
    public void notifyCheckpointComplete(long checkpointId) throws Exception {
        super.notifyCheckpointComplete(checkpointId);
        commands.completed(checkpointId);
    }

    private void runCommands() throws Exception {
        started = true;
        commands.forEachPiece(
                piece -> bundles.add(piece.getFieldAs(0), Bundles.NO_TIME, piece.getFieldAs(1)));
    }

    private boolean owns(String key) {
        int groups = getRuntimeContext().getTaskInfo().getMaxNumberOfParallelSubtasks();
        return ((CheckpointableKeyedStateBackend<?>) getKeyedStateBackend())
                .getKeyGroupRange()
                .contains(KeyGroupRangeAssignment.assignToKeyGroup(Row.of(key), groups));
    }
}
