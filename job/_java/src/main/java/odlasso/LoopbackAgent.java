package odlasso;

import java.lang.instrument.ClassFileTransformer;
import java.lang.instrument.Instrumentation;
import java.security.ProtectionDomain;
import org.apache.flink.shaded.asm9.org.objectweb.asm.ClassReader;
import org.apache.flink.shaded.asm9.org.objectweb.asm.ClassVisitor;
import org.apache.flink.shaded.asm9.org.objectweb.asm.ClassWriter;
import org.apache.flink.shaded.asm9.org.objectweb.asm.MethodVisitor;
import org.apache.flink.shaded.asm9.org.objectweb.asm.Opcodes;

/**
 * Keeps the ports between Flink and its Python workers on loopback.
 *
 * <p>Beam, which PyFlink runs them with, chooses a loopback address, then passes on only its port
 * and listens on every interface, without authentication. No option changes that. This agent turns
 * its {@code forPort(address.getPort())} into {@code forAddress(address)}.
 */
public final class LoopbackAgent implements ClassFileTransformer {
    static final String FACTORY =
            "org/apache/beam/sdk/fn/server/ServerFactory$InetSocketAddressServerFactory";

    // The job's classes have another class loader, so they learn the outcome from a property.
    private static final String OUTCOME = "odlasso.loopback";
    private static final String MISSED = "missed";

    public static void premain(String arguments, Instrumentation instrumentation) {
        System.setProperty(OUTCOME, MISSED);
        instrumentation.addTransformer(new LoopbackAgent());
    }

    /** Whether this JVM has the agent, and it has not changed Beam. The JVM hides its errors. */
    public static boolean hasMissed() {
        return MISSED.equals(System.getProperty(OUTCOME));
    }

    @Override
    public byte[] transform(
            ClassLoader loader, String name, Class<?> old, ProtectionDomain domain, byte[] code) {
        if (!FACTORY.equals(name)) {
            return null;
        }
        ClassWriter writer = new ClassWriter(0);
        Factory factory = new Factory(writer);
        new ClassReader(code).accept(factory, 0);
        if (factory.replaced == 0 || factory.replaced != factory.dropped) {
            System.setProperty(OUTCOME, MISSED);
            return null;
        }
        System.setProperty(OUTCOME, "applied");
        return writer.toByteArray();
    }

    private static final class Factory extends ClassVisitor {
        private int replaced;
        private int dropped;

        Factory(ClassVisitor next) {
            super(Opcodes.ASM9, next);
        }

        @Override
        public MethodVisitor visitMethod(
                int access, String name, String type, String signature, String[] thrown) {
            MethodVisitor next = super.visitMethod(access, name, type, signature, thrown);
            return name.equals("createServer") ? new CreateServer(next) : next;
        }

        private final class CreateServer extends MethodVisitor {
            CreateServer(MethodVisitor next) {
                super(Opcodes.ASM9, next);
            }

            @Override
            public void visitMethodInsn(
                    int opcode, String owner, String name, String type, boolean onInterface) {
                if (name.equals("forPort")) {
                    replaced++;
                    String byAddress = type.replace("(I)", "(Ljava/net/SocketAddress;)");
                    super.visitMethodInsn(opcode, owner, "forAddress", byAddress, onInterface);
                } else if (name.equals("getPort")) {
                    dropped++;
                } else {
                    super.visitMethodInsn(opcode, owner, name, type, onInterface);
                }
            }
        }
    }
}
