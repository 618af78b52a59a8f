package server

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const (
	// replayID marks a registration that the node repeats. Seata's clients use no negative id.
	replayID = -1
	// holdFor is how long a request waits for a leader. Java's RM gives up after 15 seconds.
	holdFor = 10 * time.Second

	maxHeld      = 10_000
	maxHeldBytes = 64 << 20
)

// seataSession serves Seata's own clients through changes of leader. Java takes up to a minute to register
// again on a connection that was closed, and it reads any reply to a commit as the outcome. So
// the connection stays, its registrations are repeated to each leader, and a request that cannot
// be served is held, and then dropped as if the network had lost it.
type seataSession struct {
	session
	hello     protocol.Message
	resources map[string]bool // that it has registered
	held      []heldRequest   // oldest first
	heldBytes int

	mu       sync.Mutex
	repeated map[int32]protocol.Message // requests that the next leader gets too, unless this one answers
}

type heldRequest struct {
	protocol.Message
	since time.Time
}

func (base session) serveSeataClient(hello *protocol.Message) error {
	s := &seataSession{session: base, hello: *hello, resources: map[string]bool{}, repeated: map[int32]protocol.Message{}}
	s.hold(*hello)
	ctx, stop := context.WithCancelCause(s.server.ctx)
	defer stop(nil)
	incoming := make(chan protocol.Message)
	s.server.wg.Go(func() {
		var m protocol.Message
		err := s.read(&m)
		for ; err == nil; err = s.read(&m) {
			select {
			case incoming <- m:
			case <-ctx.Done():
			}
		}
		stop(err)
	})
	for ctx.Err() == nil {
		if b := s.findLeader(ctx, incoming); b != nil {
			s.serve(ctx, b, incoming)
		}
	}
	return context.Cause(ctx)
}

// findLeader tries for a moment to attach, and holds what the client sends meanwhile.
func (s *seataSession) findLeader(ctx context.Context, incoming <-chan protocol.Message) backend {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	var b backend
	attached := make(chan error)
	go func() {
		var err error
		b, err = s.attach(ctx, s, &s.hello)
		attached <- err
	}()
	for {
		select {
		case m := <-incoming:
			s.hold(m)
		case err := <-attached:
			if err != nil {
				s.expire(err)
			}
			return b
		}
	}
}

// serve repeats the registrations to a leader, and then passes it requests until it or the client goes.
func (s *seataSession) serve(ctx context.Context, b backend, incoming <-chan protocol.Message) {
	defer s.holdUnanswered()
	defer b.close()
	replay := s.hello
	replay.ID = replayID
	b.handle(&replay)
	if len(s.resources) > 0 {
		replay.Type, replay.Resource = protocol.RegisterRM, strings.Join(slices.Collect(maps.Keys(s.resources)), ",")
		b.handle(&replay)
	}
	for _, request := range s.held {
		s.pass(b, request.Message)
	}
	s.held, s.heldBytes = nil, 0
	for {
		select {
		case m := <-incoming:
			s.pass(b, m)
		case <-b.lifetime().Done():
			return
		case <-ctx.Done():
			return
		}
	}
}

func (s *seataSession) pass(b backend, m protocol.Message) {
	switch m.Type {
	case protocol.RegisterRM:
		for resource := range strings.SplitSeq(m.Resource, ",") {
			if len(resource) <= engine.MaxName && len(s.resources) < engine.MaxResources {
				s.resources[strings.Clone(resource)] = true
			}
		}
		s.repeat(m)
	// A repeated begin leaves a transaction that times out, and of two endings the first stands.
	// A repeated branch could be told to commit work that it never did.
	case protocol.RegisterTM, protocol.GlobalBegin, protocol.GlobalCommit, protocol.GlobalRollback, protocol.GlobalQuery:
		s.repeat(m)
	}
	b.handle(&m)
}

// repeat keeps a request until it is answered, so that the next leader can be asked instead.
func (s *seataSession) repeat(m protocol.Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.repeated) < maxHeld && size(&m) <= maxHeldBytes/maxHeld {
		s.repeated[m.ID] = m
	}
}

// Send implements engine.Sender.
func (s *seataSession) Send(m *protocol.Message) error {
	if m.Type.IsResult() {
		if m.ID == replayID {
			return nil
		}
		s.mu.Lock()
		delete(s.repeated, m.ID)
		s.mu.Unlock()
	}
	return s.conn.Send(m)
}

func (s *seataSession) holdUnanswered() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(s.repeated)) {
		s.hold(s.repeated[id])
	}
	clear(s.repeated)
}

// hold drops the result of a phase two, which the next leader will ask for again.
func (s *seataSession) hold(m protocol.Message) {
	isRequest := m.Type != protocol.Ping && !m.Type.IsResult()
	hasRoom := len(s.held) < maxHeld && s.heldBytes+size(&m) <= maxHeldBytes
	if !isRequest || !hasRoom {
		return
	}
	s.held = append(s.held, heldRequest{m, time.Now()})
	s.heldBytes += size(&m)
}

// expire gives up the requests that have waited too long. A begin is told why; it is the one
// request whose failure Java cannot mistake. A registration stays, for the sake of phase two.
func (s *seataSession) expire(why error) {
	s.held = slices.DeleteFunc(s.held, func(request heldRequest) bool {
		isRegistration := request.Type == protocol.RegisterTM || request.Type == protocol.RegisterRM
		if isRegistration || time.Since(request.since) < holdFor {
			return false
		}
		if request.Type == protocol.GlobalBegin {
			_ = s.conn.Send(&protocol.Message{
				Type: protocol.GlobalBeginResult, ID: request.ID, Failed: true, Code: protocol.CodeBeginFailed, Text: why.Error(),
			})
		}
		s.heldBytes -= size(&request.Message)
		return true
	})
}

// size returns about the memory that a request keeps.
func size(m *protocol.Message) int {
	const fixed = 300
	bytes := fixed + len(m.XID) + len(m.Name) + len(m.Extra) + len(m.Resource) + len(m.Keys) + len(m.Data)
	for i := range m.Items {
		bytes += size(&m.Items[i])
	}
	return bytes
}
