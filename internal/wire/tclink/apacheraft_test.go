package tclink_test

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

// The two failures with protocol.CodeNotLeader, in the words of Apache Seata 2.0.0.
const (
	notALeader  = "TransactionException[ The current TC is not a leader node, interrupt processing !]"
	steppedDown = "TransactionException[seata raft state machine exception: Leader stepped down]"
)

const nobody = -1

// apacheCluster scripts three nodes of Apache's Raft mode.
type apacheCluster struct {
	addrs []string

	mu       sync.Mutex
	leader   int
	cutOff   int                   // an old leader that still answers reads, knowing no transaction and no lock
	status   protocol.GlobalStatus // of every transaction
	refusals int
	served   map[protocol.Type]int // by the leader
}

func newApacheCluster(t *testing.T, leader int) *apacheCluster {
	a := &apacheCluster{leader: leader, cutOff: nobody, status: protocol.GlobalBegun, served: map[protocol.Type]int{}}
	for node := range 3 {
		addr := tcfixture.Scripted(t, func(conn *protocol.Conn, m protocol.Message) {
			a.with(func() { tcfixture.Reply(conn, m, a.answer(node, m.Type)) })
		})
		a.with(func() { a.addrs = append(a.addrs, addr) })
	}
	return a
}

func (a *apacheCluster) with(fn func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	fn()
}

func (a *apacheCluster) count(t protocol.Type) (n int) {
	a.with(func() { n = a.served[t] })
	return n
}

func (a *apacheCluster) answer(node int, t protocol.Type) protocol.Message {
	isRead := t == protocol.GlobalQuery || t == protocol.LockQuery
	switch {
	case node == a.cutOff && isRead:
		return protocol.Message{OK: true, GlobalStatus: protocol.GlobalFinished}
	case node == a.cutOff:
		return protocol.Message{Failed: true, Code: protocol.CodeNotLeader, Text: steppedDown}
	case node != a.leader:
		a.refusals++
		return protocol.Message{Failed: true, Code: protocol.CodeNotLeader, Text: notALeader, GlobalStatus: protocol.GlobalFinished}
	}
	a.served[t]++
	switch t {
	case protocol.GlobalBegin:
		return protocol.Message{XID: a.addrs[node] + ":1"}
	case protocol.GlobalRollback:
		return protocol.Message{GlobalStatus: protocol.GlobalFinished}
	case protocol.GlobalCommit:
		if a.status == protocol.GlobalBegun {
			return protocol.Message{GlobalStatus: protocol.GlobalCommitted}
		}
	}
	return protocol.Message{BranchID: 9, GlobalStatus: a.status}
}

// client returns a client that has found the leader.
func (a *apacheCluster) client(t *testing.T) *tclink.Client {
	c := tcfixture.Client(t, tclink.Config{Addrs: strings.Join(a.addrs, ",")})
	eventually(t, links(c, 3))
	for range 3 {
		begin(t, c)
	}
	return c
}

func TestEveryRequestFindsApachesLeader(t *testing.T) {
	a := newApacheCluster(t, 0)
	c, xid := a.client(t), a.addrs[0]+":1"
	c.Serve(db, protocol.BranchTCC, tcfixture.Handler(succeed))
	register := func(branchType protocol.BranchType) error {
		_, err := c.Register(t.Context(), branchType, tclink.Claim{XID: xid, Resource: db}, "")
		return err
	}
	requests := []func(){
		func() { begin(t, c) },
		func() { assert.NoError(t, register(protocol.BranchAT)) },
		func() { assert.NoError(t, register(protocol.BranchTCC), "on a lane") },
		func() {
			assert.ErrorIs(t, c.Check(t.Context(), tclink.Claim{Resource: db, Keys: "t:1"}), tclink.ErrConflict)
		},
		func() {
			assert.NoError(t, c.ReportFailed(t.Context(), protocol.BranchAT, tclink.Branch{XID: xid, Resource: db}))
		},
		func() {
			status, err := c.Status(t.Context(), xid)
			assert.NoError(t, err)
			assert.Equal(t, protocol.GlobalBegun, status)
		},
	}
	for _, request := range requests {
		a.with(func() { a.leader = (a.leader + 1) % 3 })
		request()
	}
	assert.Equal(t, 2, a.count(protocol.BranchRegister))

	begins := a.count(protocol.GlobalBegin)
	for range 10 {
		holding(t, c, "t:1")
	}
	assert.Equal(t, begins+10, a.count(protocol.GlobalBegin), "a known leader is not probed")
}

