package exactness

import (
	"context"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
)

const everyWrite = "SELECT,INSERT,UPDATE,DELETE ON "

// restrict makes an account with these grants the only one that serves the database.
func (f *fixture) restrict(t *testing.T, grants ...string) {
	const user = "$DB@'127.0.0.1'"
	f.Exec("CREATE USER " + user)
	t.Cleanup(func() { f.Exec("DROP USER " + user) })
	for _, grant := range append(grants, everyWrite+"undo_log") {
		f.Exec("GRANT " + grant + " TO " + user)
	}
	f.reconnect(t)
}

// reconnect opens the database anew, with the account that restrict has made.
func (f *fixture) reconnect(t *testing.T) {
	require.NoError(t, f.db.Close())
	_, server, _ := strings.Cut(f.DSN("seataTC="+f.tc.Addr()), "@")
	f.open(t, f.Name+"@"+server)
}

// exact runs statements and rolls them back. If refusal is not empty, they must be refused with that text.
func (f *fixture) exact(t *testing.T, refusal string, statements ...string) {
	t.Helper()
	before := f.Snapshot()
	err := f.undone(statements)
	if refusal == "" {
		require.NoError(t, err)
	} else {
		require.ErrorIs(t, err, driver.ErrUnsupported)
		require.ErrorContains(t, err, refusal)
	}
	require.Equal(t, before, f.Snapshot())
}

func shelves() []string {
	return []string{
		"CREATE TABLE shelf (id INT PRIMARY KEY, label VARCHAR(9), note VARCHAR(9))", "INSERT INTO shelf VALUES (1,'top','x'),(2,'low','y')",
		"CREATE TABLE book (id INT PRIMARY KEY, shelf INT, FOREIGN KEY (shelf) REFERENCES shelf (id) ON DELETE CASCADE)", "INSERT INTO book VALUES (7,1)",
	}
}

func TestAnUpsertMayAssignAColumnTwice(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", shelves()...)
	f.restrict(t, "SELECT,INSERT,UPDATE(id,label),DELETE ON $DB.shelf", everyWrite+"book")
	if f.IsMariaDB() {
		_, err := f.db.Exec("SET sql_mode='SIMULTANEOUS_ASSIGNMENT'")
		require.NoError(t, err)
	}
	f.exact(t, "", "INSERT INTO shelf (id) VALUES (1),(3) ON DUPLICATE KEY UPDATE label='a', label='b'")
}

func TestAnUpsertNeedsNoPrivilegeOnOtherColumns(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", "CREATE TABLE page (id INT AUTO_INCREMENT PRIMARY KEY, owner INT, body TEXT)", "INSERT INTO page VALUES (1,1,'a')")
	f.restrict(t, "SELECT,INSERT,UPDATE(id,body),DELETE ON $DB.page")
	f.exact(t, "", "INSERT INTO page (id,body) VALUES (1,'b'),(2,'c') ON DUPLICATE KEY UPDATE body=VALUES(body)")
}

func TestAnAccountMustBeAbleToUndo(t *testing.T) {
	tc := tctest.Start(t)
	for name, c := range map[string]struct {
		grants             []string
		statement, refusal string
	}{
		"insert without DELETE":     {[]string{"SELECT,INSERT,UPDATE ON shelf"}, "INSERT INTO shelf (id) VALUES (3)", "GRANT DELETE ON"},
		"insert without SELECT":     {[]string{"INSERT,DELETE ON shelf"}, "INSERT INTO shelf (id) VALUES (3)", "GRANT SELECT ON"},
		"delete with some columns":  {[]string{"SELECT,DELETE,INSERT (id,label) ON shelf"}, "DELETE FROM shelf WHERE id=2", "GRANT INSERT ON"},
		"new key with UPDATE alone": {[]string{"SELECT,UPDATE ON shelf"}, "UPDATE shelf SET id=5 WHERE id=2", "GRANT DELETE, INSERT ON"},
		"update of one column":      {[]string{"SELECT,UPDATE (label) ON shelf"}, "UPDATE shelf SET label='z' WHERE id=1", ""},
		"child of an unseen parent": {[]string{everyWrite + "book"}, "DELETE FROM book", ""},
		"cascade into a read table": {[]string{everyWrite + "shelf", "SELECT ON book"}, "DELETE FROM shelf WHERE id=1", "`book` TO the user"},
		"cascade with PROCESS":      {[]string{everyWrite + "shelf", "PROCESS ON *.*"}, "DELETE FROM shelf WHERE id=1", "`book` TO the user"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, tc, "", shelves()...)
			f.restrict(t, c.grants...)
			f.exact(t, c.refusal, c.statement)
		})
	}
}

