package odlasso;

import org.apache.flink.api.java.typeutils.RowTypeInfo;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.configuration.TaskManagerOptions;
import org.apache.flink.streaming.api.operators.AbstractStreamOperator;
import org.apache.flink.streaming.api.operators.python.process.ExternalPythonKeyedProcessOperator;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.types.Row;

/**
 * PyFlink's keyed operator, but a bundle also ends once it holds so many bytes.
 *
 * <p>Beam queues a hundred buffers, each a megabyte or a whole message, before it waits for Python.
 * They are direct memory, so any backlog would exhaust a TaskManager of the usual size.
 */
public final class BoundedBundles extends ExternalPythonKeyedProcessOperator<Row> {
    private static final long serialVersionUID = 1L;
    // The rest of a slot's off-heap memory is for state, results and Kafka's clients.
    private static final int SHARE = 3;
    private static final long MOST_BYTES = 256L << 20;

    private transient long limit;
    private transient long bytes;

    public BoundedBundles(ExternalPythonKeyedProcessOperator<Row> stock) {
        super(
                stock.getConfiguration(),
                stock.getPythonFunctionInfo(),
                (RowTypeInfo) stock.getInputTypeInfo(),
                stock.getProducedType());
    }

    @Override
    public void open() throws Exception {
        super.open();
        Internals.check(this);
        limit = mostBytes(this);
    }

    @Override
    public void close() {
        Closing.pythonOperator(getOperatorName(), super::close);
    }

    static long mostBytes(AbstractStreamOperator<?> operator) {
        Configuration here =
                operator.getContainingTask()
                        .getEnvironment()
                        .getTaskManagerInfo()
                        .getConfiguration();
        long offHeap =
                here.get(TaskManagerOptions.FRAMEWORK_OFF_HEAP_MEMORY)
                        .add(here.get(TaskManagerOptions.TASK_OFF_HEAP_MEMORY))
                        .getBytes();
        return Math.min(offHeap / here.get(TaskManagerOptions.NUM_TASK_SLOTS) / SHARE, MOST_BYTES);
    }

    @Override
    public void processElement(StreamRecord<Row> keyed) throws Exception {
        bytes += Incoming.size(keyed.getValue().getFieldAs(1));
        super.processElement(keyed);
        if (bytes >= limit) {
            invokeFinishBundle();
        }
    }

    @Override
    protected void invokeFinishBundle() throws Exception {
        bytes = 0;
        super.invokeFinishBundle();
    }
}
