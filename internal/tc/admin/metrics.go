package admin

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/seatamysql/seatamysql/internal/tc/engine"
)

func metricsHandler(e *engine.Engine) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{e}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// collector reports one consistent reading of the engine. No label holds a client's text.
type collector struct{ engine *engine.Engine }

func (c collector) Describe(out chan<- *prometheus.Desc) { prometheus.DescribeByCollect(c, out) }

func (c collector) Collect(out chan<- prometheus.Metric) {
	describe := func(name, help string) *prometheus.Desc { return prometheus.NewDesc("seata_tc_"+name, help, nil, nil) }
	counter := func(name string, n uint64, help string) {
		out <- prometheus.MustNewConstMetric(describe(name+"_total", help), prometheus.CounterValue, float64(n))
	}
	gauge := func(name string, n int, help string) {
		out <- prometheus.MustNewConstMetric(describe(name, help), prometheus.GaugeValue, float64(n))
	}
	s := c.engine.Stats()
	counter("transactions_begun", s.Begun, "Global transactions begun.")
	counter("transactions_committed", s.Committed, "Global transactions committed.")
	counter("transactions_rolled_back", s.RolledBack, "Global transactions rolled back, timeouts included.")
	counter("transactions_timed_out", s.TimedOut, "Global transactions rolled back at their timeout.")
	counter("branches", s.Branches, "Branches registered.")
	counter("lock_waits", s.Waits, "Lock requests that had to wait.")
	counter("lock_conflicts", s.Conflicts, "Lock requests refused, deadlocks included.")
	counter("deadlocks", s.Deadlocks, "Cycles of waiters broken.")
	counter("phase_two_retries", s.Retries, "Phase-two requests that failed and will be sent again.")
	counter("limit_refusals", s.Refused, "Requests beyond a limit.")
	counter("syncs", s.Syncs, "Syncs of the data directory that a request waited for.")
	gauge("transactions", s.Transactions, "Unfinished global transactions.")
	gauge("transactions_stuck", s.Stuck, "Global transactions that wait for an operator.")
	gauge("locks", s.Locks, "Row locks held or reserved.")
	gauge("lock_waiters", s.Waiters, "Lock requests that are waiting.")
	gauge("connections", s.Connections, "Client connections.")

	var count uint64
	buckets := map[float64]uint64{}
	for i, n := range s.Latency.Counts {
		if count += n; i < len(s.Latency.Counts)-1 {
			buckets[s.Latency.Bound(i).Seconds()] = count
		}
	}
	out <- prometheus.MustNewConstHistogram(describe("transaction_duration_seconds",
		"Time from begin until the commit is on disk or the rollback has finished."), count, s.Latency.Sum.Seconds(), buckets)
}
