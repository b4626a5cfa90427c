package odlasso;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

/** tests/job/test_routing.py holds these against the Python readers. */
class RoutesTest {
    private static final int MOST_BYTES = 2_000_000;
    private final Route rows = new Route("default", 10, MOST_BYTES);

    private static byte[] json(String text) {
        return text.replace('\'', '"').getBytes(UTF_8);
    }

    private static List<String> routed(String field, String event) {
        return new EventRoute(field, "default", 10, MOST_BYTES)
                .keyed(json(event)).stream().map(each -> each.getKey()).toList();
    }

    @Test
    void aMessageHasItsOwnKeyOrItsRecordsOrTheDefault() {
        assertThat(rows.keyOf(json("{'key': 'own'}"), json("record"))).isEqualTo("own");
        assertThat(rows.keyOf(json("{'y': 1}"), json("record"))).isEqualTo("record");
        assertThat(rows.keyOf(json("{'y': 1}"), null)).isEqualTo("default");
    }

    @Test
    void anUnusableMessageHasNoKey() {
        assertThat(rows.keyOf(null, null)).isEmpty();
        assertThat(rows.keyOf(json("{'key': 'elevenchars'}"), null)).isEmpty();
        assertThat(rows.keyOf(json("{'key': 'k'}" + " ".repeat(MOST_BYTES)), null)).isEmpty();
        assertThat(routed("k", "{'k': 'a'}" + " ".repeat(MOST_BYTES))).containsExactly("");
        assertThat(routed("k", "{'k': ")).containsExactly("");
    }

    @Test
    void anEventsKeyIsFoundInAnyCaseAndAtAnyDepth() {
        assertThat(routed("after.Store", "{'AFTER': {' store': 2.50}}")).containsExactly("2.5");
        assertThat(routed("k", "{'schema': {}, 'payload': {'k': 'a'}}")).containsExactly("a");
        assertThat(routed("data.k", "{'type': 'INSERT', 'data': [{'k': 'a'}, {'k': 'b'}]}"))
                .containsExactly("a", "b");
    }

    @Test
    @Timeout(value = 30, threadMode = Timeout.ThreadMode.SEPARATE_THREAD)
    void longKeysAndNamesDoNotStall() {
        for (String run : List.of(" ", "\u0316\u0301", "\u00df", "\u03a3")) {
            String text = "a" + run.repeat(400_000) + "b";
            assertThat(routed("k", "{'k': '" + text + "'}")).containsExactly("");
            assertThat(routed("k", "{'" + text + "': {'k': 1}, 'k': 'a'}")).containsExactly("a");
        }
    }

    @Test
    void aResponsesModelIsFoundByItsKey() {
        ModelNames names = new ModelNames(List.of("visit", "spend"), null);
        assertThat(names.keyIn("page/visit/spend")).isEqualTo("page/visit");
        assertThat(names.keyIn("page")).isEqualTo("page");
        assertThat(new ModelNames(List.of("visit"), "default").keyIn("visit")).isEqualTo("default");
    }
}
