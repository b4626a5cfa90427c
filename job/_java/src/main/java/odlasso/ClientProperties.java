package odlasso;

import java.io.Serializable;
import java.util.Arrays;
import java.util.List;
import java.util.Properties;
import org.apache.flink.kafka.shaded.org.apache.kafka.common.config.SaslConfigs;
import org.apache.flink.kafka.shaded.org.apache.kafka.common.config.internals.BrokerSecurityConfigs;
import org.apache.flink.kafka.shaded.org.apache.kafka.common.serialization.ByteArrayDeserializer;

/**
 * The properties of the job's Kafka clients.
 *
 * <p>For OAUTHBEARER, Kafka opens only the addresses and files that a system property lists. So
 * each JVM that asks for the properties adds those that they name, and no others.
 */
public final class ClientProperties implements Serializable {
    private static final long serialVersionUID = 1L;
    private static final List<String> FILES =
            List.of(
                    SaslConfigs.SASL_OAUTHBEARER_ASSERTION_FILE,
                    SaslConfigs.SASL_OAUTHBEARER_ASSERTION_PRIVATE_KEY_FILE,
                    SaslConfigs.SASL_OAUTHBEARER_ASSERTION_TEMPLATE_FILE);

    private final Properties given;

    public ClientProperties(Properties given) {
        this.given = given;
    }

    Properties get() {
        allow(
                BrokerSecurityConfigs.ALLOWED_SASL_OAUTHBEARER_URLS_CONFIG,
                given.getProperty(SaslConfigs.SASL_OAUTHBEARER_TOKEN_ENDPOINT_URL));
        for (String name : FILES) {
            allow(
                    BrokerSecurityConfigs.ALLOWED_SASL_OAUTHBEARER_FILES_CONFIG,
                    given.getProperty(name));
        }
        Properties properties = new Properties();
        properties.putAll(given);
        return properties;
    }

    /** For a consumer that reads bytes, commits nothing unasked, and throws at a missing offset. */
    Properties forConsumer() {
        Properties properties = get();
        properties.putIfAbsent("key.deserializer", ByteArrayDeserializer.class.getName());
        properties.putIfAbsent("value.deserializer", ByteArrayDeserializer.class.getName());
        properties.putIfAbsent("enable.auto.commit", "false");
        // Or a consumer would bring a deleted topic back, empty.
        properties.putIfAbsent("allow.auto.create.topics", "false");
        properties.put("auto.offset.reset", "none");
        return properties;
    }

    private static void allow(String list, String entry) {
        if (entry != null) {
            // In one step, since other jobs may share this JVM.
            System.getProperties().merge(list, entry.trim(), (old, own) -> with((String) old, own));
        }
    }

    private static String with(String list, Object entry) {
        return Arrays.asList(list.split(",")).contains(entry) ? list : list + "," + entry;
    }
}
