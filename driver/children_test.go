package driver_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/lock"
)

// In each case the rival fails only because of the holder, who then rolls back.
func TestAParentWaitsForTheUndecidedChildThatHoldsItInPlace(t *testing.T) {
	w := ignoringWorld(t)
	w.Exec("CREATE TABLE place (id INT PRIMARY KEY, a INT, b INT, UNIQUE (a, b))")
	w.Exec("CREATE TABLE visit (id INT PRIMARY KEY, a INT, b INT, FOREIGN KEY (a, b) REFERENCES place (a, b))")
	w.Exec("INSERT INTO place VALUES (1, 1, 1)")
	const newChild, newVisit = "INSERT INTO child VALUES (20, 2)", "INSERT INTO visit VALUES (1, 1, 1)"
	rivals, gapless := w.open("seataLockWait=0s"), w.open("seataLockWait=0s&"+w.readCommitted())
	for _, c := range [][2]string{
		{newChild, "DELETE FROM parent WHERE id = 2"},
		{newChild, "DELETE FROM parent WHERE id BETWEEN 2 AND 3"},
		{newChild, "DELETE FROM parent WHERE id > 1 ORDER BY id LIMIT 1"},
		{newChild, "DELETE parent FROM parent JOIN feed ON parent.id = feed.id - 1"},
		{newChild, "UPDATE parent SET id = 9 WHERE id = 2"},
		{newVisit, "REPLACE INTO place VALUES (1, 5, 5)"},
		{newChild, "INSERT INTO parent VALUES (2) ON DUPLICATE KEY UPDATE id = 9"},
		{newVisit, "DELETE FROM place WHERE id = 1"},
		{newVisit, "UPDATE place SET b = 2 WHERE id = 1"},
		{newVisit, "INSERT INTO place VALUES (1, 5, 5) ON DUPLICATE KEY UPDATE b = 2"},
		{"UPDATE child SET p = 2", "DELETE FROM parent WHERE id = 2"},
		{"INSERT INTO pin VALUES (1, 40)", "DELETE FROM parent WHERE id = 4"},
	} {
		holder, rival := c[0], c[1]
		w.undone(func(ctx context.Context) {
			execAll(ctx, t, w.db, holder)
			held := w.Snapshot()
			assert.ErrorIs(t, w.run(func(ctx context.Context) error { return exec(ctx, rivals, rival) }), lock.ErrConflict, rival)
			assert.ErrorIs(t, w.run(func(ctx context.Context) error { return inTx(ctx, gapless, rival) }), lock.ErrConflict, rival)
			assert.ErrorIs(t, exec(lock.Require(t.Context()), rivals, rival), lock.ErrConflict, rival)
			require.Equal(t, held, w.Snapshot(), rival)
		})
	}

	w.undone(func(ctx context.Context) {
		execAll(ctx, t, w.db, newChild)
		err := exec(lock.Require(t.Context()), rivals, "DELETE FROM parent WHERE id = 1")
		assert.EqualValues(t, sqlconn.ErrRowIsReferenced, serverError(t, err), "its child is decided")
	})

	for _, commit := range []bool{false, true} {
		w.Exec("INSERT IGNORE INTO parent VALUES (2)")
		holder := w.undecided(newChild)
		deleted := w.waiting(func() error { return exec(lock.Require(t.Context()), w.db, "DELETE FROM parent WHERE id = 2") })
		w.end(holder, commit)
		if err := <-deleted; commit {
			assert.EqualValues(t, sqlconn.ErrRowIsReferenced, serverError(t, err))
		} else {
			assert.NoError(t, err)
		}
	}
}
