package driver_test

import (
	"bytes"
	"context"
	"database/sql"
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/lock"
)

func TestTwoWithdrawalsLeave800Or900(t *testing.T) {
	bothEnds(t, func(t *testing.T, commit bool) {
		w := newWorld(t)
		first := w.undecided(withdraw)
		second := w.waiting(func() error {
			return w.run(func(ctx context.Context) error { return exec(ctx, w.open(""), withdraw) })
		})
		assert.Equal(t, "900", w.balance(1))
		w.end(first, commit)
		require.NoError(t, <-second)
		assert.Equal(t, either(commit, "800", "900"), w.balance(1))
		w.settled()
	})
}

// In each case the rival, had it committed, would have kept the holder's rollback from being exact.
func TestLocksCoverAllThatARollbackNeeds(t *testing.T) {
	w := newWorld(t,
		"CREATE TABLE u (id INT PRIMARY KEY, email VARCHAR(40) COLLATE utf8mb4_general_ci UNIQUE, bio VARCHAR(40), n INT, UNIQUE (bio(3)))",
		"INSERT INTO u VALUES (1, 'ann@x', 'abcdef', 0), (2, 'bob@x', NULL, 0)",
		"CREATE TABLE k (name VARCHAR(100) COLLATE utf8mb4_general_ci PRIMARY KEY, n INT)", "INSERT INTO k VALUES ('été', 0), ('a,b;c:d', 0), (REPEAT('x', 90), 0)",
		"CREATE TABLE pair (a INT, b VARBINARY(9), n INT, PRIMARY KEY (a, b))", "INSERT INTO pair VALUES (1, x'00ff', 0)",
		"CREATE TABLE parent (id INT PRIMARY KEY, n INT)", "INSERT INTO parent VALUES (1, 0), (2, 0), (3, 0)",
		"CREATE TABLE child (id INT PRIMARY KEY, p INT, FOREIGN KEY (p) REFERENCES parent (id) ON DELETE CASCADE ON UPDATE CASCADE)",
		"INSERT INTO child VALUES (10, 1), (20, 2)",
		"CREATE TABLE word (w VARCHAR(9) COLLATE utf8mb4_general_ci PRIMARY KEY)", "INSERT INTO word VALUES ('a')",
		"CREATE TABLE tag (id INT PRIMARY KEY, w VARCHAR(9) COLLATE utf8mb4_general_ci, FOREIGN KEY (w) REFERENCES word (w) ON UPDATE CASCADE)",
		"INSERT INTO tag VALUES (1, 'a')",
		"CREATE TABLE zero (id DOUBLE PRIMARY KEY, v FLOAT UNIQUE)", "INSERT INTO zero VALUES (0, 0)",
		"CREATE DATABASE $DB_b", "CREATE TABLE $DB_b.far (id INT PRIMARY KEY, n INT)", "INSERT INTO $DB_b.far VALUES (1, 0)")
	far := "UPDATE " + w.Name + "_b.far SET n = n + 1"
	rivals := w.open("seataLockWait=0s")
	gapless := w.open("seataLockWait=0s&" + w.readCommitted())
	for name, c := range map[string]struct{ holder, rival string }{
		"a row found by a scan":            {"UPDATE u SET n = 1 WHERE id = 1", "UPDATE u SET n = 2 WHERE n = 1"},
		"a deleted key":                    {"DELETE FROM u WHERE id = 1", "INSERT INTO u (id) VALUES (1)"},
		"an update of a deleted key":       {"DELETE FROM u WHERE id = 1", "UPDATE u SET n = 2 WHERE id = 1"},
		"a delete of a deleted key":        {"DELETE FROM u WHERE id = 1", "DELETE FROM u WHERE id IN (1, 9)"},
		"a read of a deleted key":          {"DELETE FROM u WHERE id = 1", "SELECT * FROM u WHERE id = 1 FOR UPDATE"},
		"a read of a deleted value":        {"DELETE FROM u WHERE id = 1", "SELECT * FROM u WHERE email = 'ANN@x' FOR UPDATE"},
		"a shared read":                    {"UPDATE u SET n = 1 WHERE id = 1", "SELECT SUM(n) FROM u LOCK IN SHARE MODE"},
		"a joined read":                    {"UPDATE child SET p = 3 WHERE id = 10", "SELECT n FROM parent JOIN child ON p = parent.id FOR UPDATE"},
		"a moved key":                      {"UPDATE u SET id = 7 WHERE id = 1", "INSERT INTO u (id) VALUES (1)"},
		"an inserted key":                  {"INSERT INTO u (id) VALUES (3)", "INSERT INTO u (id) VALUES (3)"},
		"an ignored insert":                {"INSERT INTO u (id) VALUES (3)", "INSERT IGNORE INTO u (id) VALUES (3)"},
		"an upsert":                        {"INSERT INTO u (id, email) VALUES (3, 'c@x')", "INSERT INTO u (id, email) VALUES (4, 'c@x') ON DUPLICATE KEY UPDATE n = 1"},
		"a freed unique value":             {"UPDATE u SET email = 'new@x' WHERE id = 1", "UPDATE u SET email = 'ANN@X ' WHERE id = 2"},
		"a taken unique value":             {"UPDATE u SET email = 'new@x' WHERE id = 1", "INSERT INTO u (id, email) VALUES (3, 'NEW@x')"},
		"a freed prefix":                   {"DELETE FROM u WHERE id = 1", "UPDATE u SET bio = 'abcXYZ' WHERE id = 2"},
		"a key equal by collation":         {"DELETE FROM k WHERE name = 'été'", "INSERT INTO k VALUES ('ETE  ', 1)"},
		"a key with Seata's separators":    {"UPDATE k SET n = 1 WHERE name = 'a,b;c:d'", "UPDATE k SET n = 2 WHERE n = 1"},
		"a long key":                       {"DELETE FROM k WHERE name LIKE 'xx%'", "INSERT INTO k VALUES (REPEAT('X', 90), 1)"},
		"a composite binary key":           {"DELETE FROM pair", "REPLACE INTO pair VALUES (1, x'00ff', 1)"},
		"a row deleted by a cascade":       {"DELETE FROM parent WHERE id = 1", "INSERT INTO child VALUES (10, 2)"},
		"a row updated by a cascade":       {"UPDATE parent SET id = 9 WHERE id = 1", "DELETE FROM child WHERE p = 9"},
		"a cascade into a held row":        {"UPDATE child SET id = 11 WHERE id = 10", "DELETE FROM parent WHERE id = 1"},
		"a child of a new parent":          {"INSERT INTO parent VALUES (4, 0)", "INSERT INTO child VALUES (40, 4)"},
		"the parent of a deleted child":    {"DELETE FROM child WHERE id = 20", "DELETE FROM parent WHERE id = 2"},
		"a read that a change deselects":   {"UPDATE k SET n = 1", "SELECT n FROM k AS x WHERE x.name = 'ETE' AND n = 0 FOR UPDATE"},
		"a write that a change deselects":  {"UPDATE u SET n = 1", "DELETE FROM u WHERE email = 'ann@x' AND n = 0"},
		"a write that a change makes fail": {"UPDATE k SET n = 1", "UPDATE k SET n = CAST(0 AS UNSIGNED) - n WHERE name = 'été'"},
		"an update to a taken value":       {"UPDATE u SET email = 'new@x' WHERE id = 1", "UPDATE u SET email = 'new@x' WHERE id = 2"},
		"a child of a deleted parent":      {"DELETE FROM parent WHERE id = 3", "INSERT INTO child VALUES (30, 3)"},
		"a move to a deleted parent":       {"DELETE FROM parent WHERE id = 3", "UPDATE child SET p = 3 WHERE id = 10"},
		"an ignored taken value":           {"UPDATE u SET email = 'new@x' WHERE id = 1", "UPDATE IGNORE u SET email = 'new@x' WHERE id = 2"},
		"an ignored taken key":             {"INSERT INTO u (id) VALUES (3)", "UPDATE IGNORE u SET id = 3 WHERE id = 2"},
		"an ignored child":                 {"DELETE FROM parent WHERE id = 3", "INSERT IGNORE INTO child VALUES (30, 3)"},
		"an ignored move":                  {"DELETE FROM parent WHERE id = 3", "UPDATE IGNORE child SET p = 3 WHERE id = 10"},
		"a replaced parent":                {"DELETE FROM child WHERE id = 20", "REPLACE INTO parent VALUES (2, 0)"},
		"a parent spelt anew":              {"DELETE FROM tag", "UPDATE word SET w = 'A'"},
		"a value that is there already":    {"UPDATE u SET n = 1 WHERE id = 1", "UPDATE u SET n = (@n := 1) WHERE n >= COALESCE(@n, 1)"},
		"a zero with a sign":               {"DELETE FROM zero", "INSERT INTO zero VALUES (2, -0e0)"},
		"a key with a sign":                {"DELETE FROM zero", "INSERT INTO zero VALUES (-0e0, 2)"},
		"another database":                 {far, far},
	} {
		w.undone(func(ctx context.Context) {
			execAll(ctx, t, w.db, c.holder)
			held := w.Snapshot()
			for kind, try := range map[string]func(context.Context) error{
				"autocommit":                 func(ctx context.Context) error { return exec(ctx, rivals, c.rival) },
				"Tx":                         func(ctx context.Context) error { return inTx(ctx, rivals, c.rival) },
				"autocommit, READ COMMITTED": func(ctx context.Context) error { return exec(ctx, gapless, c.rival) },
				"Tx, READ COMMITTED":         func(ctx context.Context) error { return inTx(ctx, gapless, c.rival) },
			} {
				assert.ErrorIs(t, w.run(try), lock.ErrConflict, "%s, %s", name, kind)
				assert.ErrorIs(t, try(lock.Require(t.Context())), lock.ErrConflict, "%s, %s under lock.Require", name, kind)
			}
			require.Equal(t, held, w.Snapshot(), name)
		})
	}

	// Locks on what no rollback needs would only cost throughput.
	for _, c := range []struct{ holder, rival string }{
		{"UPDATE u SET n = 1 WHERE id = 1", "UPDATE u SET n = 1 WHERE id = 2"},
		{"UPDATE parent SET n = 1 WHERE id = 1", "INSERT INTO child VALUES (11, 1)"},
		{"INSERT INTO u (id) VALUES (3)", "INSERT INTO u (id) VALUES (4)"},
		{"INSERT INTO child VALUES (11, 1)", "INSERT INTO child VALUES (12, 1)"},
	} {
		w.undone(func(ctx context.Context) {
			execAll(ctx, t, rivals, c.holder)
			w.end(w.undecided(c.rival), false)
		})
	}
}

