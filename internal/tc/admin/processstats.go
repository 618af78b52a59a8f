package admin

import (
	"context"
	"sync"

	"github.com/seatamysql/seatamysql/internal/tc/cluster"
	"github.com/seatamysql/seatamysql/internal/tc/engine"
)

// processStats holds this process's own figures. A node has a new engine for each term in which it leads, and
// none in between. Its counters add up all of those, so they never fall, and its gauges are the present one's.
type processStats struct {
	mu      sync.Mutex
	present *engine.Engine // nil on a node that does not lead
	past    engine.Stats   // the counters of earlier engines
}

// follow takes up each engine of the node, until ctx ends or the node stops.
func (t *processStats) follow(ctx context.Context, node *cluster.Node) {
	for ctx.Err() == nil {
		leader, err := node.AwaitLeader(ctx)
		if err != nil {
			return
		}
		t.replace(leader.Engine)
		select {
		case <-leader.Context().Done():
		case <-ctx.Done():
		}
		t.replace(nil)
	}
}

func (t *processStats) replace(next *engine.Engine) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.present != nil {
		t.past = addCounters(t.past, t.present.Stats())
	}
	t.present = next
}

// read returns the figures, and whether this process runs an engine now.
func (t *processStats) read() (stats engine.Stats, leads bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.present == nil {
		return t.past, false
	}
	return addCounters(t.present.Stats(), t.past), true
}

// with returns the figures of e, the engine that leads now, which follow may not have taken up yet.
func (t *processStats) with(e *engine.Engine) engine.Stats {
	t.mu.Lock()
	defer t.mu.Unlock()
	return addCounters(e.Stats(), t.past)
}

// addCounters returns sum with the counters of more added, and its gauges as they are.
func addCounters(sum, more engine.Stats) engine.Stats {
	sum.Begun += more.Begun
	sum.Committed += more.Committed
	sum.RolledBack += more.RolledBack
	sum.TimedOut += more.TimedOut
	sum.Branches += more.Branches
	sum.Conflicts += more.Conflicts
	sum.Waits += more.Waits
	sum.Deadlocks += more.Deadlocks
	sum.Retries += more.Retries
	sum.Refused += more.Refused
	sum.Syncs += more.Syncs
	sum.ViewsCutShort += more.ViewsCutShort
	sum.Latency.Sum += more.Latency.Sum
	for i, n := range more.Latency.Counts {
		sum.Latency.Counts[i] += n
	}
	return sum
}
