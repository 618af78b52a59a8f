package xa

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

// patience bounds a wait for an event. No test takes it unless it fails.
const patience = time.Minute

var errAbort = errors.New("abort")

const (
	createAccounts = "CREATE TABLE account (id INT PRIMARY KEY, n INT)"
	fillAccounts   = "INSERT INTO account VALUES (1, 100), (2, 100), (3, 100)"
	take           = "UPDATE account SET n = n - 10 WHERE id = ?"
)

type fixture struct {
	*mysqltest.Database
	t      *testing.T
	server *server.Server
	tc     *tcclient.Client
}

func newFixture(t *testing.T, setup ...string) *fixture {
	t.Parallel()
	return fixtureOn(t, mysqltest.New(t, append([]string{createAccounts, fillAccounts}, setup...)...))
}

func fixtureOn(t *testing.T, d *mysqltest.Database) *fixture {
	running := tcfixture.Server(t, server.Config{})
	f := &fixture{d, t, running, (*tcclient.Client)(tcfixture.Client(t, tclink.Config{Addrs: running.Addr()}))}
	t.Cleanup(func() {
		for _, i := range f.prepared() {
			t.Errorf("branch %v was left prepared", i)
			_, _ = f.Plain.Exec(string(rollback) + i.sql()) // or the database cannot be dropped
		}
	})
	return f
}

// process is what one instance of a service has.
type process struct {
	*sql.DB
	r *Resource
}

type connector struct{ *Resource }

func (c connector) Connect(ctx context.Context) (driver.Conn, error) { return c.Resource.Connect(ctx) }

func (connector) Driver() driver.Driver { return nil }

// open starts a process, whose recovery stays out of the way unless an option shortens its timing.
func (f *fixture) open(params string, options ...func(*Config, *tclink.Config)) process {
	config := Config{Resource: f.Name, LockWait: patience, timing: timing{recover: time.Hour, closeDelay: time.Second}}
	var err error
	config.MySQL, err = mysql.ParseDSN(f.DSN(params))
	require.NoError(f.t, err)
	link := tclink.Config{Addrs: f.server.Addr()}
	for _, option := range options {
		option(&config, &link)
	}
	config.Client, err = tclink.New(link)
	require.NoError(f.t, err)
	r, err := Open(config)
	require.NoError(f.t, err)
	p := process{sql.OpenDB(connector{r}), r}
	f.t.Cleanup(p.stop)
	return p
}

// stop looks like a crash to the coordinator and to the server: the connections just close.
func (p process) stop() {
	_ = p.r.Client.Close()
	_ = p.Close()
}

func (f *fixture) run(work func(ctx context.Context) error) error {
	return tm.Run(f.t.Context(), f.tc, "test", work)
}

func (f *fixture) begin() (context.Context, *tm.Transaction) {
	ctx, tx, err := tm.Begin(f.t.Context(), f.tc, "test")
	require.NoError(f.t, err)
	return ctx, tx
}

type execer interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
}

func try(ctx context.Context, db execer, query string, args ...any) error {
	_, err := db.ExecContext(ctx, query, args...)
	return err
}

func drain(rows *sql.Rows, err error) error {
	if err != nil {
		return err
	}
	return errors.Join(rows.Close(), rows.Err())
}

func (f *fixture) balances() string {
	return strings.Join(f.Column("SELECT n FROM account ORDER BY id"), " ")
}

func (f *fixture) awaitBalances(want string) {
	f.t.Helper()
	require.EventuallyWithT(f.t, func(t *assert.CollectT) { assert.Equal(t, want, f.balances()) }, patience, 5*time.Millisecond)
}

func (f *fixture) session() *sqlconn.Conn {
	config, err := mysql.ParseDSN(f.DSN(""))
	require.NoError(f.t, err)
	inner, err := mysql.NewConnector(config)
	require.NoError(f.t, err)
	c, err := sqlconn.Connect(context.Background(), inner, config)
	require.NoError(f.t, err)
	return c
}

// prepared lists the prepared branches of this test's coordinator.
func (f *fixture) prepared() (own []id) {
	c := f.session()
	defer c.Close()
	ids, err := listPrepared(context.Background(), c)
	require.NoError(f.t, err)
	for _, i := range ids {
		if strings.HasPrefix(i.xid, f.server.Addr()+":") {
			own = append(own, i)
		}
	}
	return own
}

// eachEnding runs test once to commit and once to roll back.
func eachEnding(t *testing.T, test func(t *testing.T, result error)) {
	t.Parallel()
	t.Run("commit", func(t *testing.T) { test(t, nil) })
	t.Run("rollback", func(t *testing.T) { test(t, errAbort) })
}

func end(ctx context.Context, tx *tm.Transaction, result error) error {
	if result == nil {
		return tx.Commit(ctx)
	}
	return tx.Rollback(ctx)
}

// after returns the balances that an ending must leave.
func after(result error, committed string) string {
	if result == nil {
		return committed
	}
	return "100 100 100"
}
