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

// roamer serves Seata's own clients through changes of leader. Java takes up to a minute to register
// again on a connection that was closed, and it reads any reply to a commit as the outcome. So
// the connection stays, its registrations are repeated to each leader, and a request that cannot
// be served is held, and then dropped as if the network had lost it.
type roamer struct {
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

func (s session) roam(hello *protocol.Message) error {
	r := &roamer{session: s, hello: *hello, resources: map[string]bool{}, repeated: map[int32]protocol.Message{}}
	r.hold(*hello)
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
		if b := r.findLeader(ctx, incoming); b != nil {
			r.serve(ctx, b, incoming)
		}
	}
	return context.Cause(ctx)
}

// findLeader tries for a moment to attach, and holds what the client sends meanwhile.
func (r *roamer) findLeader(ctx context.Context, incoming <-chan protocol.Message) backend {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	var b backend
	attached := make(chan error)
	go func() {
		var err error
		b, err = r.attach(ctx, r, &r.hello)
		attached <- err
	}()
	for {
		select {
		case m := <-incoming:
			r.hold(m)
		case err := <-attached:
			if err != nil {
				r.expire(err)
			}
			return b
		}
	}
}

func (r *roamer) serve(ctx context.Context, b backend, incoming <-chan protocol.Message) {
	defer r.holdUnanswered()
	defer b.close()
	replay := r.hello
	replay.ID = replayID
	b.handle(&replay)
	if len(r.resources) > 0 {
		replay.Type, replay.Resource = protocol.RegisterRM, strings.Join(slices.Collect(maps.Keys(r.resources)), ",")
		b.handle(&replay)
	}
	for _, request := range r.held {
		r.pass(b, request.Message)
	}
	r.held, r.heldBytes = nil, 0
	for {
		select {
		case m := <-incoming:
			r.pass(b, m)
		case <-b.lifetime().Done():
			return
		case <-ctx.Done():
			return
		}
	}
}

func (r *roamer) pass(b backend, m protocol.Message) {
	switch m.Type {
	case protocol.RegisterRM:
		for resource := range strings.SplitSeq(m.Resource, ",") {
			if len(resource) <= engine.MaxName && len(r.resources) < engine.MaxResources {
				r.resources[strings.Clone(resource)] = true
			}
		}
		r.repeat(m)
	// A repeated begin leaves a transaction that times out, and of two endings the first stands.
	// A repeated branch could be told to commit work that it never did.
	case protocol.RegisterTM, protocol.GlobalBegin, protocol.GlobalCommit, protocol.GlobalRollback, protocol.GlobalQuery:
		r.repeat(m)
	}
	b.handle(&m)
}

func (r *roamer) repeat(m protocol.Message) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.repeated) < maxHeld && size(&m) <= maxHeldBytes/maxHeld {
		r.repeated[m.ID] = m
	}
}

// Send implements engine.Sender.
func (r *roamer) Send(m *protocol.Message) error {
	if m.Type.IsResult() {
		if m.ID == replayID {
			return nil
		}
		r.mu.Lock()
		delete(r.repeated, m.ID)
		r.mu.Unlock()
	}
	return r.conn.Send(m)
}

func (r *roamer) holdUnanswered() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(r.repeated)) {
		r.hold(r.repeated[id])
	}
	clear(r.repeated)
}

// hold drops the result of a phase two, which the next leader will ask for again.
func (r *roamer) hold(m protocol.Message) {
	if m.Type == protocol.Ping || m.Type.IsResult() || len(r.held) >= maxHeld || r.heldBytes+size(&m) > maxHeldBytes {
		return
	}
	r.held = append(r.held, heldRequest{m, time.Now()})
	r.heldBytes += size(&m)
}

// expire gives up the requests that have waited too long. A begin is told why; it is the one
// request whose failure Java cannot mistake. A registration stays, for the sake of phase two.
func (r *roamer) expire(why error) {
	r.held = slices.DeleteFunc(r.held, func(request heldRequest) bool {
		if time.Since(request.since) < holdFor || request.Type == protocol.RegisterTM || request.Type == protocol.RegisterRM {
			return false
		}
		if request.Type == protocol.GlobalBegin {
			_ = r.conn.Send(&protocol.Message{
				Type: protocol.GlobalBeginResult, ID: request.ID, Failed: true, Code: protocol.CodeBeginFailed, Text: why.Error(),
			})
		}
		r.heldBytes -= size(&request.Message)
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
