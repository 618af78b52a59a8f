package suite

import (
	"context"
	"database/sql"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/test/interop/apache"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

const (
	patience = 90 * time.Second

	createAccounts = "CREATE TABLE account (id BIGINT PRIMARY KEY, balance BIGINT NOT NULL)"
	fillAccounts   = "INSERT INTO account VALUES (1, 100), (2, 100)"
	balances       = "SELECT balance FROM account ORDER BY id"
	undoRows       = "SELECT xid FROM undo_log WHERE log_status = 0"
)

var errAbort = errors.New("abort")

// stage is a coordinator of either make, and a database server.
type stage struct {
	addr  string
	tc    *tcclient.Client
	mysql *mysqltest.Server
}

func newStage(t *testing.T, addr string, mysql *mysqltest.Server) *stage {
	s := &stage{addr: addr, mysql: mysql}
	// Apache's server listens a moment before it answers.
	require.EventuallyWithT(t, func(c *assert.CollectT) {
		var err error
		s.tc, err = tcclient.Dial(t.Context(), addr)
		assert.NoError(c, err)
	}, patience, 100*time.Millisecond)
	t.Cleanup(func() { assert.NoError(t, s.tc.Close()) })
	return s
}

// java is a server or a peer.
type java interface {
	LogTail() string
	Close() error
}

func closeWith(t *testing.T, process java) {
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(process.LogTail())
		}
		assert.NoError(t, process.Close())
	})
}

func startServer(t *testing.T, options apache.ServerOptions) *apache.Server {
	server, err := apache.StartServer(t.Context(), options)
	require.NoError(t, err)
	closeWith(t, server)
	return server
}

// database returns a new database with an undo_log.
func (s *stage) database(t *testing.T, setup ...string) *mysqltest.Database {
	d := s.mysql.New(t, setup...)
	require.NoError(t, undo.Migrate(t.Context(), d.Plain))
	return d
}

func (s *stage) open(t *testing.T, d *mysqltest.Database, params string, options ...tcclient.Option) *sql.DB {
	connector, err := driver.NewConnector(d.DSN("seataTC="+s.addr+"&"+params), driver.WithCoordinator(options...))
	require.NoError(t, err)
	db := sql.OpenDB(connector)
	t.Cleanup(func() { assert.NoError(t, db.Close()) })
	require.NoError(t, db.PingContext(t.Context()))
	return db
}

func (s *stage) begin(t *testing.T) (context.Context, *tm.Transaction) {
	ctx, global, err := tm.Begin(t.Context(), s.tc, "interop", tm.WithTimeout(5*patience), tm.WithEndTimeout(patience))
	require.NoError(t, err)
	return ctx, global
}

func exec(ctx context.Context, t *testing.T, db *sql.DB, statements ...string) {
	t.Helper()
	for _, statement := range statements {
		_, err := db.ExecContext(ctx, statement)
		require.NoErrorf(t, err, "%.200s", statement)
	}
}

// await waits until a query of one column gives the wanted values.
func await(t *testing.T, d *mysqltest.Database, query string, want ...string) {
	t.Helper()
	got := d.Column(query)
	for end := time.Now().Add(patience); !assert.ObjectsAreEqual(want, got) && time.Now().Before(end); got = d.Column(query) {
		time.Sleep(50 * time.Millisecond)
	}
	require.Equal(t, want, got, query)
}

// bothWays runs a test once for a commit and once for a rollback.
func bothWays(t *testing.T, test func(t *testing.T, commit bool)) {
	t.Run("commit", func(t *testing.T) { test(t, true) })
	t.Run("rollback", func(t *testing.T) { test(t, false) })
}

func end(ctx context.Context, t *testing.T, global *tm.Transaction, commit bool) {
	t.Helper()
	if commit {
		require.NoError(t, global.Commit(ctx))
	} else {
		require.NoError(t, global.Rollback(ctx))
	}
}

// requireTransfer checks that 30 moved from one account to the other, or that nothing did.
func requireTransfer(t *testing.T, d *mysqltest.Database, committed bool) {
	t.Helper()
	if committed {
		await(t, d, balances, "70", "130")
		await(t, d, undoRows)
	} else {
		require.Equal(t, []string{"100", "100"}, d.Column(balances))
		require.Empty(t, d.Column(undoRows))
	}
}

const (
	debit  = "UPDATE account SET balance = balance - 30 WHERE id = 1"
	credit = "UPDATE account SET balance = balance + 30 WHERE id = 2"
)
