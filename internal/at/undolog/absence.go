package undolog

import (
	"maps"
	"sync"
	"time"
)

const (
	// swapTime is how long a table may be absent before it counts as dropped. An online schema change renames it away for a moment.
	swapTime = 10 * time.Second
	// forgetAbsence is when a branch that has not been sent again is taken to have ended elsewhere.
	forgetAbsence = time.Hour
)

// absences remembers since when each rollback has been missing a table. It is safe for concurrent use.
type absences struct {
	mu    sync.Mutex
	since map[int64]time.Time // by branch
}

// note takes the outcome of an attempt, and reports whether it missed a table that may yet come back.
func (a *absences) note(e *Entry, absent bool, now time.Time) (passing bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	since, known := a.since[e.BranchID]
	if !absent || known && now.Sub(since) >= swapTime {
		delete(a.since, e.BranchID)
		return false
	}
	if a.since == nil {
		a.since = map[int64]time.Time{}
	}
	if !known {
		maps.DeleteFunc(a.since, func(_ int64, at time.Time) bool { return now.Sub(at) > forgetAbsence })
		a.since[e.BranchID] = now
	}
	return true
}
