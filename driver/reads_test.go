package driver_test

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

const (
	committedReads = "seataReads=committed"
	total          = "SELECT SUM(m) FROM a"
)

type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// tryRead returns all that an application can see of a result: names, types, values and order.
func tryRead(ctx context.Context, db querier, query string, args ...any) (lines []string, err error) {
	rows, err := db.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	types, err := rows.ColumnTypes()
	if err != nil {
		return nil, err
	}
	var head []string
	for _, column := range types {
		head = append(head, column.Name()+" "+column.DatabaseTypeName())
	}
	lines = append(lines, strings.Join(head, ","))
	for rows.Next() {
		values, into := make([]any, len(types)), make([]any, len(types))
		for i := range values {
			into[i] = &values[i]
		}
		if err := rows.Scan(into...); err != nil {
			return nil, err
		}
		var cells []string
		for _, value := range values {
			if text, ok := value.([]byte); ok {
				cells = append(cells, string(text))
			} else {
				cells = append(cells, fmt.Sprintf("%T(%[1]v)", value))
			}
		}
		lines = append(lines, strings.Join(cells, ","))
	}
	return lines, rows.Err()
}

func readAll(ctx context.Context, t *testing.T, db querier, query string, args ...any) []string {
	t.Helper()
	lines, err := tryRead(ctx, db, query, args...)
	require.NoError(t, err, query)
	return lines
}

func sum(ctx context.Context, t *testing.T, db querier) string {
	t.Helper()
	return readAll(ctx, t, db, total)[1]
}

func (w *world) view(fn func(ctx context.Context)) {
	w.t.Helper()
	require.NoError(w.t, tm.View(w.t.Context(), w.tc, func(ctx context.Context) error {
		fn(ctx)
		return nil
	}))
}

func shop() []string {
	return []string{
		`CREATE TABLE customer (id INT UNSIGNED PRIMARY KEY, name VARCHAR(20) NOT NULL, tier ENUM('low','high') NOT NULL, old CHAR(4) CHARSET latin1,
			seen TIMESTAMP(3) NULL, born DATE, score FLOAT, active BIT(1), token VARBINARY(8), profile JSON, UNIQUE (name))`,
		`CREATE TABLE bill (id BIGINT PRIMARY KEY, customer INT UNSIGNED, amount DECIMAL(8,2) NOT NULL, note TEXT,
			FOREIGN KEY (customer) REFERENCES customer (id) ON DELETE CASCADE ON UPDATE CASCADE)`,
		`INSERT INTO customer VALUES (1,'ann','low','né','2020-01-02 03:04:05.678','1990-01-02',1.1,1,x'00ff','{"a": [1, "x"]}'),
			(2,'bob "?;\\','high',NULL,NULL,NULL,NULL,NULL,NULL,NULL), (3,'çé😀','high','x','2021-01-01','2000-02-29',-3e20,0,'','null'), (4,'dee','low','',NULL,NULL,0,1,'d','{}')`,
		"INSERT INTO bill VALUES (10,1,5.50,'a'), (11,1,7,NULL), (12,2,1.25,''), (13,3,9,'z'), (14,NULL,2,'none')",
	}
}

