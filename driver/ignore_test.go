package driver_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/lock"
)

func ignoringWorld(t *testing.T) *world {
	return newWorld(t,
		"CREATE TABLE u (id INT AUTO_INCREMENT PRIMARY KEY, email VARCHAR(40) COLLATE utf8mb4_general_ci UNIQUE, n INT)",
		"INSERT INTO u VALUES (1, 'ann@x', 0), (2, 'bob@x', 0)",
		"CREATE TABLE slot (id INT PRIMARY KEY, day INT NOT NULL DEFAULT 7, hour INT NOT NULL, UNIQUE (day, hour))", "INSERT INTO slot VALUES (1, 7, 1)",
		"CREATE TABLE twice (id INT PRIMARY KEY, n INT, g INT AS (n * 2) STORED, UNIQUE (g))", "INSERT INTO twice (id, n) VALUES (1, 1)",
		"CREATE TABLE parent (id INT PRIMARY KEY)", "INSERT INTO parent VALUES (1), (2), (3), (4)",
		"CREATE TABLE child (id INT PRIMARY KEY, p INT, FOREIGN KEY (p) REFERENCES parent (id))", "INSERT INTO child VALUES (10, 1)",
		"CREATE TABLE part (id INT PRIMARY KEY, p INT, FOREIGN KEY (p) REFERENCES parent (id) ON DELETE CASCADE)", "INSERT INTO part VALUES (40, 4)",
		"CREATE TABLE pin (id INT PRIMARY KEY, part INT, FOREIGN KEY (part) REFERENCES part (id))",
		"CREATE TABLE odd (kind ENUM('like','love'), day DATE, cents DECIMAL(5,2), code BINARY(2), PRIMARY KEY (kind, day, cents, code))",
		"CREATE TABLE tag (id INT AUTO_INCREMENT PRIMARY KEY, code BINARY(2) DEFAULT '??' UNIQUE, p INT, FOREIGN KEY (p) REFERENCES parent (id))",
		"CREATE TABLE feed (id INT PRIMARY KEY, email VARCHAR(40))", "INSERT INTO feed VALUES (3, 'NEW@x')")
}

