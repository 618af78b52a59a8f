package engine

import (
	"slices"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// vertex is a waiter or a transaction in the graph of waits. A waiter waits for the obstacle at
// each of its keys, and a transaction waits for each of its waiters.
type vertex interface{ marks() *searchMarks }

// searchMarks is what the search for cycles notes on a vertex.
type searchMarks struct {
	suspected bool   // it is among the next round's roots
	onPath    bool   // it is in cycleSearch.path
	cleared   uint64 // the last round that found no cycle beyond it
}

func (m *searchMarks) marks() *searchMarks { return m }

// cycleSearch is a depth-first search that can pause after any step, while the graph changes.
//
// That is sound for two reasons. Every change that can close a cycle makes a vertex of that cycle a
// suspect, and a suspect is searched in a round that starts after the change; a deadlock does not
// go away, so that round meets it. And a cycle is checked again before anyone is refused for it.
type cycleSearch struct {
	round    uint64
	suspects []vertex // the next round's roots
	roots    []vertex // what is left of this round's
	path     []visit
}

// visit is a vertex on the path. Exactly one of waiter and waiters applies.
type visit struct {
	vertex  vertex
	waiter  *waiter
	waiters waitList // of a transaction, as they were when the search came to it
	next    int      // the edge to follow next
	via     *queue   // a waiter's edge to the following visit
}

func (s *cycleSearch) suspect(v vertex) {
	if m := v.marks(); !m.suspected {
		m.suspected = true
		s.suspects = append(s.suspects, v)
	}
}

func (s *cycleSearch) pending() bool { return len(s.roots)+len(s.suspects) > 0 }

// searchCycles goes on with the search for one slice.
func (e *Engine) searchCycles() {
	l := &e.locks
	s := &l.search
	for end := l.steps + sliceSteps; s.pending() && l.steps < end; l.steps++ {
		switch {
		case len(s.path) > 0:
			e.followEdge()
		case len(s.roots) == 0:
			s.startRound()
		case s.roots[0].marks().cleared == s.round:
			s.roots[0] = nil
			s.roots = s.roots[1:]
		default:
			s.enter(s.roots[0])
		}
	}
}

func (s *cycleSearch) startRound() {
	s.round++
	s.roots = s.suspects
	s.suspects = nil
	for _, root := range s.roots {
		root.marks().suspected = false
	}
}

func (s *cycleSearch) enter(v vertex) {
	v.marks().onPath = true
	entry := visit{vertex: v}
	switch v := v.(type) {
	case *waiter:
		entry.waiter = v
	case *transaction:
		entry.waiters = slices.Clone(v.waiters)
	}
	s.path = append(s.path, entry)
}

// retreat cuts the path to a length.
func (s *cycleSearch) retreat(length int) {
	for _, left := range s.path[length:] {
		left.vertex.marks().onPath = false
	}
	s.path = slices.Delete(s.path, length, len(s.path))
}

// advance returns the end of v's next edge, or nil if nothing stands in the way there.
func (v *visit) advance() (to vertex, exhausted bool) {
	i := v.next
	v.next++
	switch {
	case i < len(v.waiters):
		return v.waiters[i], false
	case v.waiter != nil && i < len(v.waiter.queues):
		v.via = v.waiter.queues[i]
		return v.awaited(), false
	}
	return nil, true
}

// awaited returns whom a waiter's current edge leads to now, or nil.
func (v *visit) awaited() vertex {
	o, blocked := v.via.obstacleFor(v.waiter)
	switch {
	case !blocked || v.waiter.gone:
		return nil
	case o.holder != nil:
		return o.holder
	}
	return o.ahead
}

func (e *Engine) followEdge() {
	s := &e.locks.search
	last := len(s.path) - 1
	switch to, exhausted := s.path[last].advance(); {
	case exhausted:
		s.path[last].vertex.marks().cleared = s.round
		s.retreat(last)
	case to == nil || to.marks().cleared == s.round:
	case to.marks().onPath:
		start := slices.IndexFunc(s.path, func(v visit) bool { return v.vertex == to })
		e.locks.steps += uint64(len(s.path))
		e.breakCycle(s.path[start:])
		s.retreat(0) // the root stays, as it may be in another cycle too
	default:
		s.enter(to)
	}
}

// breakCycle acts on a cycle if all of its waits still stand. If one of them is only for a place
// in a queue, that waiter may overtake; otherwise the newest waiter is the victim.
func (e *Engine) breakCycle(cycle []visit) {
	var newest, queuing *visit
	for i := range cycle {
		v := &cycle[i]
		if v.waiter == nil {
			continue
		}
		if v.awaited() != cycle[(i+1)%len(cycle)].vertex {
			return
		}
		if v.via.hold == nil {
			queuing = v
		}
		if newest == nil || v.waiter.serial > newest.waiter.serial {
			newest = v
		}
	}
	if queuing != nil {
		e.locks.overtake(queuing.waiter)
		return
	}
	o, _ := newest.via.obstacleFor(newest.waiter)
	e.stats.Deadlocks++
	e.dequeue(newest.waiter)
	e.refuse(&newest.waiter.claim, o, protocol.FlagDeadlock)
}
