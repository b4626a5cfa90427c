package odlasso;

import java.nio.ByteBuffer;
import org.apache.flink.api.common.typeinfo.TypeInformation;
import org.apache.flink.connector.kafka.source.reader.deserializer.KafkaRecordDeserializationSchema;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.flink.types.Row;
import org.apache.flink.util.Collector;

/** Passes on whole Kafka records. PyFlink's own schemas see only values, and drop null ones. */
public final class RecordReader implements KafkaRecordDeserializationSchema<Row> {
    private static final long serialVersionUID = 1L;
    private static final String SCHEMA_ID = "__value_schema_id";

    private final boolean framed;

    /** If the events are {@code framed}, a schema's id in a header is put in front of the value. */
    RecordReader(boolean framed) {
        this.framed = framed;
    }

    @Override
    public void deserialize(ConsumerRecord<byte[], byte[]> record, Collector<Row> out) {
        byte[] value = record.value();
        var header = framed && value != null ? record.headers().lastHeader(SCHEMA_ID) : null;
        if (header != null && header.value() != null) {
            byte[] id = header.value();
            value = ByteBuffer.allocate(id.length + value.length).put(id).put(value).array();
        }
        out.collect(
                Incoming.of(
                        record.topic(), record.partition(), record.offset(), record.key(), value));
    }

    @Override
    public TypeInformation<Row> getProducedType() {
        return Incoming.TYPE;
    }
}
