import com.google.protobuf.Any;
import com.google.protobuf.ByteString;
import io.seata.serializer.protobuf.ProtobufSerializer;
import io.seata.serializer.seata.SeataSerializer;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.HexFormat;
import java.util.Scanner;
import org.apache.seata.core.protocol.generated.GrpcMessageProto;

/**
 * Passes gRPC envelopes through Apache Seata's classes. For each line of hex it prints the message
 * as Java understood it, twice: as a native body, and in an envelope that Java encoded.
 */
public final class Codec {
    // The protobuf package was renamed when the project moved to Apache.
    private static final String OLD_PACKAGE = "io.seata.protocol.protobuf.";
    private static final String TYPE_PREFIX = "type.googleapis.com/org.apache.seata.protocol.protobuf.";

    public static void main(String[] args) {
        for (Scanner lines = new Scanner(System.in); lines.hasNextLine(); ) {
            try {
                System.out.println(convert(GrpcMessageProto.parseFrom(HexFormat.of().parseHex(lines.nextLine()))));
            } catch (Exception e) {
                System.out.println("error " + e);
            }
        }
    }

    private static String convert(GrpcMessageProto envelope) throws Exception {
        Any body = Any.parseFrom(envelope.getBody());
        if (!body.getTypeUrl().startsWith(TYPE_PREFIX)) {
            throw new IllegalArgumentException(body.getTypeUrl());
        }
        byte[] name = body.getTypeUrl().replace(TYPE_PREFIX, OLD_PACKAGE).getBytes(StandardCharsets.UTF_8);
        byte[] value = body.getValue().toByteArray();
        Object message = new ProtobufSerializer().deserialize(
                ByteBuffer.allocate(4 + name.length + value.length).putInt(name.length).put(name).put(value).array());

        ByteBuffer encoded = ByteBuffer.wrap(new ProtobufSerializer().serialize(message));
        encoded.get(name = new byte[encoded.getInt()]);
        Any again = Any.newBuilder()
                .setTypeUrl(new String(name, StandardCharsets.UTF_8).replace(OLD_PACKAGE, TYPE_PREFIX))
                .setValue(ByteString.copyFrom(encoded))
                .build();
        GrpcMessageProto reply = GrpcMessageProto.newBuilder()
                .setId(envelope.getId())
                .setMessageType(envelope.getMessageType())
                .putAllHeadMap(envelope.getHeadMapMap())
                .setBody(again.toByteString())
                .build();
        return HexFormat.of().formatHex(new SeataSerializer().serialize(message)) + " "
                + HexFormat.of().formatHex(reply.toByteArray());
    }
}
