package driver_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/lock"
)

func TestOddReadsAreExactOrWait(t *testing.T) {
	const answers, waits = true, false
	reads := map[string]bool{
		"SELECT id FROM t ORDER BY e, id":                                                                                              answers,
		"SELECT id, e FROM t ORDER BY 2 DESC, 1 LIMIT 3":                                                                               answers,
		"SELECT DISTINCT e FROM t ORDER BY e":                                                                                          answers,
		"SELECT e, COUNT(*) FROM t GROUP BY e ORDER BY e DESC":                                                                         answers,
		"SELECT d.id FROM (SELECT id, s FROM t) d ORDER BY d.s, id":                                                                    answers,
		"SELECT id, RANK() OVER (ORDER BY e) FROM t ORDER BY id":                                                                       answers,
		"SELECT id, UPPER(e) FROM t WHERE e > 'b' ORDER BY id":                                                                         answers,
		"SELECT id, z, z + 1 FROM t WHERE z < 30 ORDER BY z, id":                                                                       answers,
		"SELECT id, twice, tag, price FROM t WHERE twice > 2 ORDER BY id":                                                              answers,
		"WITH t AS (SELECT id + 1 AS id FROM t) SELECT id FROM t ORDER BY id":                                                          answers,
		"SELECT n FROM t WHERE n = (SELECT MAX(n) FROM t)":                                                                             answers,
		"SELECT t.id FROM t JOIN (t u JOIN p ON p.id = u.id) ON u.id = t.n ORDER BY 1":                                                 answers,
		"SELECT id FROM t WHERE id > ALL (SELECT id FROM p WHERE id < 3) ORDER BY id":                                                  answers,
		"SELECT n, COUNT(*) FROM t GROUP BY n WITH ROLLUP":                                                                             answers,
		"SELECT GROUP_CONCAT(n ORDER BY id DESC) FROM t":                                                                               answers,
		"(SELECT id FROM t ORDER BY id LIMIT 1) UNION ALL (SELECT id FROM p) ORDER BY 1":                                               answers,
		"SELECT /*+ NO_ICP(t) */ STRAIGHT_JOIN SQL_BUFFER_RESULT n FROM t ORDER BY id":                                                 answers,
		"SELECT DISTINCT n > 1 FROM t ORDER BY id > 0, 1 LIMIT 2":                                                                      answers,
		"SELECT -id AS id FROM t ORDER BY id LIMIT 2":                                                                                  answers,
		"SELECT n AS id, id AS n FROM t ORDER BY n DESC LIMIT 2":                                                                       answers,
		"SELECT id, SUM(n) OVER () FROM t ORDER BY id LIMIT 1":                                                                         answers,
		"SELECT id FROM t HAVING id > 2 ORDER BY id LIMIT 1":                                                                           answers,
		"SELECT id FROM t WHERE n = 1 OR n = 2 AND id = 2 ORDER BY id":                                                                 answers,
		"SELECT id FROM t WHERE id = 1 XOR n = 2 AND id = 2 ORDER BY id":                                                               answers,
		"SELECT id FROM t WHERE n BETWEEN 0 AND id = 1 ORDER BY id":                                                                    answers,
		"SELECT id FROM t WHERE CASE WHEN n = 1 AND id = 1 AND n = 1 THEN 0 ELSE 1 END":                                                answers,
		"SELECT * FROM p WHERE id = 2":                                                                                                 answers,
		"SELECT * FROM loose ORDER BY code":                                                                                            answers,
		"WITH RECURSIVE r AS (SELECT id FROM t WHERE id = 1 UNION SELECT t.id FROM r JOIN t ON t.id = r.id + 1) SELECT SUM(id) FROM r": answers,
		"SELECT id, CONCAT(z) FROM t ORDER BY id":                                                                                      waits,
		"SELECT id FROM t WHERE z LIKE '00%' ORDER BY id":                                                                              waits,
		"SELECT x FROM (SELECT e AS x FROM t) d ORDER BY x":                                                                            waits,
		"SELECT (1, 2) IN (SELECT * FROM p), (2, 1) IN (SELECT * FROM p)":                                                              waits,
		"SELECT id FROM p NATURAL JOIN (SELECT 2 AS kind) d":                                                                           waits,
		"SELECT id FROM t WHERE e = n ORDER BY id":                                                                                     waits,
		"SELECT CAST(f AS CHAR) FROM t ORDER BY id":                                                                                    waits,
		"SELECT id, half FROM t ORDER BY id":                                                                                           waits,
		"SELECT id FROM p PARTITION (p0) ORDER BY id":                                                                                  waits,
	}
	w := newWorld(t,
		`CREATE TABLE t (id INT PRIMARY KEY, n INT, e ENUM('z','it''s','a'), s SET('q','p'), z SMALLINT(4) ZEROFILL, name VARCHAR(9), f DOUBLE,
			twice INT AS (n*2) VIRTUAL, half INT AS (n/2) VIRTUAL, tag VARCHAR(20) AS (CONCAT(name,'#',id)) VIRTUAL, price DECIMAL(6,2) AS (n*1.5) VIRTUAL)`,
		"INSERT INTO t (id,n,e,s,z,name) VALUES (1,1,'a','p',1,'é'), (2,2,'z','q,p',22,NULL), (3,3,NULL,'q',333,''), (4,5,'it''s',NULL,4,'d')",
		"CREATE TABLE p (id INT PRIMARY KEY, kind ENUM('y','x')) PARTITION BY HASH (id) PARTITIONS 2", "INSERT INTO p VALUES (1,'x'), (2,'y')",
		"CREATE TABLE loose (code CHAR(2) NOT NULL UNIQUE, at TIMESTAMP NOT NULL DEFAULT '2001-01-01' ON UPDATE CURRENT_TIMESTAMP)", "INSERT INTO loose (code) VALUES ('a'), ('b')")
	want := map[string][]string{}
	for query := range reads {
		want[query], _ = tryRead(t.Context(), w.Plain, query) // Some are invalid on one of the servers.
	}
	global := w.undecided("UPDATE t SET n = 9, e = 'z', s = '', z = 7, name = 'x' WHERE id = 1", "DELETE FROM t WHERE id IN (2, 4)",
		"INSERT INTO t (id, n) VALUES (0, 7)", "DELETE FROM p", "UPDATE loose SET code = 'A' WHERE code = 'a'")
	committed := w.open(committedReads + "&seataLockWait=0s")
	for query, atOnce := range reads {
		got, err := tryRead(t.Context(), committed, query)
		switch {
		case want[query] == nil:
			assert.Error(t, err, query)
		case atOnce:
			assert.NoError(t, err, query)
			assert.ElementsMatch(t, want[query], got, query)
			if strings.Contains(query, "ORDER BY") {
				assert.Equal(t, want[query], got, query)
			}
		default:
			assert.ErrorIs(t, err, lock.ErrConflict, query)
		}
	}

	conn := pin(t, committed)
	readAll(t.Context(), t, conn, "SELECT SQL_CALC_FOUND_ROWS id FROM t ORDER BY id LIMIT 1")
	assert.Equal(t, "int64(4)", readAll(t.Context(), t, conn, "SELECT FOUND_ROWS()")[1])
	w.end(global, false)
}

