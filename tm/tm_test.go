package tm_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/observe"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var errBusiness = errors.New("out of stock")

// shop is a coordinator behind a relay, and a resource that counts its changes.
type shop struct {
	t        *testing.T
	config   server.Config
	server   *server.Server
	link     *relay.Relay
	tc       *tcclient.Client
	changes  atomic.Int32 // made and not undone
	undoFail atomic.Pointer[error]
}

func newShop(t *testing.T, opts ...tcclient.Option) *shop {
	s := &shop{t: t, config: server.Config{Engine: engine.Config{Dir: t.TempDir()}}}
	s.server = tcfixture.Server(t, s.config)
	s.config.Listen = s.server.Addr()
	s.link = relay.Start(t, s.server.Addr())
	var err error
	s.tc, err = tcclient.Dial(t.Context(), s.link.Addr(), opts...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.tc.Close()) })
	undone := map[int64]bool{}
	(*tclink.Client)(s.tc).Serve("db", protocol.BranchAT, tcfixture.Handler(func(rollback bool, b tclink.Branch) error {
		if err := s.undoFail.Load(); err != nil {
			return *err
		}
		if rollback && !undone[b.ID] {
			undone[b.ID] = true
			s.changes.Add(-1)
		}
		return nil
	}))
	return s
}

func (s *shop) write(ctx context.Context) error {
	_, err := (*tclink.Client)(s.tc).Register(ctx, protocol.BranchAT, tclink.Claim{XID: tm.XID(ctx), Resource: "db", Keys: "t:" + tm.XID(ctx)}, "")
	if err == nil {
		s.changes.Add(1)
	}
	return err
}

// run makes a change and then calls rest.
func (s *shop) run(ctx context.Context, rest func(ctx context.Context) error, opts ...tm.Option) error {
	return tm.Run(ctx, s.tc, "test", func(ctx context.Context) error {
		if err := s.write(ctx); err != nil {
			return err
		}
		return rest(ctx)
	}, opts...)
}

func (s *shop) requireChanges(want int) {
	s.t.Helper()
	require.EqualValues(s.t, want, s.changes.Load())
}

func returning(err error) func(context.Context) error {
	return func(context.Context) error { return err }
}

func TestRunCommitsOrRollsBack(t *testing.T) {
	s := newShop(t)
	require.NoError(t, s.run(t.Context(), returning(nil)))
	s.requireChanges(1)
	require.Same(t, errBusiness, s.run(t.Context(), returning(errBusiness)))
	s.requireChanges(1)
}

func TestPanicAndGoexitRollBack(t *testing.T) {
	s := newShop(t)
	require.PanicsWithValue(t, "bug", func() { _ = s.run(t.Context(), func(context.Context) error { panic("bug") }) })
	s.requireChanges(0)

	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = s.run(t.Context(), func(context.Context) error { runtime.Goexit(); return nil })
		t.Error("Run returned")
	}()
	<-exited
	s.requireChanges(0)
	assert.EqualValues(t, 2, s.server.Engine().Stats().RolledBack)
}

func TestOnlyTheStarterEndsATransaction(t *testing.T) {
	type key struct{}
	s := newShop(t)
	ctx, cancel := context.WithTimeout(context.WithValue(t.Context(), key{}, 1), time.Hour)
	defer cancel()
	err := s.run(ctx, func(outer context.Context) error {
		require.Same(t, errBusiness, s.run(outer, func(inner context.Context) error {
			assert.Equal(t, tm.XID(outer), tm.XID(inner))
			return errBusiness
		}))
		s.requireChanges(2)
		require.NoError(t, s.run(outer, func(inner context.Context) error {
			assert.NotEqual(t, tm.XID(outer), tm.XID(inner))
			assert.Equal(t, 1, inner.Value(key{}))
			_, hasDeadline := inner.Deadline()
			assert.True(t, hasDeadline)
			return nil
		}, tm.WithNew()))
		return errBusiness
	})
	require.Same(t, errBusiness, err)
	s.requireChanges(1)
	assert.Empty(t, tm.XID(ctx))
}

