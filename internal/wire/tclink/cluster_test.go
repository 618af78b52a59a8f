package tclink_test

import (
	"bytes"
	"context"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// role is how a scripted node of our cluster behaves. The zero role has no leader.
type role struct {
	term     uint64
	follower bool
	frozen   bool // it accepts connections and answers nothing
	hangsUp  bool // it closes a connection at its first request
}

const noQuorum = "this node reaches 1 of 3"

// member is a scripted node of our cluster. It begins transactions under its own address, and knows none.
type member struct {
	addr                    string
	registrations, requests atomic.Int32

	mu    sync.Mutex
	role  role
	conns []*protocol.Conn
}

// members starts a node for each role, in the order of their addresses.
func members(t *testing.T, roles ...role) ([]*member, tclink.Config) {
	var wg sync.WaitGroup
	t.Cleanup(wg.Wait) // after the client's Close, which ends the connections
	var nodes []*member
	for range roles {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		n := &member{addr: listener.Addr().String()}
		nodes = append(nodes, n)
		wg.Go(func() {
			for socket, err := listener.Accept(); err == nil; socket, err = listener.Accept() {
				wg.Go(func() { n.serve(protocol.NewNative(socket, protocol.MaxFrame)) })
			}
		})
	}
	slices.SortFunc(nodes, func(a, b *member) int { return strings.Compare(a.addr, b.addr) })
	var addrs []string
	for i, n := range nodes {
		n.become(roles[i])
		addrs = append(addrs, n.addr)
	}
	return nodes, tclink.WithoutTimeouts(tclink.Config{Addrs: strings.Join(addrs, ","), Protocol: "tcp"})
}

// become changes the node's role. Unless it freezes, it closes its connections.
func (n *member) become(r role) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.role = r
	if !r.frozen {
		for _, conn := range n.conns {
			conn.Abort(net.ErrClosed)
		}
		n.conns = nil
	}
}

func (n *member) serve(conn *protocol.Conn) {
	defer conn.Close()
	n.mu.Lock()
	n.conns = append(n.conns, conn)
	n.mu.Unlock()
	for m := (protocol.Message{}); conn.Read(&m) == nil; {
		n.mu.Lock()
		r := n.role
		n.mu.Unlock()
		switch m.Type {
		case protocol.Ping:
			continue
		case protocol.RegisterTM:
			n.registrations.Add(1)
		default:
			n.requests.Add(1)
		}
		switch {
		case r.frozen:
		case m.Type == protocol.RegisterTM:
			tcfixture.Reply(conn, m, r.greeting())
		case r.hangsUp:
			return
		case m.Type == protocol.GlobalBegin:
			tcfixture.Reply(conn, m, protocol.Message{XID: n.addr + ":1"})
		default:
			tcfixture.Reply(conn, m, protocol.Message{Failed: true, Code: protocol.CodeNoSuchGlobal, Text: "asked " + n.addr})
		}
	}
}

func (r role) greeting() protocol.Message {
	if r.term == 0 {
		return protocol.Message{Text: noQuorum, Extension: protocol.Extension{Flags: protocol.FlagNoLeader}}
	}
	m := protocol.Message{OK: true, Extension: protocol.Extension{Flags: protocol.FlagWelcome, Term: r.term}}
	if r.follower {
		m.Flags |= protocol.FlagForwarded
	}
	return m
}

// inBackground runs a call, and returns a function that waits for its error.
func inBackground(t *testing.T, call func(ctx context.Context) error) (result func() error) {
	ctx, cancel := context.WithTimeout(t.Context(), tcfixture.Patience)
	t.Cleanup(cancel)
	done := make(chan error, 1)
	go func() { done <- call(ctx) }()
	return func() error { return <-done }
}

func beginning(c *tclink.Client) func(context.Context) error {
	return func(ctx context.Context) error {
		_, err := c.Begin(ctx, "test", time.Minute)
		return err
	}
}

