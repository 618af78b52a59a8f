package driver_test

import (
	"context"
	"database/sql"
	"testing"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
)

const writingFunction = "CREATE FUNCTION charge() RETURNS INT DETERMINISTIC BEGIN UPDATE a SET m = m - 1; RETURN 1; END"

func TestAViewThatWritesIsRefusedWhereverAndWheneverItWasMade(t *testing.T) {
	w := newWorld(t, accounts, funds, writingFunction, "CREATE VIEW changed AS SELECT 1 AS n", "CREATE TABLE replaced (n INT PRIMARY KEY)")
	other := newWorld(t, accounts, funds, writingFunction, "CREATE VIEW far AS SELECT charge() AS n")
	w.undone(func(ctx context.Context) {
		execAll(ctx, t, w.db, "SELECT * FROM changed", "SELECT * FROM replaced", "SELECT * FROM replaced")
		assert.EqualValues(t, 1146, serverError(t, exec(ctx, w.db, "SELECT * FROM fresh")))
	})
	w.Exec("CREATE VIEW fresh AS SELECT charge() AS n", "ALTER VIEW changed AS SELECT n FROM fresh",
		"CREATE FUNCTION peek() RETURNS INT DETERMINISTIC RETURN (SELECT n FROM fresh)",
		"DROP TABLE replaced", "CREATE VIEW replaced AS SELECT charge() AS n")
	w.undone(func(ctx context.Context) {
		for _, query := range []string{
			"SELECT * FROM replaced", "SELECT * FROM fresh", "SELECT * FROM a, changed", "SELECT * FROM " + other.Name + ".far", "SELECT peek()",
			"SET @n = (SELECT n FROM fresh)", "DO (SELECT 1 FROM a JOIN (a b, fresh) LIMIT 1)",
		} {
			require.ErrorIs(t, exec(ctx, w.db, query), driver.ErrUnsupported, query)
			require.ErrorIs(t, inTx(ctx, w.db, query), driver.ErrUnsupported, query)
		}
		execAll(ctx, t, w.db, "SELECT m AS fresh FROM a WHERE note <> 'changed'")
	})
	assert.Equal(t, "1000", other.balance(1))
}

func TestNoSpellingHidesAWritingFunction(t *testing.T) {
	w := newWorld(t, accounts, funds, writingFunction, "CREATE VIEW v AS SELECT charge() AS n",
		"CREATE FUNCTION `min`() RETURNS INT DETERMINISTIC RETURN charge()", "CREATE FUNCTION `é`() RETURNS INT DETERMINISTIC RETURN charge()")
	queries := []string{
		"SELECT n FROM /*!999999 a */ v", "SELECT n FROM v /*!999999 .a */", "SELECT n FROM a /*!999999 WHERE 1 */ , v",
		"SELECT n /*!40001 FROM */ /*!999999 a */ v", "SELECT * FROM (/*!999999 WITH v AS (SELECT 1) */ SELECT n FROM v) x",
		`SELECT \NFROM v`, "SELECT mın()",
	}
	if w.IsMariaDB() {
		w.Exec("SET sql_mode = ORACLE", "CREATE PACKAGE fees AS FUNCTION f RETURN INT; END",
			"CREATE PACKAGE BODY fees AS FUNCTION f RETURN INT AS BEGIN UPDATE a SET m = 0; RETURN 1; END; END")
		queries = append(queries, "SELECT "+w.Name+".fees.f()")
	}
	w.undone(func(ctx context.Context) {
		for _, query := range queries {
			require.ErrorIs(t, exec(ctx, w.db, query), driver.ErrUnsupported, query)
		}
		require.ErrorIs(t, exec(ctx, w.open("charset=latin1"), "SELECT \xe9()"), driver.ErrUnsupported)
		execAll(ctx, t, w.db, "SELECT /*!40001 SQL_NO_CACHE */ m FROM a /*!999999 absent */")
	})
}

func TestAFunctionThatReadsTheRowCountIsRefused(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE FUNCTION changed() RETURNS INT DETERMINISTIC RETURN ROW_COUNT()")
	w.undone(func(ctx context.Context) {
		require.ErrorIs(t, inTx(ctx, w.db, withdraw, "UPDATE a SET m = changed() WHERE id = 2"), driver.ErrUnsupported)
	})
}