func TestWorkThatOutlivesItsTimeout(t *testing.T) {
	s := newShop(t)
	for _, last := range []func(context.Context) error{returning(nil), s.write} {
		err := s.run(t.Context(), func(ctx context.Context) error {
			require.Eventually(t, func() bool { return s.changes.Load() == 0 }, tcfixture.Patience, time.Millisecond)
			return last(ctx)
		}, tm.WithTimeout(200*time.Millisecond))
		require.ErrorIs(t, err, tm.ErrRolledBack)
		require.NotErrorIs(t, err, tm.ErrRollbackFailed)
		assert.ErrorContains(t, err, "timeout")
		s.requireChanges(0)
	}
}

func TestACancelledContext(t *testing.T) {
	s := newShop(t)
	ctx, cancel := context.WithCancelCause(t.Context())
	err := s.run(ctx, func(context.Context) error { cancel(errBusiness); return nil })
	for _, want := range []error{tm.ErrRolledBack, context.Canceled, errBusiness} {
		require.ErrorIs(t, err, want)
	}
	s.requireChanges(0)
	require.ErrorIs(t, tm.Run(ctx, s.tc, "test", func(context.Context) error { panic("must not run") }), context.Canceled)

	ctx, cancel = context.WithCancelCause(t.Context())
	defer cancel(nil)
	require.NoError(t, s.run(ctx, func(context.Context) error {
		s.onRequest(protocol.GlobalCommit, func() relay.Verdict { cancel(nil); return relay.Pass })
		return nil
	}), "a commit that is on its way stands")
	require.Error(t, ctx.Err())
	s.requireChanges(1)
}

// onRequest calls fn for the first request of type t that passes the relay.
func (s *shop) onRequest(t protocol.Type, fn func() relay.Verdict) {
	var seen atomic.Bool
	start := []byte{0, byte(t), 0} // the type code, and the top of the xid's length
	s.link.SetFilter(func(d relay.Direction, data []byte) relay.Verdict {
		at := bytes.Index(data, []byte(s.server.Addr()))
		if d == relay.ToServer && at >= 4 && bytes.HasPrefix(data[at-4:], start) && !seen.Swap(true) {
			return fn()
		}
		return relay.Pass
	})
}

func TestALostRequestOrReplyIsAskedAgain(t *testing.T) {
	for _, verdict := range []relay.Verdict{relay.Cut, relay.LoseReply} {
		for request, result := range map[protocol.Type]error{protocol.GlobalCommit: nil, protocol.GlobalRollback: errBusiness} {
			s := newShop(t)
			var lost atomic.Bool
			s.onRequest(request, func() relay.Verdict { lost.Store(true); return verdict })
			require.Equal(t, result, s.run(t.Context(), returning(result)))
			assert.Equal(t, result == nil, s.changes.Load() == 1)
			assert.True(t, lost.Load())
		}
	}
}

func TestTheEndingWaitsThroughARestart(t *testing.T) {
	for _, result := range []error{nil, errBusiness} {
		s := newShop(t)
		stopped, done := make(chan struct{}), make(chan error)
		go func() {
			done <- s.run(t.Context(), func(context.Context) error {
				assert.NoError(t, s.server.Close())
				close(stopped)
				return result
			})
		}()
		<-stopped
		tcfixture.Server(t, s.config)
		require.Equal(t, result, <-done)
		assert.Equal(t, result == nil, s.changes.Load() == 1)
	}
}