func TestAnInvalidEnumIsNotSortedAsAnEmptyMember(t *testing.T) {
	w := newWorld(t, "CREATE TABLE t (id INT PRIMARY KEY, e ENUM('a',''))", "INSERT IGNORE INTO t VALUES (1,'a'), (2,''), (3,'invalid')")
	global := w.undecided("DELETE FROM t WHERE id = 1")
	_, err := tryRead(t.Context(), w.open(committedReads+"&seataLockWait=0s"), "SELECT id FROM t ORDER BY e")
	require.ErrorContains(t, err, "an invalid value")
	w.end(global, false)
}

func TestRowsThatCannotBeMadeCommittedAreRefused(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE PROCEDURE report() "+total)
	conn := pin(t, w.open(committedReads))
	execAll(t.Context(), t, conn, "PREPARE s FROM '"+total+"'", "SET @year = EXTRACT(YEAR FROM NOW())", "CALL report()")
	for _, query := range []string{"CALL report()", "EXECUTE s"} {
		_, err := tryRead(t.Context(), conn, query)
		require.ErrorIs(t, err, driver.ErrUnsupported, query)
	}
	require.ErrorIs(t, exec(t.Context(), conn, "SET @m = ("+total+")"), driver.ErrUnsupported)
	execAll(t.Context(), t, conn, "SELECT SUM(m) INTO @m FROM a")
	assert.Equal(t, "5000", readAll(t.Context(), t, conn, "SELECT @m")[1])
}

func TestACommittedReadByKeyTakesOneRoundTrip(t *testing.T) {
	const reads = 20
	w := newWorld(t, `CREATE TABLE t (id INT PRIMARY KEY, big BIGINT UNSIGNED, d DECIMAL(5,2), at DATETIME(3), span TIME(1), y YEAR, b BIT(9), j JSON, f FLOAT)`,
		`INSERT INTO t VALUES (1, 18446744073709551615, 1.5, '2020-01-02', '-100:00:00.5', 0, 256, '[1]', 1.2345678)`)
	const query = "SELECT big, d, at, span, y, b, j FROM t WHERE id = ? ORDER BY id LIMIT ?"
	toDatabase, through := w.relayDatabase()
	for _, params := range []string{"", "parseTime=true", "interpolateParams=true"} {
		plain, conn := w.open(params), pin(t, w.open(params+"&"+committedReads, through))
		want := readAll(t.Context(), t, plain, query, 1, 1)
		readAll(t.Context(), t, conn, query, 1, 1) // learns the table
		before := toDatabase.RoundTrips()
		for range reads {
			assert.Equal(t, want, readAll(t.Context(), t, conn, query, 1, 1), params)
		}
		assert.Less(t, toDatabase.RoundTrips()-before, 2*reads, params)

		const rounded = "SELECT f FROM t WHERE id = ?"
		assert.Equal(t, readAll(t.Context(), t, plain, rounded, 1), readAll(t.Context(), t, conn, rounded, 1), params)
	}
}
