package cluster_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/cluster"
	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

func awaitNoLag(t *testing.T, c *tcfixture.Cluster) {
	t.Helper()
	eventually(t, func() bool {
		return !slices.ContainsFunc(c.Node(c.Leader()).Status().Nodes, func(n cluster.NodeStatus) bool { return !n.Reachable || n.Lag > 0 })
	}, "a node lags")
}

func TestEachNodeIsWipedInTurn(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{})
	s := dial(t, c.List())
	open, committed := s.lock("t:1"), s.lock("t:2")
	s.end(protocol.GlobalCommit, committed)
	first := c.Configs[0]
	for i := range c.Nodes {
		c.Crash(i)
		c.Configs[i].Engine.Dir = t.TempDir()
		c.Start(i)
		c.AwaitReady()
	}
	assert.Len(t, c.Node(0).Status().Nodes, 3)
	assert.True(t, s.isLocked("t:1"))
	assert.Equal(t, protocol.GlobalCommitted, s.end(protocol.GlobalRollback, committed))
	assert.Equal(t, protocol.GlobalRollbacked, s.end(protocol.GlobalRollback, open))

	c.Stop(0)
	assert.ErrorContains(t, refusal(t, first), "replaced by an empty one")
}

// The node that lags and the wiped one are a majority. If they elected a leader, the lock would be lost.
func TestAWipedNodeDoesNotVote(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{})
	leader := c.Leader()
	lagging, wiped := (leader+1)%3, (leader+2)%3
	c.Stop(lagging)
	s := dial(t, c.List())
	s.lock("t:1")
	c.Crash(leader)
	c.Crash(wiped)
	c.Configs[wiped].Engine.Dir = t.TempDir()
	c.Start(lagging, wiped)
	_, err := s.Begin(t.Context(), "test", tcfixture.Patience)
	require.ErrorContains(t, err, "no leader")

	c.Start(leader)
	c.AwaitReady()
	assert.True(t, s.isLocked("t:1"))
}

func TestEveryNodeIsReplacedWithoutAStop(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{})
	xid := dial(t, c.List()).lock("t:1")
	for range 3 {
		leaver := c.Leader()
		if leaver > 2 {
			leaver = slices.IndexFunc(c.Nodes, func(node *server.Server) bool { return node != nil })
		}
		joiner := c.Extend(server.Config{})
		require.NoError(t, c.Node(c.Follower()).Add(t.Context(), c.Addrs()[joiner]))
		c.Start(joiner)
		c.AwaitReady()
		awaitNoLag(t, c)
		require.NoError(t, c.Node(joiner).Remove(t.Context(), c.Addrs()[leaver]))
		<-c.Nodes[leaver].Done()
		require.ErrorContains(t, c.Nodes[leaver].Close(), "removed from the cluster")
		c.Nodes[leaver] = nil
	}
	c.Crash(c.Leader())
	assert.Equal(t, protocol.GlobalCommitted, dial(t, c.List()).end(protocol.GlobalCommit, xid))
}

func TestANodeThatWasDownLearnsOfANewOne(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{})
	down := c.Follower()
	c.Stop(down)
	joiner := c.Extend(server.Config{})
	require.NoError(t, c.Node(c.Leader()).Add(t.Context(), c.Addrs()[joiner]))
	c.Start(joiner)
	c.AwaitReady()
	crown(t, c, joiner)
	c.Configs[down].Peers = c.Addrs()
	c.Start(down)
	c.AwaitReady()
	awaitNoLag(t, c)
}

func TestARemovalThatWouldStopTheClusterIsRefused(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{})
	leader := c.Leader()
	down, up := (leader+1)%3, (leader+2)%3
	node := c.Node(leader)
	awaitNoLag(t, c)
	c.Stop(down)
	eventually(t, func() bool {
		return slices.ContainsFunc(node.Status().Nodes, func(n cluster.NodeStatus) bool { return !n.Reachable })
	}, "the leader does not miss the node")

	require.ErrorContains(t, node.Remove(t.Context(), c.Addrs()[up]), "no majority")
	require.ErrorContains(t, node.Remove(t.Context(), "127.0.0.1:1"), "is not a node of the cluster")
	require.NoError(t, node.Remove(t.Context(), c.Addrs()[down]))
	require.ErrorContains(t, node.Remove(t.Context(), c.Addrs()[up]), "one node would be left")
	assert.ErrorContains(t, refusal(t, c.Configs[down]), "removed from the cluster")
}
