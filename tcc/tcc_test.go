package tcc

import (
	"context"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/observe"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
)

// transact tries ten in a global transaction that then ends with result.
func (b *bank) transact(a *Action[hold], result error) error {
	return tm.Run(b.t.Context(), b.tc.Client(), "test", func(ctx context.Context) error {
		if err := a.Try(ctx, ten()); err != nil {
			return err
		}
		return result
	})
}

func (b *bank) awaitBalance(want string) {
	b.t.Helper()
	require.EventuallyWithT(b.t, func(t *assert.CollectT) { assert.Equal(t, want, b.balance()) }, patience, 5*time.Millisecond)
}

func TestCommitAndRollback(t *testing.T) {
	b := newBank(t)
	a := b.register(holdSteps())
	require.NoError(t, b.transact(a, nil))
	b.awaitBalance("990 0 10")
	assert.Equal(t, errAbort, b.transact(a, errAbort))
	assert.Equal(t, "990 0 10", b.balance())
	assert.Equal(t, []string{"2", "3"}, b.statuses())
}

func TestFailedTryLeavesNothingToFinish(t *testing.T) {
	b := newBank(t)
	steps := holdSteps()
	steps.Try = func(ctx context.Context, branch Branch, h hold) error {
		require.NoError(t, holdSteps().Try(ctx, branch, h))
		panic("out of order")
	}
	a := b.register(steps)
	require.ErrorContains(t, b.transact(a, nil), "Try panicked: out of order")
	var xid string
	require.NoError(t, tm.Run(t.Context(), b.tc.Client(), "goes on", func(ctx context.Context) error {
		require.Error(t, a.Try(ctx, ten()))
		xid = tm.XID(ctx)
		return nil
	}))
	status, err := a.core.Client.Status(t.Context(), xid)
	require.NoError(t, err)
	assert.Equal(t, protocol.GlobalCommitted, status, "no Confirm is left waiting")
	require.Eventually(t, func() bool { return len(b.statuses()) == 2 }, patience, 5*time.Millisecond)
	assert.Equal(t, []string{"4", "4"}, b.statuses())
	assert.Equal(t, "1000 0 0", b.balance())
}

func TestPhaseTwoIsRetriedAfterErrorsAndPanics(t *testing.T) {
	flaky := func(step func(context.Context, Branch, hold) error) func(context.Context, Branch, hold) error {
		var calls atomic.Int32
		return func(ctx context.Context, b Branch, h hold) error {
			err := step(ctx, b, h)
			switch calls.Add(1) {
			case 1:
				panic("out of order")
			case 2:
				runtime.Goexit()
			case 3:
				return errAbort
			}
			return err
		}
	}
	b := newBank(t)
	steps := holdSteps()
	steps.Confirm, steps.Cancel = flaky(steps.Confirm), flaky(steps.Cancel)
	a := b.register(steps)
	require.NoError(t, b.transact(a, nil))
	assert.Equal(t, errAbort, b.transact(a, errAbort))
	b.awaitBalance("990 0 10")
}

func TestRollbackOvertakesTry(t *testing.T) {
	b := newBank(t)
	ctx, tx, err := tm.Begin(t.Context(), b.tc.Client(), "test")
	require.NoError(t, err)
	// The observer hears of a registered branch just before its Try step would run.
	client := b.dial(tcclient.WithObserver(func(ctx context.Context, e observe.Event) (context.Context, func(error)) {
		if e.Op != observe.Branch {
			return ctx, nil
		}
		return ctx, func(error) { assert.NoError(t, tx.Rollback(ctx)) }
	}))
	a := b.registerOn(client, b.Plain, holdSteps())
	require.ErrorIs(t, a.Try(ctx, ten()), ErrTooLate)
	require.ErrorIs(t, a.Try(ctx, ten()), ErrTooLate, "the transaction has ended")
	assert.Equal(t, []string{"4"}, b.statuses())
	assert.Equal(t, "1000 0 0", b.balance())
}

