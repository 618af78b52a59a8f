package driver_test

import (
	"context"
	"database/sql"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/tm"
)

const deposit = "UPDATE a SET m = m + 100 WHERE id = 2"

// transaction is a Tx, or a connection on which statements have begun one.
type transaction interface {
	querier
	execer
}

// earlySnapshots returns a schema, and the statements that take a snapshot in it without being plain reads.
func earlySnapshots() (setup, statements []string) {
	const count = "DECLARE k INT; SELECT COUNT(*) INTO k FROM b;"
	return []string{
			accounts, funds, "CREATE TABLE b (id INT PRIMARY KEY, n INT)", "INSERT INTO b VALUES (1, 0)", "CREATE TABLE fired LIKE b",
			"CREATE TRIGGER counts BEFORE INSERT ON fired FOR EACH ROW BEGIN " + count + " END",
			"CREATE FUNCTION f() RETURNS INT DETERMINISTIC BEGIN " + count + " RETURN k; END",
			"CREATE PROCEDURE p() BEGIN " + count + " END",
		}, []string{
			"SELECT n FROM b WHERE id = (SELECT MIN(id) FROM a) FOR UPDATE", "UPDATE b SET n = f()", "INSERT INTO fired VALUES (1, 0)", "CALL p()",
			"SELECT COUNT(*) FROM mysql.innodb_table_stats",
		}
}

// transactionsOn returns the ways to begin a transaction at REPEATABLE READ. Each returns it, and the function that ends it.
func transactionsOn(t *testing.T, db *sql.DB) map[string]func() (transaction, func()) {
	byStatements := func(begin []string, end ...string) func() (transaction, func()) {
		return func() (transaction, func()) {
			conn := pin(t, db)
			execAll(t.Context(), t, conn, begin...)
			return conn, func() {
				execAll(t.Context(), t, conn, end...)
				require.NoError(t, conn.Close())
			}
		}
	}
	return map[string]func() (transaction, func()){
		"Tx": func() (transaction, func()) {
			tx := beginTx(t.Context(), t, db)
			return tx, func() { require.NoError(t, tx.Rollback()) }
		},
		"BEGIN":        byStatements([]string{"BEGIN"}, "ROLLBACK"),
		"autocommit=0": byStatements([]string{"SET autocommit = 0"}, "ROLLBACK", "SET autocommit = 1"),
		"SET TRANSACTION": byStatements(
			[]string{"SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED", "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ", "BEGIN"},
			"ROLLBACK", "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ"),
	}
}

func TestASnapshotFromBeforeTheFirstReadShowsNoHalfOfACommit(t *testing.T) {
	setup, statements := earlySnapshots()
	w := newWorld(t, setup...)
	for way, begin := range transactionsOn(t, w.open(committedReads)) {
		for _, statement := range statements {
			whole := w.undecided("UPDATE a SET m = m + 1 WHERE id = 3")
			ctx, half := w.begin()
			execAll(ctx, t, w.db, withdraw)
			want := w.Column("SELECT SUM(m) + 100 FROM a")[0]

			tx, end := begin()
			execAll(t.Context(), t, tx, statement)
			execAll(ctx, t, w.db, deposit)
			w.end(half, true)
			w.end(whole, true)
			assert.Equal(t, want, sum(t.Context(), t, tx), "%s: %s", way, statement)
			w.settled() // The read has let go of the records.
			assert.Equal(t, want, sum(t.Context(), t, tx), "%s: %s", way, statement)
			end()
		}
	}
}

func TestABranchsSnapshotShowsNoHalfOfACommit(t *testing.T) {
	setup, statements := earlySnapshots()
	w := newWorld(t, setup...)
	committed := w.open(committedReads)
	for _, statement := range statements[:2] {
		ctx, half := w.begin()
		execAll(ctx, t, w.db, withdraw)
		own, global := w.begin()
		tx := beginTx(own, t, committed)
		execAll(own, t, tx, statement)
		execAll(ctx, t, w.db, deposit)
		w.end(half, true)
		assert.Equal(t, "5000", sum(own, t, tx), statement)
		require.NoError(t, tx.Commit())
		w.end(global, false)
	}
}

func TestATxThatNeverReadsHoldsNothingBackPastItsEnd(t *testing.T) {
	setup, statements := earlySnapshots()
	w := newWorld(t, setup...)
	for _, begin := range transactionsOn(t, w.open(committedReads)) {
		tx, end := begin()
		execAll(t.Context(), t, tx, statements[0])
		w.end(w.undecided(withdraw), true)
		end()
		w.settled()
	}
}

func TestAReadAfterALockSeesWhatCommittedMeanwhile(t *testing.T) {
	setup, _ := earlySnapshots()
	w := newWorld(t, setup...)
	for way, begin := range transactionsOn(t, w.open(committedReads)) {
		tx, end := begin()
		execAll(t.Context(), t, tx, "UPDATE b SET n = (SELECT COUNT(*) FROM fired)") // It takes no snapshot.
		w.end(w.undecided(withdraw, withdraw), true)
		assert.Equal(t, w.Column(total)[0], sum(t.Context(), t, tx), way)
		end()
	}
}

