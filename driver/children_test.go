package driver_test

import (
	"context"
	"database/sql"
	"testing"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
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

// Two services share a database, and each has privileges on its own table alone.
func TestAParentIsLockedForAChildThatItsAccountCannotSee(t *testing.T) {
	w := newWorld(t, "CREATE TABLE parent (id INT PRIMARY KEY, code VARCHAR(5) UNIQUE)", "INSERT INTO parent VALUES (1, 'a'), (2, 'b')",
		"CREATE TABLE child (id INT PRIMARY KEY, p INT, code VARCHAR(5), FOREIGN KEY (p) REFERENCES parent (id), FOREIGN KEY (code) REFERENCES parent (code))",
		"INSERT INTO child VALUES (1, 1, NULL), (2, NULL, 'B')")
	parents, children := w.restricted("parent", "seataLockWait=0s"), w.restricted("child", "seataLockWait=0s")
	for _, c := range []struct {
		holder *sql.DB
		held   string
		rival  *sql.DB
		write  string
	}{
		{parents, "INSERT INTO parent VALUES (3, 'c')", children, "INSERT INTO child VALUES (3, 3, NULL)"},
		{parents, "UPDATE parent SET code = 'c' WHERE id = 1", children, "INSERT INTO child VALUES (3, NULL, 'C')"},
		{children, "DELETE FROM child WHERE id = 1", parents, "DELETE FROM parent WHERE id = 1"},
		{children, "DELETE FROM child WHERE id = 2", parents, "UPDATE parent SET code = 'c' WHERE id = 2"},
	} {
		w.undone(func(ctx context.Context) {
			execAll(ctx, t, c.holder, c.held)
			require.ErrorIs(t, w.run(func(ctx context.Context) error { return exec(ctx, c.rival, c.write) }), lock.ErrConflict, c.write)
		})
	}

	w.undone(func(ctx context.Context) {
		execAll(ctx, t, parents, "INSERT INTO parent VALUES (3, 'c')")
		assert.NoError(t, exec(lock.Require(t.Context()), children, "INSERT INTO child VALUES (3, 2, 'a')"), "its parents are decided")
		w.Exec("DELETE FROM child WHERE id = 3")
	})
}

// restricted opens an instance whose account has privileges on one table alone.
func (w *world) restricted(table, params string) *sql.DB {
	user := w.Name + table
	w.Exec("CREATE USER " + user)
	w.t.Cleanup(func() { w.Exec("DROP USER " + user) })
	w.Exec("GRANT ALL ON undo_log TO "+user, "GRANT SELECT, INSERT, UPDATE, DELETE ON "+table+" TO "+user)
	return w.open(params, driver.WithMySQL(func(c *mysql.Config) { c.User, c.Passwd = user, "" }))
}

// Without gap locks, only the parent's row can make the rollback wait for the rival. The first child is an old orphan.
func TestARollbackWaitsForARivalThatHoldsAParentWhichItCannotRead(t *testing.T) {
	w := newWorld(t, "CREATE TABLE parent (id INT PRIMARY KEY)", "INSERT INTO parent VALUES (1), (2)",
		"CREATE TABLE child (id INT PRIMARY KEY, p INT, FOREIGN KEY (p) REFERENCES parent (id))",
		"SET foreign_key_checks = 0", "INSERT INTO child VALUES (1, 7), (2, 1)", "SET foreign_key_checks = 1")
	children := w.restricted("child", "")
	before := w.Snapshot()
	for _, c := range [][2]string{
		{"DELETE FROM child", "DELETE FROM parent WHERE id = 1"},
		{"DELETE FROM child", "UPDATE parent SET id = 9 WHERE id = 1"},
		{"UPDATE child SET p = 2", "DELETE FROM parent WHERE id = 1"},
	} {
		ctx, holder := w.begin()
		execAll(ctx, t, children, c[0])
		ctx, rival := w.begin()
		tx := beginTx(ctx, t, w.open(w.readCommitted())) // A new instance, which does not know that the key is contended.
		execAll(ctx, t, tx, c[1])
		rolledBack := make(chan error, 1)
		go func() { rolledBack <- holder.Rollback(t.Context()) }()
		w.await("the rollback to write, or to end", func() bool {
			const writing = "SELECT id FROM information_schema.processlist WHERE user = ? AND info REGEXP '^ *(INSERT|UPDATE) '"
			return len(rolledBack) > 0 || len(w.Column(writing, w.Name+"child")) > 0
		})
		assert.ErrorIs(t, tx.Commit(), lock.ErrConflict, c)
		require.NoError(t, <-rolledBack, c)
		w.end(rival, true)
		require.Equal(t, before, w.Snapshot(), c)
		w.settled()
	}
}

func TestANewCascadeIntoAHiddenTableIsNoticedAtOnce(t *testing.T) {
	w := newWorld(t, "CREATE TABLE parent (id INT PRIMARY KEY)", "INSERT INTO parent VALUES (1)")
	if w.Version().MySQLBefore("8.0.0") { // Its only sign is a rehearsal, whose answer is remembered.
		return
	}
	parents := pin(t, w.restricted("parent", ""))
	w.undone(func(ctx context.Context) { execAll(ctx, t, parents, "DELETE FROM parent") })
	w.Exec("CREATE TABLE child (id INT PRIMARY KEY, p INT, FOREIGN KEY (p) REFERENCES parent (id) ON DELETE CASCADE)", "INSERT INTO child VALUES (1, 1)")
	w.undone(func(ctx context.Context) {
		assert.ErrorIs(t, exec(ctx, parents, "DELETE FROM parent"), driver.ErrUnsupported)
	})
}
