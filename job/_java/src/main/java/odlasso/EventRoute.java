package odlasso;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.IOException;
import java.math.BigDecimal;
import java.util.AbstractMap.SimpleEntry;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.apache.flink.api.common.functions.FlatMapFunction;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonParser;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonToken;
import org.apache.flink.types.Row;
import org.apache.flink.util.Collector;

/**
 * {@link Route} for events in JSON. odlasso/_sources/events/reader.py has the rules, and checks
 * this.
 */
public final class EventRoute implements FlatMapFunction<Row, Row> {
    private static final long serialVersionUID = 1L;
    private static final String FLUSH = "odlasso_flush";
    private static final List<String> CANAL_INSERTS = List.of("INSERT", "INIT");
    // A zero is part of a character in UTF-16.
    private static final char[] NOT_FLAT = {'{', '[', '\\', 0};
    // What follows a name: text in ASCII, or a count.
    private static final Pattern PLAIN_VALUE =
            Pattern.compile(": ?(?:\"([ !#-~]*+)\"|([1-9][0-9]*+)[,}])");

    private final String field;
    private final String foldedField;
    private final String quotedField;
    private final long longestName;
    private final String defaultKey;
    private final long maxKeyLength;
    private final long maxMessageBytes;

    /** For a field of the row in Canal's list, if that is named without the row's place. */
    private final EventRoute ofListedRow;

    /** Without a {@code field}, all events are the default key's. */
    public EventRoute(String field, String defaultKey, long maxKeyLength, long maxMessageBytes) {
        this.field = field == null ? null : Labels.name(field, Long.MAX_VALUE);
        this.foldedField = field == null ? null : Labels.folded(this.field);
        this.quotedField = field != null && field.matches("\\w+") ? '"' + field + '"' : null;
        // Folding drops at most every other character.
        this.longestName = field == null ? 0 : Math.max(2L * foldedField.length(), FLUSH.length());
        this.defaultKey = defaultKey;
        this.maxKeyLength = maxKeyLength;
        this.maxMessageBytes = maxMessageBytes;
        boolean lacksPlace =
                field != null
                        && foldedField.startsWith("data.")
                        && !foldedField.startsWith("data.0.");
        String placed = lacksPlace ? "data.0." + this.field.substring("data.".length()) : null;
        this.ofListedRow =
                lacksPlace
                        ? new EventRoute(placed, defaultKey, maxKeyLength, maxMessageBytes)
                        : this;
    }

    private static final class Findings {
        String exact;
        String inOtherCase;
        String flush;
        boolean hasSchema;
        boolean isInsert;
        boolean listsRows;
        int size;
        Findings payload;
    }

    @Override
    public void flatMap(Row record, Collector<Row> out) {
        byte[] value = Incoming.value(record);
        for (Map.Entry<String, byte[]> each : keyed(value)) {
            byte[] own = each.getValue();
            out.collect(
                    Row.of(each.getKey(), own == value ? record : Incoming.withValue(record, own)));
        }
    }

    /** The rows in one of Canal's lists may have different keys, so each goes on alone. */
    public List<Map.Entry<String, byte[]>> keyed(byte[] value) {
        if (field == null) {
            return List.of(new SimpleEntry<>(defaultKey, value));
        }
        if (value == null || value.length > maxMessageBytes) {
            return List.of(new SimpleEntry<>(Route.NO_KEY, value));
        }
        String plain = plainKey(value);
        if (plain != null) {
            return List.of(new SimpleEntry<>(usable(plain), value));
        }
        Findings found = search(value);
        List<byte[]> rows =
                found.isInsert && found.listsRows
                        ? ListedRows.of(value, maxMessageBytes)
                        : List.of();
        if (rows.isEmpty()) {
            return List.of(new SimpleEntry<>(keyIn(found), value));
        }
        List<Map.Entry<String, byte[]>> keyed = new ArrayList<>();
        for (byte[] row : rows) {
            keyed.add(new SimpleEntry<>(keyIn(ofListedRow.search(row)), row));
        }
        return keyed;
    }

