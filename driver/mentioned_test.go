package driver_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/lock"
)

func TestAStatementWaitsForAKeyHoweverItIsSpelledOut(t *testing.T) {
	w := newWorld(t,
		"CREATE TABLE u (id INT PRIMARY KEY, email VARCHAR(9) COLLATE utf8mb4_general_ci UNIQUE, code INT UNIQUE, n INT)",
		"INSERT INTO u VALUES (1, 'ann', 1, 0), (2, 'bob', 2, 0), (3, 'cy', 3, 0)",
		"CREATE TABLE pair (a INT, b INT, n INT, PRIMARY KEY (a, b))", "INSERT INTO pair VALUES (1, 1, 0), (1, 2, 0), (2, 2, 0)")
	const (
		noAnn, changedAnn = "DELETE FROM u WHERE id = 1", "UPDATE u SET n = 9 WHERE id = 1"
		noPair            = "DELETE FROM pair WHERE a = 1 AND b = 1"
	)
	rivals, gapless := w.open("seataLockWait=0s"), w.open("seataLockWait=0s&"+w.readCommitted())
	for holder, c := range map[string]struct{ waits, passes []string }{
		noAnn: {
			waits: []string{
				"UPDATE u SET n = 1 WHERE id = 1 OR id = 2",
				"UPDATE u SET n = 1 WHERE id = 1 OR code BETWEEN 2 AND 2",
				"UPDATE u SET n = 1 WHERE id = 2 OR email = 'ANN'",
				"UPDATE u SET n = 1 WHERE id <=> 1",
				"DELETE FROM u WHERE (id, n) IN ((1, 0), (2, 0))",
				"UPDATE u JOIN pair ON pair.a = u.code SET u.n = 1 WHERE u.id = 1 OR u.id = 2",
				"SELECT n FROM u WHERE id = 1 OR code > 2 FOR UPDATE",
				"INSERT INTO u VALUES (1, 'bob', 7, 0) ON DUPLICATE KEY UPDATE n = n + 1",
				"INSERT INTO u VALUES (7, 'ANN', 2, 0), (3, 'x', 8, 0) ON DUPLICATE KEY UPDATE n = n + 1",
			},
			passes: []string{
				"UPDATE u SET n = n + 1 WHERE id = 2 OR id = 7",
				"UPDATE u SET n = n + 1 WHERE id = 2 OR NOT id = 1",
				"INSERT INTO u VALUES (2, 'ann', 1, 0) ON DUPLICATE KEY UPDATE n = n + 1",
				"INSERT INTO u VALUES (7, 'bob', 7, 0) ON DUPLICATE KEY UPDATE n = n + 1",
			},
		},
		changedAnn: {
			waits: []string{
				"UPDATE u SET n = 1 WHERE (id = 1 AND n = 0) OR (id = 2 AND n = 0)",
				"UPDATE u AS x SET n = 1 WHERE (x.email, n) = ('ann', 0)",
				"SELECT n FROM u WHERE n = 0 AND (code = 1 OR code = 2) LOCK IN SHARE MODE",
			},
		},
		noPair: {
			waits: []string{
				"UPDATE pair SET n = 1 WHERE a = 1 AND b = 1 OR a = 2 AND b = 2",
				"DELETE FROM pair WHERE a = 1 AND (b = 1 OR b = 2)",
			},
			passes: []string{"UPDATE pair SET n = n + 1 WHERE a = 1 AND b = 3 OR a = 2 AND b IN (1, 2)"},
		},
	} {
		global := w.undecided(holder)
		held := w.Snapshot()
		for _, rival := range c.waits {
			assert.ErrorIs(t, w.run(func(ctx context.Context) error { return exec(ctx, rivals, rival) }), lock.ErrConflict, rival)
			assert.ErrorIs(t, w.run(func(ctx context.Context) error { return inTx(ctx, gapless, rival) }), lock.ErrConflict, rival)
		}
		require.Equal(t, held, w.Snapshot(), holder)
		for _, rival := range c.passes {
			// Another instance, which does not count the keys above as contended.
			ctx, passer := w.begin()
			assert.NoError(t, exec(ctx, w.db, rival), rival)
			w.end(passer, false)
		}
		w.end(global, false)
	}

	w.undone(func(ctx context.Context) {
		execAll(ctx, t, w.db, changedAnn)
		err := exec(lock.Require(t.Context()), gapless, "DELETE FROM u WHERE (email = ? AND n = ?) OR (email = ? AND n = ?)", "x", 1, "ann", 0)
		assert.ErrorIs(t, err, lock.ErrConflict)
	})
}
