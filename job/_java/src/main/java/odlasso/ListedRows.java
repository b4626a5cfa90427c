package odlasso;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonParser;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonToken;

/** Parts one of Canal's messages into one for each row of its list {@code data}. */
final class ListedRows {
    private ListedRows() {}

    private record Span(int start, int end) {}

    /** None if it has no rows, is malformed or would pass {@code mostBytes}. Python says which. */
    static List<byte[]> of(byte[] value, long mostBytes) {
        List<Span> rows;
        try {
            rows = value.length > mostBytes ? List.of() : spansIn(value);
        } catch (IOException | RuntimeException unusable) {
            return List.of();
        }
        if (rows.isEmpty()) {
            return List.of();
        }
        int head = rows.get(0).start();
        int tail = rows.get(rows.size() - 1).end();
        if (rows.size() > 1 && (long) rows.size() * (head + value.length - tail) > mostBytes) {
            return List.of();
        }
        List<byte[]> messages = new ArrayList<>();
        for (Span row : rows) {
            var message = new ByteArrayOutputStream();
            message.write(value, 0, head);
            message.write(value, row.start(), row.end() - row.start());
            message.write(value, tail, value.length - tail);
            messages.add(message.toByteArray());
        }
        return messages;
    }

    private static List<Span> spansIn(byte[] value) throws IOException {
        List<Span> rows = new ArrayList<>();
        int start = Incoming.framingBytes(value);
        try (JsonParser parser = Json.parser(value, start)) {
            parser.nextToken();
            while (parser.nextToken() == JsonToken.FIELD_NAME) {
                boolean isData = parser.currentName().equals("data");
                if (parser.nextToken() != JsonToken.START_ARRAY || !isData) {
                    parser.skipChildren();
                    continue;
                }
                // Of a repeated name, Python keeps the last.
                rows.clear();
                while (parser.nextToken() != JsonToken.END_ARRAY) {
                    int from = start + (int) parser.currentTokenLocation().getByteOffset();
                    parser.skipChildren().finishToken();
                    rows.add(
                            new Span(from, start + (int) parser.currentLocation().getByteOffset()));
                }
            }
        }
        return rows;
    }
}
