package main

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/rig"
)

// report is all that a run found. It prints as Markdown.
type report struct {
	Setting string
	Results []result
}

func (r report) String() string {
	return r.Setting + "\n\n" + headline(r.Results) + remarks(r.Results) + details(r.Results)
}

// describe says what the run was on, with the settings that the server itself reports.
func (a *arena) describe(ctx context.Context, stolen float64) (string, error) {
	var server string
	err := a.referee[0].QueryRowContext(ctx, `SELECT CONCAT(IF(VERSION() LIKE '%MariaDB%', 'MariaDB ', 'MySQL '), SUBSTRING_INDEX(VERSION(), '-', 1),
		IF(@@log_bin, CONCAT(' with its binary log, sync_binlog=', @@sync_binlog, ' and'), ' with no binary log and'),
		' innodb_flush_log_at_trx_commit=', @@innodb_flush_log_at_trx_commit)`).Scan(&server)
	storage := "on a disk"
	if rig.InMemory(a.dir) {
		storage = "**in memory**"
	}
	text := fmt.Sprintf("%s, %s; %d cores, of whose time the hypervisor took %.0f%%; %s. Rounds: %d, of %v for each contender.",
		server, storage, runtime.NumCPU(), 100*stolen, runtime.Version(), a.rounds, a.duration)
	if a.tpccSize.Warehouses > 0 {
		text += fmt.Sprintf(" TPC-C has %v, and %s.", a.tpccDuration, a.tpccSize)
	}
	return text, err
}

// number shows three significant digits at least, and no exponent.
func number(v float64) string {
	decimals := 0
	for limit := 100.0; v < limit && decimals < 2; limit /= 10 {
		decimals++
	}
	return strconv.FormatFloat(v, 'f', decimals, 64)
}

func row(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

// header starts a table whose first columns are text, and the rest numbers.
func header(text int, cells ...string) string {
	return row(cells...) + strings.Repeat("|---", text) + strings.Repeat("|--:", len(cells)-text) + "|\n"
}

// headline returns the table of AT mode against those others that ran.
func headline(results []result) string {
	results = slices.DeleteFunc(slices.Clone(results), func(r result) bool { return !r.has(at) })
	if len(results) == 0 {
		return ""
	}
	type column struct {
		rival contender
		title string
	}
	columns := slices.DeleteFunc([]column{
		{handXA, "÷ XA by hand"}, {plain, "÷ plain driver"}, {xaMode, "÷ XA mode"}, {java, "÷ Java client"}, {release, "÷ first release"},
	}, func(c column) bool {
		return !slices.ContainsFunc(results, func(r result) bool { return r.has(c.rival) })
	})
	titles := []string{"Workload", "Load", "AT, a second"}
	for _, c := range columns {
		titles = append(titles, c.title)
	}
	table := header(2, titles...)
	for _, r := range results {
		cells := []string{r.Workload.Name, r.load(), number(r.over(at, sample.rate).median)}
		for _, c := range columns {
			cell := ""
			if r.has(c.rival) {
				cell = r.ratio(at, c.rival).String()
			}
			cells = append(cells, cell)
		}
		table += row(cells...)
	}
	return table + "\n"
}

// remarks returns the notes that go under the headline table.
func remarks(results []result) string {
	text := "A ratio is the median of the rounds, with their range. " + disagreement + " marks one with a round that is more than a tenth from the median.\n\n"
	for _, r := range results {
		if r.has(outside) && r.has(plain) {
			text += fmt.Sprintf("- Outside a global transaction, at %s, this driver has %s of the plain one's rate.\n", r.load(), r.ratio(outside, plain))
		}
	}
	for _, c := range []contender{at, xaMode, java} {
		var sum sample
		for _, r := range results {
			if r.Workload.TPCC != nil {
				total := r.total(c)
				sum.Add(total.Setbacks)
				sum.Ran += total.Ran
			}
		}
		if sum.Ran > 0 {
			text += fmt.Sprintf("- %s: of %d TPC-C transactions, %d were retried, after %d aborted attempts, of which %d waited out the lock timeout.\n",
				c.title(), sum.Ran, sum.Retried, sum.Aborted, sum.TimedOut)
		}
	}
	return text
}

// details returns a table for each workload.
func details(results []result) string {
	var text strings.Builder
	for i, r := range results {
		if i == 0 || r.Workload.Name != results[i-1].Workload.Name {
			text.WriteString("\n### " + r.Workload.Name + "\n\n" + header(2,
				"Load", "Contender", "A second", "÷ first row", "ms: p50, p99, slowest", "Ran", "Rollbacks asked", "Retried", "Aborted", "Lock timeouts",
				"CPU µs: client + coordinator + database", "Round trips: database + coordinator"))
		}
		load := r.load()
		for _, c := range r.Contenders {
			text.WriteString(detail(r, c, load))
			load = ""
		}
	}
	return text.String()
}

func detail(r result, c contender, load string) string {
	total := r.total(c)
	millis := func(d time.Duration) float64 { return d.Seconds() * 1000 }
	p50 := r.over(c, func(s sample) float64 { return millis(s.P50) }).median
	p99 := r.over(c, func(s sample) float64 { return millis(s.P99) }).median
	used, done := total.Used, int64(total.Done)
	cpu := fmt.Sprintf("%d + %d + %d", used.ClientCPU.Microseconds()/done, used.CoordinatorCPU.Microseconds()/done, used.DatabaseCPU.Microseconds()/done)
	trips := ""
	if r.Delayed {
		trips = fmt.Sprintf("%.1f + %.1f", float64(used.DatabaseTrips)/float64(done), float64(used.CoordinatorTrips)/float64(done))
	}
	return row(load, c.title(), number(r.over(c, sample.rate).median), r.ratio(c, r.Contenders[0]).String(),
		number(p50)+", "+number(p99)+", "+number(millis(total.Slowest)),
		strconv.Itoa(total.Ran), strconv.Itoa(total.Asked), strconv.Itoa(total.Retried), strconv.Itoa(total.Aborted), strconv.Itoa(total.TimedOut), cpu, trips)
}
