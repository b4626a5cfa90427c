package odlasso;

import java.time.Duration;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ExecutionException;
import org.apache.flink.connector.kafka.util.AdminUtils;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.admin.Admin;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.admin.DescribeTopicsOptions;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.admin.ListTransactionsOptions;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.admin.OffsetSpec;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.admin.TransactionListing;
import org.apache.flink.kafka.shaded.org.apache.kafka.clients.admin.TransactionState;
import org.apache.flink.kafka.shaded.org.apache.kafka.common.TopicPartition;
import org.apache.flink.kafka.shaded.org.apache.kafka.common.Uuid;

/** What the broker says of its topics. */
public class Topics implements AutoCloseable {
    final Admin admin;

    Topics(ClientProperties properties) {
        admin = Admin.create(properties.get());
    }

    /** It changes when the topic is made anew. A service without topic ids gives its cluster's. */
    public String idOf(String topic, Integer timeoutMillis)
            throws ExecutionException, InterruptedException {
        var options = new DescribeTopicsOptions().timeoutMs(timeoutMillis);
        var described = admin.describeTopics(List.of(topic), options).allTopicNames().get();
        Uuid id = described.get(topic).topicId();
        if (id == null || id.equals(Uuid.ZERO_UUID)) {
            return admin.describeCluster().clusterId().get() + "/" + topic;
        }
        return id.toString();
    }

    Map<TopicPartition, Long> offsets(Collection<TopicPartition> partitions, OffsetSpec which)
            throws ExecutionException, InterruptedException {
        Map<TopicPartition, OffsetSpec> asked = new HashMap<>();
        partitions.forEach(partition -> asked.put(partition, which));
        Map<TopicPartition, Long> offsets = new HashMap<>();
        admin.listOffsets(asked)
                .all()
                .get()
                .forEach((at, found) -> offsets.put(at, found.offset()));
        return offsets;
    }

    int partitionCount(String topic) throws ExecutionException, InterruptedException {
        var described = admin.describeTopics(List.of(topic)).allTopicNames().get();
        return described.get(topic).partitions().size();
    }

    /** The ids of those that are open, of the producers that have written to this topic. */
    List<String> openTransactions(String topic) throws ExecutionException, InterruptedException {
        Collection<Long> producers = AdminUtils.getProducerIds(admin, List.of(topic));
        // To Kafka, an empty filter means every producer.
        if (producers.isEmpty()) {
            return List.of();
        }
        var open =
                new ListTransactionsOptions()
                        .filterProducerIds(producers)
                        .filterStates(List.of(TransactionState.ONGOING));
        return admin.listTransactions(open).all().get().stream()
                .map(TransactionListing::transactionalId)
                .toList();
    }

    void abort(List<String> transactionalIds) throws ExecutionException, InterruptedException {
        if (!transactionalIds.isEmpty()) {
            admin.fenceProducers(transactionalIds).all().get();
        }
    }

    @Override
    public void close() {
        admin.close(Duration.ZERO);
    }
}
