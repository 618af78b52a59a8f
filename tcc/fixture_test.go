package tcc

import (
	"context"
	"database/sql"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/action"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tctest"
)

const (
	someXID = "127.0.0.1:8091:42"
	// patience bounds a wait for an event. No test takes it unless it fails.
	patience = time.Minute
)

var errAbort = errors.New("abort")

type hold struct {
	Account string `json:"account"`
	Amount  int64  `json:"amount"`
}

// bank has one account, whose steps are not idempotent: one that takes effect
// twice, or out of turn, shows in the balance.
type bank struct {
	*mysqltest.Database
	t  *testing.T
	tc *tctest.Coordinator
}

func newBank(t *testing.T) *bank {
	t.Parallel()
	d := mysqltest.New(t,
		"CREATE TABLE account (id VARCHAR(20) PRIMARY KEY, free BIGINT, held BIGINT, spent BIGINT)",
		"INSERT INTO account VALUES ('a', 1000, 0, 0)")
	require.NoError(t, Migrate(t.Context(), d.Plain))
	return &bank{d, t, tctest.Start(t)}
}

func move(from, to string) func(context.Context, Branch, hold) error {
	return func(ctx context.Context, b Branch, h hold) error {
		_, err := b.Tx.ExecContext(ctx, "UPDATE account SET "+from+" = "+from+" - ?, "+to+" = "+to+" + ? WHERE id = ?", h.Amount, h.Amount, h.Account)
		return err
	}
}

func holdSteps() Steps[hold] {
	return Steps[hold]{Try: move("free", "held"), Confirm: move("held", "spent"), Cancel: move("held", "free")}
}

func (b *bank) register(steps Steps[hold]) *Action[hold] {
	return b.registerOn(b.tc.Client(), b.Plain, steps)
}

func (b *bank) registerOn(tc *tcclient.Client, db *sql.DB, steps Steps[hold]) *Action[hold] {
	a, err := Register(tc, "hold", steps, WithFence(db))
	require.NoError(b.t, err)
	b.t.Cleanup(func() { require.NoError(b.t, a.Close()) })
	return a
}

func (b *bank) dial(opts ...tcclient.Option) *tcclient.Client {
	client, err := tcclient.Dial(b.t.Context(), b.tc.Addr(), opts...)
	require.NoError(b.t, err)
	b.t.Cleanup(func() { _ = client.Close() })
	return client
}

// balance is "free held spent".
func (b *bank) balance() string {
	return b.Column("SELECT CONCAT_WS(' ', free, held, spent) FROM account")[0]
}

func (b *bank) statuses() []string {
	return b.Column("SELECT status FROM tcc_fence_log ORDER BY xid, branch_id")
}

// The next two go round the coordinator, so that a test decides what comes when.

func (a *Action[P]) tryAs(ctx context.Context, id int64, params P) error {
	return a.core.Fence.Try(ctx, action.Branch{XID: someXID, ID: id}, time.Now(), func(b action.Branch) error { return a.steps.Try(ctx, Branch(b), params) })
}

func (a *Action[P]) deliver(ctx context.Context, outcome action.State, id int64, params P) error {
	data, err := encode(newHeader(a.core.Name, a.core.Fenced(), time.Now()), action.Origin{}, params)
	if err != nil {
		return err
	}
	b := tclink.Branch{XID: someXID, ID: id, Resource: a.core.Name, Data: data}
	if outcome == action.RolledBack {
		return a.core.Rollback(ctx, b)
	}
	result := make(chan error)
	a.core.Commit(ctx, b, func(err error) { result <- err })
	return <-result
}

func (b *bank) open(driver, params string) *sql.DB {
	db, err := sql.Open(driver, b.DSN(params))
	require.NoError(b.t, err)
	b.t.Cleanup(func() { _ = db.Close() })
	return db
}
