package schema

import (
	"testing"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
)

// openGuard returns a guarded connection with a catalog of its own. Both close when the test ends.
func openGuard(t *testing.T, db *mysqltest.Database) *Guard {
	t.Helper()
	config, err := mysql.ParseDSN(db.DSN("multiStatements=true"))
	require.NoError(t, err)
	catalog, err := NewCatalog(config)
	require.NoError(t, err)
	t.Cleanup(func() { _ = catalog.Close() })
	connector, err := mysql.NewConnector(config)
	require.NoError(t, err)
	conn, err := sqlconn.Connect(t.Context(), connector, config)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return catalog.Guard(conn)
}

func TestGuardNoticesEveryKindOfChange(t *testing.T) {
	for name, c := range map[string]struct {
		table  string
		checks int
		ddl    []string
	}{
		"column":   {"t", 1, []string{"ALTER TABLE t ADD c INT"}},
		"default":  {"t", 1, []string{"ALTER TABLE t ALTER v SET DEFAULT 5"}},
		"rename":   {"t", 1, []string{"ALTER TABLE t CHANGE v w INT"}},
		"unique":   {"t", 1, []string{"CREATE UNIQUE INDEX u ON t (v)"}},
		"engine":   {"t", 1, []string{"ALTER TABLE t ENGINE=MyISAM"}},
		"trigger":  {"t", 1, []string{"CREATE TRIGGER g BEFORE UPDATE ON t FOR EACH ROW SET NEW.v=1"}},
		"swap":     {"t", 1, []string{"CREATE TABLE n (id BIGINT PRIMARY KEY)", "RENAME TABLE t TO o, n TO t"}},
		"recreate": {"t", 1, []string{"DROP TABLE t", "CREATE TABLE t (id INT PRIMARY KEY, v TEXT)"}},
		"key":      {"t", 1, []string{"SET foreign_key_checks=0", "ALTER TABLE t ADD FOREIGN KEY (id) REFERENCES parent (id)"}},
		"parent":   {"child", 2, []string{"RENAME TABLE parent TO mother"}},
		"shadow":   {"t", 1, nil},
	} {
		t.Run(name, func(t *testing.T) {
			ctx := t.Context()
			db := mysqltest.New(t, "CREATE TABLE t (id INT PRIMARY KEY, v INT)", "CREATE TABLE parent (id INT PRIMARY KEY)",
				"CREATE TABLE child (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES parent (id))")
			g, table := openGuard(t, db), plan.Name{Schema: db.Name, Name: c.table}
			write := func() error {
				require.NoError(t, g.Exec(ctx, "BEGIN"))
				defer func() { require.NoError(t, g.Exec(ctx, "ROLLBACK")) }()
				_, err := g.Table(ctx, table)
				require.NoError(t, err)
				return g.Run(ctx)
			}
			require.NoError(t, write())
			if db.IsMariaDB() { // It compares the triggers too.
				c.checks++
			}
			require.Len(t, g.watches[use{table, true}].checks, c.checks)
			g.watches[use{table, true}].expires = g.watches[use{table, true}].expires.AddDate(1, 0, 0)

			if db.Exec(c.ddl...); c.ddl == nil {
				require.NoError(t, g.Exec(ctx, "CREATE TEMPORARY TABLE t (id INT PRIMARY KEY, v INT)"))
			}
			require.Error(t, write())
			require.True(t, g.Stale(write()), "an error that was dropped must come again")
			require.NoError(t, write())
		})
	}
}
