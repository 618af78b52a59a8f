package engine

import "time"

// waiter is a claim in the queues.
type waiter struct {
	claim
	searchMarks
	since     time.Time
	timer     *time.Timer
	queues    []*queue // one for each of its keys
	stoppedAt int      // the index in queues at which its last look ended
	passOn    []*queue // whose next unordered waiter is to be woken after it
	woken     bool     // it is in the wake list
	gone      bool
}

func (e *Engine) enqueue(c *claim, wait time.Duration) {
	w := &waiter{claim: *c, since: time.Now()}
	w.timer = time.AfterFunc(wait, func() { e.endWait(w) })
	previous := c.peer.waiters[c.id]
	if previous != nil {
		e.dequeue(previous) // a client that reuses an id has given that request up
	}
	w.peer.waiters[w.id] = w
	if w.owner != nil {
		w.owner.waiters.add(w)
	}
	e.heldBytes += len(w.keys) + len(w.data)
	e.stats.Waits++
	e.locks.join(w)
	if previous != nil {
		e.locks.wake(w) // that request may have been its only obstacle
	}
}

func (e *Engine) dequeue(w *waiter) {
	w.gone = true
	w.timer.Stop()
	delete(w.peer.waiters, w.id)
	if w.owner != nil {
		w.owner.waiters.remove(w)
	}
	e.heldBytes -= len(w.keys) + len(w.data)
	e.locks.leave(w)
}

// endWait refuses a waiter whose time is up, unless its turn has just come.
func (e *Engine) endWait(w *waiter) {
	e.mu.Lock()
	defer e.unlock()
	if w.gone {
		return
	}
	if o := e.settle(w); !w.gone {
		e.dequeue(w)
		e.refuse(&w.claim, o, 0)
	}
}

// settle answers w if it can have its keys or must yield. Otherwise it returns what w waits for.
func (e *Engine) settle(w *waiter) obstacle {
	worst := worstObstacle{claim: &w.claim}
	e.locks.waiterObstacles(w, worst.consider)
	switch {
	case w.peer.leaving:
		e.dequeue(w)
	case !worst.found:
		e.dequeue(w)
		e.grant(&w.claim)
	case w.mustYield(worst.obstacle):
		e.dequeue(w)
		e.refuse(&w.claim, worst.obstacle, 0)
	}
	return worst.obstacle
}
