package server_test

import (
	"net"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const seataResource = "jdbc:mysql://db/shop"

// seataClient speaks as Java does: the native protocol without extensions, on one connection for ever.
type seataClient struct {
	t       *testing.T
	conn    *protocol.Conn
	lastID  int32
	arrived []protocol.Message // and not yet expected
}

func dialAsSeata(t *testing.T, addr string) *seataClient {
	socket, err := net.Dial("tcp", addr)
	require.NoError(t, err)
	require.NoError(t, socket.SetDeadline(time.Now().Add(2*tcfixture.Patience)))
	c := &seataClient{t: t, conn: protocol.NewNative(socket, protocol.MaxFrame)}
	t.Cleanup(c.conn.Close)
	require.True(t, c.call(protocol.Message{Type: protocol.RegisterTM, Version: "2.6.0", Application: "java"}).OK)
	require.True(t, c.call(protocol.Message{Type: protocol.RegisterRM, Version: "2.6.0", Resource: seataResource}).OK)
	return c
}

// send makes a request, and returns a function that waits for its reply.
func (c *seataClient) send(m protocol.Message) (reply func() protocol.Message) {
	c.lastID++
	m.ID = c.lastID
	require.NoError(c.t, c.conn.Send(&m))
	return func() protocol.Message {
		return c.expect(func(got protocol.Message) bool { return got.Type == m.Type.Result() && got.ID == m.ID })
	}
}

func (c *seataClient) call(m protocol.Message) protocol.Message { return c.send(m)() }

func (c *seataClient) expect(wanted func(protocol.Message) bool) protocol.Message {
	for i := 0; ; i++ {
		if i == len(c.arrived) {
			var m protocol.Message
			require.NoError(c.t, c.conn.Read(&m))
			c.arrived = append(c.arrived, m)
		}
		if m := c.arrived[i]; wanted(m) {
			c.arrived = slices.Delete(c.arrived, i, i+1)
			return m
		}
	}
}

func (c *seataClient) begin() protocol.Message {
	return c.call(protocol.Message{Type: protocol.GlobalBegin, TimeoutMS: 600_000})
}

// holding begins a transaction with one branch, and returns its xid.
func (c *seataClient) holding(keys string) string {
	xid := c.begin().XID
	reply := c.call(protocol.Message{Type: protocol.BranchRegister, XID: xid, Resource: seataResource, Keys: keys})
	require.False(c.t, reply.Failed, reply.Text)
	return xid
}

func (c *seataClient) expectRollback(xid string) protocol.Message {
	return c.expect(func(m protocol.Message) bool { return m.Type == protocol.BranchRollback && m.XID == xid })
}

func (c *seataClient) undone(request protocol.Message) {
	request.Type, request.BranchStatus = protocol.BranchRollbackResult, protocol.BranchRollbacked
	require.NoError(c.t, c.conn.Send(&request))
}

func TestSeatasClientKeepsItsConnectionThroughAChangeOfLeader(t *testing.T) {
	t.Parallel()
	nodes := tcfixture.StartCluster(t, server.Config{})
	c := dialAsSeata(t, nodes.Addrs()[nodes.Follower()])
	committed, rolledBack := c.holding("t:1"), c.holding("t:2")
	rollback := c.send(protocol.Message{Type: protocol.GlobalRollback, XID: rolledBack})
	c.expectRollback(rolledBack) // and leave it unanswered

	nodes.Crash(nodes.Leader())
	commit := c.send(protocol.Message{Type: protocol.GlobalCommit, XID: committed})
	assert.Equal(t, protocol.GlobalCommitted, commit().GlobalStatus, "a commit is held during the election")
	c.undone(c.expectRollback(rolledBack))
	assert.True(t, rollback().GlobalStatus.IsRollback(), "an ending that was in flight is repeated")
	assert.Eventually(t, func() bool {
		return c.call(protocol.Message{Type: protocol.GlobalCommit, XID: rolledBack}).GlobalStatus == protocol.GlobalTimeoutRollbacked
	}, tcfixture.Patience, 10*time.Millisecond)

	for _, m := range c.arrived {
		assert.False(t, m.Type.IsResult(), "a reply that it did not ask for: %+v", m)
	}
}

func TestAnAnswerToTheOldLeaderEndsNoOtherBranch(t *testing.T) {
	t.Parallel()
	nodes := tcfixture.StartCluster(t, server.Config{})
	c := dialAsSeata(t, nodes.Addrs()[nodes.Follower()])
	first, second := c.holding("t:1"), c.holding("t:2")
	c.send(protocol.Message{Type: protocol.GlobalRollback, XID: first})
	late := c.expectRollback(first)

	nodes.Crash(nodes.Leader())
	c.send(protocol.Message{Type: protocol.GlobalRollback, XID: second})
	late.ID = c.expectRollback(second).ID // each leader numbers its requests from the start
	c.undone(late)
	assert.False(t, c.call(protocol.Message{Type: protocol.LockQuery, Resource: seataResource, Keys: "t:2"}).OK)
}

func TestWithoutALeaderSeatasClientHearsNoOutcome(t *testing.T) {
	t.Parallel()
	nodes := tcfixture.StartCluster(t, server.Config{})
	leader, survivor := nodes.Leader(), nodes.Follower()
	other := 3 - leader - survivor
	c := dialAsSeata(t, nodes.Addrs()[survivor])
	xid := c.holding("t:1")
	nodes.Stop(other)
	nodes.Crash(leader)
	require.Eventually(t, func() bool { return nodes.Node(survivor).Leader() == nil }, tcfixture.Patience, 5*time.Millisecond)

	c.send(protocol.Message{Type: protocol.GlobalCommit, XID: xid})
	refusal := c.begin()
	require.True(t, refusal.Failed)
	assert.Contains(t, refusal.Text, "no leader")

	nodes.Start(leader, other)
	assert.Equal(t, protocol.GlobalBegun, c.call(protocol.Message{Type: protocol.GlobalQuery, XID: xid}).GlobalStatus, "the commit was dropped")
	assert.Empty(t, c.arrived, "Java takes any reply to a commit for its outcome")
}
