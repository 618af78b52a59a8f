package engine

import (
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// An empty table is kept for reuse, unless it grew large or there are many.
const (
	keptTables    = 1024
	keptTableSize = 4096
)

// hold is one branch's locks, or one reservation. A key belongs to the first
// hold of its transaction that named it, which a rollback reaches last.
type hold struct {
	owner          *transaction
	resource, keys string
	taken          int    // keys that belong to this hold
	reserved       bool   // the rows are not written yet, so a claim that holds them may take over
	ticket         uint64 // of a reservation's claim
}

type tableKey struct{ resource, name string }

// table holds the locks of one database table. Its map keys are slices of the
// holds' key lists, so a lock costs one map entry.
type table struct {
	tableKey
	holders map[string]*hold
	queues  map[string][]*waiter // in the order of service
	large   bool
}

type lockTable struct {
	tables  map[tableKey]*table
	count   int // keys held or reserved
	queued  int // keys waited for
	waiters map[*waiter]struct{}
	tickets uint64
	search  uint64    // numbers the searches for cycles
	stirred []*waiter // whose obstacles may have changed
}

// each calls visit for the keys until it returns false. Calls must not nest.
func (l *lockTable) each(resource, keys string, visit func(t *table, key string) bool) {
	var t *table
	for name, key := range protocol.LockKeys(keys) {
		if t == nil || t.name != name {
			l.tidy(t)
			t = l.table(resource, name)
		}
		if !visit(t, key) {
			break
		}
	}
	l.tidy(t)
}

func (l *lockTable) table(resource, name string) *table {
	t := l.tables[tableKey{resource, name}]
	if t == nil {
		t = &table{
			tableKey: tableKey{strings.Clone(resource), strings.Clone(name)},
			holders:  map[string]*hold{}, queues: map[string][]*waiter{},
		}
		l.tables[t.tableKey] = t
	}
	return t
}

func (l *lockTable) tidy(t *table) {
	if t == nil {
		return
	}
	size := len(t.holders) + len(t.queues)
	t.large = t.large || size > keptTableSize
	if size == 0 && (t.large || len(l.tables) > keptTables || len(t.name) > maxName) {
		delete(l.tables, t.tableKey)
	}
}

// take gives h the keys that are free, and, unless h is itself a reservation,
// those that are only reserved.
func (l *lockTable) take(h *hold) {
	l.each(h.resource, h.keys, func(t *table, key string) bool {
		switch previous := t.holders[key]; {
		case previous == nil:
			l.count++
		case previous.reserved && (!h.reserved || previous.owner != h.owner):
			if previous.taken--; previous.owner != h.owner {
				previous.owner.ticket = previous.ticket
			}
		default:
			return true
		}
		t.holders[key] = h
		h.taken++
		l.stirQueue(t, key)
		return true
	})
}

func (e *Engine) release(h *hold) {
	l := &e.locks
	if h.taken > 0 {
		l.each(h.resource, h.keys, func(t *table, key string) bool {
			if t.holders[key] == h {
				delete(t.holders, key)
				l.count--
				h.taken--
				l.stirQueue(t, key)
			}
			return h.taken > 0
		})
	}
	if h.reserved {
		e.heldBytes -= len(h.keys)
		h.keys = ""
	}
}

// stir has the waiters for h's keys looked at again.
func (l *lockTable) stir(h *hold) {
	if len(l.waiters) > 0 && h.taken > 0 {
		l.each(h.resource, h.keys, func(t *table, key string) bool {
			l.stirQueue(t, key)
			return true
		})
	}
}

func (l *lockTable) stirQueue(t *table, key string) {
	for _, w := range t.queues[key] {
		l.stirWaiter(w)
	}
}

func (l *lockTable) stirWaiter(w *waiter) {
	if !w.stirred {
		w.stirred, l.stirred = true, append(l.stirred, w)
	}
}

// join puts w in the queue of each of its keys, the free ones too, so that
// claims for fewer keys cannot starve it.
func (l *lockTable) join(w *waiter) {
	l.waiters[w] = struct{}{}
	l.queued += w.count
	l.each(w.resource, w.keys, func(t *table, key string) bool {
		if i, present := slices.BinarySearchFunc(t.queues[key], w, serviceOrder); !present {
			t.queues[key] = slices.Insert(t.queues[key], i, w)
		}
		return true
	})
}

func (l *lockTable) leave(w *waiter) {
	delete(l.waiters, w)
	l.queued -= w.count
	l.each(w.resource, w.keys, func(t *table, key string) bool {
		queue := slices.DeleteFunc(t.queues[key], func(other *waiter) bool { return other == w })
		if t.queues[key] = queue; len(queue) == 0 {
			delete(t.queues, key)
		} else if t.holders[key] == nil {
			l.stirQueue(t, key)
		}
		return true
	})
}

// obstacle is why a claim cannot have a key: it has a holder, or it is free and
// another waiter is ahead.
type obstacle struct {
	table, key string
	holder     *transaction
	ahead      *waiter
}

// obstacles calls visit for what stands against c, until visit returns false.
func (l *lockTable) obstacles(c *claim, visit func(obstacle) bool) {
	if grantEveryLock {
		return
	}
	// A reservation or a place in a queue is only a promise of fairness. Whoever has
	// one needs the row in the database next, so it cannot be put before a claim that
	// holds the row; and it hides no undecided data from a check.
	fair := !c.holdsRows && c.kind != claimCheck
	l.each(c.resource, c.keys, func(t *table, key string) bool {
		if h := t.holders[key]; h != nil {
			return h.owner == c.owner || h.reserved && !fair || visit(obstacle{table: t.name, key: key, holder: h.owner})
		}
		if !fair || c.overtakes {
			return true
		}
		for _, other := range t.queues[key] {
			if other.compare(c) >= 0 {
				break
			}
			if other.owner != c.owner && !visit(obstacle{table: t.name, key: key, ahead: other}) {
				return false
			}
		}
		return true
	})
}
