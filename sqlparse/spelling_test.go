package sqlparse

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
)

func TestNoSpellingHidesAnEffect(t *testing.T) {
	for _, query := range []string{
		"WITH x AS (SELECT 1) /*!99999 SELECT 1 */ DELETE FROM a", "SELECT 1 /*!99999 ( */; DELETE FROM a /*!99999 ) */",
		"SELECT * FROM a FOR /*!99999 x */ UPDATE", "SELECT f /*!99999 + abs */ ()", "SELECT 1 INTO /*!99999 x */ OUTFILE 'f'",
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
		assert.Equal(t, bound, parseOne(t, query, Session{}).SortsByMarker, query)
	}
}
