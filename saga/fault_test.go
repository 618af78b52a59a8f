package saga_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/coordinator"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/observe"
	"github.com/seatamysql/seatamysql/saga"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
)

func awaitStatus(t *testing.T, tc *tcclient.Client, xid string, want protocol.GlobalStatus) {
	require.EventuallyWithT(t, func(c *assert.CollectT) {
		status, err := (*tclink.Client)(tc).Status(t.Context(), xid)
		require.NoError(c, err)
		assert.Equal(c, want, status)
	}, patience, 5*time.Millisecond)
}

// after returns an option that calls f when each operation of a kind has ended, and before its caller goes on.
func after(op observe.Op, f func()) tcclient.Option {
	return tcclient.WithObserver(func(ctx context.Context, e observe.Event) (context.Context, func(error)) {
		if e.Op != op {
			return ctx, nil
		}
		return ctx, func(error) { f() }
	})
}

func TestAFailedFencedStepIsNotUndoneAndHoldsUpNoCommit(t *testing.T) {
	h := newHotel(t)
	step := h.register(h.tc, func(ctx context.Context, b saga.Branch, guest string) error {
		require.NoError(t, book(ctx, b, guest))
		panic("out of order")
	}, cancel)
	for _, want := range []protocol.GlobalStatus{protocol.GlobalRollbacked, protocol.GlobalCommitted} {
		ctx, global := begin(t, h.tc)
		require.ErrorContains(t, step.Do(ctx, "ann"), "Do panicked: out of order")
		if want.IsCommit() {
			require.NoError(t, global.Commit(ctx))
		} else {
			require.NoError(t, global.Rollback(ctx))
		}
		awaitStatus(t, h.tc, tm.XID(ctx), want)
		h.requireGuests()
	}
	assert.Equal(t, []string{"4", "4"}, h.statuses())
}

func TestTheFenceKeepsALateStepOut(t *testing.T) {
	h := newHotel(t)
	ctx, global := begin(t, h.tc)
	tc := dial(t, h.addr, after(observe.Branch, func() { assert.NoError(t, global.Rollback(ctx)) }))
	require.ErrorIs(t, h.register(tc, book, cancel).Do(ctx, "ann"), saga.ErrTooLate)
	h.requireGuests()
	assert.Equal(t, []string{"4"}, h.statuses())
}

// The request to undo has left the coordinator without the result, and waits for the fence row.
func TestAFencedStepDoesNotCommitWithAResultThatUndoWouldLack(t *testing.T) {
	h := newHotel(t)
	ctx, global := begin(t, h.tc)
	rolledBack := make(chan error, 1)
	step := h.register(h.tc, func(ctx context.Context, b saga.Branch, guest string) error {
		go func() { rolledBack <- global.Rollback(ctx) }()
		awaitStatus(t, h.tc, b.XID, protocol.GlobalRollbacking)
		_ = book(ctx, b, guest) // the step fails all the same
		return nil
	}, cancel)
	require.ErrorIs(t, step.Do(ctx, "ann"), saga.ErrTooLate)
	require.NoError(t, <-rolledBack)
	h.requireGuests()
}

func TestUndoIsRetriedAndTakesEffectOnce(t *testing.T) {
	h := newHotel(t)
	ctx, global := begin(t, h.tc)
	network := relay.Start(t, h.addr)
	var calls, deliveries atomic.Int32
	tc := dial(t, network.Addr(), after(observe.PhaseTwoRollback, func() {
		if deliveries.Add(1) == 3 { // the one that succeeds: its answer is lost
			network.Cut()
		}
	}))
	step := h.register(tc, book, func(ctx context.Context, b saga.Branch, guest string) error {
		err := cancel(ctx, b, guest)
		switch calls.Add(1) {
		case 1:
			panic("out of order")
		case 2:
			return tclink.ErrPermanent
		}
		return err
	})
	require.NoError(t, step.Do(ctx, "ann"))
	require.NoError(t, global.Rollback(ctx))
	h.requireGuests()
	assert.EqualValues(t, 3, calls.Load())
}

func TestAnotherProcessUndoesAfterTheServiceAndTheCoordinatorHaveStopped(t *testing.T) {
	t.Parallel()
	config := coordinator.Config{Dir: t.TempDir(), Listen: "127.0.0.1:0"}
	server, err := coordinator.Start(config)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, server.Close()) })
	network := relay.Start(t, server.Addr())
	h := hotelOn(t, network.Addr())
	ctx, global := begin(t, h.tc)

	var d diary
	dying := dial(t, h.addr)
	charge := register(t, dying, "charge", saga.Steps[string]{Undo: nothing, Do: func(ctx context.Context, b saga.Branch, card string) error {
		if card == "cut short" {
			return dying.Close()
		}
		return b.SetResult(ctx, "receipt")
	}})
	require.NoError(t, charge.Do(ctx, "first"))
	require.NoError(t, h.register(dying, book, cancel).Do(ctx, "ann"))
	require.NoError(t, charge.Do(ctx, "cut short"))
	require.NoError(t, server.Close())
	server, err = coordinator.Start(config)
	require.NoError(t, err)
	network.Retarget(server.Addr())

	heir := dial(t, h.addr)
	h.register(heir, book, cancel)
	register(t, heir, "charge", saga.Steps[string]{Do: nothing, Undo: d.undo})
	require.NoError(t, global.Rollback(ctx))
	h.requireGuests()
	assert.Equal(t, []string{"cut short:none", "first:receipt"}, d.read())
}

