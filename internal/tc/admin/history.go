package admin

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/engine"
)

const (
	samplePeriod = 2 * time.Second
	historySpan  = 5 * time.Minute
	maxSamples   = int(historySpan / samplePeriod)
)

// Sample describes the transactions that ended in the period before Time.
// The latencies are estimates from buckets, and zero if none ended.
type Sample struct {
	Time                time.Time `json:"time"`
	CommittedPerSecond  float64   `json:"committed_per_second"`
	RolledBackPerSecond float64   `json:"rolled_back_per_second"`
	P50Seconds          float64   `json:"p50_seconds"`
	P99Seconds          float64   `json:"p99_seconds"`
}

// history turns the engine's counters into rates for the last minutes.
type history struct {
	mu      sync.Mutex
	at      time.Time
	last    engine.Stats
	samples []Sample
}

func (h *history) follow(ctx context.Context, t *processStats) {
	ticker := time.NewTicker(samplePeriod)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			h.sample(t)
		case <-ctx.Done():
			return
		}
	}
}

// sample leaves out the periods in which a node does not lead: the cluster was not idle in those.
func (h *history) sample(t *processStats) {
	stats, leads := t.read()
	if leads {
		h.add(time.Now(), stats)
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.at, h.last = time.Now(), stats
}

func (h *history) add(now time.Time, stats engine.Stats) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if seconds := now.Sub(h.at).Seconds(); !h.at.IsZero() && seconds > 0 {
		latency := stats.Latency
		for i, n := range h.last.Latency.Counts {
			latency.Counts[i] -= n
		}
		h.samples = append(h.samples[max(len(h.samples)+1-maxSamples, 0):], Sample{
			Time:                now.UTC(),
			CommittedPerSecond:  float64(stats.Committed-h.last.Committed) / seconds,
			RolledBackPerSecond: float64(stats.RolledBack-h.last.RolledBack) / seconds,
			P50Seconds:          quantile(latency, 0.5), P99Seconds: quantile(latency, 0.99),
		})
	}
	h.at, h.last = now, stats
}

func (h *history) recent() []Sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.DeleteFunc(append([]Sample{}, h.samples...), func(s Sample) bool { return h.at.Sub(s.Time) > historySpan })
}

// quantile interpolates within a bucket, as Prometheus does, and returns seconds.
func quantile(h engine.Histogram, q float64) float64 {
	var rank, lower float64
	for _, n := range h.Counts {
		rank += q * float64(n)
	}
	if rank == 0 {
		return 0
	}
	for i, n := range h.Counts[:len(h.Counts)-1] {
		upper := h.Bound(i).Seconds()
		if rank <= float64(n) {
			return lower + (upper-lower)*rank/float64(n)
		}
		rank, lower = rank-float64(n), upper
	}
	return lower
}
