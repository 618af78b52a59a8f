package otelseata_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/coordinator"
	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/tcc"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

// Every row value, password and token in these tests starts with this.
const private = "hush"

var errAbort = errors.New("abort")

func newCards(t *testing.T) *mysqltest.Database {
	d := mysqltest.New(t, "CREATE TABLE card (number VARCHAR(20) PRIMARY KEY, holder VARCHAR(20))", "INSERT INTO card VALUES ('hush-key', 'hush-old')")
	require.NoError(t, undo.Migrate(t.Context(), d.Plain))
	return d
}

func (r recording) open(t *testing.T, dsn string, options ...driver.Option) *sql.DB {
	connector, err := driver.NewConnector(dsn, append(options, driver.WithCoordinator(r.options...))...)
	require.NoError(t, err)
	db := sql.OpenDB(connector)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func change(ctx context.Context, db *sql.DB) error {
	_, err := db.ExecContext(ctx, "UPDATE card SET holder = CONCAT(holder, '!') WHERE number = ?", "hush-key")
	return err
}

func (r recording) await(t *testing.T, want map[string]int64) {
	t.Helper()
	require.EventuallyWithT(t, func(c *assert.CollectT) { assert.Equal(c, want, r.counts(t)) }, time.Minute, 5*time.Millisecond)
}

func TestDriverReportsBranchesAndPhaseTwo(t *testing.T) {
	for _, mode := range []string{"at", "xa"} {
		t.Run(mode, func(t *testing.T) {
			addr := tctest.Start(t).Addr()
			r := record(t, addr)
			db := r.open(t, newCards(t).DSN("seataResource=cards&seataTC="+addr+"&seataMode="+mode))
			for _, result := range []error{nil, errAbort} {
				require.Equal(t, result, tm.Run(t.Context(), r.tc, "test", func(ctx context.Context) error {
					require.NoError(t, change(ctx, db))
					return result
				}))
			}
			r.await(t, map[string]int64{
				"seata.operation=global_transaction":                      1,
				"error.type=_OTHER,seata.operation=global_transaction":    1,
				"seata.operation=branch,seata.resource=cards":             2,
				"seata.operation=phase_two_commit,seata.resource=cards":   1,
				"seata.operation=phase_two_rollback,seata.resource=cards": 1,
			})
			assert.Equal(t, r.named("seata.global_transaction")[0].SpanContext(), r.named("seata.branch")[0].Parent())
		})
	}
}

func TestDriverReportsLockWaits(t *testing.T) {
	addr := tctest.Start(t).Addr()
	r := record(t, addr)
	db := r.open(t, newCards(t).DSN("seataResource=cards&seataLockWait=1m&seataTC="+addr))
	held, holder, err := tm.Begin(t.Context(), r.tc, "holder")
	require.NoError(t, err)
	require.NoError(t, change(held, db))
	waiter := func(ctx context.Context) error {
		return tm.Run(ctx, r.tc, "waiter", func(ctx context.Context) error { return change(ctx, db) })
	}
	const wait = "seata.operation=lock_wait,seata.resource=cards"

	require.ErrorIs(t, waiter(lock.WithTimeout(t.Context(), 2*time.Second)), lock.ErrConflict)
	assert.EqualValues(t, 1, r.counts(t)["error.type=lock_conflict,"+wait])
	assert.Equal(t, r.named("seata.global_transaction")[0].SpanContext().TraceID(), r.named("seata.lock_wait")[0].Parent().TraceID())

	won := make(chan error, 1)
	go func() { won <- waiter(t.Context()) }()
	require.Eventually(t, func() bool { return r.counts(t)["active "+wait] == 1 }, time.Minute, time.Millisecond)
	require.NoError(t, holder.Commit(held))
	require.NoError(t, <-won)
	assert.EqualValues(t, 1, r.counts(t)[wait])
}

func TestFailuresLeaveNoValueOrSecretInLogsAndSpans(t *testing.T) {
	const token = "hush-token"
	var serverLog syncBuffer
	server, err := coordinator.Start(coordinator.Config{Dir: t.TempDir(), Listen: "127.0.0.1:0", Token: token, Logger: serverLog.logger()})
	require.NoError(t, err)
	defer server.Close()
	d, r := newCards(t), record(t, server.Addr(), tcclient.WithToken(token))
	for _, host := range []string{"localhost", "'%'"} {
		d.Exec("CREATE USER $DB@"+host+" IDENTIFIED BY 'hush-password'", "GRANT ALL ON $DB.* TO $DB@"+host)
		t.Cleanup(func() { d.Exec("DROP USER $DB@" + host) })
	}
	db := r.open(t, d.DSN("seataLockWait=50ms&seataTC="+server.Addr()),
		driver.WithMySQL(func(c *mysql.Config) { c.User, c.Passwd = d.Name, "hush-password" }))
	run := func(work func(context.Context) error) error { return tm.Run(t.Context(), r.tc, "test", work) }

	var confirms atomic.Int32
	nothing := func(context.Context, tcc.Branch, map[string]string) error { return nil }
	action, err := tcc.Register(r.tc, "pay", tcc.Steps[map[string]string]{Try: nothing, Cancel: nothing,
		Confirm: func(_ context.Context, _ tcc.Branch, p map[string]string) error {
			if confirms.Add(1) == 1 {
				panic(p["card"])
			}
			return nil
		}})
	require.NoError(t, err)
	defer action.Close()
	require.NoError(t, run(func(ctx context.Context) error { return action.Try(ctx, map[string]string{"card": "hush-key"}) }))
	require.Eventually(t, func() bool { return confirms.Load() == 2 }, time.Minute, time.Millisecond)

	err = run(func(ctx context.Context) error {
		require.NoError(t, change(ctx, db))
		d.Exec("UPDATE card SET holder = 'hush-outside'")
		return errors.New("hush-key was declined")
	})
	require.ErrorIs(t, err, tm.ErrRollbackFailed)
	require.ErrorIs(t, run(func(ctx context.Context) error { return change(ctx, db) }), lock.ErrConflict)
	_, err = tcclient.Dial(t.Context(), server.Addr(), tcclient.WithToken("hush-wrong"), tcclient.WithLogger(r.log.logger()))
	require.Error(t, err)
	require.NoError(t, db.Close())
	require.NoError(t, r.tc.Close())
	require.NoError(t, server.Close())

	all := r.log.String() + serverLog.String() + fmt.Sprint(r.counts(t))
	for _, span := range r.spans.Ended() {
		all += fmt.Sprintln(span.Name(), span.Status(), span.Attributes(), span.Events())
	}
	for _, event := range []string{"a TCC action panicked", "phase two of a branch failed", "needs an operator", "error.type=stuck", "error.type=lock_conflict"} {
		assert.Contains(t, all, event)
	}
	assert.NotContains(t, all, private)
}
