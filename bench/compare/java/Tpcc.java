import java.math.BigDecimal;
import java.sql.Connection;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Timestamp;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ThreadLocalRandom;
import java.util.function.Supplier;
import javax.sql.DataSource;

/** TPC-C's transactions, step for step as in the Go package tpcc, which supplies the SQL and has the comments. */
public record Tpcc(Size size, Map<String, Integer> mix, Map<String, String> statements) {
    public record Size(int warehouses, int items, int customers) {}

    private record Line(int item, int supplier, int quantity) {}

    /** A customer by id, or else by last name. */
    private record Customer(int warehouse, int district, int id, String lastName) {}

    private interface LocalWork {
        boolean run(Connection connection) throws SQLException;
    }

    private static final int DISTRICTS = 10, ITEM_SHIFT = 7911, CUSTOMER_SHIFT = 259, NAME_SHIFT = 223;
    private static final String[] SYLLABLES = {"BAR", "OUGHT", "ABLE", "PRI", "PRES", "ESE", "ANTI", "CALLY", "ATION", "EING"};

    static final class Deck {
        private final List<String> cards = new ArrayList<>();
        private int dealt;

        Deck(Map<String, Integer> mix) {
            mix.forEach((kind, count) -> cards.addAll(Collections.nCopies(count, kind)));
        }

        synchronized String deal() {
            if (dealt == 0) {
                Collections.shuffle(cards);
            }
            String card = cards.get(dealt);
            dealt = (dealt + 1) % cards.size();
            return card;
        }
    }

    static final class Terminal implements Supplier<Bench.Transaction> {
        private final Size size;
        private final Map<String, String> sql;
        private final Deck deck;
        private final DataSource orders, stock;
        private final int w, ownDistrict;

        Terminal(Tpcc tpcc, Deck deck, int number, DataSource orders, DataSource stock) {
            this.size = tpcc.size();
            this.sql = tpcc.statements();
            this.deck = deck;
            this.orders = orders;
            this.stock = stock;
            this.w = number % size.warehouses() + 1;
            this.ownDistrict = number / size.warehouses() % DISTRICTS + 1;
        }

        @Override
        public Bench.Transaction get() {
            String kind = deck.deal();
            int d = between(1, DISTRICTS);
            switch (kind) {
                case "new-order": {
                    int customer = customerId();
                    List<Line> lines = drawLines();
                    return new Bench.Transaction(kind, () -> inTx(orders, tx -> newOrder(tx, d, customer, lines)), tally -> tally.newOrders++);
                }
                case "payment": {
                    BigDecimal amount = BigDecimal.valueOf(between(100, 500_000), 2);
                    Customer customer = percent(15) ? drawCustomer(otherWarehouse(), between(1, DISTRICTS)) : drawCustomer(w, d);
                    return new Bench.Transaction(kind, () -> inTx(orders, tx -> payment(tx, d, customer, amount)), tally -> tally.payments++);
                }
                case "order-status": {
                    Customer customer = drawCustomer(w, d);
                    return new Bench.Transaction(kind, () -> inTx(orders, tx -> orderStatus(tx, customer)), tally -> {});
                }
                case "delivery": {
                    int carrier = between(1, 10);
                    return new Bench.Transaction(kind, () -> inTx(orders, tx -> delivery(tx, carrier)), tally -> {});
                }
                case "stock-level": {
                    int threshold = between(10, 20);
                    return new Bench.Transaction(kind, () -> stockLevel(threshold), tally -> {});
                }
                default:
                    throw new IllegalArgumentException(kind);
            }
        }

        private int customerId() {
            return nuRand(1023 * size.customers() / 3000, CUSTOMER_SHIFT, 1, size.customers());
        }

        private int otherWarehouse() {
            return size.warehouses() == 1 ? w : (w + between(0, size.warehouses() - 2)) % size.warehouses() + 1;
        }