func TestADeniedJoinGetsTheServersOwnError(t *testing.T) {
	const join = "UPDATE shelf JOIN book ON book.shelf=shelf.id SET label='z', book.shelf=2"
	f := newFixture(t, tctest.Start(t), "", shelves()...)
	f.restrict(t, everyWrite+"shelf", "SELECT ON book")
	_, plain := f.db.Exec(join)
	require.Error(t, plain)
	require.ErrorIs(t, f.undone([]string{join}), plain)
}

func TestACascadeIntoAnUnseenTable(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", shelves()...)
	f.restrict(t, everyWrite+"shelf")
	f.exact(t, "", "UPDATE shelf SET label='z'", "INSERT INTO shelf (id) VALUES (3)")
	f.exact(t, "`shelf` into ", "DELETE FROM shelf WHERE id=1")
}

func TestCascadesUnderGrantsOnEachTable(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", append(shelves(),
		"CREATE TABLE tree (id INT PRIMARY KEY, up INT, FOREIGN KEY (up) REFERENCES tree (id) ON DELETE CASCADE ON UPDATE SET NULL)",
		"INSERT INTO tree VALUES (1,NULL),(2,1),(3,NULL),(4,3)")...)
	f.restrict(t, everyWrite+"shelf", everyWrite+"book", everyWrite+"tree")
	f.exact(t, "", "DELETE FROM shelf", "DELETE FROM tree WHERE id=1", "UPDATE tree SET id=9 WHERE id=4")
}

func TestHiddenTriggersThatUseNoTable(t *testing.T) {
	tc := tctest.Start(t)
	const (
		columns = "(id INT PRIMARY KEY, n INT, edits INT)"
		counts  = "BEFORE UPDATE ON t FOR EACH ROW SET NEW.edits=OLD.edits+1"
		resets  = "BEFORE INSERT ON t FOR EACH ROW SET NEW.edits=0"
		oneWay  = "BEFORE UPDATE ON t FOR EACH ROW IF NEW.n<OLD.n THEN SIGNAL SQLSTATE '45000'; END IF"
		update  = "UPDATE t SET n=1 WHERE id=1"
	)
	for name, c := range map[string]struct{ table, trigger, statement string }{
		"update":           {columns, counts, update},
		"upsert":           {columns, counts, "INSERT INTO t (id) VALUES (1) ON DUPLICATE KEY UPDATE n=1"},
		"error":            {columns, oneWay, update},
		"only an id":       {"(id INT AUTO_INCREMENT PRIMARY KEY, n INT, edits INT)", oneWay, update},
		"partitions":       {columns + " PARTITION BY HASH(id) PARTITIONS 2", oneWay, update},
		"insert":           {columns, resets, "INSERT INTO t VALUES (2,0,0)"},
		"undoing a delete": {columns, resets, "DELETE FROM t"},
	} {
		for _, mode := range []string{"SET sql_mode=''", "SET sql_mode='TRADITIONAL'"} {
			t.Run(name+"/"+mode, func(t *testing.T) {
				f := newFixture(t, tc, "", "CREATE TABLE t "+c.table, "INSERT INTO t VALUES (1,0,4)")
				f.restrict(t, everyWrite+"$DB.*")
				f.exact(t, "", mode, c.statement)
				f.Exec("CREATE TRIGGER g " + c.trigger)
				f.exact(t, "seataAllowTriggers", c.statement)
			})
		}
	}
}

