package tclink_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

func links(c *tclink.Client, want int) func() bool {
	return func() bool { all, _ := c.Links(); return all == want }
}

func TestPendingWorkArrivesAfterARestartWithNoNewTraffic(t *testing.T) {
	config := server.Config{Engine: engine.Config{Dir: t.TempDir()}}
	server := tcfixture.Server(t, config)
	config.Listen = server.Addr()
	c := tcfixture.Client(t, tclink.Config{Addrs: server.Addr()})
	var up atomic.Bool
	c.Serve(db, protocol.BranchAT, tcfixture.Handler(func(bool, tclink.Branch) error {
		if !up.Load() {
			return errors.New("the database is down")
		}
		return nil
	}))
	_, _, err := c.End(t.Context(), protocol.GlobalRollback, holding(t, c, "t:1"), 0)
	require.NoError(t, err)
	require.NoError(t, server.Close())

	up.Store(true)
	server = tcfixture.Server(t, config)
	eventually(t, func() bool { return server.Engine().Stats().RolledBack == 1 })
}

func TestAHungLinkIsReplaced(t *testing.T) {
	for _, name := range []string{"grpc", "tcp"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			link := relay.Start(t, tcfixture.Server(t, server.Config{}).Addr())
			c := tcfixture.Client(t, tclink.Quick(tclink.Config{Addrs: link.Addr(), Protocol: name}))
			require.NoError(t, c.Ready(t.Context()))
			var hung atomic.Bool
			link.SetFilter(func(relay.Direction, []byte) relay.Verdict {
				if hung.Swap(true) {
					return relay.Pass
				}
				return relay.Hang
			})
			holding(t, c, "t:1")
			assert.True(t, hung.Load())
		})
	}
}

func TestALostRegistrationIsRepeatedForATOnly(t *testing.T) {
	link := relay.Start(t, tcfixture.Server(t, server.Config{}).Addr())
	c := tcfixture.Client(t, tclink.Config{Addrs: link.Addr()})
	for branchType, want := range map[protocol.BranchType]error{protocol.BranchAT: nil, protocol.BranchTCC: tclink.ErrNoReply} {
		claim := tclink.Claim{XID: begin(t, c), Resource: db}
		var lost atomic.Bool
		link.SetFilter(func(_ relay.Direction, data []byte) relay.Verdict {
			if strings.Contains(string(data), "marker") && !lost.Swap(true) {
				return relay.LoseReply
			}
			return relay.Pass
		})
		_, err := c.Register(t.Context(), branchType, claim, "marker")
		assert.ErrorIs(t, err, want)
		assert.True(t, lost.Load())
	}
}

func TestAnUnreachableCoordinatorIsNamedAndLaterFound(t *testing.T) {
	server := tcfixture.Server(t, server.Config{})
	link := relay.Start(t, server.Addr())
	link.Refuse(true)
	c := tcfixture.Client(t, tclink.Config{Addrs: link.Addr()})
	err := c.Ready(t.Context())
	require.ErrorIs(t, err, tclink.ErrUnreachable)
	require.ErrorContains(t, err, link.Addr())

	link.Refuse(false)
	eventually(t, links(c, 1))
	require.NoError(t, c.Close())
	require.ErrorIs(t, c.Ready(t.Context()), tclink.ErrClosed)
}

func TestOfTwoOfOurCoordinatorsTheFirstIsUsed(t *testing.T) {
	servers := []*server.Server{tcfixture.Server(t, server.Config{}), tcfixture.Server(t, server.Config{})}
	slices.SortFunc(servers, func(a, b *server.Server) int { return strings.Compare(a.Addr(), b.Addr()) })
	c := tcfixture.Client(t, tclink.Config{Addrs: servers[1].Addr() + ", " + servers[0].Addr()})
	c.Serve(db, protocol.BranchAT, tcfixture.Handler(succeed))
	eventually(t, links(c, 2))
	for range 6 {
		require.Equal(t, protocol.GlobalRollbacked, end(t, c, protocol.GlobalRollback, holding(t, c, "t:1")).Status)
	}
	assert.EqualValues(t, 6, servers[0].Engine().Stats().RolledBack)
	holding(t, c, "t:1")
	for range 2 {
		require.ErrorIs(t, c.Check(t.Context(), tclink.Claim{Resource: db, Keys: "t:1"}), tclink.ErrConflict)
	}
	status, err := c.Status(t.Context(), begin(t, tcfixture.Client(t, tclink.Config{Addrs: servers[1].Addr()})))
	require.NoError(t, err)
	assert.Equal(t, protocol.GlobalBegun, status, "a request follows its xid")

	require.NoError(t, servers[0].Close())
	for range 4 {
		assert.Contains(t, begin(t, c), servers[1].Addr())
	}
}

func TestAnAddressInAnXIDIsNeverDialled(t *testing.T) {
	other := tcfixture.Server(t, server.Config{})
	c := tcfixture.Client(t, tclink.Config{Addrs: tcfixture.Server(t, server.Config{}).Addr()})
	status, err := c.Status(t.Context(), other.Addr()+":7")
	require.NoError(t, err)
	assert.Equal(t, protocol.GlobalFinished, status)
	assert.Zero(t, other.Engine().Stats().Connections)
}

type resolver struct {
	addrs atomic.Pointer[[]string]
	calls atomic.Int32
}

func (r *resolver) Resolve(context.Context) ([]string, error) {
	r.calls.Add(1)
	if addrs := r.addrs.Load(); addrs != nil {
		return *addrs, nil
	}
	return nil, errors.New("the registry is down")
}

func TestTheResolverMovesTheClient(t *testing.T) {
	first, second := tcfixture.Server(t, server.Config{}), tcfixture.Server(t, server.Config{})
	var r resolver
	c := tcfixture.Client(t, tclink.Quick(tclink.Config{Resolver: &r}))
	require.ErrorContains(t, c.Ready(t.Context()), "the registry is down")

	r.addrs.Store(&[]string{strings.Replace(first.Addr(), "127.0.0.1", "localhost", 1)})
	eventually(t, links(c, 1))
	r.addrs.Store(nil)
	before := r.calls.Load()
	eventually(t, func() bool { return r.calls.Load() > before+1 })
	assert.Contains(t, begin(t, c), first.Addr(), "a failed look-up keeps the known nodes")

	r.addrs.Store(&[]string{second.Addr()})
	eventually(t, func() bool { return first.Engine().Stats().Connections == 0 && links(c, 1)() })
	assert.Contains(t, begin(t, c), second.Addr())
}
