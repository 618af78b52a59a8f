package driver_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/child"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

const (
	accounts = "CREATE TABLE a (id INT PRIMARY KEY, m INT NOT NULL, note VARCHAR(20) NOT NULL DEFAULT '')"
	funds    = "INSERT INTO a (id, m) VALUES (1, 1000), (2, 1000), (3, 1000), (4, 1000), (5, 1000)"
	withdraw = "UPDATE a SET m = m - 100 WHERE id = 1"
)

var errAbort = errors.New("the application gives up")

// world is a database, a coordinator whose disk can crash, and one instance of an application.
type world struct {
	*mysqltest.Database
	t        *testing.T
	disk     *vfs.MemFS
	server   *server.Server
	crashing sync.Mutex // held while server is replaced
	addr     string     // the coordinator's
	tc       *tcclient.Client
	db       *sql.DB
}

// newWorld runs setup, which by default makes five accounts of 1000.
func newWorld(t *testing.T, setup ...string) *world {
	t.Helper()
	if setup == nil {
		setup = []string{accounts, funds}
	}
	return worldOn(t, mysqltest.New(t, setup...))
}

func worldOn(t *testing.T, database *mysqltest.Database) *world {
	t.Helper()
	port, err := child.FreePort()
	require.NoError(t, err)
	w := &world{Database: database, t: t, disk: vfs.NewCrashableMem(), addr: child.Loopback(port)}
	require.NoError(t, undo.Migrate(t.Context(), w.Plain))
	require.NoError(t, w.startCoordinator())
	t.Cleanup(func() { assert.NoError(t, w.server.Close()) })
	w.tc, w.db = w.dial(w.addr), w.open("")
	return w
}

func (w *world) startCoordinator() (err error) {
	w.server, err = server.Start(server.Config{Listen: w.addr, Engine: engine.Config{Dir: "data", FS: w.disk}})
	return err
}

// crashCoordinator restarts it with only what it had synced.
func (w *world) crashCoordinator() error {
	w.crashing.Lock()
	defer w.crashing.Unlock()
	w.disk = w.disk.CrashClone(vfs.CrashCloneCfg{})
	return errors.Join(w.server.Close(), w.startCoordinator())
}

func (w *world) dial(addr string, options ...tcclient.Option) *tcclient.Client {
	w.t.Helper()
	tc, err := tcclient.Dial(w.t.Context(), addr, options...)
	require.NoError(w.t, err)
	w.t.Cleanup(func() { _ = tc.Close() })
	return tc
}

// open starts another instance of the application. All have one resource id, whichever way they reach the database.
func (w *world) open(params string, options ...driver.Option) *sql.DB {
	w.t.Helper()
	connector, err := driver.NewConnector(w.dsn(params), options...)
	require.NoError(w.t, err)
	db := sql.OpenDB(connector)
	w.t.Cleanup(func() { assert.NoError(w.t, db.Close()) })
	return db
}

func (w *world) dsn(params string) string {
	return w.DSN("seataTC=" + w.addr + "&seataResource=" + w.Name + "&" + params)
}

func (w *world) readCommitted() string {
	return either(w.IsMariaDB(), "tx_isolation", "transaction_isolation") + "=%27READ-COMMITTED%27"
}

// relayDatabase returns a relay to the database, and the option that makes an instance use it.
func (w *world) relayDatabase() (*relay.Relay, driver.Option) {
	config, err := mysql.ParseDSN(w.DSN(""))
	require.NoError(w.t, err)
	r := relay.Start(w.t, config.Addr)
	return r, driver.WithMySQL(func(c *mysql.Config) { c.Addr = r.Addr() })
}

func (w *world) begin(options ...tm.Option) (context.Context, *tm.Transaction) {
	w.t.Helper()
	ctx, global, err := tm.Begin(w.t.Context(), w.tc, "test", options...)
	require.NoError(w.t, err)
	return ctx, global
}

// undecided runs statements in a new global transaction, and leaves it open.
func (w *world) undecided(statements ...string) *tm.Transaction {
	w.t.Helper()
	ctx, global := w.begin()
	execAll(ctx, w.t, w.db, statements...)
	return global
}

func (w *world) end(global *tm.Transaction, commit bool) {
	w.t.Helper()
	if commit {
		require.NoError(w.t, global.Commit(w.t.Context()))
	} else {
		require.NoError(w.t, global.Rollback(w.t.Context()))
	}
}

