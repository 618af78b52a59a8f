package exactness

import (
	"context"
	"database/sql"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

// fixture is one database, with one connection of ours.
type fixture struct {
	*mysqltest.Database
	db *sql.DB
	tc *tctest.Coordinator
}

func newFixture(t testing.TB, tc *tctest.Coordinator, params string, setup ...string) *fixture {
	f := &fixture{Database: mysqltest.New(t, setup...), tc: tc}
	require.NoError(t, undo.Migrate(t.Context(), f.Plain))
	f.open(t, f.DSN("seataTC="+tc.Addr()+"&"+params))
	return f
}

func (f *fixture) open(t testing.TB, dsn string) {
	db, err := sql.Open("seata-mysql", dsn)
	require.NoError(t, err)
	db.SetMaxOpenConns(1)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	f.db = db
}

// undone runs statements in a global transaction, then some DDL outside it, and rolls back.
func (f *fixture) undone(statements []string, between ...string) error {
	err := tm.Run(context.Background(), f.tc.Client(), "exactness", func(ctx context.Context) error {
		for _, statement := range statements {
			if _, err := f.db.ExecContext(ctx, statement); err != nil {
				return err
			}
		}
		f.Exec(between...)
		return errAbort
	}, tm.WithTimeout(5*time.Minute), tm.WithEndTimeout(2*time.Minute)) // for the largest branches, on a busy machine
	if errors.Is(err, errAbort) && !errors.Is(err, tm.ErrRollbackFailed) {
		return nil
	}
	return err
}

func accounts() []string {
	return []string{
		"CREATE TABLE account (id INT PRIMARY KEY, owner VARCHAR(9), cents DECIMAL(9,2), opened DATETIME)",
		"INSERT INTO account VALUES (1,'zoë',1.50,'2020-01-01'),(2,'al',0,'2021-01-01 01:01:01'),(3,NULL,NULL,NULL)",
	}
}

func accountWrites() []string {
	return []string{
		"UPDATE account SET owner='x', cents=9, opened='2024-01-01' WHERE id=1", "DELETE FROM account WHERE id=2",
		"INSERT INTO account (id,owner) VALUES (4,'new'),(3,'old') ON DUPLICATE KEY UPDATE owner='met'",
	}
}

func TestTableAlteredWhileTheProcessRuns(t *testing.T) {
	tc := tctest.Start(t)
	for name, c := range map[string]struct{ ddl, refusal string }{
		"new column":     {ddl: "ALTER TABLE account ADD note INT DEFAULT 1 FIRST; UPDATE account SET note=id*7"},
		"new stamp":      {ddl: "ALTER TABLE account ADD at TIMESTAMP DEFAULT '2001-01-01' ON UPDATE CURRENT_TIMESTAMP"},
		"new type":       {ddl: "ALTER TABLE account MODIFY cents FLOAT, MODIFY owner VARCHAR(9) CHARSET latin1; UPDATE account SET cents=1/3"},
		"new key":        {ddl: "ALTER TABLE account ADD part INT NOT NULL DEFAULT 0, DROP PRIMARY KEY, ADD PRIMARY KEY (id,part); INSERT INTO account (id,part) VALUES (1,1),(2,1)"},
		"new child":      {ddl: "CREATE TABLE card (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES account (id) ON DELETE CASCADE); INSERT INTO card VALUES (2)"},
		"swapped online": {ddl: "CREATE TABLE n LIKE account; ALTER TABLE n ADD x INT; INSERT INTO n SELECT *,5 FROM account; RENAME TABLE account TO o, n TO account"},
		"new trigger":    {"CREATE TRIGGER g BEFORE UPDATE ON account FOR EACH ROW SET NEW.cents=0", "trigger `g`"},
		"key dropped":    {"ALTER TABLE account DROP PRIMARY KEY", "no primary key"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, tc, "", accounts()...)
			require.NoError(t, f.undone(accountWrites()))
			f.Exec(strings.Split(c.ddl, "; ")...)
			before := f.Snapshot()
			if err := f.undone(accountWrites()); c.refusal == "" {
				require.NoError(t, err)
			} else {
				require.ErrorIs(t, err, driver.ErrUnsupported)
				require.ErrorContains(t, err, c.refusal)
			}
			require.Equal(t, before, f.Snapshot())
		})
	}
}

