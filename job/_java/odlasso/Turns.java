package odlasso;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import org.apache.flink.core.memory.DataOutputSerializer;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.types.Row;
import org.apache.flink.util.function.RunnableWithException;
import org.apache.flink.util.function.ThrowingConsumer;

/**
 * Hands records to operators/_turns.py many at a time, and about half a second's work in all.
 *
 * <p>A turn is one PyFlink bundle. Python may end it early, to bound what it has sent back, and
 * then gets further turns until it has done everything.
 */
final class Turns {
    static final String TAG = "turns";
    private static final int BATCH_BYTES = 1 << 20;
    private static final long LEAST_BYTES = 1 << 14;
    private static final double AIM_SECONDS = 0.5;
    // MessagePack's marks.
    private static final int ARRAY = 0x90, LONG_ARRAY = 0xdd, NIL = 0xc0, FALSE = 0xc2, TRUE = 0xc3;
    private static final int BINARY = 0xc6, INTEGER = 0xd3, TEXT = 0xdb;

    private final ThrowingConsumer<byte[], Exception> python;
    private final RunnableWithException finishBundle;
    private final int mostRecords;
    private final long mostBytes;

    private DataOutputSerializer batch = new DataOutputSerializer(BATCH_BYTES);
    private int batched;
    private int records;
    private long bytes;
    private long limit = LEAST_BYTES;
    private boolean more;
    private boolean unsaved;
    private double seconds;

    Turns(
            ThrowingConsumer<byte[], Exception> python,
            RunnableWithException finishBundle,
            int mostRecords,
            long mostBytes) {
        this.python = python;
        this.finishBundle = finishBundle;
        this.mostRecords = mostRecords;
        this.mostBytes = mostBytes;
    }

    /** A line of a file has no time. */
    static Long timeOf(StreamRecord<?> record) {
        return record.hasTimestamp() && record.getTimestamp() >= 0 ? record.getTimestamp() : null;
    }

    void add(String key, Long time, Row incoming) throws Exception {
        int start = batch.length();
        batch.write(ARRAY + 3);
        write(key);
        write(time);
        batch.write(ARRAY + incoming.getArity());
        for (int field = 0; field < incoming.getArity(); field++) {
            write(incoming.getField(field));
        }
        batched++;
        unsaved = true;
        bytes += batch.length() - start;
        if (++records >= mostRecords || bytes >= limit) {
            long sent = bytes;
            finish();
            double affordable = sent * AIM_SECONDS / Math.max(seconds, 1e-6);
            limit = (long) Math.max(LEAST_BYTES, Math.min(Math.min(affordable, 2 * sent), mostBytes));
        } else if (batch.length() >= BATCH_BYTES) {
            send(false);
        }
    }

    /** Asks Python to keep nothing back, unless it has had nothing since it was last asked. */
    void save() throws Exception {
        if (unsaved) {
            add("", null, Incoming.signal(Incoming.SAVE));
            unsaved = false;
        }
    }

    boolean isFinished() {
        return records == 0;
    }

    /** Returns once Python has done all that was added. */
    void finish() throws Exception {
        seconds = 0;
        for (more = records > 0; more; finishBundle.run()) {
            send(true);
        }
        records = 0;
        bytes = 0;
    }

    /** What Python says as a turn ends: whether work is left, and the seconds that it took. */
    void ended(Row said) {
        more = said.getFieldAs(0);
        seconds += said.<Double>getFieldAs(1);
    }

    private void send(boolean last) throws Exception {
        var whole = new DataOutputSerializer(batch.length() + 7);
        whole.write(ARRAY + 2);
        whole.write(last ? TRUE : FALSE);
        whole.write(LONG_ARRAY);
        whole.writeInt(batched);
        whole.write(batch.getSharedBuffer(), 0, batch.length());
        // One huge message must not keep its buffer for ever.
        batch = batch.length() > 4 * BATCH_BYTES ? new DataOutputSerializer(BATCH_BYTES) : batch;
        batch.clear();
        batched = 0;
        python.accept(whole.getSharedBuffer());
    }

    private void write(Object value) throws IOException {
        if (value == null) {
            batch.write(NIL);
        } else if (value instanceof Number number) {
            batch.write(INTEGER);
            batch.writeLong(number.longValue());
        } else {
            byte[] data = value instanceof String text ? text.getBytes(UTF_8) : (byte[]) value;
            batch.write(value instanceof String ? TEXT : BINARY);
            batch.writeInt(data.length);
            batch.write(data);
        }
    }
}
