package sqlparse

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
)

func TestNoSpellingHidesAnEffect(t *testing.T) {
	for _, query := range []string{
		"WITH x AS (SELECT 1) /*!99999 SELECT 1 */ DELETE FROM a", "SELECT 1 /*!99999 ( */; DELETE FROM a /*!99999 ) */",
		"SELECT * FROM a FOR /*!99999 x */ UPDATE", "SELECT f /*!99999 + abs */ ()", "SELECT 1 INTO /*!99999 x */ OUTFILE 'f'",
		"SELECT 1 /*!50001 +1 */ /*!50002 +1 */ /*!50003 +1 */ /*!50004 +1 */ /*!50005 +1 */", "SELECT d.p.f()",
		"SET @a=1, PASSWORD=PASSWORD('')", "SET @a=1, DEFAULT ROLE NONE", "SET @@global.`x`=1", "SET @a=1, @@GLOBAL . x=1", "SET @@persist_only.x=1",
	} {
		_, err := Parse(query, Session{})
		assert.ErrorIs(t, err, refusal.Err, query)
	}
	assert.False(t, parseOne(t, "SET @autocommit=@@global.autocommit", Session{}).SetsAutocommit)
	assert.Len(t, parseOne(t, "SELECT /*!40001 SQL_NO_CACHE */ position (), now(), max/**/(1)", Session{}).Calls, 2)
	assert.Zero(t, parseOne(t, "SELECT (SELECT MAX(a.m)) FROM a FOR UPDATE", Session{}).Locking[0].FieldsEnd)
}

func TestWhichMarkersMustBeBound(t *testing.T) {
	for query, bound := range map[string]bool{
		"UPDATE a SET m = m + ?, a.n = ? WHERE id IN (?, ?) AND m - ? >= 0 AND k <> ?": false, "INSERT INTO a VALUES (?, NOW()), (?, ?)": false,
		"DELETE FROM a WHERE (x, y) IN ((?, ?)) AND (z = ?)": false, "UPDATE a SET m = ?/?": true, "UPDATE a SET s = m + ?": true,
		"INSERT INTO a VALUES (ABS(?))": true, "DELETE FROM a ORDER BY ?": true, "INSERT INTO a SELECT ?": true,
	} {
		assert.Equal(t, bound, parseOne(t, query, Session{}).NeedsBinding, query)
	}
}

func TestWhichTablesAreRead(t *testing.T) {
	for query, want := range map[string]string{
		"SELECT EXTRACT(YEAR FROM d), x FROM a, s . b c JOIN d USING (id) LEFT JOIN e ON f(x, y), g ORDER BY x, y": "a s.b d e g",
		"SELECT (SELECT 1 FROM a), 2 FROM (b, (TABLE c) t) STRAIGHT_JOIN d USE INDEX FOR ORDER BY (i), e":          "a b c d e",
		"SELECT 1 FROM { OJ a LEFT JOIN b ON 1 }, LATERAL (SELECT 1 FROM c) l FOR UPDATE OF a, l":                  "a b c",
		"WITH a AS (SELECT * FROM a), b AS (SELECT * FROM a) SELECT * FROM b, s.b":                                 "a s.b",
		"SELECT (WITH v AS (SELECT 1) SELECT * FROM v) FROM v":                                                     "v",
		"WITH RECURSIVE r AS (SELECT 1 FROM DUAL UNION SELECT 1 FROM r) SELECT * FROM r":                           "",
		"UPDATE IGNORE a, b SET x = 1, y = 2":                                                                      "a b",
		"DELETE FROM a USING a JOIN b USING (id)":                                                                  "a b",
		"INSERT INTO t SELECT * FROM a ON DUPLICATE KEY UPDATE x = 1, y = 2":                                       "a",
	} {
		var names []string
		for _, name := range parseOne(t, query, Session{}).Reads {
			names = append(names, strings.TrimPrefix(name.Schema+"."+name.Name, "."))
		}
		assert.Equal(t, want, strings.Join(names, " "), query)
	}
}

func TestANoBreakSpaceHidesNoLockingClause(t *testing.T) {
	for charset, space := range map[string]string{"latin1": "\xa0", "latin2": "\xa0", "cp866": "\xff"} {
		assert.Len(t, parseOne(t, "SELECT * FROM a FOR"+space+"UPDATE", Session{Charset: charset}).Locking, 1, charset)
	}
	_, err := Parse("SELECT 1 --\xff '\n, f() -- '", Session{Charset: "cp850"})
	assert.ErrorIs(t, err, refusal.Err)
}
