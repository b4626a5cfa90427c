package odlasso;

import java.io.IOException;
import java.io.OutputStream;
import org.apache.flink.api.common.serialization.Encoder;
import org.apache.flink.types.Row;

/** Writes the value of each outgoing row as a line. */
public final class LineWriter implements Encoder<Row> {
    private static final long serialVersionUID = 1L;

    @Override
    public void encode(Row row, OutputStream stream) throws IOException {
        stream.write((byte[]) row.getField(1));
        stream.write('\n');
    }
}