func TestAnUnforeseenSnapshotFailsAReadRatherThanShowAHalf(t *testing.T) {
	setup, _ := earlySnapshots()
	w := newWorld(t, setup...)
	committed := w.open(committedReads)
	const write = "UPDATE b SET n = n + 1"
	require.NoError(t, inTx(t.Context(), committed, write))
	w.Exec("CREATE TRIGGER late BEFORE UPDATE ON b FOR EACH ROW BEGIN DECLARE k INT; SELECT COUNT(*) INTO k FROM fired; END")
	readAfterHalf := func() ([]string, error) {
		ctx, half := w.begin()
		execAll(ctx, t, w.db, withdraw)
		tx := beginTx(t.Context(), t, committed)
		defer tx.Rollback()
		execAll(t.Context(), t, tx, write)
		execAll(ctx, t, w.db, deposit)
		w.end(half, true)
		w.await("the clean-up to happen or be held", func() bool { return w.undoRows() == "0" || w.stats().Views > 0 })
		return tryRead(t.Context(), tx, total)
	}
	_, err := readAfterHalf()
	require.ErrorIs(t, err, driver.ErrUnsupported)
	require.ErrorContains(t, err, "after an earlier statement took the transaction's snapshot")

	lines, err := readAfterHalf()
	require.NoError(t, err, "the driver has learnt to expect it")
	assert.Equal(t, "5000", lines[1])
}

func TestAnOldSnapshotShowsNoHalfOfACommitAcrossDatabases(t *testing.T) {
	setup, statements := earlySnapshots()
	w := newWorld(t, setup...)
	other, writer := w.neighbour()
	committed := w.open(committedReads)
	ctx, global := w.begin()
	execAll(ctx, t, w.db, withdraw)
	both, inTurn := beginTx(t.Context(), t, committed), beginTx(t.Context(), t, committed)
	execAll(t.Context(), t, both, statements[3])
	execAll(t.Context(), t, inTurn, statements[3])
	execAll(ctx, t, writer, deposit)
	w.end(global, true)

	otherTotal := "SELECT SUM(m) FROM " + other.Name + ".a"
	assert.Equal(t, "10000", readAll(t.Context(), t, both, "SELECT ("+total+") + ("+otherTotal+")")[1])
	assert.Equal(t, "4900", sum(t.Context(), t, inTurn))
	_, err := tryRead(t.Context(), inTurn, otherTotal)
	assert.ErrorContains(t, err, "begin again")
}

func TestEveryKindOfTransactionKeepsItsMoment(t *testing.T) {
	w := newWorld(t)
	for way, begin := range transactionsOn(t, w.open(committedReads)) {
		ctx, global := w.begin()
		execAll(ctx, t, w.db, withdraw)
		tx, end := begin()
		assert.Equal(t, "5000", sum(t.Context(), t, tx), way)
		execAll(ctx, t, w.db, deposit)
		w.end(global, true)
		assert.Equal(t, "5000", sum(t.Context(), t, tx), way)
		w.settled()
		assert.Equal(t, "5000", sum(t.Context(), t, tx), way)
		end()
	}
}

func TestWithoutAutocommitAFirstReadWaitsAndACommitStartsAnew(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE VIEW v AS SELECT * FROM a")
	conn := pin(t, w.open(committedReads+"&autocommit=0"))
	global := w.undecided(withdraw)
	time.AfterFunc(50*time.Millisecond, func() { assert.NoError(t, global.Commit(t.Context())) })
	assert.Equal(t, "4900", readAll(lock.WithTimeout(t.Context(), time.Minute), t, conn, "SELECT SUM(m) FROM v")[1])
	execAll(t.Context(), t, conn, "COMMIT")

	w.view(func(context.Context) { // It keeps the record, so that the next snapshot has the same undo_log.
		global = w.undecided(withdraw)
		assert.Equal(t, "4900", sum(t.Context(), t, conn))
		w.end(global, true)
		assert.Equal(t, "4900", sum(t.Context(), t, conn))
		execAll(t.Context(), t, conn, "COMMIT")
		assert.Equal(t, "4800", sum(t.Context(), t, conn))
	})
}

func TestAWriteCarriesNoUndecidedChangeIntoAnOldSnapshot(t *testing.T) {
	setup, statements := earlySnapshots()
	w := newWorld(t, setup...)
	ctx := lock.WithTimeout(t.Context(), 20*time.Millisecond)
	for way, begin := range transactionsOn(t, w.open(committedReads+"&multiStatements=true")) {
		for _, first := range []string{statements[0], total} {
			for _, write := range []string{"UPDATE a SET m = m + 1 WHERE id = 1", "DO 0; UPDATE a SET m = m + 1 WHERE id = 1"} {
				tx, end := begin()
				execAll(ctx, t, tx, first)
				global := w.undecided(withdraw)
				execAll(ctx, t, tx, write)
				_, err := tryRead(ctx, tx, total)
				require.ErrorContains(t, err, "a row that has an undecided change", "%s: %s; %s", way, first, write)
				end()
				w.end(global, false)
			}
		}
	}
}

