package engine

import (
	"strings"
	"sync/atomic"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// An empty table is kept for reuse, unless it grew large or there are many.
const (
	keptTables    = 1024
	keptTableSize = 4096
)

// keysPerStride is how many keys of a list count as one step of Engine.Progress.
const keysPerStride = 1024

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
	queues  map[string]*queue // of the keys that have waiters
	large   bool
}

type lockTable struct {
	tables  map[tableKey]*table
	count   int // keys held or reserved
	queued  int // keys waited for
	waiters map[*waiter]struct{}
	tickets uint64
	woken   wakeList
	search  cycleSearch
	steps   uint64        // counts the work on queues, which is done in slices
	strides atomic.Uint64 // through long lists of keys; it is read without the mutex
}

// each calls visit for the keys until it returns false. Calls must not nest.
func (l *lockTable) each(resource, keys string, visit func(t *table, key string) bool) {
	var t *table
	visited := 0
	for name, key := range protocol.LockKeys(keys) {
		visited++
		if visited%keysPerStride == 0 {
			l.strides.Add(1)
		}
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
			holders:  map[string]*hold{}, queues: map[string]*queue{},
		}
		l.tables[t.tableKey] = t
	}
	return t
}

// queue returns the key's queue, which it creates if need be.
func (t *table) queue(key string) *queue {
	q := t.queues[key]
	if q == nil {
		// The queue may outlive the claim that key is a slice of.
		q = &queue{table: t, key: strings.Clone(key), hold: t.holders[key]}
		t.queues[q.key] = q
	}
	return q
}

func (l *lockTable) tidy(t *table) {
	if t == nil {
		return
	}
	size := len(t.holders) + len(t.queues)
	t.large = t.large || size > keptTableSize
	if size == 0 && (t.large || len(l.tables) > keptTables || len(t.name) > MaxName) {
		delete(l.tables, t.tableKey)
	}
}

// take gives h the keys that are free, and, unless h is itself a reservation,
// those that are only reserved.
func (l *lockTable) take(h *hold) {
	contended := false
	l.each(h.resource, h.keys, func(t *table, key string) bool {
		switch previous := t.holders[key]; {
		case previous == nil:
			l.count++
		case previous.reserved && (!h.reserved || previous.owner != h.owner):
			previous.taken--
			if previous.owner != h.owner {
				previous.owner.ticket = previous.ticket
			}
		default:
			return true
		}
		t.holders[key] = h
		h.taken++
		if q := t.queues[key]; q != nil {
			q.hold = h
			contended = true
		}
		return true
	})
	if contended && len(h.owner.waiters) > 0 {
		// The transaction's other claims may want these keys, and others now wait for those claims.
		for _, w := range h.owner.waiters {
			l.wake(w)
		}
		l.search.suspect(h.owner)
	}
}

func (e *Engine) release(h *hold) {
	l := &e.locks
	if h.taken > 0 {
		l.each(h.resource, h.keys, func(t *table, key string) bool {
			if t.holders[key] == h {
				delete(t.holders, key)
				l.count--
				h.taken--
				l.freed(t.queues[key])
			}
			return h.taken > 0
		})
	}
	if h.reserved {
		e.heldBytes -= len(h.keys)
		h.keys = ""
	}
}

// freed wakes those who may have a key that has lost its holder. q is nil if nobody waits.
func (l *lockTable) freed(q *queue) {
	if q != nil {
		q.hold = nil
		l.promise(q)
		l.wakeUnordered(q, q.unordered.first())
	}
}

// rollingBack wakes the waiters that may hold rows which the rollback of h needs.
func (l *lockTable) rollingBack(h *hold) {
	if len(l.waiters) == 0 || h.taken == 0 {
		return
	}
	l.each(h.resource, h.keys, func(t *table, key string) bool {
		if q := t.queues[key]; q != nil {
			l.wakeUnordered(q, q.unordered.first())
		}
		return true
	})
}