func TestACommittedReadAnswersAsBeforeTheUndecidedChanges(t *testing.T) {
	reads := map[string][]any{
		"SELECT * FROM customer ORDER BY id":                                                                             nil,
		"SELECT * FROM customer WHERE id = ?":                                                                            {1},
		"SELECT name FROM customer WHERE id IN (2, 4, 7, 9) ORDER BY 1":                                                  nil,
		"SELECT id, tier FROM `customer` c FORCE INDEX (name) WHERE c.name = ? AND tier = ?":                             {"ANN", "low"},
		"SELECT COUNT(*), SUM(amount), AVG(amount), MAX(note) FROM bill":                                                 nil,
		"SELECT * FROM bill WHERE amount BETWEEN ? AND 8 ORDER BY amount DESC, id LIMIT ?, ?":                            {1, 1, 2},
		"SELECT c.name, b.* FROM customer c JOIN bill b ON b.customer = c.id WHERE c.id = ? ORDER BY b.id":               {1},
		"SELECT c.id, b.id FROM customer c LEFT JOIN bill b ON b.customer = c.id AND b.amount > 5 ORDER BY 1, 2":         nil,
		"SELECT c.id FROM customer c LEFT JOIN bill b ON b.customer = c.id WHERE b.id IS NULL ORDER BY c.id":             nil,
		"SELECT b.id FROM customer c RIGHT JOIN bill b ON b.customer = c.id WHERE c.id IS NULL ORDER BY b.id":            nil,
		"SELECT id, (SELECT SUM(amount) FROM bill WHERE bill.customer = customer.id) FROM customer ORDER BY id":          nil,
		"SELECT id FROM customer WHERE id IN (SELECT customer FROM bill WHERE amount > ?) ORDER BY id":                   {2.5},
		"WITH big AS (SELECT * FROM bill WHERE amount > 2) SELECT id FROM big UNION SELECT id FROM customer ORDER BY id": nil,
		"SELECT c.id, COUNT(*) FROM customer c, bill WHERE customer = c.id GROUP BY c.id ORDER BY c.id":                  nil,
		"SELECT tier, COUNT(*) n FROM customer GROUP BY tier ORDER BY n, MIN(id) LIMIT 5 -- a comment":                   nil,
		"SELECT id, RANK() OVER (ORDER BY amount) FROM bill ORDER BY id;":                                                nil,
	}
	w := newWorld(t, shop()...)
	if !w.IsMariaDB() { // Its key makes this valid under ONLY_FULL_GROUP_BY.
		reads["SELECT c.name, SUM(b.amount) FROM customer c JOIN bill b ON b.customer = c.id GROUP BY c.id ORDER BY c.id"] = nil
	}
	reads["SELECT "+w.Name+".bill.amount FROM "+w.Name+".bill ORDER BY id"] = nil
	variants := []string{"", "interpolateParams=true&parseTime=true", "seataBatch=false&time_zone=%27%2B05%3A30%27"}
	want := map[string][]string{}
	for _, params := range variants {
		plain := w.open(params)
		for query, args := range reads {
			want[params+query] = readAll(t.Context(), t, plain, query, args...)
		}
	}
	first := w.undecided("UPDATE customer SET name='x', tier='high', old='y', seen=NOW(), born=NULL, score=2, active=0, token='t', profile='[]' WHERE id=1",
		"UPDATE customer SET id=7 WHERE id=1", "DELETE FROM customer WHERE id IN (2, 3)", "INSERT INTO customer (id, name, tier) VALUES (9, 'ann', 'low')")
	second := w.undecided("UPDATE bill SET amount=amount+100, customer=4 WHERE id=14", "INSERT INTO bill VALUES (15,4,3,'new')")

	for _, params := range variants {
		plain, committed := w.open(params), w.open(params+"&"+committedReads+"&seataLockWait=0s")
		check := func(ctx context.Context, db querier) {
			for query, args := range reads {
				assert.Equal(t, want[params+query], readAll(ctx, t, db, query, args...), "%s\n%s", params, query)
			}
		}
		check(t.Context(), committed)
		w.view(func(ctx context.Context) { check(ctx, plain) })
		for _, level := range []sql.IsolationLevel{sql.LevelRepeatableRead, sql.LevelReadCommitted} {
			tx, err := committed.BeginTx(t.Context(), &sql.TxOptions{Isolation: level})
			require.NoError(t, err)
			check(t.Context(), tx)
			require.NoError(t, tx.Commit())
		}
	}
	w.end(first, false)
	w.end(second, false)
	w.settled()
}

// MySQL 8.4 rounds 2.5 if it pushes the first condition into the union of present and old rows, and can lose the second.
func TestACommittedReadKeepsItsConditions(t *testing.T) {
	w := newWorld(t, "CREATE TABLE k (id VARBINARY(3) PRIMARY KEY, n INT)", "INSERT INTO k VALUES (X'00', 2), (X'20', 4)")
	global := w.undecided("UPDATE k SET n = 9")
	committed := w.open(committedReads)
	assert.Equal(t, []string{"n INT", "int64(4)"}, readAll(t.Context(), t, committed, "SELECT n FROM k WHERE n IN (?, ?)", 4, 2.5))
	assert.Equal(t, []string{"n INT", "int64(2)"}, readAll(t.Context(), t, committed, "SELECT n FROM k WHERE id NOT IN (SELECT id FROM k WHERE n > 3)"))
	w.end(global, false)
}

