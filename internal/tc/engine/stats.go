package engine

import "time"

// Stats are counters since the start, and gauges.
type Stats struct {
	Begun, Committed, RolledBack uint64
	TimedOut                     uint64 // of those rolled back
	Branches                     uint64
	Conflicts                    uint64 // lock requests refused, deadlocks included
	Waits, Deadlocks             uint64
	Retries                      uint64 // of phase two
	Refused                      uint64 // requests beyond a limit
	Syncs                        uint64 // group commits that someone waited for
	ViewsCutShort                uint64 // ended by their age, or by what they held back

	Transactions int // unfinished, without those that wait for views alone
	Stuck        int // of those
	Locks        int // held or reserved
	Waiters      int
	Connections  int
	Views        int // open
	HeldCommits  int // whose undo rows are kept for views

	// Latency runs from a transaction's begin until its commit is on disk or its rollback has finished.
	Latency Histogram
}

// Histogram counts durations in buckets whose bounds double.
type Histogram struct {
	// Counts[i] is the number above Bound(i-1) and up to Bound(i). The last has no upper bound.
	Counts [20]uint64
	Sum    time.Duration
}

// Bound is the upper bound of bucket i: 250µs, 500µs, 1ms and so on to about a minute.
func (Histogram) Bound(i int) time.Duration { return 250 * time.Microsecond << i }

func (h *Histogram) add(d time.Duration) {
	i := 0
	for i < len(h.Counts)-1 && d > h.Bound(i) {
		i++
	}
	h.Counts[i]++
	h.Sum += d
}

// Stats returns the current figures.
func (e *Engine) Stats() Stats {
	e.mu.Lock()
	defer e.unlock()
	s := e.stats
	s.Transactions, s.Locks, s.Waiters = len(e.transactions), e.locks.count, len(e.locks.waiters)
	s.Views, s.HeldCommits = len(e.views.byID), len(e.held.queue)
	for _, t := range e.transactions {
		if status, _ := t.status(); status.IsStuck() {
			s.Stuck++
		}
	}
	return s
}
