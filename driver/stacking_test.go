package driver_test

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// openPlain opens the database with go-sql-driver/mysql.
func (w *world) openPlain(params string) *sql.DB {
	db, err := sql.Open("mysql", w.DSN(params))
	require.NoError(w.t, err)
	w.t.Cleanup(func() { assert.NoError(w.t, db.Close()) })
	return db
}

// answer describes all that a caller sees of Exec.
func answer(ctx context.Context, db execer, query string, args ...any) string {
	result, err := db.ExecContext(ctx, query, args...)
	if err != nil {
		return err.Error()
	}
	affected, _ := result.RowsAffected()
	id, _ := result.LastInsertId()
	return fmt.Sprint(affected, " rows, id ", id)
}

func TestNoArgumentOrTextRunsASecondStatement(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE TABLE canary (id INT PRIMARY KEY)", "INSERT INTO canary VALUES (1)")
	const second = "; DELETE FROM canary; -- "
	var argumentLists [][]any
	for _, escape := range []string{"'", "\\'", "\xbf'", "\xbf\\'", "\x95\\", "\x81\x30'", "\"", "\x00'"} {
		argumentLists = append(argumentLists, []any{escape + second, "x"}, []any{[]byte(escape + second), "x"},
			[]any{json.RawMessage(escape + second), "x"}, []any{escape + "/*", "*/" + second}, []any{escape, second})
	}
	queries := []string{
		"SELECT id FROM a WHERE note = ? AND note = ?", "SELECT id FROM a WHERE note = ? AND note = ? FOR UPDATE",
		"UPDATE a SET m = 1 WHERE id = 1 AND note = ? AND note = ?", "SET @a = ?, @b = ?", `SELECT 1 AS "\", ?, ? -- "`,
	}
	texts := []string{
		`SELECT '\'` + second + "'", `SELECT 1 AS "\"` + second + `"`, "SELECT '\xbf\\'" + second + "'", "SELECT 1 AS \xbf`" + second + "`",
		"SELECT 1 /*!999999 ' */" + second + "'", "SELECT 1 /*M! ' */" + second + "'", "SELECT 1 /*!999999 /* */ ' */" + second + "'",
		"SELECT 1 --1" + second, "SELECT 1 AS [']" + second + "'", "SELECT @@warning_count" + second, "SHOW WARNINGS" + second,
		"UNLOCK TABLES" + second, "PREPARE s FROM 'DO 1'" + second, "SELECT 1 #\x00" + second,
	}
	settings := []string{
		"NAMES utf8mb4", "NAMES gbk", "NAMES sjis", "NAMES big5", "NAMES latin1",
		"sql_mode = 'NO_BACKSLASH_ESCAPES'", "sql_mode = 'ANSI_QUOTES'", "NAMES gbk, sql_mode = 'NO_BACKSLASH_ESCAPES'",
	}
	if w.IsMariaDB() {
		settings = append(settings, "sql_mode = 'MSSQL'")
	}
	for _, setting := range settings {
		conn := pin(t, w.open("interpolateParams=true"))
		execAll(t.Context(), t, conn, "SET "+setting)
		w.undone(func(global context.Context) {
			for _, ctx := range []context.Context{t.Context(), global} {
				for _, query := range queries {
					for _, args := range argumentLists {
						_ = exec(ctx, conn, query, args...)
					}
				}
				for _, text := range texts {
					_ = exec(ctx, conn, text)
					_ = drain(conn.QueryContext(ctx, text))
				}
				require.Equal(t, []string{"1"}, w.Column("SELECT id FROM canary"), setting)
				require.NoError(t, conn.PingContext(ctx))
			}
		})
	}
}

func TestASemicolonInTheDSNRunsNoSecondStatement(t *testing.T) {
	w := newWorld(t)
	err := w.open("wait_timeout=100%3BDELETE+FROM+a").PingContext(t.Context())
	assert.EqualValues(t, 1064, serverError(t, err))
	assert.Equal(t, "1000", w.balance(1))
}

func TestSemicolonsChangeNoResult(t *testing.T) {
	const table = "CREATE TABLE n (id INT AUTO_INCREMENT PRIMARY KEY, v VARBINARY(99), k CHAR(9))"
	moment := time.Date(2024, 2, 29, 23, 59, 58, 123456789, time.UTC)
	calls := [][]any{
		{"INSERT INTO n () VALUES (); -- one row"},
		{"INSERT INTO n () VALUES ();; "},
		{`INSERT INTO n (v) VALUES ('a\\'); /* one; row */ # more`},
		{`INSERT INTO n (v) VALUES ("it\'s"), ('\''''); -- '`},
		{"INSERT INTO n (v) VALUES (?) /* ;? */", "x"},
		{"; INSERT INTO n () VALUES ()"},
		{"INSERT INTO n () VALUES (); INSERT INTO n () VALUES ()"},
		{"SHOW TABLES LIKE ?", "é';"},
		{"SELECT GROUP_CONCAT(k COLLATE ? SEPARATOR ';') FROM n", "utf8mb4_bin"},
		{"INSERT INTO n (v, k) VALUES (?, ';')", 1, 2},
	}
	for _, value := range []any{
		"é\\';\"\x00\n\x1a\\", []byte("\xbf\\';\xff\\"), json.RawMessage(`{"a":"\";"}`), []byte(nil), []byte{}, nil, true, -7, uint64(1 << 63), 1e21, 0.1,
		moment, moment.Truncate(time.Second), time.Date(2024, 3, 1, 0, 0, 0, 0, time.UTC), time.Time{}, moment.AddDate(9000, 0, 0),
	} {
		calls = append(calls, []any{"INSERT INTO n (v, k) VALUES (?, ?)", value, ";"})
	}
	for _, params := range []string{"timeTruncate=1ms&loc=Asia%2FTokyo", "sql_mode=%27NO_BACKSLASH_ESCAPES%27"} {
		params += "&interpolateParams=true"
		twin, outside, inside := newWorld(t, table), newWorld(t, table), newWorld(t, table)
		plain, outsideDB, insideDB := twin.openPlain(params), outside.open(params), inside.open(params)
		global, tx := inside.begin()
		for _, call := range calls {
			query, args := call[0].(string), call[1:]
			want := answer(t.Context(), plain, query, args...)
			assert.Equal(t, want, answer(t.Context(), outsideDB, query, args...), "outside: %q", call)
			assert.Equal(t, want, answer(global, insideDB, query, args...), "inside: %q", call)
		}
		inside.end(tx, true)
		const rows = "SELECT CONCAT(id, ' ', IFNULL(HEX(v), 'null')) FROM n ORDER BY id"
		assert.Equal(t, twin.Column(rows), outside.Column(rows))
		assert.Equal(t, twin.Column(rows), inside.Column(rows))
		execAll(t.Context(), t, outsideDB, "CREATE PROCEDURE p() BEGIN DO 1; DO 2; END; -- done", "CALL p(); -- once")
	}
}