    /**
     * In a flat object without escapes, a name that occurs once is found without a parser, which
     * would take most of the source's time. Null for any other event.
     */
    private String plainKey(byte[] value) {
        if (quotedField == null || value.length == 0) {
            return null;
        }
        String text = new String(value, ISO_8859_1);
        int start = Incoming.framingBytes(value) + 1;
        for (char notFlat : NOT_FLAT) {
            if (text.indexOf(notFlat, start) >= 0) {
                return null;
            }
        }
        int at = text.indexOf(quotedField, start);
        if (at < 0 || text.indexOf(quotedField, at + 1) >= 0) {
            return null;
        }
        Matcher plain = PLAIN_VALUE.matcher(text).region(at + quotedField.length(), text.length());
        return plain.lookingAt() ? plain.group(plain.start(1) < 0 ? 2 : 1) : null;
    }

    private String usable(String text) {
        return Route.ifUsable(Labels.label(text, maxKeyLength), maxKeyLength);
    }

    private Findings search(byte[] value) {
        Findings found = new Findings();
        try {
            int start = Incoming.framingBytes(value);
            try (JsonParser parser = Json.parser(value, start)) {
                parser.nextToken();
                search(parser, "", found, true);
            }
        } catch (IOException | RuntimeException | StackOverflowError unusable) {
            return new Findings();
        }
        return found.size == 2 && found.hasSchema && found.payload != null ? found.payload : found;
    }

    private String keyIn(Findings found) {
        String key = found.exact != null ? found.exact : found.inOtherCase;
        return Route.ifUsable(key != null ? key : found.flush, maxKeyLength);
    }

    /** Reads the object or list that the parser has just entered. */
    private void search(JsonParser parser, String prefix, Findings found, boolean outermost)
            throws IOException {
        boolean isList = parser.currentToken() == JsonToken.START_ARRAY;
        for (int index = 0; !parser.nextToken().isStructEnd(); index++) {
            String own = isList ? String.valueOf(index) : parser.currentName();
            JsonToken token = isList ? parser.currentToken() : parser.nextToken();
            if (outermost) {
                found.size++;
                found.hasSchema |= own.equals("schema");
                found.isInsert |= own.equals("type") && CANAL_INSERTS.contains(parser.getText());
                found.listsRows |= own.equals("data") && token == JsonToken.START_ARRAY;
            }
            String tidied = Labels.name(own, longestName);
            if (tidied == null) {
                parser.skipChildren();
                continue;
            }
            String name = prefix.isEmpty() ? tidied : prefix + tidied;
            if (token.isStructStart()) {
                if (foldedField.startsWith(Labels.folded(name) + ".")) {
                    search(parser, name + ".", found, false);
                } else if (outermost && own.equals("payload")) {
                    search(parser, "", found.payload = new Findings(), false);
                } else {
                    parser.skipChildren();
                }
            } else if (name.equals(field)) {
                found.exact = label(parser);
            } else if (name.equals(FLUSH)) {
                found.flush = parser.getText();
            } else if (Labels.folded(name).equals(foldedField)) {
                found.inOtherCase = label(parser);
            }
        }
    }

    private String label(JsonParser parser) throws IOException {
        if (parser.currentToken() == JsonToken.VALUE_NULL) {
            return Route.NO_KEY;
        }
        if (parser.currentToken() == JsonToken.VALUE_NUMBER_FLOAT) {
            double value = parser.getDoubleValue();
            return Double.isFinite(value)
                    ? BigDecimal.valueOf(value).stripTrailingZeros().toPlainString()
                    : Route.NO_KEY;
        }
        if (parser.currentToken() == JsonToken.VALUE_NUMBER_INT) {
            return parser.getText().equals("-0") ? "0" : parser.getText();
        }
        return Objects.requireNonNullElse(
                Labels.label(parser.getText(), maxKeyLength), Route.NO_KEY);
    }
}
