package driver_test

import (
	"context"
	"database/sql"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/lock"
)

func TestAWriteSeesRowsNewerThanItsTxsSnapshot(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE TABLE p (k INT PRIMARY KEY)", "CREATE TABLE q LIKE p", "CREATE VIEW v AS SELECT k, COUNT(*) c FROM p GROUP BY k")
	for _, statement := range []string{
		"UPDATE a SET m = 0 WHERE id IN (SELECT k FROM p)",
		"UPDATE a SET m = 0 WHERE id IN (SELECT k FROM p UNION SELECT k FROM q)",
		"UPDATE a JOIN v ON k = id SET m = 0",
		"DELETE FROM a WHERE id IN (SELECT k FROM v)",
		"DELETE IGNORE FROM a WHERE id IN (SELECT k FROM v) LIMIT 1",
		"UPDATE a SET m = 0, id = -id WHERE id IN (SELECT k FROM p UNION SELECT k FROM q)",
		"UPDATE a SET m = 0 WHERE RAND() < 2 AND id IN (SELECT k FROM p)",
	} {
		w.undone(func(ctx context.Context) {
			tx := beginTx(ctx, t, w.db)
			execAll(ctx, t, tx, "SELECT COUNT(*) FROM p")
			w.Exec("INSERT INTO p VALUES (1)")
			execAll(ctx, t, tx, statement)
			require.NoError(t, tx.Commit())
			assert.Equal(t, []string{"2", "3", "4", "5"}, w.Column("SELECT id FROM a WHERE m > 0"), statement)
			w.Exec("DELETE FROM p")
		})
	}
}

func TestAWriteLeavesTheSnapshotToItsTxsFirstRead(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE TABLE p (k INT PRIMARY KEY)", "INSERT INTO p VALUES (1)", "CREATE TABLE later LIKE p")
	if w.Version().MySQLBefore("8.0") { // It has no syntax to lock every arm of a UNION.
		return
	}
	for _, statement := range []string{
		"UPDATE a SET m = 0 WHERE id IN (SELECT k FROM p)",
		"UPDATE a SET m = 0 WHERE id IN (SELECT k FROM p UNION SELECT 2)",
		"UPDATE a SET m = 0 WHERE id IN ((SELECT k FROM p) UNION SELECT k + 1 FROM p)",
		"DELETE a FROM a JOIN (SELECT k FROM p UNION ALL SELECT 2 FROM p UNION DISTINCT SELECT 3 FROM p) d ON k = id",
		"DELETE FROM a WHERE id IN (WITH RECURSIVE r AS (SELECT k FROM p UNION SELECT k + 1 FROM r WHERE k < 3) SELECT k FROM r)",
		"INSERT INTO a (id, m) SELECT k + 10, 0 FROM p UNION ALL SELECT k + 20, 0 FROM p ORDER BY 1",
	} {
		w.undone(func(ctx context.Context) {
			tx := beginTx(ctx, t, w.db)
			execAll(ctx, t, tx, statement)
			w.Exec("INSERT INTO later VALUES (1)")
			var seen int
			require.NoError(t, tx.QueryRowContext(ctx, "SELECT COUNT(*) FROM later").Scan(&seen))
			assert.Equal(t, 1, seen, statement)
			require.NoError(t, tx.Commit())
			w.Exec("DELETE FROM later")
		})
	}
}

func TestAWriteThroughARandomViewChangesAsManyRowsAsItYields(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE TABLE ticket AS SELECT id FROM a", "CREATE VIEW draw AS SELECT id FROM ticket ORDER BY RAND() LIMIT 1")
	for range 8 {
		w.undone(func(ctx context.Context) {
			execAll(ctx, t, w.db, "UPDATE a JOIN draw USING (id) SET m = 0")
			assert.Len(t, w.Column("SELECT id FROM a WHERE m = 0"), 1)
		})
	}
}

func TestASharedReadInAReadOnlyTxRespectsLocks(t *testing.T) {
	w := newWorld(t)
	holder := w.undecided(withdraw)
	ctx := lock.WithTimeout(lock.Require(t.Context()), 0)
	tx, err := w.db.BeginTx(ctx, &sql.TxOptions{ReadOnly: true})
	require.NoError(t, err)
	require.NoError(t, exec(ctx, tx, "SELECT m FROM a WHERE id = 2 LOCK IN SHARE MODE"))
	require.ErrorIs(t, exec(ctx, tx, "SELECT m FROM a WHERE id = 1 LOCK IN SHARE MODE"), lock.ErrConflict)
	require.NoError(t, tx.Rollback())
	w.end(holder, false)
}

func TestChildrenThatOnlyASnapshotHasDoNotPassForOldOrphans(t *testing.T) {
	w := newWorld(t, "CREATE TABLE parent (id INT PRIMARY KEY)", "INSERT INTO parent VALUES (1)",
		"CREATE TABLE child (id INT PRIMARY KEY, p INT, FOREIGN KEY (p) REFERENCES parent (id) ON DELETE CASCADE)", "INSERT INTO child VALUES (1, 1)")
	ctx, global := w.begin()
	tx := beginTx(ctx, t, w.open(either(w.IsMariaDB(), "innodb_snapshot_isolation=OFF", "")))
	execAll(ctx, t, tx, "SELECT COUNT(*) FROM child")
	w.Exec("DELETE FROM parent")
	execAll(ctx, t, tx, "INSERT INTO parent VALUES (1)")
	require.NoError(t, tx.Commit())

	w.Exec("INSERT INTO child VALUES (2, 1)")
	require.ErrorContains(t, global.Rollback(t.Context()), "gave it a child")
	assert.Equal(t, []string{"1"}, w.Column("SELECT id FROM parent"))
}
