package odlasso;

import java.io.IOException;
import java.time.Instant;
import java.util.HashSet;
import java.util.Set;
import java.util.function.Function;
import org.apache.flink.api.common.functions.FlatMapFunction;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.JsonNode;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.ObjectMapper;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.node.BooleanNode;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.node.TextNode;
import org.apache.flink.table.data.GenericRowData;
import org.apache.flink.table.data.RowData;
import org.apache.flink.table.data.StringData;
import org.apache.flink.table.data.TimestampData;
import org.apache.flink.table.types.logical.LogicalType;
import org.apache.flink.table.types.logical.RowType;
import org.apache.flink.types.Row;
import org.apache.flink.util.Collector;

/** Makes a table's rows of a result's message. A column has the field of its name. */
public final class ResultRows implements FlatMapFunction<Row, RowData> {
    private static final long serialVersionUID = 1L;
    private static final ObjectMapper JSON = Json.mapper();

    private final String table;
    private final RowType type;
    private final ModelNames names;

    public ResultRows(String table, RowType type, ModelNames names) {
        this.table = table;
        this.type = type;
        this.names = names;
    }

    @Override
    public void flatMap(Row outgoing, Collector<RowData> out) throws IOException {
        byte[] bytes = outgoing.getFieldAs(1);
        JsonNode message = JSON.readTree(bytes);
        JsonNode key = TextNode.valueOf(names.keyIn(outgoing.getFieldAs(0)));
        Function<String, JsonNode> common = name -> name.equals("key") ? key : message.path(name);
        switch (table) {
            case "results" -> {
                JsonNode text = TextNode.valueOf(StringData.fromBytes(bytes).toString());
                out.collect(rowOf(name -> name.equals("message") ? text : common.apply(name)));
            }
            case "coefficients" -> coefficients(message, common, out);
            case "effects" -> {
                for (JsonNode effect : message.path("effects")) {
                    out.collect(rowOf(of -> effect.has(of) ? effect.get(of) : common.apply(of)));
                }
            }
            case "warnings" -> {
                for (JsonNode warning : message.path("warnings")) {
                    String[] parts = warning.asText().split(": ", 2);
                    var own = JSON.createObjectNode().put("name", parts[0]).put("text", parts[1]);
                    out.collect(rowOf(of -> own.has(of) ? own.get(of) : common.apply(of)));
                }
            }
            default -> throw new IllegalArgumentException(table);
        }
    }

    private void coefficients(
            JsonNode message, Function<String, JsonNode> common, Collector<RowData> out) {
        Set<JsonNode> selected = setOf(message.path("selected"));
        Set<JsonNode> confirmed = setOf(message.path("confirmed"));
        JsonNode terms = message.path("features");
        for (int index = 0; index < terms.size(); index++) {
            int place = index;
            JsonNode term = terms.get(index);
            out.collect(
                    rowOf(
                            name ->
                                    switch (name) {
                                        case "term" -> term;
                                        case "selected" ->
                                                BooleanNode.valueOf(selected.contains(term));
                                        case "confirmed" ->
                                                BooleanNode.valueOf(confirmed.contains(term));
                                        case "p_confirmed" ->
                                                message.path(name).path(term.asText());
                                        default -> cellOf(common.apply(name), place);
                                    }));
        }
    }

    private static JsonNode cellOf(JsonNode field, int place) {
        return field.isArray() ? field.get(place) : field;
    }

    private static Set<JsonNode> setOf(JsonNode list) {
        Set<JsonNode> items = new HashSet<>();
        list.forEach(items::add);
        return items;
    }

    private RowData rowOf(Function<String, JsonNode> fields) {
        GenericRowData row = new GenericRowData(type.getFieldCount());
        for (int index = 0; index < row.getArity(); index++) {
            RowType.RowField column = type.getFields().get(index);
            JsonNode value = fields.apply(column.getName());
            boolean isNull = value.isNull() || value.isMissingNode();
            row.setField(index, isNull ? null : cellOf(value, column.getType()));
        }
        return row;
    }

    /** A key is text here, whatever its column's type. */
    private static Object cellOf(JsonNode value, LogicalType type) {
        return switch (type.getTypeRoot()) {
            case CHAR, VARCHAR -> StringData.fromString(value.asText());
            case BOOLEAN -> value.asBoolean();
            case TINYINT -> Byte.valueOf(value.asText());
            case SMALLINT -> Short.valueOf(value.asText());
            case INTEGER -> Integer.valueOf(value.asText());
            case BIGINT -> Long.valueOf(value.asText());
            case DOUBLE -> value.asDouble();
            case TIMESTAMP_WITHOUT_TIME_ZONE ->
                    TimestampData.fromInstant(Instant.parse(value.asText()));
            default -> throw new IllegalArgumentException(type.asSummaryString());
        };
    }
}
