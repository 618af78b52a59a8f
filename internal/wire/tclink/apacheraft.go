package tclink

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// In Apache's Raft mode every node accepts registrations, but only the leader takes requests. The others fail
// them with protocol.CodeNotLeader, and name no leader. A leader that is cut off from its peers goes on answering
// from its memory, so only a write shows who leads. The client therefore begins an empty transaction on every
// node, and sends its requests to the one where that succeeds.

// probePause spaces the searches for a leader out, since a follower logs a stack trace for each probe.
const probePause = 100 * time.Millisecond

// apacheRaft is what a client knows of the leader of Apache's Raft cluster.
type apacheRaft struct {
	detected atomic.Bool // a node has said that it does not lead
	leader   atomic.Pointer[apacheLeader]

	// Whoever fills the one slot of searching may probe, and owns the fields below.
	searching  chan struct{}
	electionAt time.Time // the start of the first of the searches that have failed in a row
	failedAt   time.Time // the start of the last one
	failure    error
}

// apacheLeader is a link to a node that has carried a write out. It does not change once it is published.
type apacheLeader struct {
	link     *link
	issuer   string    // the node's name in its xids
	foundAt  time.Time // when the first write on this link succeeded
	provenAt time.Time // when the latest was sent
	replaced bool      // the client had another leader before
}

// issued reports whether xid, if there is one, is of the leader's own making.
func (a *apacheLeader) issued(xid string) bool {
	issuer, _, ok := protocol.SplitXID(xid)
	return !ok || issuer == a.issuer
}

// isNotLeader reports whether reply is the failure of a node that does not lead, or has just ceased to.
func isNotLeader(reply *protocol.Message) bool {
	return reply.Failed && reply.Code == protocol.CodeNotLeader
}

// turnedAway reports whether reply proves that the request was not looked at. The same code with another text
// comes from a leader that lost the lead in the middle of a write, which its successor may yet complete.
func turnedAway(reply *protocol.Message) bool {
	return isNotLeader(reply) && strings.Contains(reply.Text, "is not a leader node")
}

// mayBeTakingOver reports whether l's node may still be rolling back the undecided transactions, as each new
// leader does. It does that beside its first requests and without a lock, so it could acknowledge a commit
// of xid and then overwrite it.
func (c *Client) mayBeTakingOver(l *link, xid string) bool {
	leader := c.raft.leader.Load()
	if leader == nil || l.extended {
		return false
	}
	recent := leader.link != l || time.Since(leader.foundAt) < c.config.timing.takeover
	return recent && (leader.replaced || !leader.issued(xid))
}

// provenLeader returns the link to the leader, or nil if a probe has to find or confirm it. Another node's xid
// may be that of a successor, so it needs a write that was sent after the request was made.
func (c *Client) provenLeader(xid string, asked time.Time) *link {
	leader := c.raft.leader.Load()
	if leader == nil || !c.mayLead(leader.link) || !leader.issued(xid) && leader.provenAt.Before(asked) {
		return nil
	}
	return leader.link
}

// mayLead reports whether l is up, and has not failed for want of the lead since its last probe.
func (c *Client) mayLead(l *link) bool {
	return !l.deposed.Load() && slices.Contains(*c.links.Load(), l)
}

// awaitLeader is await, except that in Apache's Raft cluster it goes on to find the leader.
func (c *Client) awaitLeader(ctx context.Context, xid string) (*link, error) {
	var asked time.Time
	for {
		l, err := c.await(ctx, xid, c.config.timing.grace)
		if err != nil || l.extended || !c.raft.detected.Load() {
			return l, err
		}
		if asked.IsZero() {
			asked = time.Now()
		}
		l = c.provenLeader(xid, asked)
		if l != nil {
			return l, nil
		}
		select {
		case c.raft.searching <- struct{}{}:
			err = c.searchLeader(ctx, xid, asked)
			<-c.raft.searching
		case <-ctx.Done():
		}
		if ctx.Err() != nil {
			return nil, fmt.Errorf("%w: %w", ctx.Err(), unreachable(errNoLeader))
		}
		if err != nil {
			return nil, err
		}
	}
}

// searchLeader probes once, unless another caller has done that meanwhile. It fails if waiting any longer is in
// vain: a search has failed since the request was made, and the outage is too old for an election.
func (c *Client) searchLeader(ctx context.Context, xid string, asked time.Time) error {
	r := &c.raft
	if c.provenLeader(xid, asked) != nil {
		return nil
	}
	if r.failure != nil && r.failedAt.After(asked) && time.Since(r.electionAt) > c.config.timing.election {
		return r.failure
	}
	if !pause(ctx, time.Until(r.failedAt.Add(probePause)), nil) {
		return nil
	}
	start, last, candidates := time.Now(), r.leader.Load(), *c.links.Load()
	if last != nil && c.mayLead(last.link) {
		candidates = []*link{last.link}
	}
	found, err := c.probeAll(ctx, candidates)
	switch {
	case err == nil:
		found.provenAt, found.foundAt, found.replaced = start, time.Now(), last != nil
		if last != nil && last.link == found.link && !last.link.deposed.Load() {
			found.foundAt, found.replaced = last.foundAt, last.replaced
		}
		r.leader.Store(found)
		found.link.deposed.Store(false)
		r.failure = nil
	case ctx.Err() == nil:
		for _, l := range candidates {
			l.deposed.Store(true)
		}
		if r.failure == nil {
			r.electionAt = start
		}
		r.failedAt = start
		r.failure = fmt.Errorf("%w: no node of Apache Seata's Raft cluster that answers is its leader; the addresses must name every node: %s",
			ErrUnreachable, err.Error()) // quoted, because the caller's own request was not sent
	}
	return nil
}

// probeAll returns the first of the links on which a write succeeds.
func (c *Client) probeAll(ctx context.Context, links []*link) (*apacheLeader, error) {
	type result struct {
		leader *apacheLeader
		err    error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results := make(chan result, len(links))
	for _, l := range links {
		go func() {
			leader, err := c.probe(ctx, l)
			results <- result{leader, err}
		}()
	}
	var found *apacheLeader
	failures := []error{errNoLeader}
	for range links {
		if r := <-results; r.err != nil {
			failures = append(failures, r.err)
		} else if found == nil {
			found = r.leader
			cancel()
		}
	}
	if found == nil {
		return nil, errors.Join(failures...)
	}
	return found, nil
}

// probe begins a transaction on l's node, and rolls it back without waiting.
func (c *Client) probe(ctx context.Context, l *link) (*apacheLeader, error) {
	timeout := c.config.timing.connect
	m := protocol.Message{Type: protocol.GlobalBegin, Name: "seatamysql-find-leader", TimeoutMS: int32(timeout.Milliseconds())}
	if err := l.roundTrip(ctx, &m, timeout); err != nil {
		return nil, err
	}
	if m.Failed {
		return nil, fmt.Errorf("%s: %w", l.node.addr, failure(&m))
	}
	_ = l.conn.Send(&protocol.Message{Type: protocol.GlobalRollback, XID: m.XID}) // or else it times out
	issuer, _, _ := protocol.SplitXID(m.XID)
	return &apacheLeader{link: l, issuer: issuer}, nil
}
