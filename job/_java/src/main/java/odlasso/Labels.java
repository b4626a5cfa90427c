package odlasso;

import java.text.Normalizer;
import java.text.Normalizer.Form;
import java.util.Locale;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.regex.Pattern;

/**
 * Text without the differences that nobody sees, as {@code label}, {@code tidy} and {@code folded}
 * in odlasso/_columns give it. The text is a user's, so each step takes linear time.
 */
final class Labels {
    private static final Pattern INVISIBLE =
            Pattern.compile("\\e\\[[0-9;]*m|[\\x00\\u200b\\ufeff]");
    private static final Pattern BLANKS = Pattern.compile("(?U)[\\s\\x1c-\\x1f]+");
    // From ASCII to the full-width forms.
    private static final int WIDE_LETTERS = 0xFEE0;
    // The longest canonical decomposition in Unicode.
    private static final int MOST_COMPOSED = 4;
    // Java's own ordering of marks is quadratic, but quicker up to about this length.
    private static final int SHORT_TEXT = 256;
    // The only mark of the highest combining class.
    private static final String LAST_MARK = "\u0345";

    private Labels() {}

    /** Null if it is sure to have more than {@code longest} characters. */
    static String label(String text, long longest) {
        if (isPlain(text)) {
            return text.length() > longest ? null : text;
        }
        return composed(stripped(visible(text).replace("\r\n", "\n").replace('\r', '\n')), longest);
    }

    /** A field's name, in which blanks in a row count as one. Null as for a label. */
    static String name(String text, long longest) {
        if (isPlain(text)) {
            return text.length() > longest ? null : text;
        }
        return composed(stripped(BLANKS.matcher(visible(text)).replaceAll(" ")), longest);
    }

    /**
     * Only for a name of bounded length: Java changes the case of some letters in quadratic time.
     */
    static String folded(String name) {
        if (isPlain(name)) {
            return name.toLowerCase(Locale.ROOT);
        }
        return name.toUpperCase(Locale.ROOT).toLowerCase(Locale.ROOT).replace(", ", ",");
    }

    private static boolean isPlain(String text) {
        for (int index = 0; index < text.length(); index++) {
            if (text.charAt(index) <= ' ' || text.charAt(index) > '~') {
                return false;
            }
        }
        return true;
    }

    private static String visible(String text) {
        return INVISIBLE.matcher(text).replaceAll("");
    }

    private static String stripped(String text) {
        int start = 0;
        int end = text.length();
        while (start < end && isBlank(text.charAt(start))) {
            start++;
        }
        while (start < end && isBlank(text.charAt(end - 1))) {
            end--;
        }
        return text.substring(start, end);
    }

    /** As Python's {@code str.isspace}. */
    private static boolean isBlank(char c) {
        return Character.isWhitespace(c) || Character.isSpaceChar(c) || c == 0x85;
    }

    private static String composed(String text, long longest) {
        if (text.codePointCount(0, text.length()) / MOST_COMPOSED > longest) {
            return null;
        }
        String ordered = text.length() > SHORT_TEXT ? withOrderedMarks(text) : text;
        StringBuilder plain = new StringBuilder(text.length());
        for (char c : Normalizer.normalize(ordered, Form.NFC).toCharArray()) {
            boolean wide = c > 0xFF00 && c < 0xFF5F && Character.isLetterOrDigit(c);
            plain.append(wide ? (char) (c - WIDE_LETTERS) : c == 0xA0 ? ' ' : c);
        }
        return plain.toString();
    }

    /** The text's NFD, by a bucket for each combining class. */
    private static String withOrderedMarks(String text) {
        StringBuilder decomposed = new StringBuilder();
        text.codePoints()
                .forEach(
                        c ->
                                decomposed.append(
                                        Normalizer.normalize(Character.toString(c), Form.NFD)));
        StringBuilder ordered = new StringBuilder();
        SortedMap<String, StringBuilder> marks = new TreeMap<>(Labels::compareClasses);
        for (int code : decomposed.codePoints().toArray()) {
            String c = Character.toString(code);
            if (c.equals(LAST_MARK) || areSwapped(LAST_MARK, c)) {
                marks.computeIfAbsent(c, first -> new StringBuilder()).append(c);
            } else {
                marks.values().forEach(ordered::append);
                marks.clear();
                ordered.append(c);
            }
        }
        marks.values().forEach(ordered::append);
        return ordered.toString();
    }

    /** Java does not give a mark's combining class, but shows which of two comes first. */
    private static int compareClasses(String one, String other) {
        return areSwapped(one, other) ? 1 : areSwapped(other, one) ? -1 : 0;
    }

    private static boolean areSwapped(String first, String second) {
        return !Normalizer.isNormalized(first + second, Form.NFD);
    }
}
