package engine

import (
	"container/heap"
	"runtime"
)

// sliceSteps bounds the waking, and the search for cycles, that is done in one hold of the mutex.
// A step is a look at one waiter or at one of its keys. A slice ends only between two waiters.
const sliceSteps = 2048

// wakeList is a heap of the waiters whose obstacles may have gone, in the order of service.
type wakeList []*waiter

func (l wakeList) Len() int           { return len(l) }
func (l wakeList) Less(i, j int) bool { return serviceOrder(l[i], l[j]) < 0 }
func (l wakeList) Swap(i, j int)      { l[i], l[j] = l[j], l[i] }
func (l *wakeList) Push(w any)        { *l = append(*l, w.(*waiter)) }

func (l *wakeList) Pop() any {
	last := len(*l) - 1
	w := (*l)[last]
	(*l)[last] = nil
	*l = (*l)[:last]
	return w
}

func (l *lockTable) wake(w *waiter) {
	l.steps++
	if !w.woken {
		w.woken = true
		heap.Push(&l.woken, w)
	}
}

// promise offers a free key to its first waiter, for whom all the others now wait.
func (l *lockTable) promise(q *queue) {
	if q.hold != nil {
		return
	}
	l.wake(q.waiters.first())
	if len(q.waiters) > 1 {
		l.search.suspect(q.waiters.first())
	}
}

// wakeUnordered wakes w, which is one of q.unordered or nil, and has it pass the turn on. The
// chain ends as soon as someone takes the key, so a handover does not wake the whole crowd.
func (l *lockTable) wakeUnordered(q *queue, w *waiter) {
	if w != nil && q.cursor != w {
		w.passOn = append(w.passOn, q)
		l.wake(w)
	}
	q.cursor = w
}

// concernsUnordered reports whether the key's state lets an unordered waiter have it, or makes one yield.
func (q *queue) concernsUnordered() bool {
	return q.hold == nil || q.hold.reserved || q.hold.owner.Decision.IsRollback()
}

// serveWoken settles woken waiters for one slice.
func (e *Engine) serveWoken() {
	l := &e.locks
	for end := l.steps + sliceSteps; len(l.woken) > 0 && l.steps < end; {
		w := l.woken[0]
		heap.Pop(&l.woken)
		w.woken = false
		l.steps++
		if !w.gone {
			e.settle(w)
		}
		for _, q := range w.passOn {
			if q.cursor != w {
				continue // the chain has started again
			}
			q.cursor = nil
			if q.concernsUnordered() {
				l.wakeUnordered(q, q.unordered.after(w))
			}
		}
		w.passOn = nil
	}
}

// runSlice does a bounded part of the work on the queues, and reports whether more is left.
func (e *Engine) runSlice() bool {
	e.serveWoken()
	e.searchCycles()
	e.serveWoken() // a broken cycle lets others go on
	return len(e.locks.woken) > 0 || e.locks.search.pending()
}

// unlock first lets the waiters have what was freed while the mutex was held. What does not
// fit in one slice goes to backlogLoop, and until that has caught up no request does any of it.
func (e *Engine) unlock() {
	if !e.backlogged && e.runSlice() {
		e.backlogged = true
		e.backlog <- struct{}{} // it has room, since backlogLoop empties it before it clears the flag
	}
	e.mu.Unlock()
}

// yield lets other requests have the mutex for a moment.
func (e *Engine) yield() {
	e.unlock()
	runtime.Gosched()
	e.mu.Lock()
}

func (e *Engine) backlogLoop() {
	for {
		select {
		case <-e.backlog:
		case <-e.stop:
			return
		}
		for more := true; more; runtime.Gosched() {
			e.mu.Lock()
			more = e.runSlice()
			e.backlogged = more
			e.mu.Unlock()
		}
	}
}