func TestATxThatWritesFirstReadsBesideSteadyTransfers(t *testing.T) {
	setup, statements := earlySnapshots()
	w := newWorld(t, setup...)
	w.keepTransferring()
	ways := transactionsOn(t, w.open(committedReads))
	delete(ways, "SET TRANSACTION") // Its reads look twice, so steady rollbacks may starve them.
	for way, begin := range ways {
		for i := range 4 {
			tx, end := begin()
			execAll(t.Context(), t, tx, either(i%2 == 0, statements[0], "SELECT n FROM b FOR UPDATE"))
			for range 2 {
				require.Equal(t, "5000", sum(lock.WithTimeout(t.Context(), time.Minute), t, tx), way)
			}
			end()
		}
	}
}

func TestALevelChosenForOneTransactionCounts(t *testing.T) {
	w := newWorld(t)
	conn := pin(t, w.open(committedReads))
	for _, level := range []string{"READ UNCOMMITTED", "SERIALIZABLE"} {
		execAll(t.Context(), t, conn, "SET TRANSACTION ISOLATION LEVEL "+level)
		tx, err := conn.BeginTx(t.Context(), nil)
		require.NoError(t, err)
		_, err = tryRead(t.Context(), tx, total)
		require.NoError(t, tx.Rollback())
		require.ErrorContains(t, err, "has no snapshot", level)

		execAll(t.Context(), t, conn, "SET TRANSACTION ISOLATION LEVEL "+level, "BEGIN")
		_, err = tryRead(t.Context(), conn, total)
		require.ErrorContains(t, err, "has no snapshot", level)
		execAll(t.Context(), t, conn, "ROLLBACK", "BEGIN")
		assert.Equal(t, "5000", sum(t.Context(), t, conn))
		execAll(t.Context(), t, conn, "ROLLBACK")
	}
}

func TestAQueryThatTheDriverCannotSeeIsRefused(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE PROCEDURE p() "+total)
	committed := w.open(committedReads + "&multiStatements=true")
	const show = "SHOW TABLES WHERE 5000 = (" + total + ")"
	for _, query := range []string{
		"DO 1; CALL p()", "DO 1; HANDLER a OPEN; HANDLER a READ FIRST", "BEGIN NOT ATOMIC CALL p(); END", "IF 1 THEN " + total + "; END IF",
		"CHECKSUM TABLE a", "DO 1; CHECKSUM TABLE a", show, "DO 1; " + show,
	} {
		_, err := tryRead(t.Context(), committed, query)
		require.ErrorIs(t, err, driver.ErrUnsupported, query)
	}
	require.ErrorIs(t, tm.View(t.Context(), w.tc, func(ctx context.Context) error {
		_, err := tryRead(ctx, w.db, show)
		return err
	}), driver.ErrUnsupported)
	readAll(t.Context(), t, committed, "SHOW COLUMNS FROM a WHERE Field IN ('id', 'select')")
	readAll(t.Context(), t, committed, "DO 1; SELECT 1 AS `call`")
}

// A write that leaves a value as an undecided transaction set it does not make that value decided: the rollback takes it back.
func TestAWriteThatRepeatsAnUndecidedChangeReadsAsItsRollbackLeavesIt(t *testing.T) {
	w := newWorld(t)
	committed := w.open(committedReads)
	const all = "SELECT * FROM a ORDER BY id"
	for undecided, repeat := range map[string]string{
		"UPDATE a SET m = 1 WHERE id = 1":     "UPDATE a SET m = 1 WHERE id = 1",
		"UPDATE a SET m = 2 WHERE id = 2":     "UPDATE a SET m = 2, note = 'mine' WHERE id = 2",
		"DELETE FROM a WHERE id = 3":          "DELETE FROM a WHERE id = 3",
		"INSERT INTO a (id, m) VALUES (6, 6)": "REPLACE INTO a (id, m) VALUES (6, 6)",
	} {
		global := w.undecided(undecided)
		tx := beginTx(t.Context(), t, committed)
		readAll(t.Context(), t, tx, all)
		execAll(t.Context(), t, tx, repeat)
		inside := readAll(t.Context(), t, tx, all)
		require.NoError(t, tx.Commit())
		outside := readAll(t.Context(), t, committed, all)
		w.end(global, false)
		remains := readAll(t.Context(), t, w.Plain, all)
		assert.Equal(t, remains, inside, repeat)
		assert.Equal(t, remains, outside, repeat)
	}
}

func TestUnderLockRequireARepeatedChangeWaitsAndThenCounts(t *testing.T) {
	w := newWorld(t)
	const write = "UPDATE a SET m = 0 WHERE id = 1"
	committed := w.open(committedReads)
	global := w.undecided(write)
	done := w.waiting(func() error { return exec(lock.WithTimeout(lock.Require(t.Context()), time.Minute), committed, write) })
	w.end(global, false)
	require.NoError(t, <-done)
	assert.Equal(t, "4000", sum(t.Context(), t, committed))
}
