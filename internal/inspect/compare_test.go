package inspect

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	_ "github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

func open(t *testing.T, dsn string) *Database {
	d, err := Open(dsn)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, d.Close()) })
	return d
}

// comparer returns a function that runs statements in a global transaction and others outside it,
// compares the rows, and rolls back.
func comparer(t *testing.T, d *mysqltest.Database, params string) func(own []string, outside ...string) (rows []Row, stuck bool) {
	tc := tctest.Start(t)
	dsn := d.DSN("seataTC=" + tc.Addr() + "&" + params)
	db, err := sql.Open("seata-mysql", dsn)
	require.NoError(t, err)
	t.Cleanup(func() { _ = db.Close() })
	require.NoError(t, undo.Migrate(t.Context(), db))
	inspected := open(t, dsn)
	return func(own []string, outside ...string) (rows []Row, stuck bool) {
		err := tm.Run(t.Context(), tc.Client(), "test", func(ctx context.Context) (err error) {
			for _, statement := range own {
				_, err := db.ExecContext(ctx, statement)
				require.NoError(t, err, statement)
			}
			d.Exec(outside...)
			rows, err = inspected.Compare(ctx, tm.XID(ctx))
			require.NoError(t, err)
			return assert.AnError
		})
		return rows, errors.Is(err, tm.ErrRollbackFailed)
	}
}

func TestTheVerdictsForetellTheRollback(t *testing.T) {
	t.Parallel()
	compare := comparer(t, mysqltest.New(t, "CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT, at TIMESTAMP(6) NULL ON UPDATE NOW(6))"), "")
	random, seen := rand.New(rand.NewPCG(1, 2)), map[Verdict]int{}
	for id := range 60 { // a stuck case keeps its locks, so each has a row of its own
		statement := func() string {
			return fmt.Sprintf([]string{
				"INSERT IGNORE INTO t (id, a, b) VALUES (%[1]d, %[2]d, 0)", "UPDATE t SET a = %[2]d WHERE id = %[1]d",
				"UPDATE t SET b = %[2]d WHERE id = %[1]d", "DELETE FROM t WHERE id = %[1]d AND %[2]d < 2",
			}[random.IntN(4)], id, random.IntN(2))
		}
		seed := fmt.Sprintf("INSERT INTO t (id, a, b) VALUES (%d, 0, 0)", id)
		compare(nil, seed)
		own, outside := []string{statement(), statement(), statement(), statement()}, []string{statement(), statement()}
		rows, stuck := compare(own, outside...)
		for _, row := range rows {
			seen[row.Verdict]++
		}
		require.Equal(t, stuck, slices.ContainsFunc(rows, func(r Row) bool { return r.Verdict == Conflict }), "%q, outside %q: %+v", own, outside, rows)
	}
	assert.Len(t, seen, 3, "the cases reach every verdict but unknown: %v", seen)
}

func TestCompareShowsEachFormatAlike(t *testing.T) {
	t.Parallel()
	for _, format := range []string{"binary", "jackson"} {
		d := mysqltest.New(t, "CREATE TABLE t (id INT PRIMARY KEY, s VARCHAR(9))", "INSERT INTO t VALUES (1, NULL)")
		rows, _ := comparer(t, d, "seataUndoFormat="+format)([]string{"UPDATE t SET s = 'a'", "UPDATE t SET s = 'b'"}, "UPDATE t SET s = ''")
		require.Len(t, rows, 2)
		key := Cell{Name: "id", Before: "1", After: "1", Now: "1"}
		assert.Equal(t, []Cell{key, {Name: "s", Before: `"a"`, After: `"b"`, Now: `""`, Differs: true}}, rows[0].Cells, format)
		assert.Equal(t, []Cell{key, {Name: "s", Before: "NULL", After: `"a"`, Now: `""`}}, rows[1].Cells, format)
		assert.Equal(t, []Verdict{Conflict, Intact}, []Verdict{rows[0].Verdict, rows[1].Verdict}, format)
	}
}

func TestCompareAfterDDL(t *testing.T) {
	t.Parallel()
	compare := comparer(t, mysqltest.New(t, "CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT)"), "")
	rows, stuck := compare([]string{"INSERT INTO t VALUES (1, 2, 3)"}, "ALTER TABLE t DROP b")
	assert.False(t, stuck)
	assert.Equal(t, Intact, rows[0].Verdict)
	assert.Equal(t, Cell{Name: "b", After: "3"}, rows[0].Cells[2])

	rows, stuck = compare([]string{"INSERT INTO t VALUES (1, 2)"}, "DROP TABLE t")
	assert.True(t, stuck)
	assert.Equal(t, Unknown, rows[0].Verdict)
	assert.Contains(t, rows[0].Problem, "doesn't exist")
	assert.Equal(t, Cell{Name: "a", After: "2"}, rows[0].Cells[1])
}

// An operator saves them before giving a rollback up, which deletes the only other copy.
func TestLongValuesAreWhole(t *testing.T) {
	t.Parallel()
	d := mysqltest.New(t, "CREATE TABLE t (id INT PRIMARY KEY, s TEXT)", "INSERT INTO t VALUES (1, REPEAT('0', 500))")
	rows, _ := comparer(t, d, "")([]string{"UPDATE t SET s = ''"})
	assert.Equal(t, fmt.Sprintf(`"%0500d"`, 0), rows[0].Cells[1].Before)
}
