package odlasso;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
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
    // A subtask alternates between two transactional ids, and needs a third after a restore.
    private static final int POOLED_IDS = 3;

    public Preflight(ClientProperties properties) {
        super(properties);
    }

    public static Set<String> propertyNames() {
        Set<String> names = new TreeSet<>(ConsumerConfig.configNames());
        names.addAll(ProducerConfig.configNames());
        return names;
    }

    /** Whether the job's jar, or Flink, has this class. */
    public static boolean canLoad(String name) {
        try {
            Class.forName(name, false, Preflight.class.getClassLoader());
            return true;
        } catch (ClassNotFoundException | LinkageError absent) {
            return false;
        }
    }

    /** The topic's configuration, or none if this user may not ask. */
    public Map<String, String> configOf(String topic)
            throws ExecutionException, InterruptedException {
        var resource = new ConfigResource(ConfigResource.Type.TOPIC, topic);
        Map<String, String> values = new HashMap<>();
        try {
            var config = admin.describeConfigs(List.of(resource)).all().get().get(resource);
            config.entries().forEach(entry -> values.put(entry.name(), entry.value()));
        } catch (ExecutionException error) {
            if (!(error.getCause() instanceof AuthorizationException)) {
                throw error;
            }
        }
        return values;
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