func TestAnotherProcessFinishesTheBranch(t *testing.T) {
	b := newBank(t)
	ctx, tx, err := tm.Begin(t.Context(), b.tc.Client(), "test")
	require.NoError(t, err)
	client := b.dial()
	first := b.registerOn(client, b.Plain, holdSteps())
	require.NoError(t, first.Try(ctx, hold{"a", 7}))
	require.NoError(t, first.Close())
	require.ErrorContains(t, first.Try(ctx, ten()), "closed")
	require.NoError(t, client.Close())
	assert.Equal(t, "993 7 0", b.balance())

	ended := make(chan error, 1)
	go func() { ended <- tx.Commit(ctx) }()
	b.registerOn(b.dial(), b.Plain, holdSteps())
	require.NoError(t, <-ended)
	b.awaitBalance("993 0 7")
}

func TestWithoutAFence(t *testing.T) {
	t.Parallel()
	type params struct {
		Shown  uint64
		hidden int
	}
	type call struct {
		step   string
		branch Branch
		params params
	}
	calls := make(chan call, 2)
	step := func(name string) func(context.Context, Branch, params) error {
		return func(ctx context.Context, b Branch, p params) error {
			assert.Empty(t, tm.XID(ctx))
			calls <- call{name, b, p}
			return nil
		}
	}
	tc := tctest.Start(t).Client()
	a, err := Register(tc, "cache", Steps[params]{step("try"), step("confirm"), step("cancel")})
	require.NoError(t, err)
	defer a.Close()
	for second, result := range map[string]error{"confirm": nil, "cancel": errAbort} {
		var xid string
		assert.Equal(t, result, tm.Run(t.Context(), tc, "test", func(ctx context.Context) error {
			xid = tm.XID(ctx)
			require.NoError(t, a.Try(ctx, params{Shown: 1<<64 - 1, hidden: 1}))
			return result
		}))
		first := <-calls
		assert.NotZero(t, first.branch.ID)
		want := call{"try", Branch{XID: xid, ID: first.branch.ID}, params{Shown: 1<<64 - 1}}
		assert.Equal(t, want, first)
		want.step = second
		assert.Equal(t, want, <-calls)
	}
}

type explosive struct{}

func (explosive) MarshalJSON() ([]byte, error) { panic("boom") }

func TestBadInput(t *testing.T) {
	t.Parallel()
	tc := tctest.Start(t).Client()
	never := func(context.Context, Branch, any) error { t.Error("a step ran"); return nil }
	steps := Steps[any]{never, never, never}
	refused := func(want string, tc *tcclient.Client, name string, steps Steps[any], opts ...Option) {
		_, err := Register(tc, name, steps, opts...)
		assert.ErrorContains(t, err, want)
	}
	refused("client is nil", nil, "a", steps)
	for _, name := range []string{"", "a,b", "a\nb", "a ", "\xff", strings.Repeat("a", 65)} {
		refused("action name", tc, name, steps)
	}
	refused("all of", tc, "a", Steps[any]{Try: never, Confirm: never})
	refused("database is nil", tc, "a", steps, WithFence(nil))
	refused("at least 1h", tc, "a", steps, WithRetention(time.Second))

	a, err := Register(tc, "a", steps, Option{})
	require.NoError(t, err)
	defer a.Close()
	require.ErrorContains(t, a.Try(t.Context(), struct{}{}), "inside tm.Run")
	require.ErrorContains(t, a.Try(tm.WithXID(t.Context(), "nonsense"), struct{}{}), "malformed xid")
	require.NoError(t, tm.Run(t.Context(), tc, "test", func(ctx context.Context) error {
		assert.ErrorContains(t, a.Try(ctx, 5), "JSON object")
		assert.ErrorContains(t, a.Try(ctx, map[string]int{"actionName": 1}), "reserved")
		assert.ErrorContains(t, a.Try(ctx, map[string]func(){"f": nil}), "unsupported type")
		assert.ErrorContains(t, a.Try(ctx, explosive{}), "panicked: boom")
		assert.ErrorContains(t, a.Try(ctx, map[string]string{"big": strings.Repeat("x", 1<<20)}), "limit exceeded")
		return nil
	}))
}
