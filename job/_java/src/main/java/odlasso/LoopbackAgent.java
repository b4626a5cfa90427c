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
    private static final String FACTORY =
            "org/apache/beam/sdk/fn/server/ServerFactory$InetSocketAddressServerFactory";

    public static void premain(String arguments, Instrumentation instrumentation) {
        instrumentation.addTransformer(new LoopbackAgent());
    }

    @Override
    public byte[] transform(
            ClassLoader loader, String name, Class<?> old, ProtectionDomain domain, byte[] code) {
        if (!FACTORY.equals(name)) {
            return null;
        }
        ClassWriter writer = new ClassWriter(0);
        new ClassReader(code).accept(new Factory(writer), 0);
        return writer.toByteArray();
    }

    private static final class Factory extends ClassVisitor {
        Factory(ClassVisitor next) {
            super(Opcodes.ASM9, next);
        }

        @Override
        public MethodVisitor visitMethod(
                int access, String name, String type, String signature, String[] thrown) {
            MethodVisitor next = super.visitMethod(access, name, type, signature, thrown);
            return name.equals("createServer") ? new CreateServer(next) : next;
        }
    }

    private static final class CreateServer extends MethodVisitor {
        CreateServer(MethodVisitor next) {
            super(Opcodes.ASM9, next);
        }

        @Override
        public void visitMethodInsn(
                int opcode, String owner, String name, String type, boolean onInterface) {
            if (name.equals("forPort")) {
                String byAddress = type.replace("(I)", "(Ljava/net/SocketAddress;)");
                super.visitMethodInsn(opcode, owner, "forAddress", byAddress, onInterface);
            } else if (!name.equals("getPort")) {
                super.visitMethodInsn(opcode, owner, name, type, onInterface);
            }
        }
    }
}
