package mysqltest

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSnapshotSeesEveryBit(t *testing.T) {
	setup := []string{
		"CREATE TABLE t (f FLOAT, s VARCHAR(9), e ENUM('', 'a'), ts TIMESTAMP(6) NULL)",
		"INSERT INTO t VALUES (1.0000001, 'NULL', '', '2024-10-27 00:30:00')",
		"CREATE DATABASE $DB_other", "CREATE TABLE $DB_other.u (n INT)", "CREATE TABLE undo_log (n INT)",
	}
	d := New(t, setup...)
	require.Equal(t, New(t, setup...).Snapshot(), d.Snapshot())
	for _, change := range []string{
		"UPDATE t SET f = 1.0000002", "UPDATE t SET s = NULL", "UPDATE t SET s = 'a'", "UPDATE t SET s = 'a '",
		"UPDATE IGNORE t SET e = 'bad'", "UPDATE t SET ts = ts + INTERVAL 1 MICROSECOND", "INSERT INTO $DB_other.u VALUES (1)",
	} {
		before := d.Snapshot()
		d.Exec(change)
		require.NotEqual(t, before, d.Snapshot(), change)
	}
	before := d.Snapshot()
	d.Exec("INSERT INTO undo_log VALUES (1)")
	require.Equal(t, before, d.Snapshot())
}

func TestCleanupDropsSiblings(t *testing.T) {
	var name string
	t.Run("owner", func(t *testing.T) { name = New(t, "CREATE DATABASE $DB_other").Name })
	require.Empty(t, New(t).Column("SHOW DATABASES LIKE '"+name+"%'"))
}

func TestOwnServerKeepsCommitsAndZonesAcrossKill(t *testing.T) {
	s := OwnServer(t, Options{})
	d := s.New(t, "CREATE TABLE t (n INT)", "INSERT INTO t VALUES (7)")
	s.Kill()
	require.Error(t, d.Plain.PingContext(t.Context()))
	require.NoError(t, s.Restart(t.Context()))
	require.Equal(t, []string{`t "7"`}, d.Snapshot())

	for _, c := range [][3]string{
		{"Europe/Berlin", "2024-10-27 00:30:00", "2024-10-27 02:30:00"},
		{"Europe/Berlin", "2024-10-27 01:30:00", "2024-10-27 02:30:00"},
		{"Asia/Shanghai", "1988-07-01 00:00:00", "1988-07-01 09:00:00"},
		{"America/New_York", "2037-07-01 12:00:00", "2037-07-01 08:00:00"},
		{"UTC", "2000-01-01 00:00:00", "2000-01-01 00:00:00"},
	} {
		require.Equal(t, []string{c[2]}, d.Column("SELECT CONVERT_TZ('"+c[1]+"', '+00:00', '"+c[0]+"')"))
	}
}

func TestMissingProgramIsNamed(t *testing.T) {
	_, err := StartServer(t.Context(), Options{Program: t.TempDir() + "/mysqld"})
	require.ErrorContains(t, err, "mysqld does not run")
}
