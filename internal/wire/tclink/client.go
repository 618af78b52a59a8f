package tclink

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/observe"
)

type timing struct {
	heartbeat time.Duration // between pings
	silence   time.Duration // without a message, after which a link counts as hung
	connect   time.Duration // for a dial and its handshake
	reply     time.Duration // for a reply, beyond any wait that was asked for
	grace     time.Duration // of an outage, for which requests wait for a reconnect
	resolve   time.Duration // between look-ups of the addresses
	election  time.Duration // of a cluster's having no leader, for which requests wait for one
	takeover  time.Duration // for a new leader of Apache's to roll the undecided transactions back
}

func defaultTiming() timing {
	return timing{
		heartbeat: time.Second, silence: 6 * time.Second, connect: 5 * time.Second,
		reply: 30 * time.Second, grace: 5 * time.Second, resolve: 5 * time.Second,
		election: 8 * time.Second, takeover: time.Second,
	}
}

// Client talks to one coordinator, or to the nodes of a cluster. It is safe for
// concurrent use.
type Client struct {
	config    Config
	lane      *lane           // nil unless this client is one
	ctx       context.Context // ends at Close
	cancel    context.CancelFunc
	wg        sync.WaitGroup
	turn      atomic.Uint32 // spreads new transactions over the nodes
	extended  atomic.Bool
	links     atomic.Pointer[[]*link] // those that are up, by preference; written under mu
	warnOnce  sync.Once
	lookAgain chan struct{}
	raft      apacheRaft
	steps     stepQueues

	mu         sync.Mutex
	nodes      map[string]*node // by dialled address
	resolveErr error
	lostAt     time.Time     // when the last link went down
	electionAt time.Time     // since when our cluster has had no leader; zero while a link is up
	changed    chan struct{} // closed and replaced after each attempt to resolve or connect
	services   map[serviceKey][]*service
	lanes      map[serviceKey]*Client
	running    map[deliveryKey][]asker
}

// New returns a client that connects, and reconnects, in the background.
func New(config Config) (*Client, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	config.Protocol = cmp.Or(config.Protocol, protocolAuto)
	config.Application = cmp.Or(config.Application, defaultApplication)
	config.Group = cmp.Or(config.Group, "default_tx_group")
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	config.timing = cmp.Or(config.timing, defaultTiming())
	return start(config, nil), nil
}

func start(config Config, lane *lane) *Client {
	c := &Client{
		config:    config,
		lane:      lane,
		lanes:     map[serviceKey]*Client{},
		lookAgain: make(chan struct{}, 1),
		raft:      apacheRaft{searching: make(chan struct{}, 1)},
		nodes:     map[string]*node{},
		changed:   make(chan struct{}),
		services:  map[serviceKey][]*service{},
		running:   map[deliveryKey][]asker{},
	}
	c.links.Store(new([]*link))
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.wg.Go(c.discover)
	return c
}

// Close disconnects, and waits for every goroutine, running rollbacks included.
func (c *Client) Close() error {
	c.cancel()
	c.mu.Lock()
	lanes := c.lanes
	c.lanes = nil
	c.mu.Unlock()
	for _, own := range lanes {
		_ = own.Close() // first, since it adds to wg
	}
	c.wg.Wait()
	return nil
}

// Extended reports whether the coordinator that was last reached is ours.
func (c *Client) Extended() bool { return c.extended.Load() }

// Application returns the name under which this client registers.
func (c *Client) Application() string { return c.config.Application }

// Logger returns the client's logger, which is never nil.
func (c *Client) Logger() *slog.Logger { return c.config.Logger }

// Observe reports the start of an operation to the observer, if there is one.
func (c *Client) Observe(ctx context.Context, e observe.Event) (context.Context, func(error)) {
	var done func(error)
	if c.config.Observer != nil {
		GlobalOf(ctx).Share() // An event has the xid.
		var observed context.Context
		observed, done = c.config.Observer(ctx, e)
		if observed != nil {
			ctx = observed
		}
	}
	if done == nil {
		done = func(error) {}
	}
	return ctx, done
}

// Ready waits for a connection. It fails as soon as every address has, except during an election.
func (c *Client) Ready(ctx context.Context) error {
	_, err := c.await(ctx, "", 0)
	return err
}

// route returns the link to the node that issued xid if that is up, else any
// link that is up, else nil. Single coordinators of ours share no locks, so among
// them all clients choose the first. In a cluster of ours, the first is the
// shortest way to the leader, whichever node issued xid.
func (c *Client) route(xid string) *link {
	links := *c.links.Load()
	switch len(links) {
	case 0:
		return nil
	case 1:
		return links[0]
	}
	home, id, ok := protocol.SplitXID(xid)
	for _, l := range links {
		if ok && !l.inCluster() && (l.node.addr == home || l.node.name == home) {
			return l
		}
	}
	switch {
	case links[0].extended:
		return links[0]
	case !ok:
		return links[c.turn.Add(1)%uint32(len(links))]
	}
	return links[id%int64(len(links))]
}

// await returns a link for xid. While an outage is younger than grace, or may be
// an election, it waits for a reconnect; after that it fails as soon as a fresh attempt has.
func (c *Client) await(ctx context.Context, xid string, grace time.Duration) (*link, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if c.ctx.Err() != nil {
		return nil, ErrClosed
	}
	if l := c.route(xid); l != nil {
		return l, nil
	}
	start := time.Now()
	giveUp := time.NewTimer(max(grace, 2*c.config.timing.connect))
	defer giveUp.Stop()
	c.hurry()
	for {
		c.mu.Lock()
		l, changed, patient := c.route(xid), c.changed, time.Since(c.lostAt) < grace || c.electing()
		allFailed, cause := c.outage(start)
		c.mu.Unlock()
		if l != nil {
			return l, nil
		}
		if allFailed && (!patient || errors.Is(cause, ErrRefused)) {
			return nil, unreachable(cause)
		}
		select {
		case <-changed:
		case <-giveUp.C:
			return nil, unreachable(cause)
		case <-ctx.Done():
			return nil, fmt.Errorf("%w: %w", ctx.Err(), unreachable(cause))
		case <-c.ctx.Done():
			return nil, ErrClosed
		}
	}
}

func unreachable(cause error) error {
	switch {
	case cause == nil:
		return ErrUnreachable
	case errors.Is(cause, ErrRefused):
		return cause
	}
	return fmt.Errorf("%w: %w", ErrUnreachable, cause)
}

// outage reports whether waiting any longer for a link is in vain, and why.
// A node whose last attempt timed out is not waited for again.
func (c *Client) outage(since time.Time) (allFailed bool, cause error) {
	causes := []error{c.resolveErr}
	allFailed = len(c.nodes) > 0 || c.resolveErr != nil
	for _, n := range c.nodes {
		causes = append(causes, n.err)
		allFailed = allFailed && (n.failedAt.After(since) || n.timedOut)
	}
	return allFailed, errors.Join(causes...)
}

// hurry cuts the pauses between attempts short.
func (c *Client) hurry() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, n := range c.nodes {
		signal(n.retry)
	}
	signal(c.lookAgain)
}

// announce wakes those who wait for a link. The caller holds mu.
func (c *Client) announce() {
	close(c.changed)
	c.changed = make(chan struct{})
}

func signal(ch chan<- struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}

// pause waits for d, for early or for the end of ctx, and reports whether ctx is still alive.
func pause(ctx context.Context, d time.Duration, early <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-early:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
