package engine

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/store"
)

// An id is 10 bits of worker, 41 of milliseconds and 12 of sequence, as in Seata.
const (
	workerShift = 53
	timeShift   = 12
	idEpochMS   = 1588435200000 // May 2020, as in Seata

	// ceilingLead is how far the stored ceiling runs ahead: hours of ids at full speed.
	ceilingLead = 1 << 28
	// maxSkip bounds the random number of ids that a start leaves out. Without that, a restored copy
	// of the directory could issue the same ids as the original did after the copy was made.
	maxSkip = 1 << 34
	// maxRuns bounds the starts that are remembered. Ids of earlier ones count as another store's.
	maxRuns = 256
)

// ids counts up from the clock, or from the stored ceiling if that is higher, so
// that no id repeats even if the clock goes back.
type ids struct {
	next    int64
	ceiling int64       // the latest, which may not be on disk yet
	runs    []store.Run // oldest first; the last is the current one
}

func newIDs(state *store.State, now time.Time) ids {
	meta := state.Meta
	worker := meta.Ceiling >> workerShift
	if meta.Ceiling == 0 {
		worker = 1 + rand.Int64N(1023) // tells this store's xids from another's
	}
	elapsed := min(max(now.UnixMilli()-idEpochMS, 0), 1<<40)
	next := max(meta.Ceiling, worker<<workerShift|elapsed<<timeShift) + rand.Int64N(maxSkip)
	runs := append(earlierRuns(state), store.Run{First: next})
	return ids{next: next, runs: runs[max(len(runs)-maxRuns, 0):]}
}

// earlierRuns returns the stored runs, with the last one closed.
func earlierRuns(state *store.State) []store.Run {
	meta, runs := state.Meta, state.Meta.Runs
	switch {
	case meta.Ceiling == 0:
		return nil
	case len(runs) > 0:
	case len(state.Pages) < maxPages:
		// Version 1 kept no runs. While it has forgotten nothing, its horizon is its first id.
		runs = []store.Run{{First: meta.Horizon}}
	default:
		runs = []store.Run{{First: meta.Ceiling >> workerShift << workerShift}}
	}
	last := &runs[len(runs)-1]
	last.End = highestID(state) + 1
	last.Ceiling = meta.Ceiling
	return runs
}

// highestID returns the highest transaction id of which the store has a trace.
func highestID(state *store.State) (highest int64) {
	for _, t := range state.Transactions {
		highest = max(highest, t.ID)
	}
	for number, page := range state.Pages {
		for id := (number+1)*store.PageSize - 1; id > highest && id >= number*store.PageSize; id-- {
			if outcomeIn(page, id) != 0 {
				highest = id
			}
		}
	}
	return highest
}

// first returns the id that this start began with, which no other start shares.
func (i *ids) first() int64 { return i.runs[len(i.runs)-1].First }

func (i *ids) isCurrent(id int64) bool { return i.first() <= id && id < i.next }

// surelyIssued reports whether id is this store's, and not another's or that of a later life of
// the directory that this one was copied from.
func (i *ids) surelyIssued(id int64) bool {
	return i.isCurrent(id) || slices.ContainsFunc(i.runs, func(r store.Run) bool { return r.First <= id && id < r.End })
}

// mayHaveIssued also accepts the ids that a run was free to issue without leaving a trace.
func (i *ids) mayHaveIssued(id int64) bool {
	return i.isCurrent(id) || slices.ContainsFunc(i.runs, func(r store.Run) bool { return r.First <= id && id < r.Ceiling })
}

// newID raises the ceiling when half of its lead is used. The other half outlasts any
// write, since the limit on transactions stops clients long before.
func (e *Engine) newID() int64 {
	if e.ids.ceiling-e.ids.next < ceilingLead/2 {
		e.raiseCeiling()
		e.journal.flush()
	}
	e.ids.next++
	return e.ids.next - 1
}

// newIDBlock returns the first of size consecutive ids, which is a multiple of size.
func (e *Engine) newIDBlock(size int64) int64 {
	e.ids.next += (size - e.ids.next%size) % size
	first := e.newID()
	e.ids.next = first + size
	return first
}

func (e *Engine) raiseCeiling() {
	e.ids.ceiling = e.ids.next + ceilingLead
	e.saveMeta()
}

func (e *Engine) saveMeta() {
	e.journal.batch.PutMeta(store.Meta{Ceiling: e.ids.ceiling, Horizon: e.outcomes.horizon, Runs: e.ids.runs})
}
