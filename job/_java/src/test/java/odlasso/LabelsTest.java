package odlasso;

import static org.assertj.core.api.Assertions.assertThat;

import java.text.Normalizer;
import java.util.Random;
import org.junit.jupiter.api.Test;

class LabelsTest {
    @Test
    void dropsWhatNobodySees() {
        assertThat(Labels.label("\u00a0 e\u0301\uff21\u200b\u001b[0m\r\nx\u001c", 99))
                .isEqualTo("\u00e9A\nx");
        assertThat(Labels.name(" a \t\u001f b\u3000", 99)).isEqualTo("a b");
    }

    @Test
    void countsOnlyWhatIsLeftAgainstTheLimit() {
        String blanks = " \u200b".repeat(1000);
        assertThat(Labels.label(blanks + "a" + blanks, 1)).isEqualTo("a");
        assertThat(Labels.label("a" + blanks + "b", 10)).isNull();
        assertThat(Labels.name("a" + blanks + "b", 3)).isEqualTo("a b");
        // Four characters compose into each of these.
        assertThat(Labels.label("\u03b1\u0313\u0300\u0345".repeat(5), 5))
                .isEqualTo("\u1f82".repeat(5));
    }

    @Test
    void composesLongRunsOfMarksAsJavaDoes() {
        int[] alphabet =
                "ae\u00e9\u1f82\u1100\u1161\u0301\u0300\u0316\u0327\u0334\u0344\u0345\u0f73\u05b0\ud834\udd65"
                        .codePoints()
                        .toArray();
        Random random = new Random(0);
        for (int trial = 0; trial < 200; trial++) {
            StringBuilder text = new StringBuilder();
            random.ints(400, random.nextInt(8), alphabet.length)
                    .forEach(index -> text.appendCodePoint(alphabet[index]));
            assertThat(Labels.label(text.toString(), 9999))
                    .isEqualTo(Normalizer.normalize(text, Normalizer.Form.NFC));
        }
    }
}
