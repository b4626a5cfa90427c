package odlasso;

import java.io.IOException;
import org.apache.flink.core.memory.DataInputView;
import org.apache.flink.core.memory.DataOutputView;
import org.apache.flink.types.Row;

/**
 * A message that waits for its turn. Ties go by partition and offset, and so alike in a replay.
 * docs/reference/saved-state.md describes its bytes, which later releases must read.
 */
record HeldRow(long turn, int partition, long offset, int arrival, String key, long time, Row row)
        implements Comparable<HeldRow> {
    private static final int OBJECT_BYTES = 200;

    static HeldRow of(String key, long turn, long time, Row row, int arrival) {
        int partition = row.getFieldAs(1);
        // A signal comes after all the rows of its turn.
        int place = partition < 0 ? Integer.MAX_VALUE : partition;
        return new HeldRow(turn, place, row.getFieldAs(2), arrival, key, time, row);
    }

    @Override
    public int compareTo(HeldRow other) {
        if (turn != other.turn) {
            return Long.compare(turn, other.turn);
        }
        if (partition != other.partition) {
            return Integer.compare(partition, other.partition);
        }
        return offset != other.offset
                ? Long.compare(offset, other.offset)
                : Integer.compare(arrival, other.arrival);
    }

    boolean isSignal() {
        return partition == Integer.MAX_VALUE;
    }

    long bytes() {
        return OBJECT_BYTES + lengthOf(Incoming.key(row)) + lengthOf(Incoming.value(row));
    }

    void write(DataOutputView out) throws IOException {
        out.writeLong(turn);
        out.writeLong(time);
        out.writeInt(arrival);
        out.writeUTF(row.getFieldAs(0));
        out.writeInt(row.<Integer>getFieldAs(1));
        out.writeLong(offset);
        write(out, Incoming.key(row));
        write(out, Incoming.value(row));
    }

    static HeldRow read(String key, DataInputView in) throws IOException {
        long turn = in.readLong();
        long time = in.readLong();
        int arrival = in.readInt();
        Row row = Incoming.of(in.readUTF(), in.readInt(), in.readLong(), read(in), read(in));
        return of(key, turn, time, row, arrival);
    }

    private static int lengthOf(byte[] data) {
        return data == null ? 0 : data.length;
    }

    private static void write(DataOutputView out, byte[] data) throws IOException {
        out.writeInt(data == null ? -1 : data.length);
        if (data != null) {
            out.write(data);
        }
    }

    private static byte[] read(DataInputView in) throws IOException {
        int length = in.readInt();
        if (length < 0) {
            return null;
        }
        byte[] data = new byte[length];
        in.readFully(data);
        return data;
    }
}