func TestACoordinatorThatStaysAway(t *testing.T) {
	short := tm.WithEndTimeout(time.Second)
	t.Run("after the commit was sent", func(t *testing.T) {
		t.Parallel()
		s := newShop(t)
		s.onRequest(protocol.GlobalCommit, func() relay.Verdict { s.link.Refuse(true); return relay.LoseReply })
		err := s.run(t.Context(), returning(nil), short)
		require.ErrorIs(t, err, tm.ErrOutcomeUnknown)
		require.NotErrorIs(t, err, tm.ErrRolledBack)
		require.NotErrorIs(t, err, tcclient.ErrUnreachable)
	})
	t.Run("before it could be", func(t *testing.T) {
		t.Parallel()
		s := newShop(t)
		err := s.run(t.Context(), func(context.Context) error { return s.tc.Close() }, short)
		require.ErrorIs(t, err, tm.ErrRolledBack)
		require.ErrorIs(t, err, tm.ErrRollbackFailed)
	})
	t.Run("during a rollback", func(t *testing.T) {
		t.Parallel()
		s := newShop(t)
		err := s.run(t.Context(), func(context.Context) error { return errors.Join(errBusiness, s.server.Close()) }, short)
		require.ErrorIs(t, err, errBusiness)
		require.ErrorIs(t, err, tm.ErrRollbackFailed)
	})
}

func TestARollbackThatDoesNotRestoreSaysWhy(t *testing.T) {
	for _, failure := range []error{errors.New("the database is down"), fmt.Errorf("%w: stock row 7 was changed", tclink.ErrPermanent)} {
		s := newShop(t)
		s.undoFail.Store(&failure)
		err := s.run(t.Context(), returning(errBusiness), tm.WithEndTimeout(2*time.Second))
		require.ErrorIs(t, err, errBusiness)
		require.ErrorIs(t, err, tm.ErrRollbackFailed)
		assert.ErrorContains(t, err, failure.Error())
	}
}

func TestApachesStatusesAreNeverGuessedToBeACommit(t *testing.T) {
	const lost = protocol.GlobalUnknown
	type statuses = []protocol.GlobalStatus
	for name, c := range map[string]struct {
		replies   statuses
		want, not error
	}{
		"retrying":           {statuses{protocol.GlobalCommitRetrying}, nil, tm.ErrRolledBack},
		"lost, then seen":    {statuses{lost, protocol.GlobalAsyncCommitting}, nil, tm.ErrRolledBack},
		"lost and forgotten": {statuses{lost, protocol.GlobalFinished}, tm.ErrOutcomeUnknown, tm.ErrRolledBack},
		"branch failed":      {statuses{protocol.GlobalCommitFailed}, tm.ErrOutcomeUnknown, tm.ErrRolledBack},
		"long timed out":     {statuses{protocol.GlobalFinished, protocol.GlobalFinished}, tm.ErrRolledBack, tm.ErrRollbackFailed},
		"timing out": {
			statuses{protocol.GlobalTimeoutRollbacking, protocol.GlobalTimeoutRollbackRetrying, protocol.GlobalFinished},
			tm.ErrRolledBack, tm.ErrRollbackFailed,
		},
		"lost, late and committed": {statuses{lost, protocol.GlobalTimeoutRollbacking, protocol.GlobalAsyncCommitting}, nil, tm.ErrRolledBack},
		"lost, late and forgotten": {statuses{lost, protocol.GlobalTimeoutRollbacking, protocol.GlobalFinished}, tm.ErrOutcomeUnknown, tm.ErrRolledBack},
		"lost, late and timed out": {
			statuses{lost, protocol.GlobalTimeoutRollbacking, protocol.GlobalTimeoutRollbacking, protocol.GlobalFinished},
			tm.ErrRolledBack, tm.ErrOutcomeUnknown,
		},
		"stuck": {statuses{protocol.GlobalTimeoutRollbacking, protocol.GlobalTimeoutRollbackFailed}, tm.ErrRollbackFailed, tm.ErrOutcomeUnknown},
	} {
		replies := make(chan protocol.GlobalStatus, len(c.replies))
		for _, status := range c.replies {
			replies <- status
		}
		close(replies)
		tc := tcfixture.Client(t, tclink.Config{Addrs: tcfixture.Scripted(t, func(conn *protocol.Conn, m protocol.Message) {
			if m.Type == protocol.GlobalBegin {
				tcfixture.Reply(conn, m, protocol.Message{XID: "127.0.0.1:1:7"})
			} else if status := <-replies; status == lost {
				conn.Close()
			} else {
				tcfixture.Reply(conn, m, protocol.Message{GlobalStatus: status})
			}
		})})
		err := tm.Run(t.Context(), (*tcclient.Client)(tc), "test", returning(nil))
		assert.ErrorIs(t, err, c.want, name)
		assert.NotErrorIs(t, err, c.not, name)
		assert.Empty(t, replies, name)
	}
}

