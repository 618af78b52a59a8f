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
				"UPDATE u SET n = 1 WHERE id = 2 || id = 1",
				"UPDATE u SET n = 1 WHERE id = 1 XOR code = 2",
				"UPDATE u SET n = 1 WHERE id = 1 AND @seen := n = 0 OR n = 1",
				"UPDATE u SET n = 1 WHERE id = 1 AND CASE WHEN n = 0 OR n = 1 THEN 1 END",
				"UPDATE u SET n = 1 WHERE CASE WHEN n BETWEEN 0 AND 1 THEN CASE n WHEN 0 THEN 1 END END = 1 AND id = 1",
				"UPDATE u SET n = 1 WHERE id = CASE WHEN 1 = 1 AND 2 > 1 THEN 1 ELSE 2 END",
				"UPDATE u JOIN pair ON u.id = 1 AND CASE b WHEN 1 THEN 1 END SET u.n = 1",
				"DELETE FROM u WHERE (id, n) IN ((1, 0), (2, 0))",
				"UPDATE u JOIN pair ON pair.a = u.code SET u.n = 1 WHERE u.id = 1 OR u.id = 2",
				"SELECT n FROM u WHERE id = 1 OR code > 2 FOR UPDATE",
				"INSERT INTO u VALUES (1, 'bob', 7, 0) ON DUPLICATE KEY UPDATE n = n + 1",
				"INSERT INTO u VALUES (7, 'ANN', 2, 0), (3, 'x', 8, 0) ON DUPLICATE KEY UPDATE n = n + 1",
			},
			passes: []string{
				"UPDATE u SET n = n + 1 WHERE id = 2 OR id = 7",
				"UPDATE u SET n = n + 1 WHERE id = 2 OR NOT id = 1",
				"UPDATE u SET n = n + 1 WHERE CASE WHEN n > 0 AND id = 1 AND n < 9 THEN 0 ELSE 1 END",
				"UPDATE u JOIN (SELECT 1 AS end) d SET n = n + 1 WHERE CASE WHEN end AND id = 1 AND end THEN 0 ELSE end END",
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

func TestAStatementWaitsForAKeyThatItComputes(t *testing.T) {
	w := newWorld(t, accounts, funds,
		"CREATE TABLE u (id BINARY(16) PRIMARY KEY, email VARCHAR(9) COLLATE utf8mb4_general_ci UNIQUE, day DATE UNIQUE, n INT)",
		"INSERT INTO u VALUES (UNHEX(REPEAT('ab', 16)), 'ann', '2024-01-02', 0), ('b', 'bob', NULL, 0)",
		"CREATE TABLE pair (x INT, y INT, n INT, PRIMARY KEY (x, y))", "INSERT INTO pair VALUES (1, 2, 0), (2, 2, 0)",
		"CREATE FUNCTION same(n INT) RETURNS INT DETERMINISTIC RETURN n",
		"CREATE FUNCTION broken() RETURNS DATE NO SQL BEGIN SIGNAL SQLSTATE '45000'; RETURN NULL; END",
		"CREATE FUNCTION counted(n INT) RETURNS INT DETERMINISTIC BEGIN SET @calls = @calls + 1; RETURN n; END")
	const uuid = "abababab-abab-abab-abab-abababababab"
	toBinary := either(w.IsMariaDB() || w.Version().MySQLBefore("8.0"), "UNHEX(REPLACE(?, '-', ''))", "UUID_TO_BIN(?)")
	global := w.undecided("DELETE FROM a WHERE id = 1", "UPDATE a SET m = 0 WHERE id = 3", "DELETE FROM u WHERE email = 'ann'", "DELETE FROM pair WHERE x = 1")
	held := w.Snapshot()
	for _, params := range []string{"", "interpolateParams=true&" + w.readCommitted()} {
		conn := pin(t, w.open("seataLockWait=0s&"+params))
		execAll(t.Context(), t, conn, "SET @v = 1")
		for rival, args := range map[string][]any{
			"UPDATE a SET m = 1 WHERE id = ? + 1":                                                   {0},
			"UPDATE a SET m = 1 WHERE 3 - 2 = id":                                                   nil,
			"UPDATE a SET m = 1 WHERE id = ? DIV 2 AND m = 1000":                                    {6},
			"UPDATE a SET m = 1 WHERE id = @v":                                                      nil,
			"UPDATE a SET m = 1 WHERE id = same(1)":                                                 nil,
			"DELETE FROM a WHERE id IN (2, CAST(? AS UNSIGNED))":                                    {"1"},
			"SELECT m FROM a WHERE id = CONVERT(?, SIGNED) FOR UPDATE":                              {"1"},
			"UPDATE u SET n = 1 WHERE id = " + toBinary:                                             {uuid},
			"UPDATE u SET n = 1 WHERE email = LOWER(?)":                                             {"ANN"},
			"UPDATE u SET n = 1 WHERE email = ? COLLATE utf8mb4_general_ci":                         {"ANN"},
			"UPDATE u SET n = 1 WHERE day = DATE '2024-01-01' + INTERVAL ? DAY":                     {1},
			"UPDATE pair SET n = 1 WHERE (x, y) = (1, 2)":                                           nil,
			"UPDATE pair SET n = 1 WHERE (1, 1 + 1) = (x, y)":                                       nil,
			"UPDATE pair SET n = 1 WHERE ROW(x, y) IN (ROW(1, 2))":                                  nil,
			"UPDATE a JOIN pair ON y = 2 SET m = 1 WHERE a.id = 1":                                  nil,
			"UPDATE a JOIN pair ON a.id = 1 SET m = 1":                                              nil,
			"UPDATE pair p JOIN a ON p.x = ? AND a.id = p.y SET n = 1 WHERE p.y = 2":                {1},
			"DELETE t FROM pair JOIN (a t JOIN a b ON t.id = @v AND b.id = 2) ON y = 2":             nil,
			"SELECT m FROM pair LEFT JOIN a ON a.id = 1 WHERE x = 2 FOR UPDATE":                     nil,
			"INSERT INTO u VALUES (" + toBinary + ", 'bob', NULL, 0) ON DUPLICATE KEY UPDATE n = 1": {uuid},
		} {
			assert.ErrorIs(t, w.run(func(ctx context.Context) error { return exec(ctx, conn, rival, args...) }), lock.ErrConflict, "%s: %s", params, rival)
		}
		joining := w.open("seataLockWait=0s&sql_mode=PIPES_AS_CONCAT&" + params)
		for _, rival := range []string{"UPDATE u SET n = 1 WHERE email = 'a' || 'nn'", "UPDATE a SET m = 1 WHERE m || 'x' = '1000x' AND id = 1"} {
			assert.ErrorIs(t, w.run(func(ctx context.Context) error { return exec(ctx, joining, rival) }), lock.ErrConflict, "%s: %s", params, rival)
		}
		require.Equal(t, held, w.Snapshot())

		for _, passer := range []string{
			"UPDATE a SET m = 1 WHERE id = 1 + 1",
			"UPDATE a SET m = 1 WHERE id = 1 + m",
			"UPDATE a SET m = 1 WHERE id = 1 IS NULL",
			"UPDATE a JOIN pair ON a.id = y AND x = 1 + 1 SET m = 1",
			"UPDATE u SET n = 1 WHERE n = 0 OR day = broken()", // The server never comes to the call.
		} {
			ctx, other := w.begin()
			assert.NoError(t, exec(ctx, conn, passer), passer)
			w.end(other, false)
		}
	}
	w.end(global, false)

	// Working the key out leaves no trace in the variables.
	conn := pin(t, w.db)
	var calls [2]int
	for i, ctx := range []context.Context{t.Context(), lock.Require(t.Context())} {
		execAll(ctx, t, conn, "SET @calls = 0", "UPDATE a SET m = 1 WHERE id = counted(9)")
		require.NoError(t, conn.QueryRowContext(ctx, "SELECT @calls").Scan(&calls[i]))
	}
	assert.Equal(t, calls[0], calls[1])
}

func TestALockingSubqueryWaitsIfItsJoinRefersToTheOuterQuery(t *testing.T) {
	w := newWorld(t, "CREATE TABLE u (id INT PRIMARY KEY)", "CREATE TABLE v (id INT PRIMARY KEY)", "CREATE TABLE x (id INT, k INT, n INT, PRIMARY KEY (id, k))",
		"INSERT INTO u VALUES (1)", "INSERT INTO v VALUES (1)", "INSERT INTO x VALUES (1, 2, 0)")
	rivals := w.open("seataLockWait=0s")
	read := func(ctx context.Context) error {
		return exec(ctx, rivals, "SELECT (SELECT MAX(n) FROM v JOIN x ON x.id = v.id AND v.id = u.id FOR UPDATE) FROM u")
	}
	global := w.undecided("UPDATE x SET n = 1")
	assert.ErrorIs(t, w.run(read), lock.ErrConflict)
	w.end(global, true)
	assert.NoError(t, w.run(read))
}
