// Package mysqltest gives tests fresh databases on a real server, and throwaway servers.
package mysqltest

import (
	"context"
	"crypto/rand"
	"database/sql"
	"os"
	"slices"
	"strings"
	"testing"

	_ "github.com/go-sql-driver/mysql" // the plain driver
	"github.com/stretchr/testify/require"
)

// ServerVariable names the shared test server by a DSN without the slash, such as
// root@tcp(127.0.0.1:3306).
const ServerVariable = "SEATA_TEST_MYSQL"

// Database is one test's own database. Its methods fail the test on an error.
type Database struct {
	Name  string
	Plain *sql.DB // through go-sql-driver/mysql alone

	t      testing.TB
	server string
}

// New creates a utf8mb4 database on the shared server and runs setup as Exec does. When the
// test ends it is dropped, with every sibling named <Name>_*.
func New(t testing.TB, setup ...string) *Database {
	t.Helper()
	server := os.Getenv(ServerVariable)
	if server == "" {
		t.Fatalf("$%s names no server: run `make test`, or `scripts/with-mysql go test ...`", ServerVariable)
	}
	d := create(t, server)
	t.Cleanup(d.drop)
	d.Exec(setup...)
	return d
}

// New is like the function New, on this server. The database goes with the server, so the test
// may end while that is down.
func (s *Server) New(t testing.TB, setup ...string) *Database {
	t.Helper()
	d := create(t, s.DSN())
	t.Cleanup(func() { _ = d.Plain.Close() })
	d.Exec(setup...)
	return d
}

func create(t testing.TB, server string) *Database {
	t.Helper()
	d := &Database{Name: "t" + strings.ToLower(rand.Text()[:11]), t: t, server: server}
	d.run(server+"/", "CREATE DATABASE $DB CHARACTER SET utf8mb4")
	var err error
	d.Plain, err = sql.Open("mysql", d.DSN(""))
	require.NoError(t, err)
	return d
}

// DSN returns the database's DSN with params, which look like "a=b&c=d" and may be empty.
func (d *Database) DSN(params string) string {
	return strings.TrimSuffix(d.server+"/"+d.Name+"?"+strings.Trim(params, "?&"), "?")
}

// Exec runs statements in order on one new connection, so a session setting holds for the rest
// of them and no longer. "$DB" stands for the database's name.
func (d *Database) Exec(statements ...string) {
	d.t.Helper()
	d.run(d.DSN(""), statements...)
}

func (d *Database) run(dsn string, statements ...string) {
	d.t.Helper()
	db, err := sql.Open("mysql", dsn)
	require.NoError(d.t, err)
	defer db.Close()
	for _, statement := range statements {
		_, err := db.ExecContext(context.Background(), strings.ReplaceAll(statement, "$DB", d.Name))
		require.NoErrorf(d.t, err, "%.300s", statement)
	}
}

// Column returns the values of a query with one column, with "NULL" for a null.
func (d *Database) Column(query string, args ...any) []string {
	d.t.Helper()
	rows, err := d.Plain.QueryContext(context.Background(), strings.ReplaceAll(query, "$DB", d.Name), args...)
	require.NoErrorf(d.t, err, "%.300s", query)
	defer rows.Close()
	var values []string
	for rows.Next() {
		var value sql.NullString
		require.NoError(d.t, rows.Scan(&value))
		if !value.Valid {
			value.String = "NULL"
		}
		values = append(values, value.String)
	}
	require.NoError(d.t, rows.Err())
	return values
}

// Snapshot returns one sorted line for each row of the database and its siblings, undo_log
// aside, with every stored bit. The lines leave out the database's name, so twins compare equal.
func (d *Database) Snapshot() []string {
	d.t.Helper()
	var lines []string
	for _, schema := range d.schemas() {
		tables := d.Column(`SELECT table_name FROM information_schema.tables
			WHERE table_schema = ? AND table_name <> 'undo_log' AND table_type <> 'VIEW'`, schema)
		for _, table := range tables {
			label := strings.TrimPrefix(strings.TrimPrefix(schema, d.Name)+"."+table, ".")
			lines = append(lines, d.tableLines(schema, table, label)...)
		}
	}
	slices.Sort(lines)
	return lines
}

func (d *Database) schemas() []string {
	d.t.Helper()
	return slices.DeleteFunc(d.Column("SHOW DATABASES LIKE '$DB%'"), func(name string) bool {
		return name != d.Name && !strings.HasPrefix(name, d.Name+"_")
	})
}

func (d *Database) drop() {
	defer d.Plain.Close()
	// A transaction that the test left open must fail it, not hang it.
	statements := []string{"SET foreign_key_checks = 0, lock_wait_timeout = 30"}
	for _, schema := range d.schemas() {
		statements = append(statements, "DROP DATABASE "+quote(schema))
	}
	d.run(d.server+"/", statements...)
}

func quote(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }
