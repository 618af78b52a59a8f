package engine

import (
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// waiter is a claim in the queues.
type waiter struct {
	claim
	since   time.Time
	timer   *time.Timer
	gone    bool
	stirred bool
	search  uint64 // the last search for cycles that saw it
}

func serviceOrder(a, b *waiter) int { return a.compare(&b.claim) }

func (e *Engine) enqueue(c *claim, wait time.Duration) {
	if previous := c.peer.waiters[c.id]; previous != nil {
		e.dequeue(previous) // a client that reuses an id has given that request up
	}
	w := &waiter{claim: *c, since: time.Now()}
	w.timer = time.AfterFunc(wait, func() {
		e.mu.Lock()
		defer e.unlock()
		if !w.gone {
			o, _ := e.firstObstacle(&w.claim)
			e.dequeue(w)
			e.refuse(&w.claim, o, 0)
		}
	})
	w.peer.waiters[w.id] = w
	if w.owner != nil {
		w.owner.waiters = append(w.owner.waiters, w)
	}
	e.heldBytes += len(w.keys) + len(w.data)
	e.stats.Waits++
	e.locks.join(w)
	e.locks.stirWaiter(w)
}

func (e *Engine) dequeue(w *waiter) {
	w.gone = true
	w.timer.Stop()
	delete(w.peer.waiters, w.id)
	if w.owner != nil {
		w.owner.waiters = slices.DeleteFunc(w.owner.waiters, func(other *waiter) bool { return other == w })
	}
	e.heldBytes -= len(w.keys) + len(w.data)
	e.locks.leave(w)
}

// settleWaiters serves, in order, the waiters whose obstacles may have changed.
func (e *Engine) settleWaiters() {
	for len(e.locks.stirred) > 0 {
		round := e.locks.stirred
		e.locks.stirred = nil
		slices.SortFunc(round, serviceOrder)
		for _, w := range round {
			if w.stirred = false; !w.gone {
				e.settle(w)
			}
		}
	}
}

func (e *Engine) settle(w *waiter) {
	o, blocked := e.firstObstacle(&w.claim)
	switch {
	case !blocked:
		e.dequeue(w)
		e.grant(&w.claim)
	case w.mustYield(o):
		e.dequeue(w)
		e.refuse(&w.claim, o, 0)
	default:
		e.breakCycle(w)
	}
}

// edge says that from cannot go on until to does, because of an obstacle.
type edge struct {
	from, to *waiter
	obstacle
}

// breakCycle looks for a chain of waits that leads back to w. If a link of it is
// only a place in a queue, that waiter may overtake; otherwise w is the victim.
func (e *Engine) breakCycle(w *waiter) {
	e.locks.search++
	cycle := e.pathTo(w, w)
	if cycle == nil {
		return
	}
	if i := slices.IndexFunc(cycle, func(link edge) bool { return link.ahead != nil }); i >= 0 {
		cycle[i].from.overtakes = true
		e.locks.stirWaiter(cycle[i].from)
		e.locks.stirWaiter(w) // it may be in another cycle too
		return
	}
	e.stats.Deadlocks++
	e.dequeue(w)
	e.refuse(&w.claim, cycle[len(cycle)-1].obstacle, protocol.FlagDeadlock)
}

// pathTo returns a chain of waits between two waiters, last link first, or nil.
func (e *Engine) pathTo(target, from *waiter) []edge {
	from.search = e.locks.search
	var edges []edge
	var lastHolder *transaction
	e.locks.obstacles(&from.claim, func(o obstacle) bool {
		if o.ahead != nil {
			edges = append(edges, edge{from, o.ahead, o})
		} else if o.holder != lastHolder {
			lastHolder = o.holder
			for _, to := range o.holder.waiters {
				edges = append(edges, edge{from, to, o})
			}
		}
		return true
	})
	for _, link := range edges {
		if link.to == target {
			return []edge{link}
		}
		if link.to.search != e.locks.search {
			if path := e.pathTo(target, link.to); path != nil {
				return append(path, link)
			}
		}
	}
	return nil
}
