package odlasso;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import org.apache.flink.api.common.typeinfo.TypeInformation;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.connector.file.src.reader.SimpleStreamFormat;
import org.apache.flink.core.fs.FSDataInputStream;
import org.apache.flink.types.Row;

/** Reads a file's lines as undecoded messages, with their line numbers for offsets. */
public final class LineReader extends SimpleStreamFormat<Row> {
    private static final long serialVersionUID = 1L;

    private final String name;

    public LineReader(String name) {
        this.name = name;
    }

    @Override
    public Reader<Row> createReader(Configuration config, FSDataInputStream stream) {
        return new Lines(stream);
    }

    @Override
    public TypeInformation<Row> getProducedType() {
        return Incoming.TYPE;
    }

    private final class Lines implements Reader<Row> {
        private final FSDataInputStream stream;
        private final byte[] buffer = new byte[1 << 16];
        private int position;
        private int filled;
        private long number;

        Lines(FSDataInputStream stream) {
            this.stream = stream;
        }

        @Override
        public Row read() throws IOException {
            for (byte[] line = nextLine(); line != null; line = nextLine()) {
                number++;
                if (!isBlank(line)) {
                    return Incoming.of(name, 0, number, null, line);
                }
            }
            return null;
        }

        private byte[] nextLine() throws IOException {
            ByteArrayOutputStream line = new ByteArrayOutputStream();
            while (true) {
                if (position >= filled) {
                    position = 0;
                    filled = stream.read(buffer);
                    if (filled < 0) {
                        return line.size() > 0 ? line.toByteArray() : null;
                    }
                }
                int start = position;
                while (position < filled && buffer[position] != '\n') {
                    position++;
                }
                line.write(buffer, start, position - start);
                if (position++ < filled) {
                    return line.toByteArray();
                }
            }
        }

        private static boolean isBlank(byte[] line) {
            for (byte value : line) {
                if (value != ' ' && value != '\t' && value != '\r') {
                    return false;
                }
            }
            return true;
        }

        @Override
        public void close() throws IOException {
            stream.close();
        }
    }
}
