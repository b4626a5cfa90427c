package odlasso;

import java.util.ArrayList;
import java.util.List;
import java.util.Properties;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.ExecutionException;
import org.apache.flink.connector.kafka.sink.internal.TransactionalIdFactory;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.consumer.ConsumerConfig;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.producer.ProducerConfig;
import org.apache.flink.kafka.shaded.org.apache.kafka.common.config.ConfigResource;
import org.apache.flink.kafka.shaded.org.apache.kafka.common.errors.AuthorizationException;

/** Tries the broker before the job starts, with the very client that the job will use. */
public final class Preflight extends Topics {
    // A subtask takes turns with two transactional ids, and with a third after a restore.
    private static final int POOLED_IDS = 3;

    public Preflight(Properties properties) {
        super(properties);
    }

    public static Set<String> propertyNames() {
        Set<String> names = new TreeSet<>(ConsumerConfig.configNames());
        names.addAll(ProducerConfig.configNames());
        return names;
    }

    /** The topic's max.message.bytes, or zero if this user may not ask. */
    public int largestMessage(String topic) throws Exception {
        var resource = new ConfigResource(ConfigResource.Type.TOPIC, topic);
        try {
            var config = admin.describeConfigs(List.of(resource)).all().get().get(resource);
            var entry = config.get("max.message.bytes");
            return entry == null ? 0 : Integer.parseInt(entry.value());
        } catch (ExecutionException error) {
            if (error.getCause() instanceof AuthorizationException) {
                return 0;
            }
            throw error;
        }
    }

    /** The epochs of a sink's first transactional ids. A live job raises one at each checkpoint. */
    public List<Integer> epochs(String prefix) throws InterruptedException {
        List<Integer> epochs = new ArrayList<>();
        for (int index = 0; index < POOLED_IDS; index++) {
            String id = TransactionalIdFactory.buildTransactionalId(prefix, 0, index);
            try {
                epochs.add(
                        admin.describeTransactions(List.of(id))
                                .all()
                                .get()
                                .get(id)
                                .producerEpoch());
            } catch (ExecutionException unknown) {
                break;
            }
        }
        return epochs;
    }
}