func TestExplicitTransactions(t *testing.T) {
	s := newShop(t)
	ctx, tx, err := tm.Begin(t.Context(), s.tc, "test")
	require.NoError(t, err)
	require.NoError(t, s.write(ctx))
	_, joined, err := tm.Begin(ctx, s.tc, "inner")
	require.NoError(t, err)
	require.NoError(t, joined.Rollback(ctx))
	require.NoError(t, tx.Commit(ctx))
	require.NoError(t, tx.Rollback(ctx))
	s.requireChanges(1)

	ctx, tx, err = tm.Begin(t.Context(), s.tc, "test")
	require.NoError(t, err)
	require.NoError(t, s.write(ctx))
	require.NoError(t, tx.Rollback(ctx))
	require.ErrorIs(t, tx.Commit(ctx), tm.ErrRolledBack)
	s.requireChanges(1)
}

func TestDegradationIsExplicitLoggedAndObserved(t *testing.T) {
	link := relay.Start(t, tcfixture.Server(t, server.Config{}).Addr())
	link.Refuse(true)
	var log bytes.Buffer
	var events []observe.Event
	tc, err := tcclient.New(link.Addr(), tcclient.WithLogger(slog.New(slog.NewTextHandler(&log, nil))),
		tcclient.WithObserver(func(ctx context.Context, e observe.Event) (context.Context, func(error)) {
			events = append(events, e)
			return ctx, nil
		}))
	require.NoError(t, err)
	defer tc.Close()
	work := func(ctx context.Context) error {
		assert.Empty(t, tm.XID(ctx))
		return errBusiness
	}
	require.ErrorIs(t, tm.Run(t.Context(), tc, "test", work), tcclient.ErrUnreachable)
	require.Same(t, errBusiness, tm.Run(t.Context(), tc, "test", work, tm.WithDegradation()))
	assert.Equal(t, []observe.Event{{Op: observe.Degraded, Name: "test"}}, events)
	assert.Contains(t, log.String(), "without a global transaction")

	locked, err := tcclient.New(tcfixture.Server(t, server.Config{Token: "secret"}).Addr())
	require.NoError(t, err)
	defer locked.Close()
	require.ErrorContains(t, tm.Run(t.Context(), locked, "test", work, tm.WithDegradation()), "token", "a wrong setting is no outage")
}

func TestBadArguments(t *testing.T) {
	s, work := newShop(t), returning(errBusiness)
	for want, err := range map[string]error{
		"client is nil":   tm.Run(t.Context(), nil, "test", work),
		"function is nil": tm.Run(t.Context(), s.tc, "test", nil),
		"malformed xid":   tm.Run(tm.WithXID(t.Context(), "x"), s.tc, "test", work),
		"timeout is 0s":   tm.Run(t.Context(), s.tc, "test", work, tm.WithTimeout(0)),
		"end timeout":     tm.Run(t.Context(), s.tc, "test", work, tm.WithEndTimeout(-1)),
		"UTF-8":           tm.Run(t.Context(), s.tc, "\xff", work),
	} {
		assert.ErrorContains(t, err, want)
	}
}
