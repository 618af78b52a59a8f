package driver_test

import (
	"bytes"
	"context"
	sqldriver "database/sql/driver"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
)

func TestArgumentsMeanWhatTheyMeanToThePlainDriver(t *testing.T) {
	setup := []string{"CREATE TABLE v (id INT PRIMARY KEY, s VARCHAR(70), d DECIMAL(30,10), n BIGINT)", "INSERT INTO v VALUES (1, '', 1.5, 3)"}
	twin, w := newWorld(t, setup...), newWorld(t, setup...)
	w.db.SetMaxOpenConns(1)
	const both, rows = "UPDATE v SET s = ?, d = ? WHERE id = 1", "SELECT CONCAT_WS(' ', s, d, n) FROM v"
	plain := twin.openPlain("")
	w.undone(func(ctx context.Context) {
		for _, call := range [][]any{
			{both, 5, "1"}, {both, "00501", "1"}, {both, 1.5, "1"}, {both, "1.50", "1"},
			{"UPDATE v SET d = ?/? WHERE id = ?", 1, 3, 1}, {"UPDATE v SET s = d + ? WHERE id = 1", 1},
			{"UPDATE v SET n = n - ? WHERE id = 1", uint64(5)}, {"UPDATE v SET s = COALESCE(?, d) WHERE id = 1", 2},
		} {
			query, args := call[0].(string), call[1:]
			assert.Equal(t, exec(t.Context(), plain, query, args...) == nil, exec(ctx, w.db, query, args...) == nil, call)
			assert.Equal(t, twin.Column(rows), w.Column(rows), call)
		}
	})
}

func TestAPreparedStatementDoesNotFollowItsSession(t *testing.T) {
	w, other := newWorld(t), newWorld(t)
	for change, refused := range map[string]bool{
		"USE " + other.Name: true, "SET sql_mode = 'ANSI'": true, "SET NAMES utf8mb4 COLLATE utf8mb4_bin": true,
		"SET character_set_connection = ascii": true, "SET div_precision_increment = 0": true,
		"USE " + w.Name: false, "SET @a = 1": false,
	} {
		conn := pin(t, w.open(""))
		stmt, err := conn.PrepareContext(t.Context(), withdraw)
		require.NoError(t, err)
		execAll(t.Context(), t, conn, change)
		w.undone(func(ctx context.Context) {
			_, err := stmt.ExecContext(ctx)
			require.ErrorIs(t, err, either(refused, driver.ErrUnsupported, nil), change)
		})
		require.NoError(t, stmt.Close())
	}
	assert.Equal(t, "1000", other.balance(1))
}

func TestLimitsOnSelectsBindOnlyTheApplication(t *testing.T) {
	w := newWorld(t)
	conn := pin(t, w.open(""))
	execAll(t.Context(), t, conn, "SET max_join_size = 2, sql_select_limit = 1, character_set_results = utf16")
	w.undone(func(ctx context.Context) {
		execAll(ctx, t, conn, withdraw, "DELETE FROM a WHERE id IN (2, 3, 4)")
		require.Error(t, exec(ctx, conn, "UPDATE a SET m = NULL WHERE id = 1"))
		assert.EqualValues(t, 1104, serverError(t, drain(conn.QueryContext(ctx, "SELECT * FROM a, a b, a c"))))
	})
}

func TestRawConnectionsKeepTheMethodsWithoutAContext(t *testing.T) {
	w := newWorld(t)
	for _, params := range []string{"", "seataMode=xa"} {
		require.NoError(t, pin(t, w.open(params)).Raw(func(raw any) error {
			_, err := raw.(sqlconn.Legacy).Exec(withdraw, []sqldriver.Value{})
			return err
		}))
	}
	assert.Equal(t, "800", w.balance(1))
}

func TestATxDoesNotQueueForARowThatItHolds(t *testing.T) {
	w := newWorld(t)
	ctx, global := w.begin()
	tx := beginTx(ctx, t, w.db)
	execAll(ctx, t, tx, "SELECT m FROM a WHERE id = 1 FOR UPDATE")

	// Once row 2 is known to be contended, a rival queues for both rows before it touches them.
	const second = "UPDATE a SET m = m + 1 WHERE id = 2"
	holder := w.undecided(second)
	done := w.waiting(func() error { return w.run(func(ctx context.Context) error { return exec(ctx, w.db, second) }) })
	w.end(holder, true)
	require.NoError(t, <-done)
	holder = w.undecided(second)
	done = w.waiting(func() error {
		return w.run(func(ctx context.Context) error { return exec(ctx, w.db, "UPDATE a SET m = m + 1 WHERE id IN (1, 2)") })
	})
	w.end(holder, true)

	execAll(ctx, t, tx, withdraw)
	require.NoError(t, tx.Commit())
	w.end(global, true)
	require.NoError(t, <-done)
	assert.Equal(t, "901", w.balance(1))
}

func TestAPreparedReadKeepsItsDatabase(t *testing.T) {
	w, other := newWorld(t), newWorld(t)
	other.Exec(withdraw)
	conn := pin(t, w.db)
	stmt, err := conn.PrepareContext(t.Context(), "SELECT m FROM a WHERE id = ?")
	require.NoError(t, err)
	defer stmt.Close()
	w.undone(func(ctx context.Context) {
		execAll(ctx, t, conn, "USE "+other.Name)
		var m int
		require.NoError(t, stmt.QueryRowContext(ctx, 1).Scan(&m))
		assert.Equal(t, 1000, m)
	})
}

