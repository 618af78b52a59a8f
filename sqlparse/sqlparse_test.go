package sqlparse

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
)

func parseOne(t *testing.T, query string, session Session) *plan.Statement {
	t.Helper()
	statements, err := Parse(query, session)
	require.NoError(t, err, query)
	require.Len(t, statements, 1, query)
	return plan.Handle(statements[0]).Plan()
}

func TestKinds(t *testing.T) {
	for kind, queries := range map[plan.Kind][]string{
		plan.Read:        {"SELECT 'FOR UPDATE'", "(SELECT 1)", "SHOW TABLES", "EXPLAIN DELETE FROM t", "SELECT t.for, t.update FROM t", "SELECT /*!40001 SQL_NO_CACHE */ 1"},
		plan.LockingRead: {"select * from t for update", "SELECT (SELECT 1 FROM t FOR SHARE)", "TABLE t LOCK IN SHARE MODE", "WITH RECURSIVE c(i) AS (SELECT 1) CYCLE i RESTRICT SELECT * FROM t FOR UPDATE"},
		plan.Insert:      {"INSERT t VALUE ()", "INSERT INTO t TABLE s", "INSERT INTO t VALUES ROW(1)"},
		plan.Replace:     {"/* c */ REPLACE t SET a=1"},
		plan.Update:      {"WITH c AS (SELECT 1) UPDATE t, c SET a=1", "-- c\nUPDATE t SET returning=returning WHERE returning IS NULL"},
		plan.Delete:      {"DELETE FROM t AS x"},
		plan.Session:     {"SET @a=1", "USE d"},
		plan.RollbackTo:  {"ROLLBACK WORK TO SAVEPOINT s"},
	} {
		for _, query := range queries {
			assert.Equal(t, kind, parseOne(t, query, Session{}).Kind, query)
		}
	}
}

func TestSessionDecidesWhereTextEnds(t *testing.T) {
	for _, c := range []struct {
		session Session
		query   string
		markers int
	}{
		{Session{}, `SELECT '\'?', "\"?", ? -- ?`, 1},
		{Session{}, "SELECT 1--?, `\\`, ? # ?", 2},
		{Session{SQLMode: "NO_BACKSLASH_ESCAPES"}, `SELECT '\', ?, '\'`, 1},
		{Session{SQLMode: "REAL_AS_FLOAT,ANSI_QUOTES"}, `SELECT "\", ?, "\"`, 1},
		{Session{Charset: "gbk"}, "SELECT '\x95\\', ?, '\x95\\'", 1},
		{Session{Charset: "latin1"}, "SELECT 1--\xa0?", 0},
	} {
		assert.Len(t, parseOne(t, c.query, c.session).Markers, c.markers, c.query)
	}
}

func TestClausesOfAnUpdate(t *testing.T) {
	p := parseOne(t, "UPDATE d.t x JOIN (SELECT 1 LIMIT 1) s ON LEFT(a,1)=? SET x.a=(SELECT 1 WHERE 1), `b``c`=? WHERE k IN (1,?) AND v>2 ORDER BY v LIMIT 3", Session{})
	assert.Equal(t, []plan.Table{{Name: plan.Name{Schema: "d", Name: "t"}, Alias: "x"}, {Alias: "s", Derived: true}}, p.Rows.Tables)
	assert.Equal(t, []string{"k IN (1,?) AND v>2", "v", "3", "k IN (1,?)", "b`c"},
		[]string{p.Of(p.Rows.Where), p.Of(p.Rows.Order), p.Of(p.Rows.Limit), p.Of(p.Rows.Equalities[0].Span), p.Assignments[1].Name})
}

// A false equality would let a write reach rows that were not imaged.
func TestOnlyTrueConjunctsAreEqualities(t *testing.T) {
	for where, want := range map[string]int{
		"a=1 AND (b,c)=(2,?) && 3=d": 3, "(a=1 AND (b=2 OR c=3))": 1, "a=1 OR b=2": 0, "a=1 || b=2": 0, "a=1 XOR b=2": 0, "NOT a=1": 0, "a=1=0": 0,
		"a NOT IN (1)": 0, "a=1 IS FALSE": 0, "a BETWEEN 0 AND b=1": 0, "CASE WHEN x AND a=1 AND y THEN 0 ELSE 1 END": 0, "a=1+1": 0, "a IN (SELECT 1)": 0,
	} {
		assert.Len(t, parseOne(t, "DELETE FROM t WHERE "+where, Session{}).Rows.Equalities, want, where)
	}
}

