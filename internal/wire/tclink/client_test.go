package tclink_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/observe"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const db = "db"

func eventually(t *testing.T, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, tcfixture.Patience, 2*time.Millisecond)
}

func succeed(bool, tclink.Branch) error { return nil }

func begin(t *testing.T, c *tclink.Client) string {
	t.Helper()
	xid, err := c.Begin(t.Context(), "test", time.Hour)
	require.NoError(t, err)
	return xid
}

func holding(t *testing.T, c *tclink.Client, keys string) string {
	t.Helper()
	xid := begin(t, c)
	_, err := c.Register(t.Context(), protocol.BranchAT, tclink.Claim{XID: xid, Resource: db, Keys: keys}, "")
	require.NoError(t, err)
	return xid
}

func end(t *testing.T, c *tclink.Client, how protocol.Type, xid string) tclink.Outcome {
	t.Helper()
	outcome, _, err := c.End(t.Context(), how, xid, tcfixture.Patience)
	require.NoError(t, err)
	return outcome
}

func overEachProtocol(t *testing.T, test func(*testing.T, *server.Server, *tclink.Client)) {
	for _, name := range []string{"auto", "grpc", "tcp"} {
		t.Run(name, func(t *testing.T) {
			server := tcfixture.Server(t, server.Config{})
			c := tcfixture.Client(t, tclink.Config{Addrs: server.Addr(), Protocol: name})
			require.NoError(t, c.Ready(t.Context()))
			_, grpc := c.Links()
			require.Equal(t, name != "tcp", grpc == 1)
			require.True(t, c.Extended())
			test(t, server, c)
		})
	}
}

func TestEveryBranchTypeReachesItsHandler(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, _ *server.Server, c *tclink.Client) {
		for _, branchType := range []protocol.BranchType{protocol.BranchAT, protocol.BranchTCC, protocol.BranchXA} {
			for _, how := range []protocol.Type{protocol.GlobalCommit, protocol.GlobalRollback} {
				got := make(chan tclink.Branch, 1)
				stop := c.Serve(db, branchType, tcfixture.Handler(func(rollback bool, b tclink.Branch) error {
					assert.Equal(t, how == protocol.GlobalRollback, rollback)
					got <- b
					return nil
				}))
				xid := begin(t, c)
				id, err := c.Register(t.Context(), branchType, tclink.Claim{XID: xid, Resource: db}, "\xffdata")
				require.NoError(t, err)
				assert.True(t, end(t, c, how, xid).Status.IsEnded())
				assert.Equal(t, tclink.Branch{XID: xid, ID: id, Resource: db, Data: "\xffdata"}, <-got)
				stop()
			}
		}
	})
}

func TestLockErrors(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, server *server.Server, c *tclink.Client) {
		waiters := func(n int) func() bool { return func() bool { return server.Engine().Stats().Waiters == n } }
		a, b := holding(t, c, "t:a"), holding(t, c, "t:b")
		err := c.Check(t.Context(), tclink.Claim{Resource: db, Keys: "t:a", Wait: time.Millisecond})
		require.ErrorIs(t, err, tclink.ErrConflict)
		require.ErrorContains(t, err, `"t:a" is held by `+a)

		result := make(chan error, 1)
		wait := func(ctx context.Context) {
			result <- c.Reserve(ctx, tclink.Claim{XID: a, Resource: db, Keys: "t:b", Wait: time.Hour, HoldsRows: true})
		}
		ctx, cancel := context.WithCancel(t.Context())
		go wait(ctx)
		eventually(t, waiters(1))
		cancel()
		require.ErrorIs(t, <-result, context.Canceled)
		eventually(t, waiters(0))

		go wait(t.Context())
		eventually(t, waiters(1))
		require.ErrorIs(t, c.Reserve(t.Context(), tclink.Claim{XID: b, Resource: db, Keys: "t:a", Wait: time.Hour}), tclink.ErrDeadlock)
		c.Serve(db, protocol.BranchAT, tcfixture.Handler(succeed))
		end(t, c, protocol.GlobalRollback, b)
		require.ErrorIs(t, <-result, tclink.ErrHolderRollingBack)
		require.ErrorIs(t, c.Reserve(t.Context(), tclink.Claim{XID: b, Resource: db, Keys: "t:c"}), tclink.ErrNotActive)
	})
}

func TestOneBranchCarriesAMillionKeys(t *testing.T) {
	server := tcfixture.Server(t, server.Config{})
	c := tcfixture.Client(t, tclink.Config{Addrs: server.Addr()})
	keys := []byte("t:")
	for key := range int64(1_000_000) {
		keys = append(strconv.AppendInt(keys, 1e9+key, 10), ',')
	}
	require.Greater(t, len(keys), protocol.MaxApacheFrame)
	xid := holding(t, c, string(keys))
	assert.Equal(t, 1_000_000, server.Engine().Stats().Locks)
	end(t, c, protocol.GlobalCommit, xid)
	assert.Zero(t, server.Engine().Stats().Locks)
}

