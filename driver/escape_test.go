package driver_test

import (
	"bytes"
	"context"
	"database/sql"
	sqldriver "database/sql/driver"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/tm"
)

func TestTheXIDMayComeWithBeginOrWithAStatement(t *testing.T) {
	w := newWorld(t)
	for _, onBegin := range []bool{true, false} {
		w.undone(func(ctx context.Context) {
			tx := beginTx(either(onBegin, ctx, t.Context()), t, w.db)
			execAll(t.Context(), t, tx, "SELECT 1", "SAVEPOINT early")
			execAll(either(onBegin, t.Context(), ctx), t, tx, withdraw)
			execAll(t.Context(), t, tx, withdraw)
			require.NoError(t, tx.Commit())
			assert.Equal(t, "800", w.balance(1))
		})
	}
}

func TestATxCannotJoinLateOrTwice(t *testing.T) {
	w := newWorld(t)
	w.undone(func(ctx context.Context) {
		late := beginTx(t.Context(), t, w.db)
		execAll(t.Context(), t, late, "/* no xid */ "+withdraw)
		require.ErrorIs(t, exec(ctx, late, withdraw), driver.ErrUnsupported)
		require.NoError(t, late.Rollback())

		if w.IsMariaDB() {
			late = beginTx(t.Context(), t, w.db)
			execAll(t.Context(), t, late, "SET STATEMENT max_statement_time = 0 FOR "+withdraw)
			require.ErrorIs(t, exec(ctx, late, withdraw), driver.ErrUnsupported)
			require.NoError(t, late.Rollback())
		}

		second, other := w.begin()
		twice := beginTx(ctx, t, w.db)
		execAll(ctx, t, twice, withdraw)
		require.ErrorIs(t, exec(second, twice, withdraw), driver.ErrUnsupported)
		require.NoError(t, twice.Commit())
		w.end(other, true)
		assert.Equal(t, "900", w.balance(1))
	})
}

func TestNoWriteJoinsATransactionThatIsOver(t *testing.T) {
	w := newWorld(t)
	committed, global := w.begin()
	w.end(global, true)
	rolledBack, global := w.begin()
	w.end(global, false)
	timedOut, _ := w.begin(tm.WithTimeout(time.Millisecond))
	w.settled()
	for name, ctx := range map[string]context.Context{"committed": committed, "rolled back": rolledBack, "timed out": timedOut} {
		require.ErrorContains(t, exec(ctx, w.db, withdraw), "not active", name)
		require.ErrorContains(t, inTx(ctx, w.db, withdraw), "not active", name)
	}
	require.ErrorContains(t, exec(tm.WithXID(t.Context(), "x'; --"), w.db, withdraw), "xid")
	assert.Equal(t, "1000", w.balance(1))
	w.settled()
}

func TestWorkThatOutlivesItsTimeoutIsRestored(t *testing.T) {
	w := newWorld(t)
	for timeout, written := 200*time.Millisecond, false; !written; timeout *= 2 {
		err := w.run(func(ctx context.Context) error {
			written = exec(ctx, w.db, withdraw) == nil
			w.settled()
			return nil
		}, tm.WithTimeout(timeout))
		require.ErrorIs(t, err, tm.ErrRolledBack)
		assert.Equal(t, "1000", w.balance(1))
	}
}

func TestATransactionThatTheDriverDoesNotKnowIsNotCommitted(t *testing.T) {
	w := newWorld(t)
	for _, opener := range []string{"BEGIN", "SET autocommit = 0", "LOCK TABLES a WRITE"} {
		db := w.open("")
		conn := pin(t, db)
		execAll(t.Context(), t, conn, opener, "UPDATE a SET m = m WHERE id = 2")
		ctx, global := w.begin()
		require.ErrorIs(t, exec(ctx, conn, withdraw), driver.ErrUnsupported, opener)
		execAll(t.Context(), t, conn, "COMMIT", "UNLOCK TABLES")
		w.end(global, true)
		assert.Equal(t, "1000", w.balance(1), opener)
	}
}

func TestAutocommitOffWorksInATx(t *testing.T) {
	bothEnds(t, func(t *testing.T, commit bool) {
		w := newWorld(t)
		db := w.open("autocommit=0")
		ctx, global := w.begin()
		require.ErrorIs(t, exec(ctx, db, withdraw), driver.ErrUnsupported)
		require.NoError(t, inTx(ctx, db, withdraw))
		w.end(global, commit)
		assert.Equal(t, either(commit, "900", "1000"), w.balance(1))
		w.settled()
	})
}

func TestStatementsCannotEndATxBehindTheDriversBack(t *testing.T) {
	w := newWorld(t)
	w.undone(func(ctx context.Context) {
		tx := beginTx(ctx, t, w.db)
		execAll(ctx, t, tx, withdraw)
		for _, statement := range []string{"COMMIT", "BEGIN", "SET autocommit = 1", "CREATE TABLE x (n INT)", "LOCK TABLES a READ", "ANALYZE TABLE a", "XA START 'x'"} {
			require.ErrorIs(t, exec(t.Context(), tx, statement), driver.ErrUnsupported, statement)
		}
		assert.Equal(t, "1000", w.balance(1))
		require.NoError(t, tx.Commit())
	})
}

func TestBeginAndCommitAsStatementsMakeABranch(t *testing.T) {
	w := newWorld(t)
	pool := w.open("")
	pool.SetMaxOpenConns(1)
	for _, db := range []execer{pin(t, w.db), pool} {
		w.undone(func(ctx context.Context) {
			execAll(ctx, t, db, "BEGIN", withdraw, withdraw, "COMMIT", "START TRANSACTION", withdraw, "ROLLBACK")
			assert.Equal(t, "800", w.balance(1))
			assert.Equal(t, "1", w.undoRows())
		})
	}
}

