package inspect

import (
	"database/sql"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

// complaints returns a line for each finding that is not OK.
func complaints(t *testing.T, dsn string) (text string) {
	for _, f := range open(t, dsn).Examine(t.Context()) {
		if f.Level != OK {
			text += string(f.Level) + " " + f.Check + ": " + f.Text + "\n"
		}
	}
	return text
}

func TestDoctorListsTheTablesThatTheDriverRefuses(t *testing.T) {
	t.Parallel()
	tc, d := tctest.Start(t), mysqltest.New(t,
		"CREATE TABLE fine (id INT PRIMARY KEY)", "CREATE TABLE keyless (id INT)", "CREATE TABLE isam (id INT PRIMARY KEY) ENGINE=MyISAM",
		"CREATE VIEW seen AS SELECT id FROM fine", "CREATE TABLE fired (id INT PRIMARY KEY)", "CREATE TABLE allowed (id INT PRIMARY KEY)",
		"CREATE TRIGGER a AFTER DELETE ON fired FOR EACH ROW SET @x = 1", "CREATE TRIGGER b AFTER DELETE ON allowed FOR EACH ROW SET @x = 1")
	require.NoError(t, undo.Migrate(t.Context(), d.Plain))
	dsn := d.DSN("seataAllowTriggers=allowed&seataTC=" + tc.Addr())
	db, err := sql.Open("seata-mysql", dsn)
	require.NoError(t, err)
	defer db.Close()
	ctx, tx, err := tm.Begin(t.Context(), tc.Client(), "test")
	require.NoError(t, err)

	text := complaints(t, dsn)
	assert.Equal(t, 4, strings.Count(text, "\n"), text)
	for table, remedy := range map[string]string{
		"fine": "", "allowed": "", "keyless": "add one", "isam": "ENGINE=InnoDB", "seen": "name the tables beneath", "fired": "seataAllowTriggers",
	} {
		if _, err := db.ExecContext(ctx, "INSERT INTO "+table+" VALUES (1)"); remedy == "" {
			require.NoError(t, err)
		} else {
			require.ErrorIs(t, err, driver.ErrUnsupported)
			assert.Regexp(t, "warn table: .*`"+table+"`.*"+remedy, text)
		}
	}
	require.NoError(t, tx.Rollback(ctx))
	assert.Regexp(t, "^warn table: XA cannot .*`isam`.*\n$", complaints(t, dsn+"&seataMode=xa"))
}

func TestDoctorJudgesTheCoordinatorAndUndoLog(t *testing.T) {
	t.Parallel()
	d := mysqltest.New(t)
	require.NoError(t, undo.Migrate(t.Context(), d.Plain))
	dsn := d.DSN("seataTC=" + tcfixture.Server(t, server.Config{Token: "sesame"}).Addr())
	assert.Regexp(t, "^fail coordinator: .*token", complaints(t, dsn+"&seataToken=wrong"))
	dsn += "&seataToken=sesame"
	assert.Empty(t, complaints(t, dsn))
	apache := tcfixture.Scripted(t, func(*protocol.Conn, protocol.Message) {})
	assert.Equal(t, Finding{OK, "coordinator", "Apache Seata answers at " + apache}, open(t, d.DSN("seataTC="+apache)).Examine(t.Context())[0])
	assert.Regexp(t, "^fail database: ", complaints(t, strings.Replace(dsn, d.Name, d.Name+"_absent", 1)))
	for _, damage := range [][2]string{
		{"DROP PRIMARY KEY, ADD id INT AUTO_INCREMENT PRIMARY KEY", "ADD UNIQUE KEY"}, {"DROP log_status", "lacks some"}, {"ENGINE=MyISAM", "ENGINE=InnoDB"},
	} {
		d.Exec("ALTER TABLE undo_log " + damage[0])
		assert.Regexp(t, "^fail undo_log: .*"+damage[1], complaints(t, dsn))
	}
}

func TestDoctorNamesTheMissingPrivileges(t *testing.T) {
	t.Parallel()
	d := mysqltest.New(t, "CREATE TABLE t (id INT PRIMARY KEY)", "CREATE USER $DB", "GRANT SELECT, INSERT ON $DB.* TO $DB")
	t.Cleanup(func() { d.Exec("DROP USER $DB") })
	require.NoError(t, undo.Migrate(t.Context(), d.Plain))
	_, server, _ := strings.Cut(d.DSN("seataTC="+tctest.Start(t).Addr()), "@")
	dsn := d.Name + "@" + server

	text := complaints(t, dsn)
	assert.Regexp(t, "fail undo_log: .*GRANT UPDATE, DELETE ON .*`undo_log`", text)
	assert.Regexp(t, "warn privileges: .*GRANT UPDATE, DELETE ON .*`t`", text)
	assert.Equal(t, !d.IsMariaDB(), strings.Contains(text, "GRANT TRIGGER"), text)
	assert.Equal(t, d.Version().MySQLAtLeast("8"), strings.Contains(complaints(t, dsn+"&seataMode=xa"), "GRANT XA_RECOVER_ADMIN"))
	d.Exec("GRANT UPDATE, DELETE, TRIGGER ON $DB.* TO $DB")
	assert.Empty(t, complaints(t, dsn))
}
