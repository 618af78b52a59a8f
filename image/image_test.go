package image_test

import (
	"database/sql"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	_ "github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/image"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

// changesOf runs statements in a global transaction, and rolls it back.
func changesOf(t *testing.T, d *mysqltest.Database, params string, statements ...string) []image.Change {
	tc := tctest.Start(t)
	db, err := sql.Open("seata-mysql", d.DSN("seataTC="+tc.Addr()+"&"+params))
	require.NoError(t, err)
	defer db.Close()
	require.NoError(t, undo.Migrate(t.Context(), db))
	ctx, tx, err := tm.Begin(t.Context(), tc.Client(), "test")
	require.NoError(t, err)
	for _, statement := range statements {
		_, err := db.ExecContext(ctx, statement)
		require.NoError(t, err)
	}
	changes, err := undo.Read(ctx, db, tm.XID(ctx))
	require.NoError(t, err)
	require.NoError(t, tx.Rollback(ctx))
	require.Len(t, changes, len(statements))
	return changes
}

func TestValuesReadAlikeWhateverTheSessionSays(t *testing.T) {
	d := mysqltest.New(t, `CREATE TABLE t (id INT PRIMARY KEY, nothing INT, word TEXT, price DECIMAL(5, 2), bytes BLOB, at TIMESTAMP(3) NULL,
		day DATE, essay TEXT)`, "SET time_zone = '+00:00'",
		`INSERT INTO t VALUES (1, NULL, 'NULL\né', 1.5, X'00ff', '2026-01-02 03:04:05.678', '2026-01-02', REPEAT('€', 100))`)
	want := []string{"1", "NULL", `"NULL\né"`, "1.50", "0x00ff", "2026-01-02 03:04:05.678 UTC", "2026-01-02", `"` + strings.Repeat("€", 21) + `"... (300 bytes)`}
	for _, params := range []string{"", "parseTime=true&charset=latin1&time_zone=%27%2B08%3A00%27"} {
		var rows [][]string
		for before, after := range changesOf(t, d, params, "DELETE FROM t")[0].Rows() {
			rows = append(rows, before, after)
		}
		assert.Equal(t, [][]string{want, nil}, rows, params)
	}
}

func TestEachKindOfChange(t *testing.T) {
	d := mysqltest.New(t, "CREATE DATABASE $DB_other", "CREATE TABLE $DB_other.t (a INT, b INT, x INT, y INT, PRIMARY KEY (a, b))")
	table := d.Name + "_other.t"
	changes := changesOf(t, d, "", "INSERT INTO "+table+" VALUES (1, 1, 0, 0), (1, 2, 5, 0)", "UPDATE "+table+" SET x = 5, y = 6", "DELETE FROM "+table+" WHERE b = 2")
	assert.Equal(t, table, changes[0].Table())
	assert.Equal(t, []string{"a", "b", "x", "y"}, changes[1].Columns())
	for i, want := range []string{
		"insert T (a=1, b=1): x 0, y 0\ninsert T (a=1, b=2): x 5, y 0",
		"update T (a=1, b=1): x 0 -> 5, y 0 -> 6\nupdate T (a=1, b=2): y 0 -> 6",
		"delete T (a=1, b=2): x 5, y 6",
	} {
		assert.Equal(t, want, strings.ReplaceAll(changes[i].String(), table, "T"))
	}
	for before, after := range changes[0].Rows() {
		assert.Nil(t, before)
		assert.Equal(t, []string{"1", "1", "0", "0"}, after)
		break
	}
}

func TestTheZeroChangeIsEmpty(t *testing.T) {
	var change image.Change
	assert.Empty(t, change.String()+change.Table())
	assert.Empty(t, change.Columns())
	for range change.Rows() {
		t.Error("it has a row")
	}
}
