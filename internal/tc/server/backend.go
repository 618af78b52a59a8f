package server

import (
	"context"
	"fmt"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/cluster"
	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const (
	// electionPatience is how long a registration waits for a leader. Clients give a handshake 5 seconds.
	electionPatience = 3 * time.Second
	redialPause      = 50 * time.Millisecond
)

// backend is where a session's messages go: the engine in this process, or the leader's.
type backend interface {
	// handle does not block, and does not keep m.
	handle(m *protocol.Message)
	// lifetime ends when the backend is of no more use.
	lifetime() context.Context
	// close returns when the backend has sent its last message to the client.
	close()
}

type local struct {
	engine *engine.Engine
	peer   *engine.Peer
	ctx    context.Context
}

func connect(ctx context.Context, e *engine.Engine, addr string, client engine.Sender, hello *protocol.Message) local {
	return local{engine: e, peer: e.Connect(client, addr, hello), ctx: ctx}
}

func (l local) handle(m *protocol.Message) {
	if m.Type != protocol.Ping {
		l.engine.Handle(l.peer, m)
	}
}

func (l local) lifetime() context.Context { return l.ctx }
func (l local) close()                    { l.engine.Disconnect(l.peer) }

// upstream is a connection to the leader, which takes it for the client's. The client's pings keep it open.
type upstream struct {
	conn    *protocol.Conn
	ctx     context.Context
	drained chan struct{}
}

func dialUpstream(leader *cluster.Leader, client engine.Sender) (*upstream, error) {
	socket, err := leader.Dial(routeSession)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(leader.Context())
	u := &upstream{conn: protocol.NewNative(socket, 2*protocol.MaxFrame), ctx: ctx, drained: make(chan struct{})}
	u.conn.SetFrameLimit(protocol.MaxFrame)
	go func() {
		defer close(u.drained)
		defer cancel()
		for m := new(protocol.Message); u.conn.Read(m) == nil; {
			if m.Type != protocol.Pong {
				_ = client.Send(m) // the session's reader reports a broken connection
			}
		}
	}()
	return u, nil
}

func (u *upstream) handle(m *protocol.Message) { _ = u.conn.Send(m) } // a broken connection ends the lifetime
func (u *upstream) lifetime() context.Context  { return u.ctx }

func (u *upstream) close() {
	u.conn.Close()
	<-u.drained
}

// attach connects client to the leader, and waits for one until ctx ends.
func (s session) attach(ctx context.Context, client engine.Sender, hello *protocol.Message) (backend, error) {
	for {
		leader, err := s.server.node.AwaitLeader(ctx)
		switch {
		case err != nil:
			return nil, err
		case leader.Engine != nil:
			return connect(leader.Context(), leader.Engine, leader.Addr, welcomer{client, leader}, hello), nil
		case s.forwarded: // passing it on could make a circle
			return nil, fmt.Errorf("%w: it has just changed", cluster.ErrNoLeader)
		}
		u, err := dialUpstream(leader, welcomer{client, leader})
		if err == nil {
			return u, nil
		}
		select {
		case <-time.After(redialPause):
		case <-ctx.Done():
			return nil, fmt.Errorf("%w that this node can reach: %s: %w", cluster.ErrNoLeader, leader.Addr, err)
		}
	}
}

// welcomer tells our own clients, in the reply to their registration, which leader serves them and how.
type welcomer struct {
	client engine.Sender
	leader *cluster.Leader
}

func (w welcomer) Send(m *protocol.Message) error {
	if m.Flags.Has(protocol.FlagWelcome) {
		if w.leader.Engine != nil {
			m.Term = w.leader.Term
		} else {
			m.Flags |= protocol.FlagForwarded
		}
	}
	return w.client.Send(m)
}

// serveForOneTerm serves a client that reconnects by itself, and knows which of its requests it may repeat.
func (s session) serveForOneTerm(hello *protocol.Message) error {
	ctx, cancel := context.WithTimeout(s.server.ctx, electionPatience-s.server.node.Leaderless())
	defer cancel()
	b, err := s.attach(ctx, s.conn, hello)
	if err != nil {
		if !s.forwarded { // a follower asks again, or gives its own reason
			s.turnAway(hello, err.Error(), protocol.FlagNoLeader)
		}
		return err
	}
	defer context.AfterFunc(b.lifetime(), func() { s.conn.Abort(cluster.ErrNoLeader) })()
	return s.pump(b, hello)
}