func TestHandlerFailures(t *testing.T) {
	server := tcfixture.Server(t, server.Config{})
	c := tcfixture.Client(t, tclink.Config{Addrs: server.Addr()})
	calls := 0
	c.Serve(db, protocol.BranchAT, tcfixture.Handler(func(_ bool, b tclink.Branch) error {
		switch calls++; {
		case calls == 1:
			return errors.New("the database is down")
		case calls == 2:
			panic("a bug")
		case b.Resolution == tclink.ResolveKeep:
			return nil
		}
		return fmt.Errorf("%w: row 1 was changed", tclink.ErrPermanent)
	}))
	xid := holding(t, c, "t:1")
	outcome := end(t, c, protocol.GlobalRollback, xid)
	assert.Equal(t, protocol.GlobalRollbackFailed, outcome.Status)
	assert.Contains(t, outcome.Reason, "row 1 was changed")

	stuck, _ := server.Engine().Transaction(xid)
	info, err := server.Engine().ResolveBranch(t.Context(), xid, stuck.Branches[0].ID, protocol.ResolveKeep)
	require.NoError(t, err)
	assert.Equal(t, protocol.GlobalRollbacked, info.Status)
}

// holdCommits acknowledges nothing by itself.
type holdCommits struct {
	tcfixture.Handler
	done chan func(error)
}

func (h holdCommits) Commit(_ context.Context, _ tclink.Branch, done func(error)) { h.done <- done }

func TestManyCommitsAreInFlightAtOnce(t *testing.T) {
	const count = 500
	server := tcfixture.Server(t, server.Config{})
	c := tcfixture.Client(t, tclink.Config{Addrs: server.Addr()})
	h := holdCommits{done: make(chan func(error), count)}
	c.Serve(db, protocol.BranchAT, h)
	var wg sync.WaitGroup
	for range count {
		xid := begin(t, c)
		wg.Go(func() {
			_, err := c.Register(t.Context(), protocol.BranchAT, tclink.Claim{XID: xid, Resource: db}, "")
			assert.NoError(t, err)
			outcome, _, err := c.End(t.Context(), protocol.GlobalCommit, xid, 0)
			assert.NoError(t, err)
			assert.Equal(t, protocol.GlobalCommitted, outcome.Status)
		})
	}
	wg.Wait()
	eventually(t, func() bool { return len(h.done) == count })
	for range count {
		(<-h.done)(nil)
	}
	eventually(t, func() bool { return server.Engine().Stats().Transactions == 0 })
}

func TestAResourceThatIsNoLongerServedIsNotAcknowledged(t *testing.T) {
	server := tcfixture.Server(t, server.Config{})
	c := tcfixture.Client(t, tclink.Config{Addrs: server.Addr()})
	stop := c.Serve(db, protocol.BranchAT, tcfixture.Handler(succeed))
	xid := holding(t, c, "t:1")
	stop()
	outcome, _, err := c.End(t.Context(), protocol.GlobalRollback, xid, 0)
	require.NoError(t, err)
	assert.Equal(t, protocol.GlobalRollbackRetrying, outcome.Status)

	c.Serve(db, protocol.BranchAT, tcfixture.Handler(succeed))
	assert.Equal(t, protocol.GlobalRollbacked, end(t, c, protocol.GlobalRollback, xid).Status)
}

func TestObserverSeesBranchesRealWaitsAndPhaseTwo(t *testing.T) {
	server := tcfixture.Server(t, server.Config{})
	ops := make(chan observe.Op, 10)
	c := tcfixture.Client(t, tclink.Config{
		Addrs: server.Addr(),
		Observer: func(ctx context.Context, e observe.Event) (context.Context, func(error)) {
			return ctx, func(error) { ops <- e.Op }
		},
	})
	c.Serve(db, protocol.BranchAT, tcfixture.Handler(succeed))
	claim := tclink.Claim{Resource: db, Keys: "t:1", Wait: time.Hour}
	require.NoError(t, c.Check(t.Context(), claim))
	xid := holding(t, c, "t:1")
	assert.Equal(t, observe.Branch, <-ops)

	result := make(chan error)
	go func() { result <- c.Check(t.Context(), claim) }()
	eventually(t, func() bool { return server.Engine().Stats().Waiters == 1 })
	end(t, c, protocol.GlobalRollback, xid)
	require.NoError(t, <-result)
	assert.Equal(t, []observe.Op{observe.PhaseTwoRollback, observe.LockWait}, []observe.Op{<-ops, <-ops})
}

func TestBadSettingsAreNamed(t *testing.T) {
	const addr = "127.0.0.1:1"
	for want, config := range map[string]tclink.Config{
		"seataTC":       {Addrs: addr + ",host"},
		`address ""`:    {},
		"credentials":   {Addrs: "user:secret@" + addr},
		"seataProtocol": {Addrs: addr, Protocol: "udp"},
		"seataToken":    {Addrs: addr, Token: "secret\n"},
		"application":   {Addrs: addr, Application: "a:b"},
		"group":         {Addrs: addr, Group: "123456789012345678901234567890123"},
	} {
		_, err := tclink.New(config)
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "secret")
	}
}