func TestRequestsWaitThroughApachesElection(t *testing.T) {
	a := newApacheCluster(t, nobody)
	config := tclink.Config{Addrs: strings.Join(a.addrs, ",")}
	err := inBackground(t, beginning(tcfixture.Client(t, tclink.WithElection(config, time.Millisecond))))()
	require.ErrorIs(t, err, tclink.ErrUnreachable)
	require.NotErrorIs(t, err, tclink.ErrNoReply)
	require.ErrorContains(t, err, "must name every node")

	c := tcfixture.Client(t, tclink.WithElection(config, time.Hour))
	results := []func() error{inBackground(t, beginning(c)), inBackground(t, beginning(c))}
	eventually(t, func() (long bool) {
		a.with(func() { long = a.refusals > 24 })
		return long
	})
	a.with(func() { a.leader = 2 })
	for _, result := range results {
		require.NoError(t, result())
	}
}

func TestApachesOldLeaderIsNotAskedAboutItsSuccessorsTransactions(t *testing.T) {
	a := newApacheCluster(t, 0)
	c := a.client(t)
	a.with(func() { a.leader, a.cutOff = 1, 0 })
	require.ErrorIs(t, c.Check(t.Context(), tclink.Claim{XID: a.addrs[1] + ":1", Resource: db, Keys: "t:1"}), tclink.ErrConflict)
}

func TestAWriteThatApachesOldLeaderBeganIsRepeatedForATOnly(t *testing.T) {
	for branchType, want := range map[protocol.BranchType]error{protocol.BranchAT: nil, protocol.BranchTCC: tclink.ErrNoReply} {
		a := newApacheCluster(t, 0)
		c := a.client(t)
		a.with(func() { a.leader, a.cutOff = 1, 0 })
		_, err := c.Register(t.Context(), branchType, tclink.Claim{XID: a.addrs[0] + ":1", Resource: db}, "")
		assert.ErrorIs(t, err, want)
	}
}

func TestACommitAcrossApachesElectionIsNeverMisreported(t *testing.T) {
	for name, test := range map[string]struct {
		cutOff  int
		status  protocol.GlobalStatus
		want    error
		commits int
	}{
		"turned away, and rolled back":     {nobody, protocol.GlobalRollbackRetrying, tm.ErrRolledBack, 0},
		"turned away, and forgotten":       {nobody, protocol.GlobalFinished, tm.ErrRolledBack, 0},
		"turned away, and left undecided":  {nobody, protocol.GlobalBegun, nil, 1},
		"begun, and completed by the next": {0, protocol.GlobalAsyncCommitting, nil, 0},
		"begun, and rolled back":           {0, protocol.GlobalRollbackRetrying, tm.ErrRolledBack, 0},
		"begun, and forgotten":             {0, protocol.GlobalFinished, tm.ErrOutcomeUnknown, 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newApacheCluster(t, 0)
			err := tm.Run(t.Context(), (*tcclient.Client)(a.client(t)), "test", func(context.Context) error {
				a.with(func() { a.leader, a.cutOff, a.status = 1, test.cutOff, test.status })
				return nil
			})
			require.ErrorIs(t, err, test.want)
			require.NotErrorIs(t, err, tm.ErrRollbackFailed)
			assert.Equal(t, test.commits, a.count(protocol.GlobalCommit), "no commit may race with the new leader's rollbacks")
		})
	}
}
