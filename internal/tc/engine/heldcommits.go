package engine

import (
	"runtime"
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const (
	maxHeldCommits = 50_000
	// releaseSlice is how many commits are released before other requests get a turn.
	releaseSlice = 128
)

// heldCommits are the committed transactions whose undo rows a view may still need. None of their
// AT branches is delivered, since one delivery deletes all of a transaction's rows in its database.
// Their status stays AsyncCommitting, on which no client's sweeper acts.
type heldCommits struct {
	queue []*transaction // in the order of their commits
	// parked are those that have nothing else left to do. They are here instead of in
	// Engine.transactions, so that they cost a tick nothing and take no new transaction's place.
	parked map[int64]*transaction
	total  weight        // of all that have ever been held
	wake   chan struct{} // starts releaseLoop
}

// weight is what held commits take up.
type weight struct{ commits, bytes int64 }

// heldLimit is the most that a view may hold back. It leaves writers most of their own limits.
func (e *Engine) heldLimit() weight {
	return weight{commits: int64(min(maxHeldCommits, e.config.Limits.Transactions/2)), bytes: maxHeldBytes / 4}
}

func (e *Engine) holdsTooMuch(v *view) bool {
	limit, total := e.heldLimit(), e.held.total
	return total.commits-v.held.commits > limit.commits || total.bytes-v.held.bytes > limit.bytes
}

func (b *branch) hasUndoRow() bool {
	return b.Type == protocol.BranchAT && b.Data != protocol.LocksOnly
}

func (t *transaction) hasUndoRows() bool {
	return slices.ContainsFunc(t.branches, (*branch).hasUndoRow)
}

// holdCommit places a commit that has just become durable after every open view.
func (e *Engine) holdCommit(t *transaction) {
	t.viewsBefore = e.views.opened
	for _, b := range t.branches {
		e.views.branchDecided(b)
	}
	if e.views.oldest() == nil || !t.hasUndoRows() {
		return
	}
	t.held = true
	e.held.queue = append(e.held.queue, t)
	e.held.total.commits++
	for _, b := range t.branches {
		e.held.total.bytes += int64(len(b.Keys) + len(b.Data))
	}
	for v := e.views.oldest(); v != nil && e.holdsTooMuch(v); v = e.views.oldest() {
		e.views.end(v, viewHeldTooMuch)
		e.stats.ViewsCutShort++
	}
	if e.mayRelease() {
		e.held.releaseSoon() // not here, where t's caller still waits for its answer
	}
}

// parkIfIdle sets a held commit aside once only its undo rows are left.
func (e *Engine) parkIfIdle(t *transaction) {
	deliverable := func(b *branch) bool { return b.Type != protocol.BranchAT }
	if len(t.listeners) == 0 && !slices.ContainsFunc(t.branches, deliverable) {
		delete(e.transactions, t.ID)
		e.held.parked[t.ID] = t
	}
}

// mayRelease reports whether no view needs the oldest held commit.
func (e *Engine) mayRelease() bool {
	if len(e.held.queue) == 0 {
		return false
	}
	v := e.views.oldest()
	return v == nil || !v.precedes(e.held.queue[0])
}

// releaseCommits resumes the commits that no view needs any more. It leaves all but a slice to releaseLoop.
func (e *Engine) releaseCommits() {
	for released := 0; e.mayRelease(); released++ {
		if released == releaseSlice {
			e.held.releaseSoon()
			return
		}
		t := e.held.queue[0]
		e.held.queue[0] = nil
		e.held.queue = e.held.queue[1:]
		t.held = false
		delete(e.held.parked, t.ID)
		e.transactions[t.ID] = t
		e.drive(t, time.Now())
	}
}

func (h *heldCommits) releaseSoon() {
	select {
	case h.wake <- struct{}{}:
	default:
	}
}

func (e *Engine) releaseLoop() {
	for {
		select {
		case <-e.held.wake:
		case <-e.stop:
			return
		}
		e.mu.Lock()
		e.releaseCommits()
		e.unlock()
		runtime.Gosched()
	}
}
