package odlasso;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatCode;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.io.InputStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class InternalsTest {
    static class Renamed {
        protected void endBundle() {}
    }

    static class Stale extends Renamed {
        protected void finishBundle() {}
    }

    static class Fitting extends Renamed {
        @Override
        protected void endBundle() {}
    }

    @AfterEach
    void removeAgent() {
        System.clearProperty("odlasso.loopback");
    }

    @ParameterizedTest
    @ValueSource(classes = {WindowOperator.class, ShardOperator.class})
    void ourOperatorsFitThisFlink(Class<?> operator) {
        assertThatCode(() -> Internals.requireOverrides(operator)).doesNotThrowAnyException();
    }

    @Test
    void aMethodOrAFieldThatIsGoneIsRefused() {
        assertThatThrownBy(() -> Internals.check(new Stale()))
                .rootCause()
                .hasMessageContaining("has no method finishBundle");
        assertThatThrownBy(() -> Internals.field(new Stale(), "client", Object.class))
                .rootCause()
                .hasMessageContaining("has no field client");
    }

    @Test
    void theAgentChangesThisBeam() throws IOException {
        assertThat(transformed(beam())).contains("forAddress");
        assertThatCode(() -> Internals.check(new Fitting())).doesNotThrowAnyException();
    }

    @Test
    void aBeamThatTheAgentCannotChangeIsRefused() throws IOException {
        assertThat(transformed(beam().replace("createServer", "makeAServer1"))).isNull();
        assertThatThrownBy(() -> Internals.check(new Fitting()))
                .rootCause()
                .hasMessageContaining("loopback");
    }

    private static String beam() throws IOException {
        try (InputStream code =
                InternalsTest.class.getResourceAsStream("/" + LoopbackAgent.FACTORY + ".class")) {
            return new String(code.readAllBytes(), ISO_8859_1);
        }
    }

    private static String transformed(String code) {
        byte[] changed =
                new LoopbackAgent()
                        .transform(
                                null, LoopbackAgent.FACTORY, null, null, code.getBytes(ISO_8859_1));
        return changed == null ? null : new String(changed, ISO_8859_1);
    }
}