// MariaDB compares 'A' with k.name without regard to case, if it pushes the join's condition into the union.
func TestACommittedReadKeepsItsCollations(t *testing.T) {
	w := newWorld(t, "CREATE TABLE k (id INT PRIMARY KEY, name VARCHAR(4) COLLATE utf8mb4_unicode_ci)", "INSERT INTO k VALUES (1, 'a'), (2, 'a')",
		"CREATE TABLE exact (id INT PRIMARY KEY, name VARCHAR(4) COLLATE utf8mb4_bin)", "INSERT INTO exact VALUES (1, 'A'), (2, 'b')")
	const query = "SELECT k.id FROM k LEFT JOIN exact ON exact.name < k.name WHERE exact.name = 'A' ORDER BY k.id"
	global := w.undecided("DELETE FROM k WHERE id = 2")
	assert.Equal(t, []string{"id INT", "int64(1)", "int64(2)"}, readAll(t.Context(), t, w.open(committedReads), query))
	w.end(global, false)
}

func TestAViewKeepsItsMoment(t *testing.T) {
	w := newWorld(t)
	before, during := w.undecided(withdraw), w.undecided("UPDATE a SET m = m - 10 WHERE id = 2")
	w.end(before, true)
	w.view(func(ctx context.Context) {
		assert.Equal(t, "4900", sum(ctx, t, w.db))
		w.end(during, true)
		w.end(w.undecided("UPDATE a SET m = m - 1 WHERE id <= 2", "DELETE FROM a WHERE id = 2"), true)
		assert.Equal(t, "4900", sum(ctx, t, w.db))
		assert.Equal(t, "3899", sum(t.Context(), t, w.db))

		tx, err := w.db.BeginTx(ctx, nil)
		require.NoError(t, err)
		assert.Equal(t, "4900", sum(t.Context(), t, tx))
		require.ErrorIs(t, exec(t.Context(), tx, withdraw), driver.ErrUnsupported)
		require.NoError(t, tx.Rollback())
		for _, statement := range []string{withdraw, total + " FOR UPDATE", "TRUNCATE a", "SET @m = (" + total + ")"} {
			assert.ErrorIs(t, exec(ctx, w.db, statement), driver.ErrUnsupported, statement)
		}
	})
	w.settled()
}

func TestAViewThatCannotBeExactFails(t *testing.T) {
	w := newWorld(t)
	old, err := w.db.Begin()
	require.NoError(t, err)
	defer old.Rollback()
	sum(t.Context(), t, old)
	var ended context.Context
	w.view(func(ctx context.Context) {
		ended = ctx
		_, err := tryRead(ctx, old, total)
		require.ErrorContains(t, err, "older than the view")

		w.end(w.undecided(withdraw), true)
		execAll(t.Context(), t, w.Plain, withdraw)
		_, err = tryRead(ctx, w.db, total)
		require.ErrorContains(t, err, "a write outside the global transactions")
	})
	w.settled()
	_, err = tryRead(ended, w.db, total)
	assert.ErrorIs(t, err, tm.ErrViewEnded)
}

func TestAReadThatCannotHideChangesWaits(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE VIEW v AS SELECT * FROM a", "CREATE TABLE e (id INT PRIMARY KEY, e ENUM('z','a'))", "INSERT INTO e VALUES (1,'z'), (2,'a')",
		"CREATE FUNCTION f() RETURNS INT DETERMINISTIC RETURN (SELECT SUM(m) FROM a)")
	committed := w.open(committedReads)
	for _, query := range []string{"SELECT SUM(m) FROM v", "SELECT f()", "SELECT id FROM e WHERE e = 1", "SELECT e+0 FROM e ORDER BY id"} {
		want := readAll(t.Context(), t, w.Plain, query)
		global := w.undecided(withdraw, "UPDATE e SET e = 'a'")
		_, err := tryRead(lock.WithTimeout(t.Context(), 20*time.Millisecond), committed, query)
		require.ErrorIs(t, err, lock.ErrConflict, query)
		w.view(func(ctx context.Context) {
			_, err := tryRead(ctx, w.db, query)
			require.ErrorIs(t, err, driver.ErrUnsupported, query)
		})

		tx, err := committed.Begin()
		require.NoError(t, err)
		time.AfterFunc(50*time.Millisecond, func() { assert.NoError(t, global.Rollback(t.Context())) })
		assert.Equal(t, want, readAll(t.Context(), t, tx, query))
		require.NoError(t, tx.Commit())
		w.settled()
	}
}

