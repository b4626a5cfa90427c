package odlasso;

import org.apache.flink.api.common.typeinfo.TypeInformation;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.types.Row;

/** A message and its origin, as operators/_records.py expects it. */
final class Incoming {
    private static final TypeInformation<?> BYTES = Types.PRIMITIVE_ARRAY(Types.BYTE);
    static final TypeInformation<Row> TYPE =
            Types.ROW(Types.STRING, Types.INT, Types.LONG, BYTES, BYTES);
    // No message has a negative partition, so none can pass for one of these.
    static final int COMMAND = -1;
    static final int TIMER = -2;
    static final int END_OF_INPUT = -3;
    static final int SAVE = -4;
    private static final int RESTORED = -6;

    private Incoming() {}

    static Row of(String topic, int partition, long offset, byte[] key, byte[] value) {
        return Row.of(topic, partition, offset, key, value);
    }

    static Row ofCommand(String name, byte[] piece, boolean more) {
        return of(name, COMMAND, more ? 1 : 0, null, piece);
    }

    static Row restored(byte[] windowState) {
        return of("", RESTORED, 0, null, windowState);
    }

    static Row signal(int kind) {
        return of("", kind, 0, null, null);
    }

    static byte[] key(Row record) {
        return record.getFieldAs(3);
    }

    static byte[] value(Row record) {
        return record.getFieldAs(4);
    }

    static Row withValue(Row record, byte[] value) {
        return Row.of(
                record.getField(0), record.getField(1), record.getField(2), key(record), value);
    }

    /** Those of Confluent's framing, before an event. */
    static int framingBytes(byte[] value) {
        return value[0] == 0 ? 5 : value[0] == 1 ? 17 : 0;
    }
}
