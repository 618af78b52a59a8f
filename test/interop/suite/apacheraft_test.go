package suite

import (
	"context"
	"errors"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/child"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/test/interop/apache"
	"github.com/seatamysql/seatamysql/tm"
)

// apacheRaft is three of Apache's servers on the Raft store.
type apacheRaft struct {
	*stage
	nodes []*apache.Server
}

func TestApacheRaftCluster(t *testing.T) {
	t.Parallel()
	c := startApacheRaft(t)
	c.runOnLeader(t)
	t.Run("the leader dies", c.testLeaderDies)
	t.Run("on the next leader", c.runOnLeader)
}

func startApacheRaft(t *testing.T) *apacheRaft {
	hosts := []string{firstHost, secondHost, "127.0.0.4"}
	raftPort, err := child.FreePort()
	require.NoError(t, err)
	var peers, addrs []string
	for _, host := range hosts {
		peers = append(peers, net.JoinHostPort(host, strconv.Itoa(raftPort)))
	}
	c := &apacheRaft{nodes: make([]*apache.Server, len(hosts))}
	failures := make([]error, len(hosts))
	var starting sync.WaitGroup
	for i, host := range hosts {
		starting.Go(func() {
			c.nodes[i], failures[i] = apache.StartServer(t.Context(), apache.ServerOptions{
				Node: i + 1, Host: host, RaftPeers: peers,
				JVM: apache.JVM{Properties: []string{
					"seata.server.retry-dead-threshold=10000",
					"seata.server.raft.election-timeout-ms=2000", // so that a busy machine causes no election
				}},
			})
		})
	}
	starting.Wait()
	for _, node := range c.nodes {
		if node != nil {
			closeWith(t, node)
			addrs = append(addrs, node.Addr())
		}
	}
	require.NoError(t, errors.Join(failures...))
	c.stage = newStage(t, strings.Join(addrs, ","), mysqltest.OwnServer(t, mysqltest.Options{}))
	require.Eventually(t, func() bool {
		return tm.Run(t.Context(), c.tc, "elected", func(context.Context) error { return nil }) == nil
	}, patience, 100*time.Millisecond)
	return c
}

// runOnLeader sends every kind of request. Each database has a new client, which has to find the leader.
func (c *apacheRaft) runOnLeader(t *testing.T) {
	for _, mode := range []string{"at", "xa"} {
		t.Run(mode, func(t *testing.T) {
			bothWays(t, func(t *testing.T, commit bool) { c.testTransfer(t, "seataMode="+mode, commit) })
		})
	}
	t.Run("tcc", func(t *testing.T) { bothWays(t, c.testTCC) })
	t.Run("waiter", c.testWaiter)
}

// testLeaderDies kills the leader under load, and beside two open transactions, which its successor rolls back.
func (c *apacheRaft) testLeaderDies(t *testing.T) {
	d := c.database(t, createAccounts, fillAccounts)
	ctx, global := c.begin(t)
	exec(ctx, t, c.open(t, d, ""), debit, credit)

	// No service can roll this branch back, so it keeps its lock.
	link := (*tclink.Client)(c.tc)
	holderCtx, _ := c.begin(t)
	claim := tclink.Claim{XID: tm.XID(holderCtx), Resource: "unserved", Keys: "t:1"}
	_, err := link.Register(t.Context(), protocol.BranchAT, claim, "")
	require.NoError(t, err)

	issuer, _, _ := protocol.SplitXID(claim.XID)
	leader := c.nodes[slices.IndexFunc(c.nodes, func(n *apache.Server) bool { return n.Addr() == issuer })]
	var commitErr error
	c.transferAcross(t, func() {
		leader.Kill()
		killed := time.Now()
		assert.ErrorIs(t, link.Check(t.Context(), tclink.Claim{Resource: claim.Resource, Keys: claim.Keys}), lock.ErrConflict)
		t.Logf("the next leader answered after %v", time.Since(killed))
		commitErr = global.Commit(ctx)
	})
	require.ErrorIs(t, commitErr, tm.ErrRolledBack)
	require.NotErrorIs(t, commitErr, tm.ErrRollbackFailed)
	requireTransfer(t, d, false)

	rivalCtx, rival := c.begin(t)
	claim.XID = tm.XID(rivalCtx)
	_, err = link.Register(t.Context(), protocol.BranchAT, claim, "")
	require.ErrorIs(t, err, lock.ErrConflict)
	end(rivalCtx, t, rival, false)
}