func TestAForgottenBeginPassesItsXIDToNoOtherCaller(t *testing.T) {
	w := newWorld(t)
	w.db.SetMaxOpenConns(1)
	for _, next := range []func() error{
		func() error { return exec(t.Context(), w.db, "COMMIT") },
		func() error { return exec(t.Context(), w.db, "DELETE FROM a WHERE id = ?", 2) },
		func() error { return inTx(t.Context(), w.db, withdraw) },
	} {
		w.undone(func(ctx context.Context) {
			execAll(ctx, t, w.db, "BEGIN", withdraw)
			require.ErrorContains(t, next(), "left a transaction open")
			execAll(t.Context(), t, w.db, "COMMIT")
			assert.Equal(t, "1000", w.balance(1))
		})
	}
}

func TestARowThatAppearsBetweenImageAndWriteIsNotMissed(t *testing.T) {
	for _, level := range []sql.IsolationLevel{sql.LevelReadUncommitted, sql.LevelReadCommitted} {
		w := newWorld(t)
		link, through := w.relayDatabase()
		var phantom sync.Once
		link.SetFilter(func(d relay.Direction, data []byte) relay.Verdict {
			if d == relay.ToServer && bytes.Contains(data, []byte("SET m = 1 ")) {
				phantom.Do(func() { assert.NoError(t, exec(t.Context(), w.Plain, fill(6, 6))) })
			}
			return relay.Pass
		})
		ctx, global := w.begin()
		tx, err := w.open("seataBatch=false", through).BeginTx(ctx, &sql.TxOptions{Isolation: level})
		require.NoError(t, err)
		execAll(ctx, t, tx, "UPDATE a SET m = 1 WHERE id > 3")
		require.NoError(t, tx.Commit())
		assert.Equal(t, "1", w.balance(5))
		w.end(global, false)
		assert.Equal(t, []string{"1000", "1000", "1000"}, w.Column("SELECT m FROM a WHERE id > 3"))
	}
}

func TestAWriteIsNotRepeatedAfterALostCommit(t *testing.T) {
	w := newWorld(t)
	link, through := w.relayDatabase()
	db := w.open("", through)
	var commits atomic.Int32
	link.SetFilter(func(d relay.Direction, data []byte) relay.Verdict {
		if d == relay.ToServer && bytes.Contains(data, []byte("COMMIT AND NO CHAIN")) && commits.Add(1) == 1 {
			return relay.LoseReply
		}
		return relay.Pass
	})
	w.undone(func(ctx context.Context) {
		require.Error(t, exec(ctx, db, withdraw))
		assert.EqualValues(t, 1, commits.Load())
		// MySQL answers each statement of a batch by itself, so the cut can precede the COMMIT. A locking read waits for it.
		assert.Equal(t, []string{"900"}, w.Column("SELECT m FROM a WHERE id = 1 FOR UPDATE"))
	})
}

func TestARetryOnAnotherConnectionKeepsItsXID(t *testing.T) {
	w := newWorld(t)
	link, through := w.relayDatabase()
	db := w.open("", through)
	w.undone(func(ctx context.Context) {
		stmt, err := db.Prepare(withdraw)
		require.NoError(t, err)
		defer stmt.Close()
		link.Cut() // database/sql finds the pooled connection dead, and prepares again on a new one
		w.await("the cut", func() bool { return link.Connections() == 0 })
		_, err = stmt.ExecContext(ctx)
		require.NoError(t, err)

		tx := beginTx(ctx, t, db)
		inside := tx.Stmt(stmt)
		execAll(ctx, t, tx, withdraw)
		link.Cut()
		for range 2 {
			_, err = inside.ExecContext(ctx)
			require.Error(t, err)
			require.NotErrorIs(t, err, sqldriver.ErrBadConn)
		}
		require.Error(t, tx.Commit())
		assert.Equal(t, "900", w.balance(1))
	})
}

func TestAFailureLeavesNothingOnTheConnection(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE TABLE keyless (n INT)")
	db := w.open("seataLockWait=0s")
	db.SetMaxOpenConns(1)
	state := func() (s string) {
		require.NoError(t, db.QueryRow("SELECT CONCAT_WS(' ', CONNECTION_ID(), @@autocommit, @@sql_mode, @@time_zone, @@collation_connection, @@foreign_key_checks)").Scan(&s))
		return s
	}
	before := state()
	holder := w.undecided(withdraw)
	for _, statement := range []string{withdraw, "INSERT INTO a (id, m) VALUES (2, 0)", "UPDATE a SET nothing = 1", "DELETE FROM keyless", "UPDATE a SET m = NULL WHERE id = 3", "DELETE FROM absent"} {
		require.Error(t, w.run(func(ctx context.Context) error { return exec(ctx, db, statement) }), statement)
		require.Error(t, w.run(func(ctx context.Context) error { return inTx(ctx, db, "DELETE FROM a WHERE id = 4", statement) }), statement)
		assert.Equal(t, before, state(), statement)

		// Without an xid this commits at once, with no undo row.
		require.NoError(t, exec(t.Context(), db, "UPDATE a SET note = ? WHERE id = 4", statement[:10]))
		assert.Equal(t, []string{statement[:10]}, w.Column("SELECT note FROM a WHERE id = 4"))
		assert.Equal(t, "1", w.undoRows())
	}
	w.end(holder, false)
}