func TestAnEarlierTxCannotCommitALaterBranch(t *testing.T) {
	w := newWorld(t)
	conn := pin(t, w.db)
	w.undone(func(ctx context.Context) {
		earlier, err := conn.BeginTx(t.Context(), nil)
		require.NoError(t, err)
		later, err := conn.BeginTx(ctx, nil)
		require.NoError(t, err)
		execAll(ctx, t, later, withdraw)
		require.Error(t, earlier.Commit())
		assert.Equal(t, "1000", w.balance(1))
		require.NoError(t, later.Commit())
	})
}

func TestASavepointWithAnEmptyNameIsFollowed(t *testing.T) {
	w := newWorld(t)
	w.undone(func(ctx context.Context) {
		require.NoError(t, inTx(ctx, w.db, withdraw, "SAVEPOINT ``", "DELETE FROM a WHERE id = 2", "ROLLBACK TO ``", withdraw))
		assert.Equal(t, []string{"800", "1000"}, []string{w.balance(1), w.balance(2)})
	})
}

// Without gap locks, the driver must check a missing key's global lock before it trusts that the row is missing.
// It then runs the statement twice, which shows that it knows the level.
func TestALevelForTheNextTransactionAloneIsNoticed(t *testing.T) {
	w := newWorld(t)
	const write = "DELETE FROM a WHERE id = 9"
	link, through := w.relayDatabase()
	var sent atomic.Int32
	link.SetFilter(func(d relay.Direction, data []byte) relay.Verdict {
		if d == relay.ToServer && bytes.Contains(data, []byte(write)) {
			sent.Add(1)
		}
		return relay.Pass
	})
	conn := pin(t, w.open("", through))
	w.undone(func(ctx context.Context) {
		runs := func(setup ...string) int32 {
			execAll(t.Context(), t, conn, setup...)
			execAll(ctx, t, conn, write)
			return sent.Swap(0)
		}
		withGapLocks := runs()
		once := runs("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
		assert.Equal(t, withGapLocks, runs())
		assert.Equal(t, runs("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED"), once)
		assert.Greater(t, once, withGapLocks)
	})
}

func TestWritesAreReadRightInEveryCharacterSetAndMode(t *testing.T) {
	const table = "CREATE TABLE b (id INT PRIMARY KEY, v VARBINARY(40))"
	for setting, literal := range map[string]string{
		"NAMES gbk":                         "'\xbf\\'",
		"NAMES sjis":                        "'\x95\\'",
		"NAMES big5":                        "'\xa5\\'",
		"sql_mode = 'NO_BACKSLASH_ESCAPES'": `'a\'`,
		"sql_mode = 'ANSI_QUOTES'":          `CONCAT("id", '\'"')`,
	} {
		setup := []string{table, "INSERT INTO b VALUES (1, ''), (2, '')"}
		twin, w := newWorld(t, setup...), newWorld(t, setup...)
		for _, params := range []string{"", "interpolateParams=true"} {
			twin.Exec("DELETE FROM b", setup[1])
			plain, conn := pin(t, twin.openPlain("")), pin(t, w.open(params))
			execAll(t.Context(), t, plain, "SET "+setting)
			execAll(t.Context(), t, conn, "SET "+setting)
			w.undone(func(ctx context.Context) {
				for _, call := range [][]any{
					{"UPDATE b SET v = " + literal + " WHERE id = ? -- ' WHERE id = 2", 1},
					{"INSERT INTO b VALUES (?, ?)", 3, []byte("\xbf\\'\x95\\")},
				} {
					query, args := call[0].(string), call[1:]
					require.NoError(t, exec(t.Context(), plain, query, args...), setting)
					require.NoError(t, exec(ctx, conn, query, args...), setting)
				}
				const rows = "SELECT CONCAT(id, HEX(v)) FROM b ORDER BY id"
				assert.Equal(t, twin.Column(rows), w.Column(rows), setting)
			})
		}
	}
}

func TestSafeUpdatesStopsWhatItStopsForThePlainDriver(t *testing.T) {
	setup := []string{"CREATE TABLE s (id INT PRIMARY KEY, k INT, m INT, KEY (k))", "INSERT INTO s SELECT 1, 1, 1"}
	for id := 1; id < 100; id *= 2 {
		setup = append(setup, fmt.Sprintf("INSERT INTO s SELECT id + %d, k + %[1]d, 1 FROM s", id))
	}
	setup = append(setup, "ANALYZE TABLE s")
	twin, w := newWorld(t, setup...), newWorld(t, setup...)
	plain, db := twin.openPlain("sql_safe_updates=1"), w.open("sql_safe_updates=1")
	w.undone(func(ctx context.Context) {
		for _, query := range []string{
			"UPDATE s SET m = m + 1", "UPDATE s SET m = m + 1 WHERE m = 1", "DELETE FROM s WHERE m = 9", "UPDATE s SET m = m + 1 WHERE id = 1",
			"UPDATE s SET m = m + 1 WHERE k = 2", "UPDATE s SET m = m + 1 WHERE k = 999", "DELETE FROM s WHERE k = 999", "DELETE FROM s WHERE k = 3",
			"DELETE FROM s WHERE m = 9 LIMIT 1", "UPDATE s SET m = m + 1 WHERE id > 0", "UPDATE s SET m = m + 1 ORDER BY id LIMIT 999",
		} {
			assert.Equal(t, answer(t.Context(), plain, query), answer(ctx, db, query), query)
		}
		const sum = "SELECT CONCAT(COUNT(*), ' ', SUM(m)) FROM s"
		assert.Equal(t, twin.Column(sum), w.Column(sum))
	})
}
