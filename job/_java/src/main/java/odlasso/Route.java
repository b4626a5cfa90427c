package odlasso;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.nio.ByteBuffer;
import org.apache.flink.api.common.functions.MapFunction;
import org.apache.flink.api.python.shaded.org.apache.arrow.flatbuf.KeyValue;
import org.apache.flink.api.python.shaded.org.apache.arrow.flatbuf.Message;
import org.apache.flink.api.python.shaded.org.apache.arrow.flatbuf.Schema;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonParser;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonToken;
import org.apache.flink.types.Row;

/**
 * Puts a message's model key in front of it, without a trip to Python.
 *
 * <p>It must find the key of every usable message. Any answer will do for the others, because the
 * window reads the key again, and makes the dead letters.
 */
public final class Route implements MapFunction<Row, Row> {
    private static final long serialVersionUID = 1L;
    static final String NO_KEY = "";
    private static final String FIELD = "key";
    private static final ByteBuffer FIELD_BYTES = UTF_8.encode(FIELD);
    private static final int ARROW_MARKER = 0xffffffff;
    private static final int ARROW_PREFIX_BYTES = 8;

    private final String defaultKey;
    private final long maxKeyLength;
    private final long maxMessageBytes;

    public Route(String defaultKey, long maxKeyLength, long maxMessageBytes) {
        this.defaultKey = defaultKey;
        this.maxMessageBytes = maxMessageBytes;
        this.maxKeyLength = maxKeyLength;
    }

    @Override
    public Row map(Row record) {
        return Row.of(keyOf(Incoming.value(record), Incoming.key(record)), record);
    }

    public String keyOf(byte[] value, byte[] recordKey) {
        if (value == null || value.length > maxMessageBytes) {
            return NO_KEY;
        }
        String key;
        try {
            key = ByteBuffer.wrap(value).getInt() == ARROW_MARKER ? inArrow(value) : inJson(value);
        } catch (IOException | RuntimeException unusable) {
            return NO_KEY;
        }
        if (key == null) {
            boolean given = recordKey != null && recordKey.length > 0;
            key = given ? new String(recordKey, UTF_8) : defaultKey;
        }
        return ifUsable(key, maxKeyLength);
    }

    static String ifUsable(String key, long maxKeyLength) {
        if (key == null || key.codePointCount(0, key.length()) > maxKeyLength) {
            return NO_KEY;
        }
        // Half a surrogate pair would come back from Python as another key.
        for (int index = 0; index < key.length(); index = key.offsetByCodePoints(index, 1)) {
            if (Character.getType(key.codePointAt(index)) == Character.SURROGATE) {
                return NO_KEY;
            }
        }
        return key;
    }

    /** Of a repeated field, the last counts. */
    private static String inJson(byte[] value) throws IOException {
        try (JsonParser parser = Json.parser(value, 0)) {
            String key = null;
            parser.nextToken();
            for (String name; (name = parser.nextFieldName()) != null; parser.skipChildren()) {
                JsonToken token = parser.nextToken();
                if (name.equals(FIELD)) {
                    key = token == JsonToken.VALUE_NULL ? null : parser.getText();
                    key = token.isNumeric() && key.equals("-0") ? "0" : key;
                }
            }
            return key;
        }
    }

    /** Of a repeated entry, the first counts. */
    private static String inArrow(byte[] value) {
        Message first =
                Message.getRootAsMessage(ByteBuffer.wrap(value).position(ARROW_PREFIX_BYTES));
        Schema schema = (Schema) first.header(new Schema());
        for (int index = 0; index < schema.customMetadataLength(); index++) {
            KeyValue entry = schema.customMetadata(index);
            if (FIELD_BYTES.equals(entry.keyAsByteBuffer())) {
                return UTF_8.decode(entry.valueAsByteBuffer()).toString();
            }
        }
        return null;
    }
}
