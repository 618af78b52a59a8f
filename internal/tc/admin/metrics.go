package admin

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/seatamysql/seatamysql/internal/tc/cluster"
)

func (s *Server) metrics() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{&s.processStats}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	if s.node != nil {
		registry.MustRegister(nodeCollector{s.node})
	}
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// collector reports one consistent reading of the engine. No label holds a client's text.
type collector struct{ processStats *processStats }

func (c collector) Describe(out chan<- *prometheus.Desc) { prometheus.DescribeByCollect(c, out) }

func (c collector) Collect(out chan<- prometheus.Metric) {
	describe := func(name, help string) *prometheus.Desc { return prometheus.NewDesc("seata_tc_"+name, help, nil, nil) }
	counter := func(name string, n uint64, help string) {
		out <- prometheus.MustNewConstMetric(describe(name+"_total", help), prometheus.CounterValue, float64(n))
	}
	gauge := func(name string, n int, help string) {
		out <- prometheus.MustNewConstMetric(describe(name, help), prometheus.GaugeValue, float64(n))
	}
	s, _ := c.processStats.read()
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
	counter("views_cut_short", s.ViewsCutShort, "Views ended for their age, or for the commits that they held back.")
	gauge("transactions", s.Transactions, "Unfinished global transactions.")
	gauge("transactions_stuck", s.Stuck, "Global transactions that wait for an operator.")
	gauge("locks", s.Locks, "Row locks held or reserved.")
	gauge("lock_waiters", s.Waiters, "Lock requests that are waiting.")
	gauge("connections", s.Connections, "Client connections.")
	gauge("views", s.Views, "Open views.")
	gauge("held_commits", s.HeldCommits, "Committed transactions whose undo rows are kept for views.")

	var count uint64
	buckets := map[float64]uint64{}
	for i, n := range s.Latency.Counts {
		count += n
		if i < len(s.Latency.Counts)-1 {
			buckets[s.Latency.Bound(i).Seconds()] = count
		}
	}
	out <- prometheus.MustNewConstHistogram(describe("transaction_duration_seconds",
		"Time from begin until the commit is on disk or the rollback has finished."), count, s.Latency.Sum.Seconds(), buckets)
}

// nodeCollector reports what this node knows of its cluster.
type nodeCollector struct{ node *cluster.Node }

// Describe promises no fixed set of metrics, since only a leader reports on the other nodes.
func (nodeCollector) Describe(chan<- *prometheus.Desc) {}

func (c nodeCollector) Collect(out chan<- prometheus.Metric) {
	gauge := func(name string, labels prometheus.Labels, n uint64, help string) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("seata_tc_cluster_"+name, help, nil, labels), prometheus.GaugeValue, float64(n))
	}
	s := c.node.Status()
	leads := s.Leader == s.Self
	gauge("is_leader", nil, oneIf(leads), "1 if this node leads.")
	gauge("has_leader", nil, oneIf(s.Leader != ""), "1 if this node knows a leader.")
	gauge("ready", nil, oneIf(c.node.Ready() == nil), "1 if this node serves clients and counts towards a majority.")
	gauge("term", nil, s.Term, "Raft's term, which rises with each election.")
	gauge("commit_index", nil, s.Commit, "The last entry of the log that this node knows to be committed.")
	gauge("lag_entries", nil, s.Lag, "Committed entries that this node has not applied.")
	gauge("nodes", nil, uint64(len(s.Nodes)), "Nodes of the cluster, those that have not joined yet included.")
	if !leads {
		return
	}
	for _, node := range s.Nodes {
		labels := prometheus.Labels{"node": node.Addr}
		gauge("node_reachable", labels, oneIf(node.Reachable), "1 if the leader hears from the node.")
		gauge("node_lag_entries", labels, node.Lag, "Committed entries that the node lacks, as the leader knows it.")
	}
}

func oneIf(condition bool) uint64 {
	if condition {
		return 1
	}
	return 0
}