// None of these triggers objects to the statement itself.
func TestHiddenTriggersThatOnlyTheRollbackWouldMeet(t *testing.T) {
	tc := tctest.Start(t)
	const forbid = " SIGNAL SQLSTATE '45000'; END IF"
	for name, c := range map[string]struct{ trigger, statement string }{
		"append only":     {"BEFORE DELETE ON t FOR EACH ROW IF TRUE THEN" + forbid, "INSERT INTO t (n) VALUES (3)"},
		"its own number":  {"BEFORE DELETE ON t FOR EACH ROW SIGNAL SQLSTATE '45000' SET MYSQL_ERRNO=30001", "INSERT INTO t (n) VALUES (3)"},
		"a borrowed one":  {"BEFORE DELETE ON t FOR EACH ROW SIGNAL SQLSTATE '23000' SET MYSQL_ERRNO=1451", "INSERT INTO t (n) VALUES (3)"},
		"a failing sum":   {"AFTER UPDATE ON t FOR EACH ROW SET @sum=~0+(NEW.n<=OLD.n)", "UPDATE t SET n=n+5"},
		"a later row":     {"AFTER DELETE ON t FOR EACH ROW IF OLD.n=4 THEN" + forbid, "INSERT INTO t (n) VALUES (3),(4)"},
		"one way":         {"AFTER UPDATE ON t FOR EACH ROW IF NEW.n<OLD.n THEN" + forbid, "UPDATE t SET n=n+5"},
		"an old row":      {"AFTER INSERT ON t FOR EACH ROW IF NEW.n=2 THEN" + forbid, "DELETE FROM t"},
		"an old key":      {"AFTER INSERT ON t FOR EACH ROW IF NEW.id=1 THEN" + forbid, "UPDATE t SET id=9 WHERE id=1"},
		"a cascade's row": {"AFTER INSERT ON child FOR EACH ROW IF NEW.id=2 THEN" + forbid, "DELETE FROM t"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, tc, "", "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n INT)", "INSERT INTO t VALUES (1,1),(2,2)",
				"CREATE TABLE child (id INT PRIMARY KEY, t INT, FOREIGN KEY (t) REFERENCES t (id) ON DELETE CASCADE)", "INSERT INTO child VALUES (1,2),(2,2)")
			f.restrict(t, everyWrite+"$DB.*")
			f.exact(t, "", c.statement)
			f.Exec("CREATE TRIGGER g " + c.trigger)
			f.exact(t, "seataAllowTriggers", c.statement)
		})
	}
}

func TestAnAllowedTriggersOwnErrorStopsTheRollback(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "seataAllowTriggers=t", "CREATE TABLE t (id INT PRIMARY KEY)",
		"CREATE TRIGGER g BEFORE DELETE ON t FOR EACH ROW SIGNAL SQLSTATE '45000' SET MYSQL_ERRNO=30001, MESSAGE_TEXT='append only'")
	err := f.undone([]string{"INSERT INTO t VALUES (1)"})
	require.ErrorIs(t, err, tm.ErrRollbackFailed)
	require.ErrorContains(t, err, "append only")
}

func TestLookingForHiddenTriggersLeavesNoTrace(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", "CREATE TABLE post (id INT AUTO_INCREMENT PRIMARY KEY, body TEXT, FULLTEXT (body))",
		"INSERT INTO post VALUES (1,'older words'),(2,'older words')",
		"CREATE TABLE reply (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES post (id) ON DELETE CASCADE)", "INSERT INTO reply VALUES (2)")
	f.restrict(t, everyWrite+"$DB.*")
	conn, err := f.db.Conn(t.Context())
	require.NoError(t, err)
	defer conn.Close()
	settings := func() (all string) {
		const query = "SELECT CONCAT_WS(' ', @@optimizer_trace, @@foreign_key_checks, @@optimizer_trace_offset, @@optimizer_trace_limit)"
		if !f.IsMariaDB() {
			require.NoError(t, conn.QueryRowContext(t.Context(), query).Scan(&all))
		}
		return all
	}
	before := settings()
	require.NoError(t, tm.Run(t.Context(), f.tc.Client(), "test", func(ctx context.Context) error {
		for _, statement := range []string{"INSERT INTO post (body) VALUES ('newer words')", "DELETE FROM post WHERE id=1", "UPDATE post SET body='other words' WHERE id=2"} {
			if _, err := conn.ExecContext(ctx, statement); err != nil {
				return err
			}
		}
		return nil
	}))
	require.Equal(t, before, settings())
	require.Equal(t, []string{"2", "3"}, f.Column("SELECT id FROM post WHERE MATCH (body) AGAINST ('words' IN BOOLEAN MODE) ORDER BY id"))
	require.Empty(t, f.Column("SELECT id FROM post WHERE MATCH (body) AGAINST ('older' IN BOOLEAN MODE)"))
	require.Equal(t, []string{"2"}, f.Column("SELECT id FROM reply"))
}

