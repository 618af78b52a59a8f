package saga_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/saga"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
)

// patience bounds a wait for an event. No test takes it unless it fails.
const patience = time.Minute

var errAbort = errors.New("abort")

type function = func(context.Context, saga.Branch, string) error

// hotel has ten rooms, and steps that are not idempotent: one that takes effect twice, or alone, shows.
type hotel struct {
	*mysqltest.Database
	t    *testing.T
	addr string // of the coordinator
	tc   *tcclient.Client
}

func newHotel(t *testing.T) *hotel {
	t.Parallel()
	return hotelOn(t, tctest.Start(t).Addr())
}

func hotelOn(t *testing.T, addr string) *hotel {
	h := &hotel{t: t, addr: addr, Database: mysqltest.New(t,
		"CREATE TABLE rooms (id INT PRIMARY KEY, free INT)", "INSERT INTO rooms VALUES (1, 10)",
		"CREATE TABLE booking (id SERIAL, guest TEXT)")}
	require.NoError(t, saga.Migrate(t.Context(), h.Plain))
	h.tc = dial(t, addr)
	return h
}

func dial(t *testing.T, addr string, opts ...tcclient.Option) *tcclient.Client {
	tc, err := tcclient.Dial(t.Context(), addr, opts...)
	require.NoError(t, err)
	t.Cleanup(func() { _ = tc.Close() })
	return tc
}

func register[P any](t *testing.T, tc *tcclient.Client, name string, steps saga.Steps[P], opts ...saga.Option) *saga.Step[P] {
	step, err := saga.Register(tc, name, steps, opts...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, step.Close()) })
	return step
}

func book(ctx context.Context, b saga.Branch, guest string) error {
	if _, err := b.Tx.ExecContext(ctx, "UPDATE rooms SET free = free - 1"); err != nil {
		return err
	}
	inserted, err := b.Tx.ExecContext(ctx, "INSERT INTO booking (guest) VALUES (?)", guest)
	if err != nil {
		return err
	}
	id, err := inserted.LastInsertId()
	if err != nil {
		return err
	}
	return b.SetResult(ctx, id)
}

func cancel(ctx context.Context, b saga.Branch, _ string) error {
	var id int64
	if _, err := b.Result(&id); err != nil {
		return err
	}
	if _, err := b.Tx.ExecContext(ctx, "UPDATE rooms SET free = free + 1"); err != nil {
		return err
	}
	_, err := b.Tx.ExecContext(ctx, "DELETE FROM booking WHERE id = ?", id)
	return err
}

func (h *hotel) register(tc *tcclient.Client, do, undo function) *saga.Step[string] {
	return register(h.t, tc, "book", saga.Steps[string]{Do: do, Undo: undo}, saga.WithFence(h.Plain))
}

func begin(t *testing.T, tc *tcclient.Client) (context.Context, *tm.Transaction) {
	ctx, global, err := tm.Begin(t.Context(), tc, "test", tm.WithTimeout(5*patience), tm.WithEndTimeout(patience))
	require.NoError(t, err)
	return ctx, global
}

func (h *hotel) requireGuests(guests ...string) {
	h.t.Helper()
	require.ElementsMatch(h.t, guests, h.Column("SELECT guest FROM booking"))
	require.Equal(h.t, []string{fmt.Sprint(10 - len(guests))}, h.Column("SELECT free FROM rooms"))
}

func (h *hotel) statuses() []string {
	return h.Column("SELECT status FROM tcc_fence_log ORDER BY branch_id")
}

// diary records the calls of steps that have no fence.
type diary struct {
	mu    sync.Mutex
	calls []string
}

func (d *diary) note(call string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.calls = append(d.calls, call)
}

func (d *diary) read() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.calls)
}

// undo notes the parameter and the result.
func (d *diary) undo(_ context.Context, b saga.Branch, param string) error {
	result := "none"
	_, err := b.Result(&result)
	d.note(param + ":" + result)
	return err
}

func nothing(context.Context, saga.Branch, string) error { return nil }
