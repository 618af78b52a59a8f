package tclink_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

func TestAViewsAnswerCrossesTheWire(t *testing.T) {
	overEachProtocol(t, func(t *testing.T, s *server.Server, c *tclink.Client) {
		before, after := begin(t, c), begin(t, c)
		_, err := c.Register(t.Context(), protocol.BranchAT, tclink.Claim{XID: after, Resource: "host"}, protocol.LocksOnly)
		require.NoError(t, err)
		_, err = c.Register(t.Context(), protocol.BranchAT, tclink.Claim{XID: after, Resource: "home"}, `{"é":1}`)
		require.NoError(t, err)
		end(t, c, protocol.GlobalCommit, before)
		view, err := c.OpenView(t.Context())
		require.NoError(t, err)
		end(t, c, protocol.GlobalCommit, after)

		answer, err := c.Classify(t.Context(), tclink.ViewQuery{View: view, XIDs: []string{before, after, ""}, Resources: []string{"host"}})
		require.NoError(t, err)
		assert.NotZero(t, answer.Epoch)
		assert.Equal(t, []tclink.Standing{tclink.InCut, tclink.OutsideCut, tclink.Unknown}, answer.Standings)
		assert.Equal(t, []tclink.Guest{{Resource: "home", Data: `{"é":1}`}}, answer.Guests)

		_, err = c.Classify(t.Context(), tclink.ViewQuery{XIDs: []string{before}})
		require.ErrorContains(t, err, "needs a view")
		c.CloseView(view)
		eventually(t, func() bool { return s.Engine().Stats().Views == 0 })
	})
}

func TestAnOlderCoordinatorIsNotAskedForViews(t *testing.T) {
	nodes, config := members(t, role{term: 1}) // it welcomes the client without FlagViews
	c := tcfixture.Client(t, config)
	_, err := c.OpenView(t.Context())
	require.ErrorIs(t, err, tclink.ErrNoViews)
	require.ErrorContains(t, err, "upgrade")
	_, err = c.Classify(t.Context(), tclink.ViewQuery{View: 1})
	require.ErrorIs(t, err, tclink.ErrNoViews)
	c.CloseView(1)
	begin(t, c)
	assert.EqualValues(t, 1, nodes[0].requests.Load())
}

func TestAViewWhoseOpenerGaveUpIsClosed(t *testing.T) {
	s := tcfixture.Server(t, server.Config{})
	link := relay.Start(t, s.Addr())
	c := tcfixture.Client(t, tclink.WithoutTimeouts(tclink.Config{Addrs: link.Addr(), Protocol: "tcp"}))
	require.NoError(t, c.Ready(t.Context()))
	ctx, cancel := context.WithCancel(t.Context())
	gaveUp := make(chan struct{})
	link.SetFilter(func(relay.Direction, []byte) relay.Verdict {
		cancel()
		<-gaveUp
		return relay.Pass
	})
	_, err := c.OpenView(ctx)
	close(gaveUp)
	require.ErrorIs(t, err, context.Canceled)
	begin(t, c) // its reply follows the view's, and the next request follows the closing
	begin(t, c)
	assert.Zero(t, s.Engine().Stats().Views)
}

func TestAChangeOfLeaderEndsAView(t *testing.T) {
	cluster := tcfixture.StartCluster(t, server.Config{})
	c := tcfixture.Client(t, tclink.Config{Addrs: cluster.List()})
	c.Serve(db, protocol.BranchAT, tcfixture.Handler(succeed))
	viaFollower := tcfixture.Client(t, tclink.Config{Addrs: cluster.Addrs()[cluster.Follower()]})
	view, err := viaFollower.OpenView(t.Context())
	require.NoError(t, err)
	xid := holding(t, c, "t:1")
	end(t, c, protocol.GlobalCommit, xid)
	query := tclink.ViewQuery{View: view, XIDs: []string{xid}}
	old, err := c.Classify(t.Context(), query)
	require.NoError(t, err)
	assert.Equal(t, []tclink.Standing{tclink.OutsideCut}, old.Standings)

	cluster.Crash(cluster.Leader())
	cluster.Leader()
	for _, reader := range []*tclink.Client{c, viaFollower} {
		_, err = reader.Classify(t.Context(), query)
		require.ErrorIs(t, err, tclink.ErrViewEnded)
		require.ErrorContains(t, err, "its leader has changed")
	}

	query.View, err = viaFollower.OpenView(t.Context())
	require.NoError(t, err)
	eventually(t, func() bool {
		status, err := c.Status(t.Context(), xid)
		return err == nil && status == protocol.GlobalCommitted
	})
	answer, err := viaFollower.Classify(t.Context(), query)
	require.NoError(t, err)
	assert.Equal(t, []tclink.Standing{tclink.InCut}, answer.Standings)
	assert.NotEqual(t, old.Epoch, answer.Epoch)
}
