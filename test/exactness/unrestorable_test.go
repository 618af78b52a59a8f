package exactness

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

// requireRefused checks that a statement is refused for a cause, and leaves every byte of the table t as it was.
func (f *fixture) requireRefused(t *testing.T, cause, statement string) {
	t.Helper()
	const state = "SELECT CONCAT_WS(' ',id,u,v IS NULL,LENGTH(v)) FROM t ORDER BY id"
	before := f.Column(state)
	err := f.undone([]string{statement})
	require.Equal(t, before, f.Column(state))
	require.ErrorIs(t, err, driver.ErrUnsupported)
	require.ErrorContains(t, err, cause)
}

// tradeValues makes one row take another's unique value, so that a rollback deletes and inserts both.
const tradeValues = "UPDATE t SET u=u-1 ORDER BY u"

func TestValuesBeyondASmallPacket(t *testing.T) {
	server, tc := mysqltest.OwnServer(t, mysqltest.Options{Flags: []string{"--max-allowed-packet=128K"}}), tctest.Start(t)
	holding := func(t *testing.T, sqlType, value string) *fixture {
		f := &fixture{Database: server.New(t, "CREATE TABLE t (id INT PRIMARY KEY, u INT UNIQUE, v "+sqlType+")"), tc: tc}
		if sqlType == "JSON" && !f.Version().MySQLAtLeast("8.0.23") {
			t.Skip("the driver does not list the types in its documents")
		}
		f.Exec("INSERT INTO t VALUES (1,1," + value + "),(2,2,NULL)")
		require.NoError(t, undo.Migrate(t.Context(), f.Plain))
		f.open(t, f.DSN("seataTC="+tc.Addr()))
		return f
	}
	underALongKey := func(first, repeated string) string {
		return "JSON_OBJECT(REPEAT('k',2000),JSON_MERGE_PRESERVE(JSON_ARRAY(" + first + "),CONCAT('[',REPEAT('" + repeated + ",',99),'0]')))"
	}
	for name, document := range map[string]string{
		"the paths of its strings":       underALongKey("DATE'2020-01-01'", `"a"`),
		"the paths beside its marks":     underALongKey("1.5", `"a"`),
		"the statement that rebuilds it": underALongKey("0", "0.1234567890123456"),
	} {
		t.Run(name, func(t *testing.T) {
			f := holding(t, "JSON", document)
			for _, statement := range []string{"DELETE FROM t", "UPDATE t SET v='1' WHERE id=1", "INSERT INTO t (id) VALUES (1) ON DUPLICATE KEY UPDATE v=NULL", tradeValues} {
				f.requireRefused(t, "max_allowed_packet", statement)
			}
			require.NoError(t, f.undone([]string{"UPDATE t SET u=7 WHERE id=1"}))
		})
	}

	const grow = "ALTER TABLE t MODIFY v LONGTEXT CHARSET utf32"
	t.Run("beside traded values", func(t *testing.T) {
		f := holding(t, "LONGTEXT CHARSET latin1", "REPEAT('x',40000)")
		f.Exec(grow)
		f.requireRefused(t, "max_allowed_packet", tradeValues)
	})
	t.Run("grown after the trade", func(t *testing.T) {
		f := holding(t, "LONGTEXT CHARSET latin1", "REPEAT('x',40000)")
		err := f.undone([]string{tradeValues}, grow)
		require.Equal(t, []string{"160000"}, f.Column("SELECT LENGTH(v) FROM t WHERE id=1"))
		require.ErrorIs(t, err, tm.ErrRollbackFailed)
		require.ErrorContains(t, err, "max_allowed_packet")
	})
}

func TestATradeBesideADocumentThatNoSQLCanStore(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", "CREATE TABLE t (id INT PRIMARY KEY, u INT UNIQUE, v JSON)", "CREATE TABLE source (at TIMESTAMP NULL)",
		"INSERT INTO source VALUES (FROM_UNIXTIME(1))", "INSERT INTO t SELECT 1, 1, JSON_ARRAY(at) FROM source", "INSERT INTO t VALUES (2,2,NULL)")
	if !f.Version().MySQLAtLeast("8.0.23") {
		t.Skip("the driver does not list the types in its documents")
	}
	f.requireRefused(t, "no SQL can store again", tradeValues)
}

func TestATemporaryTableHidesAChild(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", "CREATE TABLE parent (id INT PRIMARY KEY)", "INSERT INTO parent VALUES (1)",
		"CREATE TABLE child (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES parent (id) ON DELETE CASCADE)", "INSERT INTO child VALUES (1)")
	before := f.Snapshot()
	require.NoError(t, f.undone([]string{"DELETE FROM parent"}))
	_, err := f.db.ExecContext(context.Background(), "CREATE TEMPORARY TABLE child (id INT PRIMARY KEY)")
	require.NoError(t, err)

	err = f.undone([]string{"DELETE FROM parent"})
	require.Equal(t, before, f.Snapshot())
	require.ErrorIs(t, err, driver.ErrUnsupported)
	require.ErrorContains(t, err, "temporary table")
}

func TestARoleThatIsSetAfterTheTableIsKnown(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", shelves()...)
	if f.Version().MySQLBefore("8") {
		t.Skip("the server has no roles")
	}
	f.Exec("CREATE ROLE $DB_role", "GRANT DELETE ON $DB.shelf TO $DB_role")
	t.Cleanup(func() { f.Exec("DROP ROLE $DB_role") })
	f.restrict(t, "SELECT,INSERT,UPDATE ON shelf", "$DB_role")
	f.exact(t, "", "UPDATE shelf SET note='z' WHERE id=1")
	_, err := f.db.Exec("SET ROLE " + f.Name + "_role")
	require.NoError(t, err)
	f.exact(t, "GRANT DELETE ON", "INSERT INTO shelf (id) VALUES (3)")
}

func TestANewColumnIsNoticedInEveryMode(t *testing.T) {
	modes := []string{"ANSI", "NO_BACKSLASH_ESCAPES"}
	if mysqltest.New(t).IsMariaDB() {
		modes = append(modes, "EMPTY_STRING_IS_NULL")
	}
	for _, mode := range modes {
		f := newFixture(t, tctest.Start(t), "sql_mode="+mode, accounts()...)
		f.exact(t, "", "DELETE FROM account")
		f.Exec("ALTER TABLE account ADD note INT", "UPDATE account SET note=id")
		f.exact(t, "", "DELETE FROM account")
	}
}
