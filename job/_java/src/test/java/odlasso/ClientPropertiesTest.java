package odlasso;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import java.util.Properties;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

class ClientPropertiesTest {
    private static final String ALLOWED =
            "org.apache.flink.kafka.shaded.org.apache.kafka.sasl.oauthbearer.allowed.urls";

    @AfterEach
    void forget() {
        System.clearProperty(ALLOWED);
    }

    @Test
    void eachJobsTokenEndpointIsAllowedOnceBesideTheClustersOwn() {
        System.setProperty(ALLOWED, "file:/own");
        for (String url : List.of("file:/a", "file:/b", "file:/a")) {
            Properties given = new Properties();
            given.setProperty("sasl.oauthbearer.token.endpoint.url", url);
            new ClientProperties(given).get();
        }
        assertThat(System.getProperty(ALLOWED)).isEqualTo("file:/own,file:/a,file:/b");
    }

    @Test
    void noPropertyLetsAConsumerSkipMissingOffsets() {
        Properties given = new Properties();
        given.setProperty("auto.offset.reset", "latest");
        assertThat(new ClientProperties(given).forConsumer())
                .containsEntry("auto.offset.reset", "none");
    }
}
