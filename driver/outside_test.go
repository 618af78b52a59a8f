package driver_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/tm"
)

func TestAnOutsideWriteStopsTheRollbackWithNothingTouched(t *testing.T) {
	for name, c := range map[string]struct{ ours, outside, names string }{
		"an overwritten column": {"UPDATE u SET n = 1 WHERE id = 1", "UPDATE u SET n = 7 WHERE id = 1", "id=1"},
		"a deleted row":         {"UPDATE u SET n = 1 WHERE id = 1", "DELETE FROM u WHERE id = 1", "`u`"},
		"a changed new row":     {"INSERT INTO u VALUES (3, 'c', 0)", "UPDATE u SET n = 7 WHERE id = 3", "`u`"},
		"a key taken again":     {"DELETE FROM u WHERE id = 1", "INSERT INTO u VALUES (1, 'z', 7)", "`u`"},
		"a unique value taken":  {"UPDATE u SET email = 'new' WHERE id = 1", "INSERT INTO u VALUES (3, 'a', 7)", "`u`"},
		"a child of a new row":  {"INSERT INTO u VALUES (3, 'c', 0)", "INSERT INTO child VALUES (30, 3)", "`child`"},
		"a lost parent":         {"DELETE FROM child", "DELETE FROM u WHERE id = 2", "`child`"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, accounts, funds, "CREATE TABLE u (id INT PRIMARY KEY, email CHAR(9) UNIQUE, n INT)", "INSERT INTO u VALUES (1, 'a', 0), (2, 'b', 0)",
				"CREATE TABLE child (id INT PRIMARY KEY, u INT, FOREIGN KEY (u) REFERENCES u (id) ON DELETE CASCADE)", "INSERT INTO child VALUES (20, 2)")
			var xid string
			var dirty []string
			err := w.run(func(ctx context.Context) error {
				require.NoError(t, inTx(ctx, w.db, withdraw, c.ours, withdraw))
				w.Exec(c.outside)
				xid, dirty = tm.XID(ctx), w.Snapshot()
				return errAbort
			})
			require.ErrorIs(t, err, errAbort)
			require.ErrorIs(t, err, tm.ErrRollbackFailed)
			require.ErrorContains(t, err, c.names)
			assert.Equal(t, dirty, w.Snapshot())

			require.NoError(t, w.crashCoordinator())
			w.await("the transaction to be stuck again", func() bool { return w.stats().Stuck == 1 })
			assert.Equal(t, "1", w.undoRows())
			w.await("the instance to reconnect", func() bool { return w.stats().Connections == 2 })
			require.ErrorIs(t, exec(lock.WithTimeout(lock.Require(t.Context()), 0), w.db, withdraw), lock.ErrConflict)

			stuck, _ := w.server.Engine().Transaction(xid)
			_, err = w.server.Engine().ResolveBranch(t.Context(), xid, stuck.Branches[0].ID, protocol.ResolveKeep)
			require.NoError(t, err)
			w.settled()
			assert.Equal(t, dirty, w.Snapshot())
		})
	}
}

func TestAnOutsideWriteToAnotherColumnSurvivesTheRollback(t *testing.T) {
	w := newWorld(t, "CREATE TABLE a (id INT PRIMARY KEY, m INT, note CHAR(9), at TIMESTAMP(6) DEFAULT NOW(6) ON UPDATE NOW(6))", funds)
	global := w.undecided(withdraw)
	w.Exec("UPDATE a SET note = 'outside' WHERE id = 1")
	stamp := w.Column("SELECT at FROM a WHERE id = 1")[0]
	w.end(global, false)
	assert.Equal(t, []string{"1000 outside " + stamp}, w.Column("SELECT CONCAT_WS(' ', m, note, at) FROM a WHERE id = 1"))
	w.settled()
}

func TestARowThatWasPutBackByHandCountsAsRestored(t *testing.T) {
	w := newWorld(t)
	w.undone(func(ctx context.Context) {
		require.NoError(t, inTx(ctx, w.db, withdraw, "DELETE FROM a WHERE id = 2"))
		w.Exec("UPDATE a SET m = 1000 WHERE id = 1")
	})
}
