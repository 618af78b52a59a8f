package tclink

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"time"
)

const (
	minRedial  = 5 * time.Millisecond
	maxRedial  = 500 * time.Millisecond
	minResolve = 250 * time.Millisecond
	maxNodes   = 64
)

// node is one address that the client keeps a link to.
type node struct {
	name  string // as configured
	addr  string // with the host resolved
	stop  context.CancelFunc
	retry chan struct{}

	// The last failure, guarded by Client.mu.
	err      error
	failedAt time.Time
	timedOut bool
}

// discover keeps the set of nodes equal to what the addresses resolve to.
func (c *Client) discover() {
	for {
		names, err := c.resolve()
		c.mu.Lock()
		c.resolveErr = err
		for addr, n := range c.nodes {
			// A failed look-up says nothing about the nodes that are known.
			if _, listed := names[addr]; !listed && err == nil {
				n.stop()
				delete(c.nodes, addr)
			}
		}
		for addr, name := range names {
			if c.nodes[addr] == nil && len(c.nodes) < maxNodes {
				ctx, stop := context.WithCancel(c.ctx)
				n := &node{name: name, addr: addr, stop: stop, retry: make(chan struct{}, 1)}
				c.nodes[addr] = n
				c.wg.Go(func() { c.maintain(ctx, n) })
			}
		}
		c.announce()
		c.mu.Unlock()
		if !pause(c.ctx, minResolve, nil) || !pause(c.ctx, c.config.timing.resolve-minResolve, c.lookAgain) {
			return
		}
	}
}

// resolve maps each address to dial to the name that it came from.
func (c *Client) resolve() (names map[string]string, err error) {
	ctx, cancel := context.WithTimeout(c.ctx, c.config.timing.connect)
	defer cancel()
	configured := splitAddrs(c.config.Addrs)
	if c.config.Resolver != nil {
		err = guard(func() (err error) {
			configured, err = c.config.Resolver.Resolve(ctx)
			return err
		})
		if err == nil && len(configured) == 0 {
			err = errors.New("it lists no coordinator")
		}
		if err != nil {
			return nil, fmt.Errorf("resolver: %w", err)
		}
	}
	names = map[string]string{}
	for _, name := range configured {
		if invalid := validateAddr(name); invalid != nil {
			err = errors.Join(err, invalid)
			continue
		}
		host, port, _ := net.SplitHostPort(name)
		ips, lookupErr := net.DefaultResolver.LookupHost(ctx, host)
		err = errors.Join(err, lookupErr)
		for _, ip := range ips {
			names[net.JoinHostPort(ip, port)] = name
		}
	}
	return names, err
}

// maintain keeps a link to n until ctx ends.
func (c *Client) maintain(ctx context.Context, n *node) {
	for delay := minRedial; ; delay = min(2*delay, maxRedial) {
		start := time.Now()
		l, err := c.connect(ctx, n)
		if err == nil {
			c.use(ctx, l)
		} else {
			c.noteFailure(n, err, start)
		}
		if time.Since(start) > maxRedial {
			delay = minRedial
		}
		if !pause(ctx, minRedial, nil) || !pause(ctx, rand.N(delay), n.retry) {
			return
		}
	}
}

// noteFailure records why the attempt to connect to n that began at start has failed.
func (c *Client) noteFailure(n *node, err error, start time.Time) {
	c.config.Logger.Debug("cannot reach the coordinator", "addr", n.addr, "error", err)
	c.mu.Lock()
	defer c.mu.Unlock()
	took := time.Since(start)
	n.err, n.failedAt, n.timedOut = err, time.Now(), took >= c.config.timing.connect
	if errors.Is(err, errNoLeader) {
		n.timedOut = took > maxRedial // the node has waited for a leader, and will again
		c.noteElection(start)
	}
	c.announce()
}

// use offers l to requests for as long as it lives.
func (c *Client) use(ctx context.Context, l *link) {
	c.config.Logger.Debug("connected to the coordinator", "addr", l.node.addr, "grpc", l.grpc, "extended", l.extended,
		"term", l.term, "forwarded", l.forwarded)
	c.mu.Lock()
	for key := range c.services {
		c.offer(l, key)
	}
	if c.lane != nil {
		c.registerResource(l, c.lane.key.resource)
	}
	c.extended.Store(l.extended)
	links := append(slices.Clone(*c.links.Load()), l)
	slices.SortFunc(links, byPreference)
	links = dropSuperseded(links)
	superseded := !slices.Contains(links, l)
	c.links.Store(&links)
	l.node.err, l.node.timedOut, c.electionAt = nil, false, time.Time{}
	c.announce()
	c.mu.Unlock()
	if l.extended && separateCoordinators(links) {
		c.warnOnce.Do(func() {
			c.config.Logger.Warn("several addresses answer; unless they are one coordinator, they share no locks, and only one should run",
				"using", links[0].node.addr, "other", links[len(links)-1].node.addr)
		})
	}

	var cause error
	l.run(ctx, c, func(err error) {
		c.mu.Lock()
		defer c.mu.Unlock()
		links := slices.DeleteFunc(slices.Clone(*c.links.Load()), func(other *link) bool { return other == l })
		c.links.Store(&links)
		cause = fmt.Errorf("%s: %w", l.node.addr, err)
		l.node.err, c.lostAt = cause, time.Now()
		if l.inCluster() {
			c.noteElection(c.lostAt)
		}
	})
	if ctx.Err() == nil && !superseded {
		c.config.Logger.Warn("lost the coordinator; reconnecting", "error", cause)
	}
}

// guard turns a panic in a user's function into an error.
func guard(fn func() error) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v", p)
		}
	}()
	return fn()
}