        private Customer drawCustomer(int warehouse, int district) {
            if (!percent(60)) {
                return new Customer(warehouse, district, customerId(), null);
            }
            int names = size.customers() / 3;
            int n = nuRand(255 * names / 1000, NAME_SHIFT, 0, names - 1);
            return new Customer(warehouse, district, 0, SYLLABLES[n / 100] + SYLLABLES[n / 10 % 10] + SYLLABLES[n % 10]);
        }

        private List<Line> drawLines() {
            List<Line> lines = new ArrayList<>();
            boolean endsUnused = percent(1);
            for (int left = between(5, 15); left > 0; left--) {
                int item = endsUnused && left == 1 ? size.items() + 1 : nuRand(8191 * size.items() / 100_000, ITEM_SHIFT, 1, size.items());
                lines.add(new Line(item, percent(1) ? otherWarehouse() : w, between(1, 10)));
            }
            lines.sort(Comparator.comparingInt(Line::item).thenComparingInt(Line::supplier));
            return lines;
        }

        private boolean newOrder(Connection tx, int d, int customer, List<Line> lines) throws SQLException {
            value(tx, "readTaxAndCustomer", w, d, customer);
            int order = Integer.parseInt(value(tx, "lockDistrict", w, d));
            update(tx, "advanceDistrict", w, d);
            boolean allLocal = lines.stream().allMatch(line -> line.supplier() == w);
            update(tx, "insertOrder", w, d, order, customer, now(), lines.size(), allLocal ? 1 : 0);
            update(tx, "insertNewOrder", w, d, order);
            String lockStock = String.format(sql.get("lockStock"), d);
            return inTx(stock, stockTx -> {
                int number = 0;
                for (Line line : lines) {
                    List<String[]> item = query(stockTx, sql.get("readItem"), line.item());
                    if (item.isEmpty()) {
                        return false;
                    }
                    String[] held = query(stockTx, lockStock, line.supplier(), line.item()).get(0);
                    int quantity = Integer.parseInt(held[0]) - line.quantity();
                    update(stockTx, "takeStock", quantity < 10 ? quantity + 91 : quantity, line.quantity(), line.supplier() == w ? 0 : 1, line.supplier(), line.item());
                    BigDecimal amount = new BigDecimal(item.get(0)[0]).multiply(BigDecimal.valueOf(line.quantity()));
                    update(tx, "insertLine", w, d, order, ++number, line.item(), line.supplier(), line.quantity(), amount, held[1]);
                }
                return true;
            });
        }

        private boolean payment(Connection tx, int d, Customer c, BigDecimal amount) throws SQLException {
            update(tx, "payWarehouse", amount, w);
            String warehouseName = value(tx, "readWarehouse", w);
            update(tx, "payDistrict", amount, w, d);
            String districtName = value(tx, "readDistrict", w, d);
            int id = find(tx, c);
            if (value(tx, "lockCustomer", c.warehouse(), c.district(), id).equals("GC")) {
                update(tx, "payCustomer", amount, amount, c.warehouse(), c.district(), id);
            } else {
                String data = String.format("%d %d %d %d %d %s|%s", id, c.district(), c.warehouse(), d, w, amount,
                        value(tx, "lockCustomerData", c.warehouse(), c.district(), id));
                update(tx, "payCustomerAndNote", amount, amount, data.substring(0, Math.min(data.length(), 500)), c.warehouse(), c.district(), id);
            }
            update(tx, "insertHistory", c.warehouse(), c.district(), id, w, d, now(), amount, warehouseName + "    " + districtName);
            return true;
        }

        private int find(Connection tx, Customer c) throws SQLException {
            if (c.lastName() == null) {
                return c.id();
            }
            List<String[]> ids = query(tx, sql.get("findCustomers"), c.warehouse(), c.district(), c.lastName());
            return Integer.parseInt(ids.get((ids.size() - 1) / 2)[0]);
        }

