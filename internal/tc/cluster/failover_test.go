package cluster_test

import (
	"crypto/tls"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

func TestAChangeOfLeaderLosesNothing(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{})
	s := dial(t, c.List())
	for round := range 3 {
		key := func(name string) string { return fmt.Sprintf("t:%s%d", name, round) }
		open, committed, rolledBack := s.lock(key("open")), s.lock(key("committed")), s.lock(key("rolledBack"))
		require.Equal(t, protocol.GlobalCommitted, s.end(protocol.GlobalCommit, committed))
		require.Equal(t, protocol.GlobalRollbacked, s.end(protocol.GlobalRollback, rolledBack))
		branchless, err := s.Begin(t.Context(), "branchless", time.Hour)
		require.NoError(t, err)
		require.Equal(t, protocol.GlobalCommitted, s.end(protocol.GlobalCommit, branchless))

		leader := c.Leader()
		c.Crash(leader)
		assert.True(t, s.isLocked(key("open")))
		assert.False(t, s.isLocked(key("committed")))
		assert.False(t, s.isLocked(key("rolledBack")))
		assert.Equal(t, protocol.GlobalCommitted, s.end(protocol.GlobalRollback, committed))
		assert.Equal(t, protocol.GlobalCommitted, s.end(protocol.GlobalRollback, branchless))
		assert.Equal(t, protocol.GlobalRollbacked, s.end(protocol.GlobalCommit, rolledBack))
		assert.Equal(t, protocol.GlobalCommitted, s.end(protocol.GlobalCommit, open))
		c.Start(leader)
		c.AwaitReady()
	}
}

func TestAllNodesRestart(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{})
	s := dial(t, c.List())
	xid := s.lock("t:1")
	for i := range c.Nodes {
		c.Crash(i)
	}
	c.Start(2, 1) // a majority is enough once the cluster exists
	assert.True(t, s.isLocked("t:1"))
	assert.Equal(t, protocol.GlobalRollbacked, s.end(protocol.GlobalRollback, xid))
}

func TestAFollowerPassesRequestsOn(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{})
	for _, transport := range []string{"grpc", "tcp"} {
		s := newService(t, tclink.Config{Addrs: c.Addrs()[c.Follower()], Protocol: transport})
		xid := s.lock("t:1")
		assert.True(t, dial(t, c.Addrs()[c.Leader()]).isLocked("t:1"))
		assert.Equal(t, protocol.GlobalRollbacked, s.end(protocol.GlobalRollback, xid))
	}
}

func TestAMinorityGrantsNothingAndSaysWhy(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{})
	leader := c.Leader()
	s := dial(t, c.Addrs()[leader])
	xid := s.lock("t:1")
	c.Crash((leader + 1) % 3)
	c.Crash((leader + 2) % 3)

	// The leader does not know yet that it is alone, and its memory says that the key is free.
	require.ErrorIs(t, s.Check(t.Context(), tclink.Claim{Resource: resource, Keys: "t:2"}), tclink.ErrUnreachable)
	eventually(t, func() bool {
		_, err := s.Register(t.Context(), protocol.BranchAT, tclink.Claim{XID: xid, Resource: resource, Keys: "t:2"}, "")
		assert.ErrorIs(t, err, tclink.ErrUnreachable)
		return strings.Contains(fmt.Sprint(err), "minority: it reaches 1 of the 3 nodes")
	}, "the error does not give the cause")
	assert.ErrorContains(t, c.Node(leader).Ready(), "minority")
	assert.NoError(t, c.Node(leader).Alive())

	c.Start((leader + 1) % 3)
	assert.True(t, s.isLocked("t:1"))
}

func TestABatchLargerThanAnEntry(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{})
	s := dial(t, c.List())
	var keys strings.Builder
	for i := range 30_000 {
		fmt.Fprintf(&keys, "t:%060d;", i)
	}
	s.lock(keys.String())
	c.Crash(c.Leader())
	assert.Equal(t, 30_000, c.Nodes[c.Leader()].Engine().Stats().Locks)
}

func TestPeersUseTheTokenAndTLS(t *testing.T) {
	t.Parallel()
	certificate, pool := tcfixture.Certificate(t)
	certificates := []tls.Certificate{certificate}
	c := tcfixture.StartCluster(t, server.Config{
		Token: " a secret ", TLS: &tls.Config{Certificates: certificates, ClientCAs: pool, ClientAuth: tls.RequireAndVerifyClientCert},
	})
	follower := c.Follower()
	s := newService(t, tclink.Config{Addrs: c.Addrs()[follower], Token: " a secret ", TLS: &tls.Config{RootCAs: pool, Certificates: certificates}})
	assert.Equal(t, protocol.GlobalCommitted, s.end(protocol.GlobalCommit, s.lock("t:1")))

	c.Stop(follower)
	c.Configs[follower].Token = "another"
	c.Start(follower)
	eventually(t, func() bool { return strings.Contains(c.Node(follower).Status().Problem, "its token is another") }, "the node does not say why")
}

// It does not run beside the others, since a store that has failed keeps its goroutines.
func TestAClusterLeavesNoGoroutine(t *testing.T) {
	before := goleak.IgnoreCurrent()
	t.Cleanup(func() { goleak.VerifyNone(t, before) })
	c := tcfixture.StartCluster(t, server.Config{})
	s := dial(t, c.List())
	xid := s.lock("t:1")
	c.Stop(c.Leader())
	assert.Equal(t, protocol.GlobalCommitted, s.end(protocol.GlobalCommit, xid))
}

func TestAHandoverKeepsTransactionsWithoutABranch(t *testing.T) {
	t.Parallel()
	for name, leave := range map[string]func(*testing.T, *tcfixture.Cluster){
		"stop": func(_ *testing.T, c *tcfixture.Cluster) { c.Stop(c.Leader()) },
		"remove": func(t *testing.T, c *tcfixture.Cluster) {
			require.NoError(t, c.Node(c.Follower()).Remove(t.Context(), c.Addrs()[c.Leader()]))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := tcfixture.StartCluster(t, server.Config{})
			awaitNoLag(t, c)
			s := dial(t, c.List())
			xid, err := s.Begin(t.Context(), "test", time.Hour)
			require.NoError(t, err)
			leave(t, c)
			assert.Equal(t, protocol.GlobalCommitted, s.end(protocol.GlobalCommit, xid))
		})
	}
}
