package odlasso;

import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.Arrays;
import org.apache.flink.runtime.util.EnvironmentInformation;

/** Refuses to start on a Flink whose internal classes are not as this code expects. */
final class Internals {
    private Internals() {}

    /** For a Python operator of ours that has just opened, and so has started Beam. */
    static void check(Object operator) {
        requireOverrides(operator.getClass());
        if (LoopbackAgent.hasMissed()) {
            throw misfit("the agent that keeps Beam's ports on loopback found nothing to change");
        }
    }

    /** The compiler may have seen another Flink. A method that overrides none is never called. */
    static void requireOverrides(Class<?> subclass) {
        for (Method own : subclass.getDeclaredMethods()) {
            boolean visible = (own.getModifiers() & (Modifier.PUBLIC | Modifier.PROTECTED)) != 0;
            if (visible && !own.isSynthetic() && !declares(subclass.getSuperclass(), own)) {
                throw misfit(
                        subclass.getSuperclass().getName() + " has no method " + own.getName());
            }
        }
    }

    static <T> T field(Object owner, String name, Class<T> type) {
        for (Class<?> each = owner.getClass(); each != null; each = each.getSuperclass()) {
            try {
                Field field = each.getDeclaredField(name);
                field.setAccessible(true);
                return type.cast(field.get(owner));
            } catch (ReflectiveOperationException | ClassCastException notHere) {
                continue;
            }
        }
        throw misfit(owner.getClass().getName() + " has no field " + name);
    }

    private static boolean declares(Class<?> type, Method own) {
        if (type == null) {
            return false;
        }
        for (Method method : type.getDeclaredMethods()) {
            if (method.getName().equals(own.getName())
                    && Arrays.equals(method.getParameterTypes(), own.getParameterTypes())
                    && !Modifier.isPrivate(method.getModifiers())) {
                return true;
            }
        }
        return declares(type.getSuperclass(), own);
    }

    private static RuntimeException misfit(String cause) {
        return Refusal.because(
                "this release does not fit Flink %s: %s. Use a Flink that docs/how-to/deployment.md lists."
                        .formatted(EnvironmentInformation.getVersion(), cause));
    }
}
