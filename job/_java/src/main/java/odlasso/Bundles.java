package odlasso;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.configuration.TaskManagerOptions;
import org.apache.flink.core.memory.DataOutputSerializer;
import org.apache.flink.streaming.api.operators.AbstractStreamOperator;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.types.Row;
import org.apache.flink.util.function.RunnableWithException;
import org.apache.flink.util.function.ThrowingConsumer;

/**
 * Hands records to operators/_bundles.py many at a time, and about a second's work in all.
 *
 * <p>Python may end a bundle early, to bound what it has sent back, and then gets further ones
 * until it has done everything. The next bundle's records are gathered meanwhile, and the last
 * one's results are released.
 */
final class Bundles {
    static final String TAG = "bundles";
    static final long NO_TIME = -1;
    private static final int BATCH_BYTES = 1 << 20;
    private static final long LEAST_BYTES = 1 << 14, MOST_BYTES = 1 << 25;
    // The rest of a slot's off-heap memory is for state, results and Kafka's clients.
    private static final int SHARE = 3;
    private static final double AIM_SECONDS = 1;
    // Cheap messages can all become costly at once, when many keys fill their windows together.
    private static final int MOST_KEYS = 1000;
    // MessagePack's marks.
    private static final int ARRAY = 0x90, LONG_ARRAY = 0xdd, NIL = 0xc0, FALSE = 0xc2, TRUE = 0xc3;
    private static final int SHORT_BINARY = 0xc4, BINARY = 0xc6, TEXT = 0xdb;
    // A record's time, partition and offset are one item.
    private static final int ITEMS = 5, NUMBER_BYTES = 20;

    private final ThrowingConsumer<byte[], Exception> python;
    private final RunnableWithException finishBundle;
    private final RunnableWithException release;
    private final int mostRecords;
    private final long mostBytes;

    /** Where a batch ends in {@code gathered}, and how many records come before that. */
    private record Cut(int bytes, int records) {}

    private final List<Cut> cuts = new ArrayList<>();
    private final Set<String> keys = new HashSet<>();
    private DataOutputSerializer gathered = new DataOutputSerializer(BATCH_BYTES);
    private int records;
    private long limit = LEAST_BYTES;
    private long bytesInBundle;
    private boolean more;
    private boolean unsaved;
    private double seconds;

    Bundles(
            ThrowingConsumer<byte[], Exception> python,
            RunnableWithException finishBundle,
            RunnableWithException release,
            int mostRecords,
            long mostBytes) {
        this.python = python;
        this.finishBundle = finishBundle;
        this.release = release;
        this.mostRecords = mostRecords;
        this.mostBytes = Math.min(mostBytes, MOST_BYTES);
    }

    /**
     * Beam queues a hundred buffers, each a megabyte or a whole message, before it waits for
     * Python. They are direct memory, so any backlog would exhaust a TaskManager of the usual size.
     */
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
        return offHeap / here.get(TaskManagerOptions.NUM_TASK_SLOTS) / SHARE;
    }

    /** A line of a file has no time. */
    static long timeOf(StreamRecord<?> record) {
        return record.hasTimestamp() ? record.getTimestamp() : NO_TIME;
    }

    /** A record is five items of one flat list, so that Python makes few objects of it. */
    void add(String key, long time, Row incoming) throws Exception {
        write(key);
        gathered.write(SHORT_BINARY);
        gathered.write(NUMBER_BYTES);
        gathered.writeLong(time);
        gathered.writeInt(incoming.<Integer>getFieldAs(1));
        gathered.writeLong(incoming.<Long>getFieldAs(2));
        write(incoming.<String>getFieldAs(0));
        write(BINARY, Incoming.key(incoming));
        write(BINARY, Incoming.value(incoming));
        records++;
        unsaved = true;
        if (gathered.length() - (cuts.isEmpty() ? 0 : cuts.get(cuts.size() - 1).bytes)
                >= BATCH_BYTES) {
            cuts.add(new Cut(gathered.length(), records));
        }
        keys.add(key);
        if (records >= mostRecords || keys.size() >= MOST_KEYS || gathered.length() >= limit) {
            long before = bytesInBundle;
            awaitBundle();
            if (before > 0) {
                double affordable = before * AIM_SECONDS / Math.max(seconds, 1e-6);
                double most = Math.min(2.0 * gathered.length(), mostBytes);
                limit = (long) Math.max(LEAST_BYTES, Math.min(affordable, most));
            }
            startBundle();
            release.run();
        }
    }

    /** Asks Python to keep nothing back, unless it has had nothing since it was last asked. */
    void save() throws Exception {
        if (unsaved) {
            add("", NO_TIME, Incoming.signal(Incoming.SAVE));
            unsaved = false;
        }
    }

    boolean isFinished() {
        return records == 0 && bytesInBundle == 0;
    }

    /** Returns once Python has done all that was added. */
    void finish() throws Exception {
        awaitBundle();
        startBundle();
        release.run();
        awaitBundle();
        release.run();
    }

    /** What Python says as a bundle ends: whether work is left, and the seconds that it took. */
    void ended(Row said) {
        more = said.getFieldAs(0);
        seconds += said.<Double>getFieldAs(1);
    }

    private void startBundle() throws Exception {
        if (records == 0) {
            return;
        }
        // Beam holds back a batch of less than a megabyte, so the rest joins the last whole one.
        if (!cuts.isEmpty()) {
            cuts.remove(cuts.size() - 1);
        }
        cuts.add(new Cut(gathered.length(), records));
        bytesInBundle = gathered.length();
        seconds = 0;
        Cut from = new Cut(0, 0);
        for (Cut to : cuts) {
            send(from, to, to.records == records);
            from = to;
        }
        // One huge message must not keep its buffer for ever.
        gathered = bytesInBundle > 2 * mostBytes ? new DataOutputSerializer(BATCH_BYTES) : gathered;
        gathered.clear();
        cuts.clear();
        keys.clear();
        records = 0;
    }

    private void awaitBundle() throws Exception {
        if (bytesInBundle > 0) {
            for (finishBundle.run(); more; finishBundle.run()) {
                send(new Cut(0, 0), new Cut(0, 0), true);
                release.run();
            }
            bytesInBundle = 0;
        }
    }

    private void send(Cut from, Cut to, boolean last) throws Exception {
        var batch = new DataOutputSerializer(to.bytes - from.bytes + 7);
        batch.write(ARRAY + 2);
        batch.write(last ? TRUE : FALSE);
        batch.write(LONG_ARRAY);
        batch.writeInt(ITEMS * (to.records - from.records));
        batch.write(gathered.getSharedBuffer(), from.bytes, to.bytes - from.bytes);
        python.accept(batch.getSharedBuffer());
    }

    private void write(String text) throws IOException {
        write(TEXT, text.getBytes(UTF_8));
    }

    private void write(int mark, byte[] data) throws IOException {
        if (data == null) {
            gathered.write(NIL);
            return;
        }
        gathered.write(mark);
        gathered.writeInt(data.length);
        gathered.write(data);
    }
}