func TestAViewThatWritesIsRefusedThoughItsDefinitionIsHidden(t *testing.T) {
	w := newWorld(t, accounts, funds, writingFunction, "CREATE VIEW sly AS SELECT charge() AS n", "CREATE VIEW honest AS SELECT m FROM a")
	db := w.openWith("SELECT, INSERT, UPDATE, DELETE")
	w.undone(func(ctx context.Context) {
		require.ErrorIs(t, exec(ctx, db, "SELECT * FROM sly"), driver.ErrUnsupported)
		execAll(ctx, t, db, "SELECT * FROM honest")
	})
}

func TestAViewThatWritesIsRefusedThoughOnlyARoleMayReadIt(t *testing.T) {
	w := newWorld(t, accounts, funds, writingFunction, "CREATE VIEW sly AS SELECT charge() AS n", "CREATE VIEW honest AS SELECT m FROM a")
	user, role := "u"+w.Name[len(w.Name)-12:], "r"+w.Name[len(w.Name)-12:]
	account := "'" + user + "'@'%'"
	w.Exec("CREATE USER "+account, "GRANT SELECT, INSERT, UPDATE, DELETE ON "+w.Name+".undo_log TO "+account)
	t.Cleanup(func() { _, _ = w.Plain.ExecContext(context.Background(), "DROP USER "+account) })
	db := w.open("", driver.WithMySQL(func(c *mysql.Config) { c.User, c.Passwd = user, "" }))
	conn := pin(t, db)
	ctx, global := w.begin()
	assert.EqualValues(t, 1142, serverError(t, exec(ctx, conn, "SELECT * FROM sly")))
	if !w.Version().MySQLBefore("8") { // which brought roles
		w.Exec("CREATE ROLE "+role, "GRANT SELECT ON "+w.Name+".* TO "+role, "GRANT "+role+" TO "+account)
		t.Cleanup(func() { _, _ = w.Plain.ExecContext(context.Background(), "DROP ROLE "+role) })
		execAll(t.Context(), t, conn, "SET ROLE "+role, "USE "+w.Name)
		require.ErrorIs(t, exec(ctx, conn, "SELECT * FROM sly"), driver.ErrUnsupported)
		execAll(ctx, t, conn, "SELECT * FROM honest")
	}
	w.end(global, false)
	assert.Equal(t, "1000", w.balance(1))
}

func TestATxReadsItsViewAgainWhileDDLWaitsForIt(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE VIEW v AS SELECT m FROM a")
	ctx, global := w.begin()
	tx := beginTx(ctx, t, w.db)
	execAll(ctx, t, tx, "SELECT * FROM v")
	altered := make(chan error, 1)
	go func() { altered <- exec(t.Context(), w.Plain, "ALTER TABLE a ADD extra INT") }()
	w.await("the DDL to wait", func() bool {
		return len(w.Column("SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND state LIKE '%metadata lock'")) > 0
	})
	var m sql.NullInt64
	require.NoError(t, tx.QueryRowContext(ctx, "SELECT MAX(m) FROM v").Scan(&m))
	assert.EqualValues(t, 1000, m.Int64)
	require.NoError(t, tx.Commit())
	require.NoError(t, <-altered)
	w.end(global, true)
}

func TestAFunctionThatReadsAViewThatWritesIsRefusedAtFirstSight(t *testing.T) {
	w := newWorld(t, accounts, funds, writingFunction, "CREATE VIEW v AS SELECT charge() AS n",
		"CREATE FUNCTION peek() RETURNS INT DETERMINISTIC RETURN (SELECT n FROM v)")
	w.undone(func(ctx context.Context) {
		require.ErrorIs(t, drain(w.db.QueryContext(ctx, "SELECT peek()")), driver.ErrUnsupported)
	})
}

// openWith starts an instance whose account has only some privileges on the database.
func (w *world) openWith(privileges string) *sql.DB { return w.open("", w.asUser(privileges)) }

// asUser returns the option of a new account that has privileges on the world's database alone.
func (w *world) asUser(privileges string) driver.Option {
	user := "u" + w.Name[len(w.Name)-12:]
	for _, host := range []string{"%", "localhost"} {
		account := "'" + user + "'@'" + host + "'"
		w.Exec("CREATE USER "+account, "GRANT "+privileges+" ON "+w.Name+".* TO "+account)
		w.t.Cleanup(func() {
			_, err := w.Plain.ExecContext(context.Background(), "DROP USER "+account)
			assert.NoError(w.t, err)
		})
	}
	return driver.WithMySQL(func(c *mysql.Config) { c.User, c.Passwd = user, "" })
}
