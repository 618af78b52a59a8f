import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.zaxxer.hikari.HikariDataSource;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.sql.Connection;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.ThreadLocalRandom;
import java.util.function.Consumer;
import java.util.function.Supplier;
import javax.sql.DataSource;
import org.apache.seata.core.context.RootContext;
import org.apache.seata.rm.RMClient;
import org.apache.seata.rm.datasource.DataSourceProxy;
import org.apache.seata.rm.datasource.exec.LockConflictException;
import org.apache.seata.rm.datasource.exec.LockWaitTimeoutException;
import org.apache.seata.tm.TMClient;
import org.apache.seata.tm.api.GlobalTransaction;
import org.apache.seata.tm.api.GlobalTransactionContext;

/** The benchmark's clients on Apache Seata's Java client. The types mirror the package workload. */
public final class Bench {
    public record Statement(String sql, String args, boolean read) {}

    public record Branch(int database, List<Statement> statements) {}

    public record Workload(String name, int keys, int rollbacks, Tpcc tpcc, List<Branch> branches) {}

    public record Job(Workload workload, int clients, long nanos) {}

    public static final class Tally {
        public long commits, sumA, sumB, newOrders, payments, asked, aborted, timedOut, retried, nanos;
        public final List<Long> latencies = new ArrayList<>();

        void add(Tally more) {
            commits += more.commits;
            sumA += more.sumA;
            sumB += more.sumB;
            newOrders += more.newOrders;
            payments += more.payments;
            asked += more.asked;
            aborted += more.aborted;
            timedOut += more.timedOut;
            retried += more.retried;
            latencies.addAll(more.latencies);
        }
    }

    /** A transaction's statements. It returns false if the workload asks for a rollback. */
    interface Work {
        boolean attempt() throws SQLException;
    }

    /** A transaction whose input is drawn. The entry is what its commit adds to the tally. */
    record Transaction(String name, Work work, Consumer<Tally> entry) {}

    private static final int LOCK_WAIT_TIMEOUT = 1205, DEADLOCK = 1213;

    private final List<DataSource> databases = new ArrayList<>();
    private final ExecutorService threads = Executors.newCachedThreadPool();

    /** The arguments are the JDBC URLs of the databases. */
    public static void main(String[] urls) {
        PrintStream tallies = System.out;
        System.setOut(System.err);
        try {
            Bench bench = new Bench(urls);
            ObjectMapper json = new ObjectMapper()
                    .enable(DeserializationFeature.FAIL_ON_NULL_FOR_PRIMITIVES)
                    .disable(DeserializationFeature.FAIL_ON_UNKNOWN_PROPERTIES); // some are for Go's clients alone
            BufferedReader jobs = new BufferedReader(new InputStreamReader(System.in));
            for (String line = jobs.readLine(); line != null; line = jobs.readLine()) {
                tallies.println(json.writeValueAsString(bench.run(json.readValue(line, Job.class))));
            }
        } catch (Throwable failure) {
            failure.printStackTrace();
        }
        Runtime.getRuntime().halt(1);
    }

    private Bench(String[] urls) {
        TMClient.init("bench", "default_tx_group");
        RMClient.init("bench", "default_tx_group");
        for (String url : urls) {
            HikariDataSource pool = new HikariDataSource();
            pool.setJdbcUrl(url);
            pool.setMinimumIdle(0);
            pool.setMaximumPoolSize(256); // so that phase two never waits for a connection
            databases.add(new DataSourceProxy(pool));
        }
    }

    private Tally run(Job job) throws Exception {
        Workload workload = job.workload();
        Tpcc.Deck deck = workload.tpcc() == null ? null : new Tpcc.Deck(workload.tpcc().mix());
        long start = System.nanoTime();
        List<Callable<Tally>> clients = new ArrayList<>();
        for (int i = 0; i < job.clients(); i++) {
            Supplier<Transaction> source = deck == null
                    ? () -> draw(workload)
                    : new Tpcc.Terminal(workload.tpcc(), deck, i, databases.get(0), databases.get(1));
            clients.add(() -> loop(source, start + job.nanos()));
        }
        Tally total = new Tally();
        for (Future<Tally> result : threads.invokeAll(clients)) {
            total.add(result.get());
        }
        total.nanos = System.nanoTime() - start;
        return total;
    }

    private static Tally loop(Supplier<Transaction> source, long until) throws Exception {
        Tally own = new Tally();
        do {
            Transaction transaction = source.get();
            long start = System.nanoTime();
            for (boolean first = true; !attempt(transaction, own); first = false) {
                own.aborted++;
                own.retried += first ? 1 : 0;
            }
            own.latencies.add(System.nanoTime() - start);
        } while (System.nanoTime() < until);
        return own;
    }

    /** Returns false if the transaction lost a lock, and was rolled back. */
    private static boolean attempt(Transaction transaction, Tally own) throws Exception {
        GlobalTransaction global = GlobalTransactionContext.createNew();
        global.begin(60_000, transaction.name());
        try {
            if (transaction.work().attempt()) {
                global.commit();
                transaction.entry().accept(own);
            } else {
                global.rollback();
                own.asked++;
            }
            return true;
        } catch (SQLException failure) {
            boolean timedOut = failure instanceof LockWaitTimeoutException || failure.getErrorCode() == LOCK_WAIT_TIMEOUT;
            if (!timedOut && !(failure instanceof LockConflictException) && failure.getErrorCode() != DEADLOCK) {
                throw failure;
            }
            own.timedOut += timedOut ? 1 : 0;
            global.rollback();
            return false;
        } finally {
            RootContext.unbind();
        }
    }

    private Transaction draw(Workload workload) {
        ThreadLocalRandom random = ThreadLocalRandom.current();
        long a = 1 + random.nextInt(workload.keys()), b = 1 + random.nextInt(workload.keys());
        boolean commits = random.nextInt(100) >= workload.rollbacks();
        Work work = () -> {
            runBranches(workload, a, b);
            return commits;
        };
        return new Transaction(workload.name(), work, tally -> {
            tally.commits++;
            tally.sumA += a;
            tally.sumB += b;
        });
    }

    private void runBranches(Workload workload, long a, long b) throws SQLException {
        for (Branch branch : workload.branches()) {
            try (Connection connection = databases.get(branch.database()).getConnection()) {
                boolean several = branch.statements().size() > 1;
                connection.setAutoCommit(!several);
                for (Statement statement : branch.statements()) {
                    execute(connection, statement, a, b);
                }
                if (several) {
                    connection.commit();
                }
            }
        }
    }

    private static void execute(Connection connection, Statement statement, long a, long b) throws SQLException {
        try (PreparedStatement prepared = connection.prepareStatement(statement.sql())) {
            for (int i = 0; i < statement.args().length(); i++) {
                prepared.setLong(i + 1, switch (statement.args().charAt(i)) {
                    case 'A' -> a;
                    case 'B' -> b;
                    case '+' -> 1;
                    default -> -1;
                });
            }
            if (!statement.read()) {
                prepared.executeUpdate();
                return;
            }
            try (ResultSet rows = prepared.executeQuery()) {
                while (rows.next()) {
                    rows.getLong(1);
                }
            }
        }
    }
}
