package tclink

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/observe"
)

// maxRollbacks bounds the rollbacks that run at once for one resource, so that a
// database that hangs delays no other.
const maxRollbacks = 64

// maxDeliveries bounds the phase-two requests in progress; more are sent back for a retry.
const maxDeliveries = 1 << 16

// Resolution is an operator's choice for a stuck rollback.
type Resolution = protocol.Resolution

// The resolutions.
const (
	ResolveNone  = protocol.ResolveNone
	ResolveKeep  = protocol.ResolveKeep
	ResolveForce = protocol.ResolveForce
)

// Branch is the subject of a phase-two request.
type Branch struct {
	XID            string
	ID             int64
	Resource, Data string
	Resolution     Resolution
}

// Handler carries out phase two for a resource. An error that matches
// ErrPermanent stops the coordinator's retries. A request may be repeated.
type Handler interface {
	// Commit must not block. It calls done once, perhaps later.
	Commit(ctx context.Context, b Branch, done func(error))
	// Rollback runs on a goroutine of its own.
	Rollback(ctx context.Context, b Branch) error
}

var (
	errNotServed = errors.New("this client does not serve the resource")
	errBusy      = errors.New("too many phase-two requests are in progress")
	errExited    = errors.New("the handler ended its goroutine")
)

type serviceKey struct {
	resource   string
	branchType protocol.BranchType
}

type service struct {
	handler Handler
	ctx     context.Context
	slots   chan struct{}  // one for each running rollback
	calls   sync.WaitGroup // of the handler's methods; added to under Client.mu
}

// deliveryKey identifies a piece of phase-two work, which runs once at a time
// however often it is asked for.
type deliveryKey struct {
	request    protocol.Type
	xid        string
	branchID   int64
	resolution Resolution
}

type asker struct {
	link *link
	id   int32
}

// Serve has h carry out phase two for a resource. It registers the resource with
// every node, now and after each reconnect. Stop cancels the handler's context,
// and waits until no method of it is running.
func (c *Client) Serve(resource string, t protocol.BranchType, h Handler) (stop func()) {
	if err := validateResource(resource); err != nil {
		c.config.Logger.Error("cannot serve a resource", "error", err) // and Register refuses it
		return func() {}
	}
	ctx, cancel := context.WithCancel(c.ctx)
	key, s := serviceKey{resource, t}, &service{handler: h, ctx: ctx, slots: make(chan struct{}, maxRollbacks)}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.services[key] = append(c.services[key], s)
	for _, l := range *c.links.Load() {
		c.offer(l, key)
	}
	return func() {
		c.mu.Lock()
		c.services[key] = slices.DeleteFunc(c.services[key], func(other *service) bool { return other == s })
		var unused *Client
		if len(c.services[key]) == 0 {
			unused = c.lanes[key]
			delete(c.services, key)
			delete(c.lanes, key)
		}
		c.mu.Unlock()
		cancel()
		s.calls.Wait()
		if unused != nil {
			_ = unused.Close()
		}
	}
}

func (c *Client) registerResource(l *link, resource string) {
	m := c.identity(protocol.RegisterRM)
	m.Resource = resource
	_ = l.conn.Send(&m) // the next link registers it again
}

// deliver hands a phase-two request to its handler. It runs on l's reader.
func (c *Client) deliver(l *link, m *protocol.Message) {
	key, from := deliveryKey{m.Type, m.XID, m.BranchID, m.Resolution}, asker{l, m.ID}
	s := c.admit(key, from, serviceKey{m.Resource, m.BranchType})
	if s == nil {
		return
	}
	b := Branch{XID: m.XID, ID: m.BranchID, Resource: m.Resource, Data: m.Data, Resolution: m.Resolution}
	op := observe.PhaseTwoCommit
	if m.Type == protocol.BranchRollback {
		op = observe.PhaseTwoRollback
	}
	ctx, observed := c.Observe(s.ctx, observe.Event{Op: op, XID: b.XID, Resource: b.Resource})
	var finished atomic.Bool
	finish := func(err error) {
		if !finished.Swap(true) {
			observed(err)
			c.finish(key, err)
		}
	}
	if m.Type == protocol.BranchCommit {
		defer s.calls.Done()
		if err := guard(func() error { s.handler.Commit(ctx, b, finish); return nil }); err != nil {
			finish(err)
		}
		return
	}
	c.wg.Go(func() {
		defer s.calls.Done()
		defer finish(errExited)
		select {
		case s.slots <- struct{}{}:
			defer func() { <-s.slots }()
			finish(guard(func() error { return s.handler.Rollback(ctx, b) }))
		case <-s.ctx.Done():
			finish(s.ctx.Err())
		}
	})
}

// admit returns the service that must start the work, or nil if the request has
// been answered or has joined the same work in progress.
func (c *Client) admit(key deliveryKey, from asker, target serviceKey) *service {
	c.mu.Lock()
	defer c.mu.Unlock()
	services := c.services[target]
	switch askers, running := c.running[key]; {
	case running:
		// A node listens only for the reply to its latest request.
		others := slices.DeleteFunc(askers, func(a asker) bool { return a.link.node == from.link.node })
		c.running[key] = append(others, from)
	case len(services) == 0:
		var flags protocol.Flags
		if !c.servesInAnyMode(target.resource) {
			flags = protocol.FlagNotServed
		}
		from.answer(key, errNotServed, flags) // under mu, so that it cannot overtake a new Serve
	case c.ctx.Err() != nil: // the links still read while they flush
		from.answer(key, ErrClosed, 0)
	case protocol.ValidateXID(key.xid) != nil:
		from.answer(key, protocol.ErrBadXID, 0)
	case len(c.running) >= maxDeliveries:
		from.answer(key, errBusy, 0)
	default:
		c.running[key] = []asker{from}
		s := services[len(services)-1]
		s.calls.Add(1)
		return s
	}
	return nil
}

func (c *Client) servesInAnyMode(resource string) bool {
	for key := range c.services {
		if key.resource == resource {
			return true
		}
	}
	return false
}

func (c *Client) finish(key deliveryKey, err error) {
	c.mu.Lock()
	askers := c.running[key]
	delete(c.running, key)
	c.mu.Unlock()
	if err != nil {
		// The error may name a row's key, so it goes to the coordinator and not to the log.
		c.config.Logger.Warn("phase two of a branch failed", "xid", key.xid, "branch", key.branchID,
			"rollback", key.request == protocol.BranchRollback, "permanent", errors.Is(err, ErrPermanent))
	}
	for _, a := range askers {
		a.answer(key, err, 0)
	}
}

func (a asker) answer(key deliveryKey, err error, flags protocol.Flags) {
	m := protocol.Message{Type: key.request.Result(), ID: a.id, XID: key.xid, BranchID: key.branchID}
	done, retryable, permanent := protocol.BranchCommitted, protocol.BranchCommitRetryable, protocol.BranchCommitUnretryable
	if key.request == protocol.BranchRollback {
		done, retryable, permanent = protocol.BranchRollbacked, protocol.BranchRollbackRetryable, protocol.BranchRollbackUnretryable
	}
	m.BranchStatus = done
	if err != nil {
		m.Failed, m.Text, m.Flags, m.BranchStatus = true, err.Error(), flags, retryable
		if errors.Is(err, ErrPermanent) {
			m.BranchStatus = permanent
		}
	}
	_ = a.link.conn.Send(&m) // the coordinator asks again if this is lost
	a.link.answered.Store(&key.xid)
}
