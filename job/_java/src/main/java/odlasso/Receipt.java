package odlasso;

import java.io.IOException;
import org.apache.flink.connector.kafka.sink.KafkaCommittable;
import org.apache.flink.core.io.SimpleVersionedSerialization;
import org.apache.flink.core.io.SimpleVersionedSerializer;
import org.apache.flink.core.memory.DataInputDeserializer;
import org.apache.flink.core.memory.DataOutputSerializer;
import org.apache.flink.types.StringValue;

/** A transaction to commit, with what it holds in words, and where its first record went. */
final class Receipt extends KafkaCommittable {
    record Place(int partition, long offset, long timestamp) {}

    final String contents;
    final Place first;

    Receipt(KafkaCommittable transaction, String contents, Place first) {
        super(
                transaction.getProducerId(),
                transaction.getEpoch(),
                transaction.getTransactionalId(),
                transaction.getProducer().orElse(null));
        this.contents = contents;
        this.first = first;
    }

    /** A transaction of format 1 has no receipt, and comes back as it was. */
    record Serializer(SimpleVersionedSerializer<KafkaCommittable> stock)
            implements SimpleVersionedSerializer<KafkaCommittable> {
        // Clear of the connector's own versions.
        private static final int VERSION = 1000;

        @Override
        public int getVersion() {
            return VERSION;
        }

        @Override
        public byte[] serialize(KafkaCommittable transaction) throws IOException {
            var out = new DataOutputSerializer(256);
            SimpleVersionedSerialization.writeVersionAndSerialize(stock, transaction, out);
            if (transaction instanceof Receipt receipt) {
                StringValue.writeString(receipt.contents, out);
                out.writeInt(receipt.first.partition);
                out.writeLong(receipt.first.offset);
                out.writeLong(receipt.first.timestamp);
            }
            return out.getCopyOfBuffer();
        }

        @Override
        public KafkaCommittable deserialize(int version, byte[] bytes) throws IOException {
            if (version < VERSION) {
                return stock.deserialize(version, bytes);
            }
            var in = new DataInputDeserializer(bytes);
            var transaction = SimpleVersionedSerialization.readVersionAndDeSerialize(stock, in);
            if (in.available() == 0) {
                return transaction;
            }
            String contents = StringValue.readString(in);
            return new Receipt(
                    transaction, contents, new Place(in.readInt(), in.readLong(), in.readLong()));
        }
    }
}