func TestAnUnfencedStepThatARollbackOvertakesIsUndoneAgain(t *testing.T) {
	t.Parallel()
	for want, work := range map[string]function{
		"late:none":    nothing,
		"late:receipt": func(ctx context.Context, b saga.Branch, _ string) error { return b.SetResult(ctx, "receipt") },
	} {
		tc := tctest.Start(t).Client()
		ctx, global := begin(t, tc)
		var d diary
		var calls atomic.Int32
		step := register(t, tc, "charge", saga.Steps[string]{
			Do: func(ctx context.Context, b saga.Branch, param string) error {
				require.NoError(t, global.Rollback(ctx))
				d.note("work")
				return work(ctx, b, param)
			},
			Undo: func(ctx context.Context, b saga.Branch, param string) error {
				if calls.Add(1) == 2 {
					return errAbort
				}
				return d.undo(ctx, b, param)
			},
		})
		require.ErrorIs(t, step.Do(ctx, "late"), saga.ErrTooLate)
		assert.Equal(t, []string{"late:none", "work", want}, d.read())
	}
}

func TestAResultThatCannotBeStoredIsUsedAtOnce(t *testing.T) {
	t.Parallel()
	tc := tctest.Start(t).Client()
	ctx, _ := begin(t, tc)
	var d diary
	large := strings.Repeat("x", 1<<20)
	step := register(t, tc, "charge", saga.Steps[string]{
		Do: func(ctx context.Context, b saga.Branch, _ string) error { return b.SetResult(ctx, large) },
		Undo: func(ctx context.Context, b saga.Branch, param string) error {
			if param == "hopeless" {
				return errors.New("the bank is closed")
			}
			return d.undo(ctx, b, param)
		},
	})
	require.ErrorContains(t, step.Do(ctx, "card"), "limit exceeded")
	assert.True(t, strings.Join(d.read(), "") == "card:"+large) //nolint:testifylint // a diff would be megabytes
	require.ErrorContains(t, step.Do(ctx, "hopeless"), "Undo: the bank is closed")
}

func TestAStepOfTheSameNameOnAnotherDatabaseUndoesNothing(t *testing.T) {
	h := newHotel(t)
	other := hotelOn(t, h.addr)
	ctx, global := begin(t, h.tc)
	first := h.register(dial(t, h.addr), book, cancel)
	require.NoError(t, first.Do(ctx, "ann"))
	require.NoError(t, first.Close())
	other.register(other.tc, book, cancel)
	require.EventuallyWithT(t, func(c *assert.CollectT) {
		outcome, _, err := (*tclink.Client)(h.tc).End(ctx, protocol.GlobalRollback, tm.XID(ctx), 0)
		require.NoError(c, err)
		assert.Contains(c, outcome.Reason, other.Name)
	}, patience, 5*time.Millisecond)
	assert.Empty(t, other.statuses())

	h.register(h.tc, book, cancel)
	require.NoError(t, global.Rollback(ctx))
	h.requireGuests()
}

func TestAStepThatPassesOverItsTransactionsRollbackFails(t *testing.T) {
	h := newHotel(t)
	// The server's own rollback, as after a deadlock, leaves the connection in the same state.
	loseWork := func(ctx context.Context, b saga.Branch) error {
		_, err := b.Tx.ExecContext(ctx, "ROLLBACK")
		return err
	}
	var undos atomic.Int32
	step := h.register(h.tc, func(ctx context.Context, b saga.Branch, guest string) error {
		if err := book(ctx, b, guest); err != nil || guest != "lost" {
			return err
		}
		return loseWork(ctx, b)
	}, func(ctx context.Context, b saga.Branch, guest string) error {
		if err := cancel(ctx, b, guest); err != nil || undos.Add(1) > 1 {
			return err
		}
		return loseWork(ctx, b)
	})
	ctx, global := begin(t, h.tc)
	require.ErrorContains(t, step.Do(ctx, "lost"), "the step returned nil")
	require.NoError(t, step.Do(ctx, "ann"))
	require.NoError(t, global.Rollback(ctx))
	h.requireGuests()
	assert.EqualValues(t, 2, undos.Load())
}
