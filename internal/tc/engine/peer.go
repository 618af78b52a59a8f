package engine

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// Sender queues a message without blocking, and does not keep it.
type Sender interface {
	Send(m *protocol.Message) error
}

// Peer is a registered client connection.
type Peer struct {
	conn        Sender
	leader      *Engine // nil unless the engine leads a cluster
	xidPrefix   string
	application string
	extended    bool
	batches     bool // it reads BatchResult

	leaving    bool // it has disconnected, so its waiters must not be granted
	resources  map[string]bool
	waiters    map[int32]*waiter
	views      map[*view]struct{} // that it has opened
	deliveries map[int32]*branch  // phase-two requests that it has not answered
	bulkBytes  int                // of the large ones among deliveries
	lastID     int32
	outgoing   protocol.Message // spares an allocation for each message
}

// Connect admits a client that has sent hello, a RegisterTM or RegisterRM, which
// must still be passed to Handle. Its xids will start with localAddr.
func (e *Engine) Connect(conn Sender, localAddr string, hello *protocol.Message) *Peer {
	e.mu.Lock()
	defer e.unlock()
	e.stats.Connections++
	p := &Peer{
		conn: conn, xidPrefix: localAddr + ":",
		application: strings.Clone(protocol.Clip(hello.Application, MaxName)),
		extended:    hello.Flags.Has(protocol.FlagHello),
		batches:     readsBatches(hello.Version),
		resources:   map[string]bool{}, waiters: map[int32]*waiter{}, deliveries: map[int32]*branch{},
		views: map[*view]struct{}{},
	}
	if e.quorum != nil {
		p.leader = e
	}
	return p
}

// readsBatches reports whether a Java client's version is 1.5 or later.
func readsBatches(version string) bool {
	majorText, rest, _ := strings.Cut(version, ".")
	minorText, _, _ := strings.Cut(rest, ".")
	major, _ := strconv.Atoi(majorText)
	minor, _ := strconv.Atoi(minorText)
	return major > 1 || major == 1 && minor >= 5
}

// Disconnect withdraws p's waiters, ends its views and hands its phase-two work to others.
func (e *Engine) Disconnect(p *Peer) {
	// A connection may have thousands of waiters, so other requests get a turn between them.
	for _, w := range e.detach(p) {
		e.mu.Lock()
		if !w.gone {
			e.dequeue(w)
		}
		e.unlock()
	}
}

// detach takes p out of phase two, and returns its waiters.
func (e *Engine) detach(p *Peer) []*waiter {
	e.mu.Lock()
	defer e.unlock()
	p.leaving = true
	e.stats.Connections--
	for resource := range p.resources {
		e.withdraw(p, resource)
	}
	now := time.Now()
	for _, b := range p.deliveries {
		b.cancelDelivery()
		e.deliver(b, now)
	}
	e.endViewsOf(p)
	return slices.Collect(maps.Values(p.waiters))
}

// Handle acts on a message from p. It does not block, and does not keep m.
func (e *Engine) Handle(p *Peer, m *protocol.Message) {
	if m.Type != protocol.Merged {
		e.handle(replier{peer: p, id: m.ID, result: m.Type.Result()}, m)
		return
	}
	// Items that have no ids can be matched only by their place in one reply.
	var merged *mergedReply
	if !p.batches || !slices.ContainsFunc(m.Items, func(item protocol.Message) bool { return item.ID != 0 }) {
		merged = &mergedReply{missing: len(m.Items)}
		merged.Message = protocol.Message{Type: protocol.MergedResult, ID: m.ID, Items: make([]protocol.Message, len(m.Items))}
	}
	for i := range m.Items {
		item := &m.Items[i]
		e.handle(replier{peer: p, id: item.ID, result: item.Type.Result(), item: true, merged: merged, index: i}, item)
	}
}

func (e *Engine) handle(r replier, m *protocol.Message) {
	if m.Type == protocol.ViewClassify {
		e.classify(r, m)
		return
	}
	e.mu.Lock()
	defer e.unlock()
	if m.XID == "" || m.Type.IsResult() || e.awaitBegin(r, m) {
		e.serve(r, m)
	}
}

func (e *Engine) serve(r replier, m *protocol.Message) {
	switch m.Type {
	case protocol.RegisterTM, protocol.RegisterRM:
		e.register(r, m)
	case protocol.GlobalBegin:
		e.begin(r, m)
	case protocol.IDLease:
		e.grantLease(r)
	case protocol.GlobalCommit, protocol.GlobalRollback:
		e.end(r, m)
	case protocol.GlobalQuery, protocol.GlobalReport: // a report acts only on a saga
		e.query(r, m)
	case protocol.BranchRegister, protocol.LockQuery:
		e.claim(r, m)
	case protocol.BranchReport:
		e.report(r, m)
	case protocol.BranchCommitResult, protocol.BranchRollbackResult:
		e.delivered(r.peer, m)
	case protocol.ViewOpen:
		e.openView(r)
	case protocol.ViewClose:
		e.closeView(m.View)
	case protocol.CancelWait:
		if w := r.peer.waiters[m.ID]; w != nil {
			e.dequeue(w)
		}
	}
}

func (e *Engine) register(r replier, m *protocol.Message) {
	p, reply := r.peer, protocol.Message{OK: true, Version: protocol.Version}
	if p.extended {
		reply.Flags = protocol.FlagWelcome | protocol.FlagViews | protocol.FlagLeases
	}
	added := false
	for resource := range strings.SplitSeq(m.Resource, ",") {
		switch {
		case resource == "" || p.resources[resource]:
		case len(resource) > MaxName || len(p.resources) >= MaxResources:
			reply.OK = false
			reply.Text = fmt.Sprintf("a connection may serve %d resources, with ids of up to %d bytes", MaxResources, MaxName)
		default:
			resource = strings.Clone(resource)
			p.resources[resource] = true
			e.servers[resource] = append(e.servers[resource], p)
			added = true
		}
	}
	r.sendNow(reply)
	if !added {
		return
	}
	now := time.Now()
	for _, t := range e.transactions {
		for _, b := range t.due() {
			if p.resources[b.Resource] && b.sentTo == nil {
				b.retryAt = time.Time{}
				e.deliver(b, now)
			}
		}
	}
}

func (e *Engine) withdraw(p *Peer, resource string) {
	delete(p.resources, resource)
	if others := slices.DeleteFunc(e.servers[resource], func(other *Peer) bool { return other == p }); len(others) > 0 {
		e.servers[resource] = others
	} else {
		delete(e.servers, resource)
	}
}
