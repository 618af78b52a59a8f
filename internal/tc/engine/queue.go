package engine

import (
	"slices"
)

// waitList holds waiters in the order of service.
type waitList []*waiter

func serviceOrder(a, b *waiter) int { return a.compare(&b.claim) }

// add reports false if w is there already.
func (l *waitList) add(w *waiter) bool {
	i, present := slices.BinarySearchFunc(*l, w, serviceOrder)
	if !present {
		*l = slices.Insert(*l, i, w)
	}
	return !present
}

// remove closes the gap from the nearer end, so that leaving at the front costs nothing.
func (l *waitList) remove(w *waiter) {
	waiters := *l
	i, present := slices.BinarySearchFunc(waiters, w, serviceOrder)
	switch {
	case !present:
	case i < len(waiters)/2:
		copy(waiters[1:], waiters[:i])
		waiters[0] = nil
		*l = waiters[1:]
	default:
		*l = slices.Delete(waiters, i, i+1)
	}
}

// first returns nil for an empty list.
func (l waitList) first() *waiter {
	if len(l) == 0 {
		return nil
	}
	return l[0]
}

// after returns the waiter that follows w's place, or nil. w itself may have left.
func (l waitList) after(w *waiter) *waiter {
	i, present := slices.BinarySearchFunc(l, w, serviceOrder)
	if present {
		i++
	}
	return l[i:].first()
}

// queue is the waiters for one key. A waiter is in the queue of each of its keys,
// the free ones too, so that claims for fewer keys cannot starve it.
//
// A free key is promised to the first waiter alone. The others wait for that one, and not
// for everyone ahead of them, so a waiter has at most one obstacle for each of its keys.
type queue struct {
	table     *table
	key       string
	hold      *hold // mirrors table.holders[key]
	waiters   waitList
	unordered waitList // those of the waiters that need not be first to have the key
	cursor    *waiter  // how far the waking of unordered has come
}

// obstacle is why a claim cannot have a key: it has a holder, or it is free and
// another waiter is ahead.
type obstacle struct {
	table, key string
	holder     *transaction
	ahead      *waiter
}

// obstacleAt returns what keeps c from a key, given the key's hold and first waiter, which may be nil.
func (c *claim) obstacleAt(h *hold, first *waiter) (o obstacle, blocked bool) {
	switch {
	case grantEveryLock:
		return o, false
	case h != nil:
		return obstacle{holder: h.owner}, h.owner != c.owner && (!h.reserved || c.respectsPromises())
	default:
		return obstacle{ahead: first}, first != nil && c.keepsOrder() && first.compare(c) < 0
	}
}

func (q *queue) obstacleFor(w *waiter) (obstacle, bool) {
	o, blocked := w.obstacleAt(q.hold, q.waiters.first())
	o.table, o.key = q.table.name, q.key
	return o, blocked
}

// obstacles yields what stands against a claim that has just arrived.
func (l *lockTable) obstacles(c *claim, yield func(obstacle) bool) {
	l.each(c.resource, c.keys, func(t *table, key string) bool {
		var first *waiter
		if q := t.queues[key]; q != nil && q.waiters.first().owner != c.owner {
			first = q.waiters.first()
		}
		o, blocked := c.obstacleAt(t.holders[key], first)
		o.table, o.key = t.name, key
		return !blocked || yield(o)
	})
}

// waiterObstacles yields what stands against w. It starts at the key that stopped w
// last time, which most likely still does.
func (l *lockTable) waiterObstacles(w *waiter, yield func(obstacle) bool) {
	start := w.stoppedAt
	for n := range w.queues {
		l.steps++
		i := (start + n) % len(w.queues)
		if o, blocked := w.queues[i].obstacleFor(w); blocked && !yield(o) {
			w.stoppedAt = i
			return
		}
	}
}

func (l *lockTable) join(w *waiter) {
	l.waiters[w] = struct{}{}
	l.queued += w.count
	w.queues = make([]*queue, 0, w.count)
	// Only a waiter that others wait for can be part of a cycle.
	awaited := w.owner != nil && len(w.owner.branches)+len(w.owner.holds) > 0
	l.each(w.resource, w.keys, func(t *table, key string) bool {
		l.steps++
		q := t.queue(key)
		if !q.waiters.add(w) {
			return true // the claim names the key twice
		}
		w.queues = append(w.queues, q)
		if !w.keepsOrder() {
			q.unordered.add(w)
		}
		awaited = awaited || q.waiters.first() == w && len(q.waiters) > 1
		return true
	})
	if awaited {
		l.search.suspect(w)
	}
}

func (l *lockTable) leave(w *waiter) {
	delete(l.waiters, w)
	l.queued -= w.count
	for _, q := range w.queues {
		l.steps++
		wasFirst := q.waiters.first() == w
		q.waiters.remove(w)
		q.unordered.remove(w)
		if len(q.waiters) == 0 {
			delete(q.table.queues, q.key)
			l.tidy(q.table)
		} else if wasFirst {
			l.promise(q)
		}
	}
	w.queues = nil
}

// overtake lets w ignore the order of its queues.
func (l *lockTable) overtake(w *waiter) {
	w.overtakes = true
	for _, q := range w.queues {
		l.steps++
		q.unordered.add(w)
	}
	l.wake(w)
}