func TestACommittedReadSeesItsOwnTransaction(t *testing.T) {
	w := newWorld(t)
	committed := w.open(committedReads)
	other := w.undecided("UPDATE a SET m = 0 WHERE id = 2")
	w.end(other, false)
	other = w.undecided("UPDATE a SET m = 0 WHERE id = 2")
	ctx, global := w.begin()
	execAll(ctx, t, committed, withdraw)
	assert.Equal(t, "4900", sum(ctx, t, committed))

	tx, err := committed.BeginTx(ctx, nil)
	require.NoError(t, err)
	execAll(ctx, t, tx, "UPDATE a SET m = m - 10 WHERE id = 3")
	assert.Equal(t, "4890", sum(ctx, t, tx))
	w.end(other, false)
	assert.Equal(t, "4890", sum(ctx, t, tx), "its snapshot still has the change that was rolled back")
	execAll(ctx, t, tx, "UPDATE a SET m = m - 1000 WHERE id = 2")
	assert.Equal(t, "3890", sum(ctx, t, tx), "the row is its own now, although it looks as the other left it")
	require.NoError(t, tx.Commit())
	assert.Equal(t, "5000", sum(t.Context(), t, committed))
	w.end(global, false)
	w.settled()
}

func TestACommittedReadFindsTheUndoLogOfAGuest(t *testing.T) {
	w := newWorld(t)
	home := mysqltest.New(t)
	require.NoError(t, undo.Migrate(t.Context(), home.Plain))
	guest, err := sql.Open("seata-mysql", home.DSN("seataTC="+w.addr))
	require.NoError(t, err)
	defer guest.Close()
	execAll(t.Context(), t, w.db, "DO 0")
	w.end(w.undecided("UPDATE a SET note = 'marks the database'"), true)
	committed := w.open(committedReads)
	assert.Equal(t, "5000", sum(t.Context(), t, committed))

	ctx, global := w.begin()
	execAll(ctx, t, guest, "UPDATE "+w.Name+".a SET m = 0 WHERE id = 1")
	assert.Equal(t, "5000", sum(t.Context(), t, committed))
	w.end(global, false)
}

func TestACommittedReadHidesJavasRecords(t *testing.T) {
	w := newWorld(t)
	ctx, global := w.begin()
	execAll(ctx, t, w.open("seataUndoFormat=jackson"), withdraw, "DELETE FROM a WHERE id = 2", "INSERT INTO a (id, m) VALUES (6, 1)")
	assert.Equal(t, "5000", sum(t.Context(), t, w.open(committedReads)))
	w.end(global, false)
}