func TestALockingReadReturnsOnlyDecidedValues(t *testing.T) {
	const query = "SELECT m FROM a WHERE id = 1 FOR UPDATE"
	for _, change := range []string{withdraw, "DELETE FROM a WHERE id = 1"} {
		for _, explicit := range []bool{false, true} {
			t.Run(fmt.Sprintf("%.6s, Tx %v", change, explicit), func(t *testing.T) {
				bothEnds(t, func(t *testing.T, commit bool) {
					w := newWorld(t)
					holder := w.undecided(change)
					ctx, reader := w.begin()
					var m int
					read := w.waiting(func() error {
						if !explicit {
							return w.db.QueryRowContext(ctx, query).Scan(&m)
						}
						tx := beginTx(ctx, t, w.db)
						defer tx.Rollback()
						return tx.QueryRowContext(ctx, query).Scan(&m)
					})
					w.end(holder, commit)
					if err := <-read; commit && change != withdraw {
						require.ErrorIs(t, err, sql.ErrNoRows)
					} else {
						require.NoError(t, err)
						assert.Equal(t, either(commit, 900, 1000), m)
					}
					w.end(reader, true)
					w.settled()
				})
			})
		}
	}
}

func TestWithoutGapLocksAWriteIsNotLostToADeleteThatRollsBack(t *testing.T) {
	const credit = "UPDATE a SET m = m + 100 WHERE id = 1"
	for name, write := range map[string]func(context.Context, *sql.DB) error{
		"autocommit": func(ctx context.Context, db *sql.DB) error { return exec(ctx, db, credit) },
		"Tx":         func(ctx context.Context, db *sql.DB) error { return inTx(ctx, db, "SELECT 1", credit) },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			holder := w.undecided("DELETE FROM a WHERE id = 1")
			link := relay.Start(t, w.addr)
			db := w.open(w.readCommitted() + "&seataProtocol=tcp&seataTC=" + link.Addr())
			var overtake sync.Once
			link.SetFilter(func(_ relay.Direction, data []byte) relay.Verdict {
				if bytes.Contains(data, []byte("a:1")) { // the write has found no row, and asks for the lock
					overtake.Do(func() { assert.NoError(t, holder.Rollback(t.Context())) })
				}
				return relay.Pass
			})
			require.NoError(t, w.run(func(ctx context.Context) error { return write(ctx, db) }))
			assert.Equal(t, "1100", w.balance(1))
		})
	}
}