// In each case the rival skips a row only because of the holder, who then rolls back.
func TestIgnoreWaitsForWhatMadeItSkipARow(t *testing.T) {
	w := ignoringWorld(t)
	const (
		newUser, newSlot, newDouble = "INSERT INTO u VALUES (3, 'new@x', 0)", "INSERT INTO slot VALUES (2, 7, 0)", "INSERT INTO twice (id, n) VALUES (2, 2)"
		noParent, newChild          = "DELETE FROM parent WHERE id = 3", "INSERT INTO child VALUES (20, 2)"
		newOdd                      = "INSERT INTO odd VALUES ('love', '2024-01-02', 1.5, 'a')"
	)
	cases := [][2]string{
		{newUser, "INSERT IGNORE INTO u (id) SELECT id FROM feed"},
		{newUser, "INSERT IGNORE INTO u (email) SELECT email FROM feed"},
		{newUser, "INSERT IGNORE INTO u (email) SELECT 'free@x' UNION ALL SELECT email FROM feed"},
		{newUser, "INSERT IGNORE INTO u (id) SELECT id + 1 FROM u WHERE id = 2"},
		{newUser, "INSERT IGNORE INTO u (id) VALUES (1 + 2)"},
		{newUser, "INSERT IGNORE INTO u (email) VALUES ('free@x'), (CONCAT('new', '@x'))"},
		{newUser, "INSERT IGNORE INTO u (n, id) VALUES (2, n + 1)"},
		{newUser, "INSERT IGNORE INTO u (id) VALUES (1) ON DUPLICATE KEY UPDATE email = 'new@x'"},
		{newUser, "INSERT IGNORE INTO u (id) VALUES (1) ON DUPLICATE KEY UPDATE n = 3, email = IF(n = 3, 'new@x', 'free@x')"},
		{newUser, "INSERT IGNORE INTO u (id) VALUES (1) ON DUPLICATE KEY UPDATE n = LAST_INSERT_ID(3), email = IF(n = 3, 'new@x', 'free@x')"},
		{newUser, "INSERT IGNORE INTO u (id) VALUES (1) ON DUPLICATE KEY UPDATE email = (@email := 'new@x')"},
		{newUser, "UPDATE IGNORE u, feed SET u.n = 3, u.id = u.n WHERE u.id = 2"},
		{newUser, "UPDATE IGNORE u STRAIGHT_JOIN feed f SET u.email = f.email, f.email = NULL WHERE u.id = 2"},
		{newUser, "UPDATE IGNORE u SET id = id + 1 WHERE id = 2"},
		{newUser, "UPDATE IGNORE u SET email = REPLACE(email, 'bob', 'new') WHERE id = 2"},
		{newUser, "UPDATE IGNORE u SET n = 3, id = n WHERE id = 2"},
		{newUser, "UPDATE IGNORE u, feed SET u.email = feed.email WHERE u.id = feed.id - 1"},
		{newSlot, "INSERT IGNORE INTO slot (id, hour) VALUES (3, 0)"},
		{newSlot, "INSERT IGNORE INTO slot (id, hour) SELECT id, NULL FROM feed"},
		{newSlot, "UPDATE IGNORE slot SET hour = 0 WHERE id = 1"},
		{newDouble, "INSERT IGNORE INTO twice (id, n) VALUES (3, 2)"},
		{newDouble, "INSERT IGNORE INTO twice (id, n) SELECT id, 2 FROM feed"},
		{newDouble, "UPDATE IGNORE twice SET n = n + 1 WHERE id = 1"},
		{newOdd, "INSERT IGNORE INTO odd VALUES ('LOVE', '2024-1-2', 1.499, 'a')"},
		{newOdd, "INSERT IGNORE INTO odd SELECT 2, 20240102, '1.5', 'a' FROM feed"},
		{noParent, "INSERT IGNORE INTO child SELECT 30, id FROM feed"},
		{noParent, "INSERT IGNORE INTO child VALUES (30, (SELECT id FROM feed))"},
		{noParent, "UPDATE IGNORE child SET p = p + 2"},
		{noParent, "UPDATE IGNORE child c SET p = 4, c.p = c.p - 1"},
		{noParent, "INSERT IGNORE INTO tag (p) VALUES (3)"},
		{"INSERT INTO tag (p) VALUES (1)", "INSERT IGNORE INTO tag (p) VALUES (2)"},
		{newChild, "DELETE IGNORE FROM parent WHERE id = 2"},
		{newChild, "DELETE IGNORE FROM parent WHERE id < 4"},
		{newChild, "DELETE IGNORE parent FROM parent JOIN feed ON parent.id = feed.id - 1"},
		{newChild, "UPDATE IGNORE parent SET id = 9 WHERE id = 2"},
		{"UPDATE child SET p = 2", "DELETE IGNORE FROM parent WHERE id = 2"},
	}
	if !w.Version().MySQLAtLeast("9.6") { // That server does not skip the row, from any client: see the next test.
		cases = append(cases, [2]string{"INSERT INTO pin VALUES (1, 40)", "DELETE IGNORE FROM parent WHERE id = 4"})
	}
	if w.Version().MySQLAtLeast("8.0.13") {
		w.Exec("CREATE TABLE word (id INT PRIMARY KEY, w VARCHAR(9) COLLATE utf8mb4_bin, UNIQUE ((LOWER(w))))")
		cases = append(cases, [2]string{"INSERT INTO word VALUES (1, 'new@X')", "INSERT IGNORE INTO word SELECT * FROM feed"})
	}
	rivals, gapless := w.open("seataLockWait=0s"), w.open("seataLockWait=0s&"+w.readCommitted())
	for _, c := range cases {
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
}

// MySQL 9.6.0 deletes the parent and its part, and leaves the pin an orphan. The other servers skip the row.
func TestAnIgnoredCascadePastAGrandchildIsUndone(t *testing.T) {
	w := ignoringWorld(t)
	w.Exec("INSERT INTO pin VALUES (1, 40)")
	w.undone(func(ctx context.Context) { execAll(ctx, t, w.db, "DELETE IGNORE FROM parent WHERE id = 4") })
}

// A second run of the derived table would go on counting, and name other values than the write met.
func TestIgnoreWaitsForAValueThatAJoinHasCounted(t *testing.T) {
	w := ignoringWorld(t)
	rival := pin(t, w.open("seataLockWait=0s"))
	w.undone(func(ctx context.Context) {
		execAll(ctx, t, w.db, "INSERT INTO u VALUES (3, '3', 0)")
		for _, renumber := range []string{
			"UPDATE IGNORE u JOIN (SELECT @n := @n + 1 AS place FROM feed) d SET u.email = d.place WHERE u.id = 2",
			"UPDATE IGNORE u JOIN (SELECT @n + 1 AS place FROM feed LIMIT 1) d SET u.email = d.place, u.n = (@n := 50) WHERE u.id = 2",
		} {
			execAll(t.Context(), t, rival, "SET @n = 2")
			assert.ErrorIs(t, w.run(func(ctx context.Context) error { return exec(ctx, rival, renumber) }), lock.ErrConflict, renumber)
		}
	})
}

func TestIgnoreDoesNotWaitForOtherRows(t *testing.T) {
	w := ignoringWorld(t)
	rivals := w.open("seataLockWait=0s")
	w.undone(func(ctx context.Context) {
		execAll(ctx, t, w.db, "INSERT INTO u VALUES (7, 'other@x', 0)", "INSERT INTO child VALUES (20, 2)", "INSERT INTO twice (id, n) VALUES (2, 2)")
		for _, rival := range []string{
			"INSERT IGNORE INTO u (email) SELECT 'ann@x' FROM feed",
			"INSERT IGNORE INTO u (id, email) VALUES (0 + 1, UUID())",
			"INSERT IGNORE INTO twice (id, n) VALUES (3, 1)",
			"INSERT IGNORE INTO child SELECT 30, id + 9 FROM feed",
			"INSERT IGNORE INTO u (id) VALUES (1) ON DUPLICATE KEY UPDATE id = LAST_INSERT_ID(id), email = 'bob@x'",
			"INSERT IGNORE INTO u (id) VALUES (1) ON DUPLICATE KEY UPDATE n = 2, email = IF(n = 2, 'bob@x', 'other@x')",
			"UPDATE IGNORE u, twice t SET u.n = t.n, u.email = IF(`t`.`n` = 1, 'bob@x', 'other@x') WHERE u.id = 1 AND t.id = 1",
			"UPDATE IGNORE u SET id = id + 1 WHERE id = 1",
			"UPDATE IGNORE u SET n = 2, id = n WHERE id = 1",
			"UPDATE IGNORE child SET p = 20, p = p - 1 WHERE id = 10",
			"INSERT IGNORE INTO tag (p) VALUES (99)",
			"DELETE IGNORE FROM parent WHERE id = 1",
		} {
			assert.NoError(t, w.run(func(ctx context.Context) error { return exec(ctx, rivals, rival) }), rival)
		}
	})
}

func TestIgnoreNamesAParentByADefaultWithEscapes(t *testing.T) {
	for _, value := range []string{"X'00000000'", "X'5C271A0A'", "X'223B600D'"} {
		w := newWorld(t, "CREATE TABLE parent (id BINARY(4) PRIMARY KEY)", "INSERT INTO parent VALUES ("+value+")",
			"CREATE TABLE child (id INT PRIMARY KEY, p BINARY(4) DEFAULT "+value+", FOREIGN KEY (p) REFERENCES parent (id))")
		rivals := w.open("seataLockWait=0s")
		insert := func(ctx context.Context) error { return exec(ctx, rivals, "INSERT IGNORE INTO child (id) VALUES (1)") }
		global := w.undecided("DELETE FROM parent")
		assert.ErrorIs(t, w.run(insert), lock.ErrConflict, value)
		w.end(global, true)
		assert.NoError(t, w.run(insert), value)
	}
}

func TestIgnoreIsRefusedIfAnAbsentParentCannotBeNamed(t *testing.T) {
	w := ignoringWorld(t)
	w.undone(func(ctx context.Context) {
		require.ErrorIs(t, exec(ctx, w.db, "INSERT IGNORE INTO child VALUES (30, id + 1)"), driver.ErrUnsupported)
		require.NoError(t, exec(ctx, w.db, "INSERT IGNORE INTO child VALUES (2, id + 1)"))
	})
}