func TestLookingForHiddenTriggersKeepsNoOtherWriterWaiting(t *testing.T) {
	tc := tctest.Start(t)
	for _, index := range []string{"KEY", "UNIQUE", "FULLTEXT"} {
		t.Run(index, func(t *testing.T) {
			f := newFixture(t, tc, "", "CREATE TABLE t (id INT PRIMARY KEY, name VARCHAR(9), "+index+" (name))", "INSERT INTO t VALUES (2,'b'),(4,'d')")
			if f.Version().MySQLBefore("8") {
				t.Skip("on this server an insert over a deleted row locks the gap before it")
			}
			f.restrict(t, everyWrite+"$DB.*")
			require.NoError(t, tm.Run(t.Context(), tc.Client(), "test", func(ctx context.Context) error {
				tx, err := f.db.BeginTx(ctx, nil)
				require.NoError(t, err)
				defer tx.Rollback()
				for _, statement := range []string{"DELETE FROM t WHERE id=2", "INSERT INTO t VALUES (6,'f')", "UPDATE t SET name='h' WHERE id=4"} {
					_, err := tx.ExecContext(ctx, statement)
					require.NoError(t, err)
				}
				f.Exec("INSERT INTO t VALUES (1,'a'),(3,'c'),(5,'e'),(7,'g'),(9,'i')")
				return tx.Commit()
			}))
		})
	}
}

// The account may not assign to a column that is NOT NULL, so only the row shows the trigger.
func TestAHiddenTriggerThatStampsATime(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "",
		"CREATE TABLE memo (id INT PRIMARY KEY, n INT, seen DATETIME)", "INSERT INTO memo VALUES (1,0,'2020-01-01')",
		"CREATE TRIGGER date_memo BEFORE UPDATE ON memo FOR EACH ROW SET NEW.seen=NOW()")
	f.restrict(t, "SELECT,INSERT,DELETE,UPDATE(n,seen) ON $DB.memo")
	f.exact(t, "seataAllowTriggers", "UPDATE memo SET n=1")
}

func TestHiddenTriggersThatAppearBetweenThePhases(t *testing.T) {
	tc := tctest.Start(t)
	for statement, trigger := range map[string]string{
		"UPDATE page SET n=1": "BEFORE UPDATE ON page FOR EACH ROW SET NEW.edits=OLD.edits+1",
		"DELETE FROM page":    "BEFORE INSERT ON page FOR EACH ROW SET NEW.edits=0",
	} {
		f := newFixture(t, tc, "", "CREATE TABLE page (id INT PRIMARY KEY, n INT, edits INT)", "INSERT INTO page VALUES (1,0,4)")
		f.restrict(t, everyWrite+"$DB.*")
		before := f.Snapshot()
		err := f.undone([]string{statement}, "CREATE TRIGGER g "+trigger)
		if f.IsMariaDB() { // It lists them.
			require.ErrorContains(t, err, "would fire its trigger")
			continue
		}
		require.NoError(t, err)
		require.Equal(t, before, f.Snapshot())
	}
}

func TestACascadeIntoAnUnseenTableBesideTriggers(t *testing.T) {
	tc := tctest.Start(t)
	for _, trigger := range []string{
		"AFTER UPDATE ON shelf FOR EACH ROW DELETE FROM note",
		"BEFORE DELETE ON book FOR EACH ROW SET @gone=OLD.id",
	} {
		t.Run(trigger, func(t *testing.T) {
			f := newFixture(t, tc, "", append(shelves(), "CREATE TABLE note (id INT PRIMARY KEY)", "CREATE TRIGGER g "+trigger)...)
			if f.Version().MySQLBefore("8") {
				t.Skip("the server shows the foreign key only with PROCESS")
			}
			f.restrict(t, everyWrite+"shelf", everyWrite+"book", "TRIGGER ON shelf", "TRIGGER ON book")
			f.exact(t, "", "DELETE FROM shelf WHERE id=1")
			f.Exec("CREATE TABLE lamp (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES shelf (id) ON DELETE CASCADE)", "INSERT INTO lamp VALUES (1)")
			f.reconnect(t)
			f.exact(t, "a foreign key carries changes", "DELETE FROM shelf WHERE id=1")
		})
	}
}

func TestARoleThatPhaseTwoWouldNotHave(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", shelves()...)
	if f.Version().MySQLBefore("8") {
		t.Skip("the server has no roles")
	}
	f.Exec("CREATE ROLE $DB_role", "GRANT DELETE ON $DB.shelf TO $DB_role")
	t.Cleanup(func() { f.Exec("DROP ROLE $DB_role") })
	f.restrict(t, "SELECT,INSERT,UPDATE ON shelf", "$DB_role")
	_, err := f.db.Exec("SET ROLE " + f.Name + "_role")
	require.NoError(t, err)
	f.exact(t, "GRANT DELETE ON", "INSERT INTO shelf (id) VALUES (3)")
}
