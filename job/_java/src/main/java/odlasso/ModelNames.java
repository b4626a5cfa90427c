package odlasso;

import java.io.Serializable;
import java.util.List;

/** Finds the key in the name of a response's model. odlasso/_columns/responses.py has the rules. */
public final class ModelNames implements Serializable {
    private static final long serialVersionUID = 1L;

    private final String[] endings;
    private final String onlyKey;

    /** There are {@code responses} only if there are several. Their {@code onlyKey} may be null. */
    public ModelNames(List<String> responses, String onlyKey) {
        this.endings = responses.stream().map(response -> "/" + response).toArray(String[]::new);
        this.onlyKey = onlyKey;
    }

    String keyIn(String name) {
        for (String ending : endings) {
            if (onlyKey == null && name.endsWith(ending) && !name.equals(ending)) {
                return name.substring(0, name.length() - ending.length());
            }
        }
        return onlyKey == null ? name : onlyKey;
    }
}