func TestACommittedReadUsesIndexes(t *testing.T) {
	const rows = 4096
	setup := []string{
		"CREATE TABLE p (id INT PRIMARY KEY, code VARCHAR(20), n INT, KEY (code))", "CREATE TABLE c (id INT PRIMARY KEY, p INT, n INT, KEY (p))",
		"INSERT INTO p VALUES (1, '1', 0)",
	}
	for size := 1; size < rows; size *= 2 {
		setup = append(setup, fmt.Sprintf("INSERT INTO p SELECT id+%d, id+%[1]d, 0 FROM p", size))
	}
	w := newWorld(t, append(setup, "INSERT INTO c SELECT id, id, 0 FROM p", "ANALYZE TABLE p, c")...)
	global := w.undecided("UPDATE p SET n = 1, code = 'x' WHERE id <= 50", "DELETE FROM c WHERE id <= 50")
	conn, err := w.open(committedReads).Conn(t.Context())
	require.NoError(t, err)
	defer conn.Close()
	for query, arg := range map[string]any{
		"SELECT n FROM p WHERE id = ?":                                                7,
		"SELECT n FROM p WHERE code = ?":                                              "7",
		"SELECT p.n FROM p JOIN c ON c.p = p.id WHERE p.code = ?":                     "7",
		"SELECT p.n FROM c LEFT JOIN p ON c.p = p.id WHERE c.id = ?":                  7,
		"SELECT a.n FROM p a JOIN c USING (id) WHERE c.p = ?":                         7,
		"SELECT a.n FROM p a, c, p b WHERE c.p = a.id AND b.id = c.id AND b.code = ?": "7",
		"SELECT n FROM p WHERE id = ? AND EXISTS (SELECT 1 FROM c WHERE c.p = p.id)":  7,
		"SELECT n FROM p WHERE id > ? ORDER BY id LIMIT 1":                            6,
	} {
		readAll(t.Context(), t, conn, query, arg) // learns the tables
		before := rowsRead(t, conn)
		assert.Equal(t, []string{"n INT", "int64(0)"}, readAll(t.Context(), t, conn, query, arg), query)
		assert.Less(t, rowsRead(t, conn)-before, rows/2, query)
	}
	w.end(global, false)
}

func TestACommittedReadLooksBehindAnSQLView(t *testing.T) {
	w := newWorld(t)
	front := mysqltest.New(t, "CREATE VIEW v AS SELECT * FROM "+w.Name+".a", "CREATE FUNCTION f() RETURNS INT DETERMINISTIC RETURN (SELECT SUM(m) FROM v)")
	require.NoError(t, undo.Migrate(t.Context(), front.Plain))
	reader, err := sql.Open("seata-mysql", front.DSN("seataLockWait=0s&seataTC="+w.addr+"&"+committedReads))
	require.NoError(t, err)
	defer reader.Close()
	for _, query := range []string{"SELECT SUM(m) FROM v", "SELECT CAST(f() AS CHAR)"} {
		global := w.undecided(withdraw)
		_, err = tryRead(t.Context(), reader, query)
		require.ErrorIs(t, err, lock.ErrConflict, query)
		w.end(global, false)
		assert.Equal(t, "5000", readAll(t.Context(), t, reader, query)[1])
	}
}

func TestACommittedReadNoticesThatItsSnapshotIsGone(t *testing.T) {
	w := newWorld(t)
	committed := w.open(committedReads)
	for ending, want := range map[string]string{"COMMIT AND CHAIN": "", "DROP TABLE IF EXISTS absent": "has ended"} {
		tx := beginTx(t.Context(), t, committed)
		assert.Equal(t, "5000", sum(t.Context(), t, tx))
		global := w.undecided(withdraw)
		execAll(t.Context(), t, tx, ending)
		if want == "" {
			assert.Equal(t, "5000", sum(t.Context(), t, tx))
		} else {
			_, err := tryRead(t.Context(), tx, total)
			require.ErrorContains(t, err, want)
		}
		require.NoError(t, tx.Rollback())
		w.end(global, false)
	}
}

func TestAViewNeedsOnlySelect(t *testing.T) {
	w := newWorld(t)
	global := w.undecided(withdraw, "DELETE FROM a WHERE id = 2")
	reader := w.openWith("SELECT")
	w.view(func(ctx context.Context) { assert.Equal(t, "5000", sum(ctx, t, reader)) })
	w.end(global, false)
}

func TestACommittedReadThatMayRunTwiceCannotWrite(t *testing.T) {
	w := newWorld(t, accounts, funds, writingFunction, "CREATE VIEW sly AS SELECT charge() AS n")
	tx, err := w.open(committedReads).BeginTx(t.Context(), &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	require.NoError(t, err)
	defer tx.Rollback()
	for _, query := range []string{"SELECT charge()", "SELECT n FROM sly"} {
		_, err := tryRead(t.Context(), tx, query)
		require.ErrorIs(t, err, driver.ErrUnsupported, query)
	}
	assert.Equal(t, "5000", sum(t.Context(), t, tx))
}