func TestDroppedTriggerEndsTheRefusal(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", append(accounts(), "CREATE TRIGGER g BEFORE UPDATE ON account FOR EACH ROW SET NEW.cents=0")...)
	require.ErrorIs(t, f.undone(accountWrites()), driver.ErrUnsupported)
	f.Exec("DROP TRIGGER g")
	require.NoError(t, f.undone(accountWrites()))
}

func TestTableAlteredBetweenThePhases(t *testing.T) {
	tc := tctest.Start(t)
	for ddl, stuck := range map[string]string{
		"ADD note INT NOT NULL DEFAULT 7 AFTER id": "",
		"DROP opened": "",
		"MODIFY cents DECIMAL(12,4), MODIFY opened DATETIME(3)": "",
		"MODIFY id BIGINT UNSIGNED, MODIFY owner TEXT":          "",
		"CONVERT TO CHARACTER SET latin1":                       "",
		"CHANGE owner holder VARCHAR(9)":                        "may have been renamed",
		"MODIFY cents INT":                                      "no longer stores what the row had (cents)",
	} {
		t.Run(ddl, func(t *testing.T) {
			ddl = "ALTER TABLE account " + ddl
			f := newFixture(t, tc, "", accounts()...)
			if err := f.undone(accountWrites(), ddl); stuck != "" {
				require.ErrorIs(t, err, tm.ErrRollbackFailed)
				require.ErrorContains(t, err, stuck)
				require.NotEmpty(t, f.Column("SELECT xid FROM undo_log WHERE log_status < 2"))
			} else {
				require.NoError(t, err)
				require.Equal(t, mysqltest.New(t, append(accounts(), ddl)...).Snapshot(), f.Snapshot())
			}
		})
	}
}

func TestColumnComputedFromTheRowIsAddedBetweenThePhases(t *testing.T) {
	const ddl = "ALTER TABLE account ADD twice DECIMAL(9,2) DEFAULT (cents*2)"
	tc := tctest.Start(t)
	for writes, stops := range map[string]bool{
		"DELETE FROM account WHERE id=1":                             false,
		"UPDATE account SET owner='x' WHERE id=1":                    false,
		"UPDATE account SET id=9, cents=9 WHERE id=1":                false,
		"UPDATE account SET cents=9 WHERE id=1":                      true,
		"UPDATE account SET cents=9 WHERE id=1; DELETE FROM account": true,
		"REPLACE INTO account (id,cents) VALUES (1,9)":               true,
	} {
		f := newFixture(t, tc, "", accounts()...)
		if version := f.Version(); version.MySQLBefore("8.0.13") { // It has no such defaults.
			return
		}
		err := f.undone(strings.Split(writes, "; "), ddl)
		if stops {
			require.ErrorIs(t, err, tm.ErrRollbackFailed, writes)
			require.ErrorContains(t, err, "`twice` has been added", writes)
			continue
		}
		require.NoError(t, err, writes)
		require.Equal(t, mysqltest.New(t, append(accounts(), ddl)...).Snapshot(), f.Snapshot(), writes)
	}

	f := newFixture(t, tc, "", append(accounts(), ddl)...) // A column that the branch knew is no obstacle.
	before := f.Snapshot()
	require.NoError(t, f.undone([]string{"UPDATE account SET cents=9"}))
	require.Equal(t, before, f.Snapshot())
}

func TestNamePassesToAnotherColumnBetweenThePhases(t *testing.T) {
	tc := tctest.Start(t)
	setup := []string{
		"CREATE TABLE item (id INT PRIMARY KEY, price INT, exact DECIMAL(9,2), stock INT, cents INT)",
		"INSERT INTO item VALUES (1,2,2.25,7,225)",
	}
	const remove, raise = "DELETE FROM item", "UPDATE item SET cents=300"
	for name, c := range map[string]struct {
		write, ddl string
		stops      bool
	}{
		"the last column takes it":       {remove, "DROP price, CHANGE cents price INT", true},
		"an updated column takes it":     {raise, "DROP price, CHANGE cents price INT", true},
		"the next column takes it":       {remove, "DROP price, CHANGE exact price DECIMAL(9,2)", true},
		"a new column takes it":          {remove, "CHANGE price old_price INT, ADD price INT", true},
		"a column only moves":            {remove, "MODIFY price INT AFTER cents", false},
		"one moves and another is added": {remove, "MODIFY price INT AFTER stock, ADD note INT", false},
		"the write did not touch it":     {raise, "CHANGE price old_price INT, ADD price INT", false},
	} {
		t.Run(name, func(t *testing.T) {
			ddl := "ALTER TABLE item " + c.ddl
			f := newFixture(t, tc, "", setup...)
			if err := f.undone([]string{c.write}, ddl); c.stops {
				require.ErrorIs(t, err, tm.ErrRollbackFailed)
				require.ErrorContains(t, err, "may have taken its name from another")
			} else {
				require.NoError(t, err)
				require.Equal(t, mysqltest.New(t, append(setup, ddl)...).Snapshot(), f.Snapshot())
			}
		})
	}
}