func (w *world) run(fn func(context.Context) error, options ...tm.Option) error {
	return tm.Run(w.t.Context(), w.tc, "test", fn, options...)
}

// undone runs fn in a global transaction that rolls back, and checks that nothing remains of it.
func (w *world) undone(fn func(context.Context)) {
	w.t.Helper()
	before := w.Snapshot()
	ctx, global := w.begin()
	fn(ctx)
	w.end(global, false)
	assert.Equal(w.t, before, w.Snapshot())
	w.settled()
}

// waiting starts fn, and returns once it waits for a global lock.
func (w *world) waiting(fn func() error) <-chan error {
	w.t.Helper()
	ahead := w.stats().Waiters
	result := make(chan error, 1)
	go func() { result <- fn() }()
	w.await("a waiter at the coordinator", func() bool {
		require.Empty(w.t, result, "it did not wait")
		return w.stats().Waiters > ahead
	})
	return result
}

func (w *world) stats() engine.Stats {
	w.crashing.Lock()
	defer w.crashing.Unlock()
	return w.server.Engine().Stats()
}

func (w *world) await(what string, happened func() bool) {
	w.t.Helper()
	for end := time.Now().Add(tcfixture.Patience); !happened(); time.Sleep(5 * time.Millisecond) {
		require.True(w.t, time.Now().Before(end), "waited in vain for %s", what)
	}
}

// settled waits until no transaction, lock or undo record is left.
func (w *world) settled() {
	w.t.Helper()
	w.await("the transactions to end", func() bool { s := w.stats(); return s.Transactions == 0 && s.Locks == 0 })
	w.await("undo_log to empty", func() bool { return w.undoRows() == "0" })
}

func (w *world) undoRows() string {
	return w.Column("SELECT COUNT(*) FROM undo_log WHERE log_status = 0")[0]
}

func (w *world) balance(id int) string { return w.Column("SELECT m FROM a WHERE id = ?", id)[0] }

type execer interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
}

func exec(ctx context.Context, db execer, query string, args ...any) error {
	_, err := db.ExecContext(ctx, query, args...)
	return err
}

func execAll(ctx context.Context, t *testing.T, db execer, statements ...string) {
	t.Helper()
	for _, statement := range statements {
		require.NoError(t, exec(ctx, db, statement), statement)
	}
}

// inTx runs statements in one local transaction.
func inTx(ctx context.Context, db *sql.DB, statements ...string) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	for _, statement := range statements {
		if err := exec(ctx, tx, statement); err != nil {
			return err
		}
	}
	return tx.Commit()
}

func beginTx(ctx context.Context, t *testing.T, db *sql.DB) *sql.Tx {
	t.Helper()
	tx, err := db.BeginTx(ctx, nil)
	require.NoError(t, err)
	t.Cleanup(func() { _ = tx.Rollback() })
	return tx
}

func pin(t *testing.T, db *sql.DB) *sql.Conn {
	t.Helper()
	conn, err := db.Conn(t.Context())
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func serverError(t *testing.T, err error) uint16 {
	t.Helper()
	require.IsType(t, new(mysql.MySQLError), err, "data layers need the server's error unwrapped: %v", err)
	server, _ := errors.AsType[*mysql.MySQLError](err)
	return server.Number
}

// bothEnds runs a test with a rollback and with a commit.
func bothEnds(t *testing.T, test func(t *testing.T, commit bool)) {
	t.Run("rollback", func(t *testing.T) { test(t, false) })
	t.Run("commit", func(t *testing.T) { test(t, true) })
}

// together runs subtests at the same time, however few cores there are: they mostly wait.
func together[C any](t *testing.T, cases map[string]C, test func(*testing.T, C)) {
	var running sync.WaitGroup
	for name, c := range cases {
		running.Go(func() { t.Run(name, func(t *testing.T) { test(t, c) }) })
	}
	running.Wait()
}

func either[T any](first bool, a, b T) T {
	if first {
		return a
	}
	return b
}

// fill returns an INSERT of accounts with the ids from..to.
func fill(from, to int) string {
	var rows []string
	for id := from; id <= to; id++ {
		rows = append(rows, fmt.Sprintf("(%d, 1000)", id))
	}
	return "INSERT INTO a (id, m) VALUES " + strings.Join(rows, ",")
}
