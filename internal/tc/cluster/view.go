package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/engine"
)

// ErrNoLeader matches a request that found no leader in time. Its text goes on to say why.
var ErrNoLeader = errors.New("the cluster has no leader")

// view is what the loop lets other goroutines know.
type view struct {
	cluster  string // empty until the node has enrolled
	roster   roster
	met      []uint64  // see greeting
	leader   *Leader   // nil unless one serves
	latest   *Leader   // the last one that served
	lostAt   time.Time // when the last one stopped
	problem  string    // why there is none
	term     uint64
	commit   uint64 // the highest that it has heard of
	applied  uint64
	progress map[uint64]progress // by id; only a leader has it
}

// progress is what a leader knows of a member.
type progress struct {
	lag       uint64 // committed entries that it lacks
	reachable bool
	current   bool // it takes entries as they come
}

// Leader is the node that serves for one term.
type Leader struct {
	Addr   string
	Term   uint64
	Engine *engine.Engine // nil unless this node is the leader

	leadership *leadership
}

// Context ends when this node no longer takes the leader for one.
func (l *Leader) Context() context.Context { return l.leadership.ctx }

func (n *Node) currentView() view {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.view
}

// editView changes the view in a way that nobody waits for.
func (n *Node) editView(edit func(*view)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	edit(&n.view)
}

// editViewAndWake changes the view, and wakes those who wait.
func (n *Node) editViewAndWake(edit func(*view)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	edit(&n.view)
	close(n.changed)
	n.changed = make(chan struct{})
}

// await returns the first view that satisfies ready.
func (n *Node) await(ctx context.Context, ready func(view) bool) (view, error) {
	for {
		n.mu.Lock()
		v, changed := n.view, n.changed
		n.mu.Unlock()
		if ready(v) {
			return v, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return v, context.Cause(ctx)
		case <-n.ctx.Done():
			return v, errStopping
		}
	}
}

// setLeader makes leader the one that serves, until its context ends.
func (n *Node) setLeader(leader *Leader) {
	n.editViewAndWake(func(v *view) {
		if leader.leadership.ctx.Err() == nil {
			v.leader, v.problem = leader, ""
			v.latest = &Leader{Addr: leader.Addr, Term: leader.Term, leadership: leader.leadership} // without the engine's memory
		}
	})
	context.AfterFunc(leader.leadership.ctx, func() {
		n.editViewAndWake(func(v *view) {
			if v.leader == leader {
				v.leader, v.lostAt = nil, time.Now()
			}
		})
	})
}

func (v view) lag() uint64 { return v.commit - v.applied }

func (v view) hasLeader() bool { return v.leader != nil && v.leader.leadership.ctx.Err() == nil }

// Leader returns the leader, or nil if there is none now.
func (n *Node) Leader() *Leader {
	if v := n.currentView(); v.hasLeader() {
		return v.leader
	}
	return nil
}

// AwaitLeader waits for a leader until ctx ends. Its error matches ErrNoLeader.
func (n *Node) AwaitLeader(ctx context.Context) (*Leader, error) {
	v, err := n.await(ctx, view.hasLeader)
	if err != nil {
		return nil, n.noLeader(v)
	}
	return v.leader, nil
}

// AwaitTerm waits until this node has known a leader of a later term than after, and returns the
// address and term of the last that it has known, which may not serve any more.
func (n *Node) AwaitTerm(ctx context.Context, after uint64) (*Leader, error) {
	v, err := n.await(ctx, func(v view) bool { return v.latest != nil && v.latest.Term > after })
	return v.latest, err
}

// Leaderless returns for how long the node has been without a leader. It is zero before the first one.
func (n *Node) Leaderless() time.Duration {
	if v := n.currentView(); v.leader == nil && !v.lostAt.IsZero() {
		return time.Since(v.lostAt)
	}
	return 0
}

func (n *Node) noLeader(v view) error {
	switch {
	case n.ctx.Err() != nil:
		return fmt.Errorf("%w here: %w", ErrNoLeader, errStopping)
	case n.stalled() >= stallLimit:
		return fmt.Errorf("%w here: %w", ErrNoLeader, errStalled)
	case v.problem == "":
		return fmt.Errorf("%w: an election is under way", ErrNoLeader)
	}
	return fmt.Errorf("%w: %s", ErrNoLeader, v.problem)
}

// explain records why there is no leader, and logs each new reason.
func (n *Node) explain(problem string) {
	news := false
	n.editView(func(v *view) {
		news = !v.hasLeader() && v.problem != problem
		if news {
			v.problem = problem
		}
	})
	if news {
		n.log.Warn("the cluster has no leader", "reason", problem)
	}
}
