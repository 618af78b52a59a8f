package tclink

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// announceAfter is how long a begin waits for a request to ride on, before it travels alone.
const announceAfter = 50 * time.Millisecond

// Global is a global transaction as a context carries it. It is safe for concurrent use.
//
// One that this process has begun knows two more things. If its id is from a lease, the coordinator may not have
// heard of it yet, and its requests carry the begin. And until its xid is shared, all its branches are
// registered through it, which lets one be registered early: see RegisterEarly.
type Global struct {
	xid string

	client  *Client // that began it; nil if it was joined
	name    string
	timeout time.Duration
	began   time.Time
	unheard atomic.Bool // the coordinator has not acknowledged the begin
	alone   *time.Timer // sends the begin alone; nil if the id is not from a lease

	mu            sync.Mutex
	shared        bool
	ending        bool   // its commit or rollback may have been sent
	abandoned     bool   // see Abandon
	registering   int    // registrations that are under way
	registrations uint64 // that have started
}

// Joined returns a transaction that was begun elsewhere. An empty xid stands for none.
func Joined(xid string) *Global { return &Global{xid: xid, shared: true} }

type globalKey struct{}

// WithGlobal returns a context in g.
func WithGlobal(ctx context.Context, g *Global) context.Context {
	return context.WithValue(ctx, globalKey{}, g)
}

// GlobalOf returns the transaction in ctx. Outside any it returns nil, which has the empty xid.
func GlobalOf(ctx context.Context) *Global {
	g, _ := ctx.Value(globalKey{}).(*Global)
	return g
}

// XID is for a caller that registers branches only under a context that has g, and lets no one else have the xid.
func (g *Global) XID() string {
	if g == nil {
		return ""
	}
	return g.xid
}

// Share returns the xid for any other use.
func (g *Global) Share() string {
	if g == nil || g.client == nil {
		return g.XID()
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.shared && g.unheard.Load() && g.alone.Stop() {
		g.alone.Reset(0) // Another service's first request will wait for it.
	}
	g.shared = true
	return g.xid
}

// IsShared reports whether the xid may be in other hands.
func (g *Global) IsShared() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.shared
}

// BeginGlobal is Begin, but without a wait if the coordinator has leased ids to this client.
// A caller that must be sure of the coordinator before it goes on passes confirmed.
func (c *Client) BeginGlobal(ctx context.Context, name string, timeout time.Duration, confirmed bool) (g *Global, err error) {
	if err := validateBegin(name, timeout); err != nil {
		return nil, err
	}
	g = &Global{client: c, name: name, timeout: timeout, began: time.Now()}
	// Only a coordinator of ours gives leases, and among those a begin takes the first link.
	if links := *c.links.Load(); len(links) > 0 && !confirmed && ctx.Err() == nil && c.ctx.Err() == nil {
		var low bool
		g.xid, low = links[0].leasedXID(g.began)
		if low {
			defer links[0].askForLease() // after a begin that is waited for, so that one caller's xids ascend
		}
	}
	if g.xid == "" {
		g.xid, err = c.Begin(ctx, name, timeout)
	} else {
		g.unheard.Store(true)
		g.alone = time.AfterFunc(announceAfter, func() { _ = g.announce(c.ctx) }) // the next request tries again
	}
	if err != nil {
		return nil, err
	}
	return g, nil
}

// globalFor returns the transaction in ctx if this process has begun it and xid is its id, or else nil.
func globalFor(ctx context.Context, xid string) *Global {
	if g := GlobalOf(ctx); g != nil && g.client != nil && g.xid == xid {
		return g
	}
	return nil
}

// begin returns what a request over l must carry, or nil.
func (g *Global) begin(l *link) *protocol.Begin {
	if g == nil || !l.givesLeases || !g.unheard.Load() {
		return nil
	}
	return &protocol.Begin{Name: g.name, Timeout: g.timeout, Age: time.Since(g.began)}
}

// heard notes that a reply has shown what became of the begin.
func (g *Global) heard() {
	if g != nil && g.unheard.Swap(false) {
		g.alone.Stop()
	}
}

// announce sends the begin alone, to the coordinator that will be asked to end the transaction.
func (g *Global) announce(ctx context.Context) error {
	_, err := g.client.request(ctx, g.xid, true, func(l *link) (protocol.Message, error) {
		return protocol.Message{Type: protocol.GlobalQuery, XID: g.xid, Extension: protocol.Extension{Begin: g.begin(l)}}, nil
	})
	if err == nil {
		g.unheard.Store(false)
	}
	return err
}

// sendClaim calls send, which makes a claim for g. A coordinator that has lost the lease, as in a change
// of leader, takes no begin from a claim. It then gets the begin alone, and the claim again.
func (g *Global) sendClaim(ctx context.Context, send func() error) error {
	unheard := g != nil && g.unheard.Load()
	if g.isAbandoned() {
		return fmt.Errorf("%w: %s was given up for want of a coordinator", ErrNotActive, g.xid)
	}
	err := send()
	if !unheard || !errors.Is(err, ErrNotActive) {
		return err
	}
	if err := g.announce(ctx); err != nil {
		return err
	}
	return send()
}

// Abandon ends, in this process alone, a transaction that surely has changed nothing: no coordinator has
// acknowledged its begin or a branch, and nobody else has its xid. It reports whether g is such a one.
func (g *Global) Abandon() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.unheard.Load() && !g.shared && g.registering == 0 {
		g.abandoned = true
	}
	return g.abandoned
}

func (g *Global) isAbandoned() bool {
	if g == nil {
		return false
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.abandoned
}

// startEnding must be called before the commit or the rollback is sent.
func (g *Global) startEnding() {
	if g != nil {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.ending = true
	}
}