// No server that the tests can obtain has row aliases.
func TestRowAlias(t *testing.T) {
	for query, renamed := range map[string]bool{
		"INSERT INTO t (a,b) VALUES (1,CAST(2 AS CHAR)) AS new ON DUPLICATE KEY UPDATE b=new.b": false,
		"INSERT INTO t SET a=1, b=2 AS new(x,y) ON DUPLICATE KEY UPDATE b=y":                    true,
	} {
		p := parseOne(t, query, Session{})
		assert.Equal(t, []string{"a", "b"}, p.Insert.Columns)
		assert.Len(t, p.Insert.Tuples[0].Values, 2)
		assert.Equal(t, renamed, p.Insert.Renamed)
		assert.Equal(t, "b", p.Assignments[0].Name)
		assert.False(t, p.Assignments[0].Keeps)
	}
}

func TestUnknownFunctionDoesNotWidenALockingRead(t *testing.T) {
	b := parseOne(t, "SELECT BIN_TO_UUID(id) FROM t WHERE id=UUID_TO_BIN(?) FOR UPDATE", Session{}).Locking[0]
	assert.NotZero(t, b.FieldsEnd)
	assert.False(t, b.Volatile)
}

func TestRefusals(t *testing.T) {
	for query, cause := range map[string]string{
		"SELECT 'a": "quote", "SELECT /* a": "comment", "SELECT (1": "parenthesis", "SELECT " + strings.Repeat("(", 501): "too deeply",
		"SELECT 1; DROP TABLE t": "DROP", "SELECT 1 INTO OUTFILE 'f'": "FILE", "EXPLAIN ANALYZE DELETE FROM t": "ANALYZE", "COMMIT AND CHAIN": "COMMIT",
		"SET GLOBAL a=1": "GLOBAL", "SELECT 1 /*!99999 ' */; DELETE FROM t; -- ' */": "comment", "SELECT * FROM t /*!50000 FOR UPDATE */": "comment",
	} {
		_, err := Parse(query, Session{})
		assert.ErrorIs(t, err, refusal.Err, query)
		assert.ErrorContains(t, err, cause, query)
	}
	_, err := Parse("SELECT 1", Session{SQLMode: "ORACLE"})
	assert.ErrorIs(t, err, refusal.Err)
}

func FuzzParse(f *testing.F) {
	files, err := filepath.Glob("../testdata/statements/*.cases")
	require.NoError(f, err)
	line := regexp.MustCompile(`(?m)^(?:try|then) (?:\[.*?] )?(.*?)(?: <- .*)?$`)
	for _, file := range files {
		text, err := os.ReadFile(file)
		require.NoError(f, err)
		for i, match := range line.FindAllStringSubmatch(string(text), -1) {
			f.Add(match[1], uint8(i))
		}
	}
	sessions := []Session{{}, {SQLMode: "ANSI_QUOTES"}, {SQLMode: "NO_BACKSLASH_ESCAPES"}, {Charset: "gbk"}, {Charset: "sjis"}, {Charset: "latin1"}}
	f.Fuzz(func(t *testing.T, query string, choice uint8) {
		statements, err := Parse(query, sessions[int(choice)%len(sessions)])
		if err != nil {
			require.ErrorIs(t, err, refusal.Err)
		}
		for _, s := range statements {
			p := plan.Handle(s).Plan()
			require.NoError(t, checkSpans(p))
			require.True(t, !s.Writes() || len(p.Rows.Tables) > 0, "a write without a table")
		}
	})
}

func checkSpans(p *plan.Statement) error {
	spans := append([]plan.Span{p.Span, p.With, p.Returning, p.Insert.Source}, p.Variables...)
	for _, b := range append([]plan.Block{p.Rows}, p.Locking...) {
		spans = append(spans, b.From, b.Where, b.Order, b.Limit, b.Lock)
	}
	for _, a := range p.Assignments {
		spans = append(spans, a.Span, a.Value.Span)
	}
	for _, s := range spans {
		if s != (plan.Span{}) && (s.From < p.Outer.From || s.From > s.To || s.To > min(p.Outer.To, len(p.Text))) {
			return fmt.Errorf("the span %v leaves its statement %v", s, p.Outer)
		}
	}
	for _, at := range p.Markers {
		if p.Text[at] != '?' {
			return fmt.Errorf("no marker at %d", at)
		}
	}
	return nil
}