func TestAnInsertWaitsForAnUndecidedDuplicate(t *testing.T) {
	bothEnds(t, func(t *testing.T, commit bool) {
		w := newWorld(t)
		holder := w.undecided("INSERT INTO a (id, m) VALUES (6, 1)")
		insert := w.waiting(func() error {
			return w.run(func(ctx context.Context) error { return exec(ctx, w.db, "INSERT INTO a (id, m) VALUES (6, 2)") })
		})
		w.end(holder, commit)
		if err := <-insert; commit {
			assert.EqualValues(t, 1062, serverError(t, err))
		} else {
			require.NoError(t, err)
		}
		assert.Equal(t, either(commit, "1", "2"), w.balance(6))
	})
}

func TestRequireWaitsAndLeavesNoBranch(t *testing.T) {
	w := newWorld(t)
	holder := w.undecided(withdraw)
	local := w.waiting(func() error { return exec(lock.Require(t.Context()), w.db, withdraw) })
	w.end(holder, false)
	require.NoError(t, <-local)
	require.NoError(t, inTx(lock.Require(t.Context()), w.db, withdraw))
	assert.Equal(t, "800", w.balance(1))
	assert.EqualValues(t, 1, w.stats().Branches, "the holder's")
	assert.Empty(t, w.Column("SELECT xid FROM undo_log WHERE log_status < 2"))
	w.settled()
}
