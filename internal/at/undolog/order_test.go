package undolog_test

import (
	"context"
	"database/sql"
	"log/slog"
	"strconv"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/require"

	_ "github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

// foreign is a coordinator without our extensions, whose requests the test makes.
type foreign struct{}

func (foreign) Extended() bool       { return false }
func (foreign) Logger() *slog.Logger { return slog.New(slog.DiscardHandler) }
func (foreign) Status(context.Context, string) (protocol.GlobalStatus, error) {
	return protocol.GlobalBegun, nil
}

// foreignWorker returns a worker that takes its coordinator for one of Apache's.
func foreignWorker(t *testing.T, d *mysqltest.Database) *undolog.Worker {
	config, err := mysql.ParseDSN(d.DSN("multiStatements=true"))
	require.NoError(t, err)
	catalog, err := schema.NewCatalog(config)
	require.NoError(t, err)
	pool, err := sqlconn.NewPool(config, 1, catalog.Guard)
	require.NoError(t, err)
	worker := undolog.NewWorker(pool, d.Name, foreign{}, 0, nil)
	t.Cleanup(func() {
		worker.Drain()
		require.NoError(t, pool.Close())
		require.NoError(t, catalog.Close())
	})
	return worker
}

// thereAndBack has two undecided branches, which take n from 1 to 2 and back. Undoing the older one first would leave 2.
func thereAndBack(t *testing.T) (d *mysqltest.Database, rollBackOldestFirst func() error) {
	d = mysqltest.New(t, "CREATE TABLE t (id INT PRIMARY KEY, n INT)", "INSERT INTO t VALUES (1, 1)")
	require.NoError(t, undo.Migrate(t.Context(), d.Plain))
	tc := tctest.Start(t)
	db, err := sql.Open("seata-mysql", d.DSN("seataTC="+tc.Addr()))
	require.NoError(t, err)
	ctx, _, err := tm.Begin(t.Context(), tc.Client(), "order", tm.WithTimeout(time.Hour))
	require.NoError(t, err)
	for _, n := range []int{2, 1} {
		_, err := db.ExecContext(ctx, "UPDATE t SET n = ? WHERE id = 1", n)
		require.NoError(t, err)
	}
	require.NoError(t, db.Close())

	worker := foreignWorker(t, d)
	return d, func() error {
		for _, text := range d.Column("SELECT branch_id FROM undo_log WHERE log_status < 2 ORDER BY log_created") {
			id, err := strconv.ParseInt(text, 10, 64)
			if err == nil {
				err = worker.Rollback(ctx, tclink.Branch{XID: tm.XID(ctx), ID: id})
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
}

func TestBranchesAreUndoneNewestFirstWhateverIsAsked(t *testing.T) {
	for name, change := range map[string]string{
		"one node, a clock that steps back":    "UPDATE undo_log SET log_created = log_created - INTERVAL 1 HOUR WHERE log_status < 2 ORDER BY branch_id DESC LIMIT 1",
		"the older branch on the greater node": "UPDATE undo_log SET branch_id = branch_id | 1023 << 53 WHERE log_status < 2 ORDER BY branch_id LIMIT 1",
		"as written":                           "DO 0",
	} {
		t.Run(name, func(t *testing.T) {
			d, rollBack := thereAndBack(t)
			d.Exec(change)
			require.NoError(t, rollBack())
			require.Equal(t, []string{"1"}, d.Column("SELECT n FROM t"))
			require.Empty(t, d.Column("SELECT xid FROM undo_log WHERE log_status < 2"))
		})
	}
}

// Two services write one row in turn, each with its own undo_log. The second takes back what the first did,
// so the oldest branch, undone out of turn, would find the row restored.
func TestAnOlderBranchWaitsForItsTurn(t *testing.T) {
	for name, withRow := range map[string]bool{"the newest branch has an undo row": true, "its phase one failed": false} {
		t.Run(name, func(t *testing.T) {
			owner := mysqltest.New(t, "CREATE TABLE t (id INT PRIMARY KEY, n INT)", "INSERT INTO t VALUES (1, 1)")
			guest := mysqltest.New(t)
			tc := tctest.Start(t)
			ctx, _, err := tm.Begin(t.Context(), tc.Client(), "order", tm.WithTimeout(time.Hour))
			require.NoError(t, err)
			write := func(d *mysqltest.Database, n int) (rollBack func() error) {
				require.NoError(t, undo.Migrate(t.Context(), d.Plain))
				db, err := sql.Open("seata-mysql", d.DSN("seataTC="+tc.Addr()))
				require.NoError(t, err)
				_, err = db.ExecContext(ctx, "UPDATE `"+owner.Name+"`.t SET n = ? WHERE id = 1", n)
				require.NoError(t, err)
				require.NoError(t, db.Close())
				id, err := strconv.ParseInt(d.Column("SELECT MAX(branch_id) FROM undo_log WHERE log_status = 0")[0], 10, 64)
				require.NoError(t, err)
				return func() error { return foreignWorker(t, d).Rollback(ctx, tclink.Branch{XID: tm.XID(ctx), ID: id}) }
			}
			oldest, middle, newest := write(owner, 2), write(guest, 1), write(owner, 5)
			if !withRow {
				owner.Exec("DELETE FROM undo_log WHERE log_status = 0 ORDER BY branch_id DESC LIMIT 1", "UPDATE t SET n = 1")
			}
			require.NoError(t, newest())
			require.NoError(t, middle())
			require.NoError(t, oldest())
			require.Equal(t, []string{"1"}, owner.Column("SELECT n FROM t"))
			require.Empty(t, owner.Column("SELECT xid FROM undo_log WHERE log_status = 0"))
		})
	}
}

func TestABranchThatCommitsDuringTheRollbackIsUndoneFirst(t *testing.T) {
	d, rollBack := thereAndBack(t)
	d.Exec("CREATE TABLE late LIKE undo_log", "INSERT INTO late SELECT * FROM undo_log WHERE log_status < 2 ORDER BY branch_id DESC LIMIT 1",
		"DELETE FROM undo_log WHERE log_status < 2 ORDER BY branch_id DESC LIMIT 1", "UPDATE t SET n = 2")
	late, err := d.Plain.BeginTx(t.Context(), nil)
	require.NoError(t, err)
	defer late.Rollback()
	_, err = late.Exec("UPDATE t SET n = 1")
	require.NoError(t, err)

	done := make(chan error, 1)
	go func() {
		err := rollBack()
		for sqlconn.IsError(err, 1205) { // a lock wait timed out, on a slow machine
			err = rollBack()
		}
		done <- err
	}()
	const waiting = "SELECT id FROM information_schema.processlist WHERE db = ? AND info LIKE '%`t`%FOR UPDATE%' AND id <> CONNECTION_ID()"
	require.Eventually(t, func() bool { return len(d.Column(waiting, d.Name)) > 0 }, time.Minute, 10*time.Millisecond)
	_, err = late.Exec("INSERT INTO undo_log SELECT * FROM late")
	require.NoError(t, err)
	require.NoError(t, late.Commit())
	require.NoError(t, <-done)
	require.Equal(t, []string{"1"}, d.Column("SELECT n FROM t"))
	require.Empty(t, d.Column("SELECT xid FROM undo_log WHERE log_status = 0"))
}