        private boolean orderStatus(Connection tx, Customer c) throws SQLException {
            int id = find(tx, c);
            value(tx, "readBalance", c.warehouse(), c.district(), id);
            int order = Integer.parseInt(value(tx, "readLastOrder", c.warehouse(), c.district(), id));
            value(tx, "readLines", c.warehouse(), c.district(), order);
            return true;
        }

        private boolean delivery(Connection tx, int carrier) throws SQLException {
            for (int d = 1; d <= DISTRICTS; d++) {
                List<String[]> oldest = query(tx, sql.get("lockOldestOrder"), w, d);
                if (oldest.isEmpty()) {
                    continue;
                }
                int order = Integer.parseInt(oldest.get(0)[0]);
                update(tx, "deleteNewOrder", w, d, order);
                update(tx, "setCarrier", carrier, w, d, order);
                int customer = Integer.parseInt(value(tx, "readOrderer", w, d, order));
                update(tx, "deliverLines", now(), w, d, order);
                update(tx, "billCustomer", new BigDecimal(value(tx, "sumLines", w, d, order)), w, d, customer);
            }
            return true;
        }

        private boolean stockLevel(int threshold) throws SQLException {
            List<Object> args = new ArrayList<>(List.of(w, threshold));
            try (Connection connection = orders.getConnection()) {
                int next = Integer.parseInt(value(connection, "readNextOrder", w, ownDistrict));
                for (String[] item : query(connection, sql.get("readRecentItems"), w, ownDistrict, next - 20, next)) {
                    args.add(Integer.parseInt(item[0]));
                }
            }
            try (Connection connection = stock.getConnection()) {
                query(connection, String.format(sql.get("countLowStock"), ",?".repeat(args.size() - 2).substring(1)), args.toArray());
            }
            return true;
        }

        /** Reads the whole result of the statement with this name, and returns its first cell. */
        private String value(Connection connection, String name, Object... args) throws SQLException {
            return query(connection, sql.get(name), args).get(0)[0];
        }

        private void update(Connection connection, String name, Object... args) throws SQLException {
            try (PreparedStatement prepared = connection.prepareStatement(sql.get(name))) {
                bind(prepared, args);
                prepared.executeUpdate();
            }
        }
    }

    /** Commits if the work returns true. Otherwise the pool rolls back, as it takes the connection. */
    private static boolean inTx(DataSource database, LocalWork work) throws SQLException {
        try (Connection connection = database.getConnection()) {
            connection.setAutoCommit(false);
            boolean commits = work.run(connection);
            if (commits) {
                connection.commit();
            }
            return commits;
        }
    }

    private static List<String[]> query(Connection connection, String sql, Object... args) throws SQLException {
        try (PreparedStatement prepared = connection.prepareStatement(sql)) {
            bind(prepared, args);
            try (ResultSet result = prepared.executeQuery()) {
                int columns = result.getMetaData().getColumnCount();
                List<String[]> rows = new ArrayList<>();
                while (result.next()) {
                    String[] row = new String[columns];
                    for (int i = 0; i < columns; i++) {
                        row[i] = result.getString(i + 1);
                    }
                    rows.add(row);
                }
                return rows;
            }
        }
    }

    private static void bind(PreparedStatement prepared, Object[] args) throws SQLException {
        for (int i = 0; i < args.length; i++) {
            prepared.setObject(i + 1, args[i]);
        }
    }

    private static Timestamp now() {
        return new Timestamp(System.currentTimeMillis() / 1000 * 1000);
    }

    private static int between(int low, int high) {
        return ThreadLocalRandom.current().nextInt(low, high + 1);
    }

    private static boolean percent(int p) {
        return between(1, 100) <= p;
    }

    /** NURand, whose A is scaledA raised to the next power of two less one. */
    private static int nuRand(int scaledA, int shift, int low, int high) {
        int a = 2 * Integer.highestOneBit(scaledA) - 1;
        return ((between(0, a) | between(low, high)) + shift) % (high - low + 1) + low;
    }
}
