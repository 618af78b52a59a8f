import io.netty.channel.socket.nio.NioServerSocketChannel;
import io.seata.common.XID;
import io.seata.core.rpc.netty.NettyServerConfig;
import io.seata.server.ServerApplication;
import java.lang.reflect.Field;
import java.net.InetSocketAddress;
import java.net.SocketAddress;
import org.springframework.context.ApplicationContextInitializer;
import org.springframework.context.ConfigurableApplicationContext;
import org.springframework.context.event.ContextRefreshedEvent;
import sun.misc.Unsafe;

/**
 * Runs Apache Seata's server on loopback. The server has no setting for that: it listens on every
 * interface, whatever its -h flag says. So the class of its listening socket is swapped.
 */
public final class LoopbackServer implements ApplicationContextInitializer<ConfigurableApplicationContext> {
    public static void main(String[] args) throws Exception {
        System.setProperty("context.initializer.classes", LoopbackServer.class.getName());
        ServerApplication.main(args);
    }

    /** The swap comes once Seata's configuration can be read, and before its port opens. */
    @Override
    public void initialize(ConfigurableApplicationContext context) {
        context.addApplicationListener(event -> {
            try {
                if (event instanceof ContextRefreshedEvent) {
                    swapListener();
                }
            } catch (ReflectiveOperationException e) {
                throw new IllegalStateException("cannot keep the server on loopback", e);
            }
        });
    }

    private static void swapListener() throws ReflectiveOperationException {
        Field instance = Unsafe.class.getDeclaredField("theUnsafe");
        instance.setAccessible(true);
        Unsafe unsafe = (Unsafe) instance.get(null);
        Field channel = NettyServerConfig.class.getDeclaredField("SERVER_CHANNEL_CLAZZ");
        if (channel.get(null) != NioServerSocketChannel.class) {
            throw new IllegalStateException("unexpected listener " + channel.get(null));
        }
        unsafe.putObjectVolatile(unsafe.staticFieldBase(channel), unsafe.staticFieldOffset(channel), Listener.class);
    }

    public static final class Listener extends NioServerSocketChannel {
        @Override
        protected void doBind(SocketAddress address) throws Exception {
            String host = System.getProperty("loopback.host");
            XID.setIpAddress(host); // -h rejects 127.0.0.1
            super.doBind(new InetSocketAddress(host, ((InetSocketAddress) address).getPort()));
        }
    }
}