func TestTheLeaderIsPreferredWhateverTheXIDNames(t *testing.T) {
	nodes, config := members(t, role{term: 2, follower: true}, role{term: 2}, role{term: 2, follower: true})
	var log bytes.Buffer
	config.Logger = slog.New(slog.NewTextHandler(&log, nil))
	c := tcfixture.Client(t, config)
	eventually(t, links(c, 3))
	assert.Contains(t, begin(t, c), nodes[1].addr)
	for _, n := range nodes {
		_, err := c.Status(t.Context(), n.addr+":7")
		require.ErrorIs(t, err, tclink.ErrNotActive)
		assert.ErrorContains(t, err, "asked "+nodes[1].addr)
		assert.NotContains(t, err.Error(), "seataTC")
	}
	require.NoError(t, c.Close())
	assert.Empty(t, log.String())
}

func TestALaterTermFreesTheCallsThatWaitOnAFrozenLeader(t *testing.T) {
	nodes, config := members(t, role{term: 2}, role{term: 2, follower: true})
	c := tcfixture.Client(t, config)
	eventually(t, links(c, 2))
	nodes[0].become(role{frozen: true})
	nodes[1].become(role{})
	repeatable := inBackground(t, beginning(c))
	commit := inBackground(t, func(ctx context.Context) error {
		_, sent, err := c.End(ctx, protocol.GlobalCommit, nodes[0].addr+":1", 0)
		assert.True(t, sent)
		return err
	})
	eventually(t, func() bool { return nodes[0].requests.Load() == 2 })

	nodes[1].become(role{term: 3, follower: true})
	require.NoError(t, repeatable())
	require.ErrorIs(t, commit(), tclink.ErrNoReply)
	assert.EqualValues(t, 1, nodes[1].requests.Load(), "the commit is its caller's to repeat")
}

func TestANodeOfAnEarlierTermIsUsedOnlyWhenNoOtherAnswers(t *testing.T) {
	nodes, config := members(t, role{}, role{term: 9, follower: true})
	c := tcfixture.Client(t, config)
	eventually(t, links(c, 1))
	nodes[0].become(role{term: 1})
	before := nodes[0].registrations.Load()
	eventually(t, func() bool {
		assert.Contains(t, begin(t, c), nodes[1].addr)
		return nodes[0].registrations.Load() > before+1
	})

	nodes[1].become(role{}) // as when the cluster is set up anew
	assert.Contains(t, begin(t, c), nodes[0].addr)
}

func TestAClientThatStartsDuringAnElectionWaits(t *testing.T) {
	for name, first := range map[string]role{"all refuse": {}, "the old leader is frozen": {frozen: true}} {
		t.Run(name, func(t *testing.T) {
			nodes, config := members(t, first, role{}, role{})
			c := tcfixture.Client(t, tclink.WithElection(config, time.Hour))
			ready, begun := inBackground(t, c.Ready), inBackground(t, beginning(c))
			eventually(t, func() bool { return nodes[1].registrations.Load() > 3 && nodes[2].registrations.Load() > 3 })
			nodes[2].become(role{term: 4})
			require.NoError(t, ready())
			require.NoError(t, begun())
		})
	}
}

func TestAMinoritySaysWhyItGrantsNothing(t *testing.T) {
	_, config := members(t, role{})
	c := tcfixture.Client(t, tclink.WithElection(config, 50*time.Millisecond))
	for _, call := range []func(context.Context) error{c.Ready, beginning(c)} {
		err := inBackground(t, call)()
		require.ErrorIs(t, err, tclink.ErrUnreachable)
		require.NotErrorIs(t, err, tclink.ErrRefused)
		require.NotErrorIs(t, err, context.DeadlineExceeded)
		assert.ErrorContains(t, err, "no leader: "+noQuorum)
	}
}

func TestARequestOutlastsTheLinksThatOneElectionEnds(t *testing.T) {
	nodes, config := members(t, role{term: 2, follower: true, hangsUp: true})
	begun := inBackground(t, beginning(tcfixture.Client(t, tclink.WithElection(config, time.Hour))))
	eventually(t, func() bool { return nodes[0].requests.Load() > 5 })
	nodes[0].become(role{term: 3})
	require.NoError(t, begun())

	nodes[0].become(role{term: 3, hangsUp: true})
	err := inBackground(t, beginning(tcfixture.Client(t, tclink.WithElection(config, time.Millisecond))))()
	require.ErrorIs(t, err, tclink.ErrNoReply, "but it is not sent for ever")
}
