package main

import (
	"context"
	"database/sql"
	"encoding/xml"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/bench/internal/tpcc"
	"github.com/seatamysql/seatamysql/bench/internal/workload"
)

type runnerFunc func(context.Context, workload.Job) (workload.Tally, error)

func (f runnerFunc) run(ctx context.Context, j workload.Job) (workload.Tally, error) {
	return f(ctx, j)
}

// TestSmoke leaves out the contenders that take long to build: Java, Apache's server and the first release.
func TestSmoke(t *testing.T) {
	s := selection{clients: filter{"1"}, networks: filter{"direct"}, noJava: true, warehouses: 2, scale: 0.01}
	heats, err := s.plan()
	require.NoError(t, err)
	for i, h := range heats {
		heats[i].Contenders = slices.DeleteFunc(h.Contenders, func(c contender) bool { return c == release })
	}
	size, err := tpcc.Scaled(s.warehouses, s.scale)
	require.NoError(t, err)
	contended := workload.Hot()
	contended.Rollbacks = 20
	shops := []contender{plain, at, xaMode}
	heats = append(heats,
		heat{contended, 4, true, []contender{atFloor, handXA, at, xaMode, tccMode}},
		heat{workload.SlowCall(), 10, false, []contender{handXA, at}},
		heat{workload.Only(tpcc.Delivery, size), 1, false, []contender{at}},
		heat{workload.Only(tpcc.OrderStatus, size), 1, false, []contender{at}},
		heat{workload.Only(tpcc.StockLevel, size), 1, false, []contender{at}},
		heat{workload.Mixed(size), 4, false, shops},
	)
	a := &arena{options: options{
		rounds: 1, turns: 1, duration: 10 * time.Millisecond, tpccDuration: 10 * time.Millisecond, binary: os.Getenv("BENCH_SEATA_TC"),
	}}
	defer a.close()
	require.NoError(t, a.open(t.Context(), heats))
	results, err := a.measure(t.Context(), heats)
	require.NoError(t, err)
	bars := 0
	for _, r := range results {
		for _, c := range r.Contenders {
			total := r.total(c)
			require.Positive(t, total.Done, "%s on %s", c, r.Workload.Name)
			require.Equal(t, r.Delayed, total.Used.DatabaseTrips > 0, "%s on %s", c, r.Workload.Name)
		}
		if !r.measuresOverhead() {
			bars += len(r.Contenders)
		}
	}
	setting, err := a.describe(t.Context(), 0)
	require.NoError(t, err)
	require.Contains(t, setting, "innodb_flush_log_at_trx_commit=1")
	require.NotContains(t, report{setting, results}.String(), "NaN")
	var svg struct {
		Bars []struct{} `xml:"path"`
	}
	require.NoError(t, xml.Unmarshal([]byte(chart(results)), &svg))
	require.Len(t, svg.Bars, bars)

	t.Run("each of TPC-C's conditions can fail", func(t *testing.T) { testConditions(t, a, size) })

	cheat := func(w *workload.Workload, database int, statement string, claimed workload.Ledger) error {
		run := runnerFunc(func(ctx context.Context, _ workload.Job) (workload.Tally, error) {
			_, err := a.referee[database].ExecContext(ctx, statement)
			return workload.Tally{Ledger: claimed}, err
		})
		return a.runTurn(t.Context(), &entrant{runner: run}, turn{heat: heat{Workload: w}}, new(sample))
	}
	t.Run("a contender that loses money is caught", func(t *testing.T) {
		err := cheat(workload.Transfer(), workload.Left, "UPDATE b SET m=m-1 WHERE id=1", workload.Ledger{Commits: 1, SumA: 1, SumB: 1})
		require.ErrorContains(t, err, "in bench_right")
	})
	t.Run("a contender that loses a whole order is caught", func(t *testing.T) {
		require.ErrorContains(t, cheat(workload.Mixed(size), workload.Left, "DO 0", workload.Ledger{NewOrders: 1}), "d_next_o_id")
	})
	t.Run("a contender that takes stock for no order is caught", func(t *testing.T) {
		err := cheat(workload.Mixed(size), workload.Right, "UPDATE stock SET s_ytd = s_ytd + 1 LIMIT 1", workload.Ledger{})
		require.ErrorContains(t, err, "across databases")
	})
}

func testConditions(t *testing.T, a *arena, size tpcc.Size) {
	// On one connection, the check sees damage that is never committed.
	session, err := sql.Open("mysql", dsns(a.mysql.Addr(), "&autocommit=0")[workload.Left])
	require.NoError(t, err)
	defer session.Close()
	session.SetMaxOpenConns(1)
	for damage, conditions := range map[string][]string{
		"UPDATE district SET d_ytd = d_ytd + 1 LIMIT 1":                 {"condition 1:", "condition 9:"},
		"UPDATE district SET d_next_o_id = d_next_o_id + 1 LIMIT 1":     {"condition 2:"},
		"INSERT INTO new_order VALUES (1, 1, 1), (1, 1, 3)":             {"condition 3:", "condition 5:", "condition 11:"},
		"DELETE FROM order_line WHERE ol_o_id = 1 LIMIT 1":              {"condition 4:", "condition 6:"},
		"UPDATE order_line SET ol_delivery_d = NULL WHERE ol_o_id = 1":  {"condition 7:"},
		"DELETE FROM history LIMIT 1":                                   {"condition 8:", "condition 9:", "condition 10:"},
		"UPDATE customer SET c_ytd_payment = c_ytd_payment + 1 LIMIT 1": {"condition 12:"},
	} {
		_, err := session.ExecContext(t.Context(), damage)
		require.NoError(t, err)
		found := tpcc.Check(t.Context(), session, workload.DatabaseNames()[workload.Right], size)
		_, err = session.ExecContext(t.Context(), "ROLLBACK")
		require.NoError(t, err)
		for _, condition := range conditions {
			require.ErrorContains(t, found, condition, damage)
		}
	}
}