// Each of these changes leaves the layout of a plain DROP, ADD or move, so only the rows can tell.
func TestTheBranchsValuesAreFoundUnderAnotherName(t *testing.T) {
	tc := tctest.Start(t)
	setup := []string{
		"CREATE TABLE item (id INT PRIMARY KEY, stock INT, price INT, cents INT, name VARCHAR(9), title VARCHAR(9), due DATE, day DATE)",
		"INSERT INTO item VALUES (1,1,0,225,'a','a',NULL,NULL),(2,1,0,0,'b','b',NULL,NULL)",
	}
	const passOn, makeRoom = "DROP price, CHANGE cents price INT", "CHANGE price old INT, ADD price INT DEFAULT 0 AFTER old"
	for name, c := range map[string]struct{ write, ddl, heir string }{
		"the column before":          {"SET cents=300+id", passOn, "price"},
		"the column after":           {"SET price=7", "DROP cents, CHANGE price cents INT", "cents"},
		"a commonplace value":        {"SET cents=NULL", passOn, "price"},
		"both were given one value":  {"SET price=5, cents=5", passOn, "price"},
		"it looks restored":          {"SET price=5, cents=0 WHERE id=1", passOn, "price"},
		"another type":               {"SET cents=300", "DROP price, CHANGE cents price DECIMAL(9,2)", "price"},
		"another character set":      {"SET title='zoë'", "DROP name, CHANGE title name TEXT CHARSET latin1", "name"},
		"a date gains a time":        {"SET day='2024-02-29'", "DROP due, CHANGE day due DATETIME", "due"},
		"it moves to the name":       {"SET cents=300", "DROP stock, CHANGE cents stock INT AFTER id", "stock"},
		"a new column has the name":  {"SET price=7", makeRoom, "old"},
		"two columns trade names":    {"SET price=7 WHERE id=2", "CHANGE price cents INT, CHANGE cents price INT", "cents"},
		"a drop":                     {"SET cents=300, stock=2", "DROP cents", ""},
		"a drop, one row alike":      {"SET cents=id-1", "DROP cents", ""},
		"a drop, a far column alike": {"SET cents=1", "DROP cents", ""},
		"a drop, the key alike":      {"SET stock=2 WHERE id=2", "DROP stock", ""},
		"a drop after double writes": {"SET name='x', title='x'", "DROP name", ""},
		"a new column that is alike": {"SET price=7", "ADD old INT DEFAULT 7 AFTER stock", ""},
	} {
		t.Run(name, func(t *testing.T) {
			write, ddl := "UPDATE item "+c.write, "ALTER TABLE item "+c.ddl
			f := newFixture(t, tc, "", setup...)
			err := f.undone([]string{write}, ddl)
			want := []string{ddl}
			if c.heir == "" {
				require.NoError(t, err)
			} else {
				require.ErrorIs(t, err, tm.ErrRollbackFailed)
				require.ErrorContains(t, err, "may have been renamed to `"+c.heir+"`")
				want = []string{write, ddl}
			}
			require.Equal(t, mysqltest.New(t, append(setup, want...)...).Snapshot(), f.Snapshot())
		})
	}
}

// MySQL hides triggers from a user with the usual four privileges.
func TestTriggersThatTheUserMayNotRead(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", append(accounts(),
		"CREATE TABLE audited (id INT PRIMARY KEY)", "CREATE TRIGGER g AFTER INSERT ON audited FOR EACH ROW DELETE FROM account",
		"CREATE TABLE card (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES account (id) ON DELETE CASCADE)", "INSERT INTO card VALUES (2)",
		"CREATE USER $DB@'127.0.0.1'", "GRANT SELECT,INSERT,UPDATE,DELETE ON $DB.* TO $DB@'127.0.0.1'")...)
	t.Cleanup(func() { f.Exec("DROP USER $DB@'127.0.0.1'") })
	_, server, _ := strings.Cut(f.DSN("seataTC="+f.tc.Addr()), "@")
	f.open(t, f.Name+"@"+server)
	before := f.Snapshot()
	require.NoError(t, f.undone(accountWrites()))
	require.ErrorIs(t, f.undone([]string{"INSERT INTO audited VALUES (1)"}), driver.ErrUnsupported)
	require.Equal(t, before, f.Snapshot())
}

