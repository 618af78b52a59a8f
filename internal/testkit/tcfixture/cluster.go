package tcfixture

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/cluster"
	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/child"
)

// Cluster is replicated coordinators in this process.
type Cluster struct {
	t       testing.TB
	Configs []server.Config  // which a test may change before it starts a node
	Nodes   []*server.Server // nil for one that is stopped
}

// NewCluster chooses ports and directories for size nodes, and starts none.
func NewCluster(t testing.TB, size int, config server.Config) *Cluster {
	t.Helper()
	c := &Cluster{t: t}
	for range size {
		c.Extend(config)
	}
	peers := c.Addrs()
	for i := range c.Configs {
		c.Configs[i].Peers = peers
	}
	return c
}

// StartCluster starts three nodes, and waits until all are ready.
func StartCluster(t testing.TB, config server.Config) *Cluster {
	t.Helper()
	c := NewCluster(t, 3, config)
	c.Start(0, 1, 2)
	c.AwaitReady()
	return c
}

// Extend prepares one more node, whose peers are all the nodes so far, and returns its number.
func (c *Cluster) Extend(config server.Config) int {
	c.t.Helper()
	for config.Listen = ""; config.Listen == "" || slices.Contains(c.Addrs(), config.Listen); {
		port, err := child.FreePort()
		require.NoError(c.t, err)
		config.Listen = child.Loopback(port)
	}
	config.Engine.Dir, config.Peers = c.t.TempDir(), append(c.Addrs(), config.Listen)
	c.Configs, c.Nodes = append(c.Configs, config), append(c.Nodes, nil)
	return len(c.Nodes) - 1
}

// Addrs returns the address of each node.
func (c *Cluster) Addrs() (addrs []string) {
	for _, config := range c.Configs {
		addrs = append(addrs, config.Listen)
	}
	return addrs
}

// List returns the addresses as a client takes them.
func (c *Cluster) List() string { return strings.Join(c.Addrs(), ",") }

// Start starts nodes, by their numbers.
func (c *Cluster) Start(nodes ...int) {
	c.t.Helper()
	for _, i := range nodes {
		node, err := server.Start(c.Configs[i])
		require.NoError(c.t, err)
		c.Nodes[i] = node
		c.t.Cleanup(func() { _ = node.Close() }) // a test that expects a node to fail has looked at why
	}
}

// Stop stops nodes cleanly.
func (c *Cluster) Stop(nodes ...int) {
	c.t.Helper()
	for _, i := range nodes {
		require.NoError(c.t, c.Nodes[i].Close())
		c.Nodes[i] = nil
	}
}

// Crash stops a node that has no time to hand the lead over.
func (c *Cluster) Crash(i int) {
	c.t.Helper()
	require.NoError(c.t, c.Nodes[i].Node().Close())
	c.Stop(i)
}

// Leader waits until a node serves as the leader, and returns its number.
func (c *Cluster) Leader() (leader int) {
	c.t.Helper()
	require.Eventually(c.t, func() bool {
		leader = slices.IndexFunc(c.Nodes, func(node *server.Server) bool { return node != nil && node.Engine() != nil })
		return leader >= 0
	}, Patience, 5*time.Millisecond, "no node leads")
	return leader
}

// Follower returns the number of a running node that does not lead.
func (c *Cluster) Follower() int {
	c.t.Helper()
	leader := c.Nodes[c.Leader()]
	return slices.IndexFunc(c.Nodes, func(node *server.Server) bool { return node != nil && node != leader })
}

// AwaitReady waits until every running node has a leader and a vote, and has caught up.
func (c *Cluster) AwaitReady() {
	c.t.Helper()
	require.Eventually(c.t, func() bool {
		return !slices.ContainsFunc(c.Nodes, func(node *server.Server) bool { return node != nil && node.Node().Ready() != nil })
	}, Patience, 5*time.Millisecond, "a node is not ready")
}

// Node returns a running node's part in the cluster.
func (c *Cluster) Node(i int) *cluster.Node { return c.Nodes[i].Node() }
