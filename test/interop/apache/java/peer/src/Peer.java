import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import com.zaxxer.hikari.HikariDataSource;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.sql.Connection;
import java.sql.PreparedStatement;
import java.sql.SQLException;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executors;
import org.apache.seata.core.context.RootContext;
import org.apache.seata.integration.tx.api.util.ProxyUtil;
import org.apache.seata.rm.RMClient;
import org.apache.seata.rm.datasource.DataSourceProxy;
import org.apache.seata.rm.datasource.undo.UndoLogManagerFactory;
import org.apache.seata.tm.TMClient;
import org.apache.seata.tm.TransactionManagerHolder;
import org.apache.seata.tm.api.TransactionalExecutor;
import org.apache.seata.tm.api.TransactionalTemplate;
import org.apache.seata.tm.api.transaction.TransactionInfo;

/**
 * A service on Apache Seata's own client and JDBC proxy, driven over loopback HTTP. A request is a
 * JSON object, and joins the global transaction in its TX_XID header. The reply is plain text.
 */
public final class Peer {
    interface Action {
        Object run(JsonNode request) throws Exception;
    }

    /** The proxy registers with the coordinator on first use. */
    private static final class Steps {
        static final Hotel HOTEL = ProxyUtil.createProxy(new Hotel());
    }

    private static final ObjectMapper JSON = new ObjectMapper();
    private static final Map<String, DataSourceProxy> SOURCES = new ConcurrentHashMap<>();

    /** The arguments are the port and the application's name. */
    public static void main(String[] args) throws IOException {
        TMClient.init(args[1], "default_tx_group");
        RMClient.init(args[1], "default_tx_group");
        var tm = TransactionManagerHolder.get();

        HttpServer http = HttpServer.create(new InetSocketAddress("127.0.0.1", Integer.parseInt(args[0])), 0);
        serve(http, "/begin", r -> tm.begin(null, null, r.get("name").asText(), r.get("timeoutMs").asInt()));
        serve(http, "/commit", r -> tm.commit(RootContext.getXID()));
        serve(http, "/rollback", r -> tm.rollback(RootContext.getXID()));
        serve(http, "/transact", Peer::transact);
        serve(http, "/open", r -> source(r.get("url").asText()).getResourceId());
        serve(http, "/exec", Peer::exec);
        serve(http, "/undo", Peer::undo);
        serve(http, "/book", r -> Steps.HOTEL.book(null, r.get("url").asText(), r.get("guest").asText()));
        http.setExecutor(Executors.newCachedThreadPool());
        http.start();
    }

    /** Returns the proxy for a JDBC URL, which registers with the coordinator on first use. */
    static DataSourceProxy source(String url) {
        return SOURCES.computeIfAbsent(url, key -> {
            HikariDataSource pool = new HikariDataSource();
            pool.setJdbcUrl(url);
            pool.setMinimumIdle(0);
            pool.setMaximumPoolSize(Integer.getInteger("peer.poolSize", 8));
            return new DataSourceProxy(pool);
        });
    }

    /** Runs one statement in autocommit, or several in one local transaction. */
    private static Object exec(JsonNode request) throws SQLException {
        JsonNode statements = request.get("statements");
        try (Connection connection = source(request.get("url").asText()).getConnection()) {
            connection.setAutoCommit(statements.size() == 1);
            for (JsonNode sql : statements) {
                try (PreparedStatement statement = connection.prepareStatement(sql.asText())) {
                    statement.execute();
                }
            }
            if (statements.size() != 1) {
                connection.commit();
            }
        }
        return "";
    }

    /**
     * Runs a transaction through the template behind the GlobalTransactional annotation. Its work is to
     * fetch the URL "work" with the xid appended, and fails unless that answers 200.
     * Returns "success", or the template's verdict.
     */
    private static Object transact(JsonNode request) throws Exception {
        try {
            return new TransactionalTemplate().execute(new TransactionalExecutor() {
                public Object execute() throws IOException {
                    java.net.URI.create(request.get("work").asText() + RootContext.getXID()).toURL().openStream().close();
                    return "success";
                }

                public TransactionInfo getTransactionInfo() {
                    TransactionInfo info = new TransactionInfo();
                    info.setName("template");
                    info.setTimeOut(600_000);
                    return info;
                }
            });
        } catch (TransactionalExecutor.ExecutionException failure) {
            return failure.getCode();
        } catch (Throwable failure) {
            throw new Exception(failure);
        }
    }

    /** Does what the client does when a coordinator asks it to roll a branch back. */
    private static Object undo(JsonNode request) throws Exception {
        DataSourceProxy source = source(request.get("url").asText());
        UndoLogManagerFactory.getUndoLogManager(source.getDbType())
                .undo(source, request.get("xid").asText(), request.get("branch").asLong());
        return "";
    }

    private static void serve(HttpServer http, String path, Action action) {
        http.createContext(path, exchange -> {
            String xid = exchange.getRequestHeaders().getFirst(RootContext.KEY_XID);
            try {
                if (xid != null) {
                    RootContext.bind(xid);
                }
                reply(exchange, 200, String.valueOf(action.run(JSON.readTree(exchange.getRequestBody()))));
            } catch (Throwable failure) {
                failure.printStackTrace();
                StringBuilder causes = new StringBuilder();
                for (Throwable cause = failure; cause != null; cause = cause.getCause()) {
                    causes.append(cause).append('\n');
                }
                reply(exchange, 500, causes.toString());
            } finally {
                RootContext.unbind();
            }
        });
    }

    private static void reply(HttpExchange exchange, int status, String text) throws IOException {
        byte[] body = text.getBytes(StandardCharsets.UTF_8);
        exchange.sendResponseHeaders(status, body.length == 0 ? -1 : body.length);
        exchange.getResponseBody().write(body);
        exchange.close();
    }
}