func TestRefusalsThatDependOnTheSession(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", append(accounts(), "CREATE TABLE names (né INT PRIMARY KEY)")...)
	before := f.Snapshot()
	for _, c := range [][4]string{
		{"SET autocommit=0", "DELETE FROM account", "use BeginTx, or autocommit=1", "SET autocommit=1"},
		{"LOCK TABLES account WRITE", "DELETE FROM account", "LOCK TABLES", "UNLOCK TABLES"},
		{"BEGIN", "DELETE FROM account", "without the xid", "ROLLBACK"},
		{"SET NAMES latin1", "INSERT INTO names VALUES (1)", "use charset=utf8mb4", "SET NAMES utf8mb4"},
		{"DO 0", "DELETE FROM undo_log", "belongs to the driver", "DO 0"},
	} {
		_, err := f.db.Exec(c[0])
		require.NoError(t, err)
		err = f.undone(c[1:2])
		require.ErrorIs(t, err, driver.ErrUnsupported)
		require.ErrorContains(t, err, c[2])
		_, err = f.db.Exec(c[3])
		require.NoError(t, err)
	}
	require.Equal(t, before, f.Snapshot())
}

// Without gap locks a row can appear behind the read of the before images. The write must not reach it.
func TestRowThatAppearsMeanwhileIsLeftAlone(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "clientFoundRows=true", accounts()...)
	_, err := f.db.Exec("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED")
	require.NoError(t, err)
	rival, err := f.Plain.Begin()
	require.NoError(t, err)
	defer rival.Rollback()
	_, err = rival.Exec("DELETE FROM account WHERE id=3")
	require.NoError(t, err)

	done := make(chan error)
	go func() { done <- f.undone([]string{"UPDATE account SET owner='x' WHERE cents>=0"}) }()
	const waiting = `SELECT trx_id FROM information_schema.innodb_trx JOIN information_schema.processlist ON id=trx_mysql_thread_id
		WHERE db=DATABASE() AND trx_state='LOCK WAIT'`
	// The server refreshes that list only after it has gone unread for a tenth of a second.
	require.Eventually(t, func() bool { return len(f.Column(waiting)) > 0 }, 45*time.Second, 250*time.Millisecond)
	f.Exec("INSERT INTO account (id,owner,cents) VALUES (0,'late',1)")
	require.NoError(t, rival.Rollback())
	require.NoError(t, <-done)
	require.Equal(t, []string{"late", "zoë", "al", "NULL"}, f.Column("SELECT owner FROM account ORDER BY id"))
}

// A deadlock on metadata locks ends the transaction while the driver first looks at a table.
func TestDeadlockWithDDLCommitsNothing(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", "CREATE TABLE a (id INT PRIMARY KEY)", "CREATE TABLE b (id INT PRIMARY KEY)")
	renamed := make(chan error, 1)
	err := tm.Run(t.Context(), f.tc.Client(), "deadlock", func(ctx context.Context) error {
		tx, err := f.db.BeginTx(ctx, nil)
		require.NoError(t, err)
		defer tx.Rollback()
		_, err = tx.Exec("INSERT INTO b VALUES (1)")
		require.NoError(t, err)
		go func() {
			_, err := f.Plain.Exec("RENAME TABLE a TO a2, a2 TO a, b TO b2, b2 TO b")
			renamed <- err
		}()
		const waiting = "SELECT id FROM information_schema.processlist WHERE db=DATABASE() AND state='Waiting for table metadata lock'"
		require.Eventually(t, func() bool { return len(f.Column(waiting)) > 0 }, time.Minute, 10*time.Millisecond)
		_, err = tx.Exec("INSERT INTO a VALUES (1)")
		return err
	})
	require.ErrorContains(t, err, "Deadlock")
	require.NoError(t, <-renamed)
	require.Empty(t, f.Snapshot())
}
