package workload

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/seatamysql/seatamysql/bench/internal/tpcc"
)

// Ledger is what the clients were told had committed.
type Ledger struct {
	Commits   int64 `json:"commits"`
	SumA      int64 `json:"sumA"`
	SumB      int64 `json:"sumB"`
	NewOrders int64 `json:"newOrders"`
	Payments  int64 `json:"payments"`
}

// Add enters more commits.
func (l *Ledger) Add(more Ledger) {
	l.Commits += more.Commits
	l.SumA += more.SumA
	l.SumB += more.SumB
	l.NewOrders += more.NewOrders
	l.Payments += more.Payments
}

// balance is a number in a database. It changes by the sum of a ledger's entries, each times its weight.
type balance struct {
	database int
	sql      string
	weights  Ledger
}

func (b balance) explainedBy(l Ledger) int64 {
	w := b.weights
	return w.Commits*l.Commits + w.SumA*l.SumA + w.SumB*l.SumB + w.NewOrders*l.NewOrders + w.Payments*l.Payments
}

// Balances reads the numbers that the workload changes.
func (w *Workload) Balances(ctx context.Context, dbs [2]*sql.DB) ([]int64, error) {
	values := make([]int64, len(w.balances))
	for i, b := range w.balances {
		if err := dbs[b.database].QueryRowContext(ctx, b.sql).Scan(&values[i]); err != nil {
			return nil, err
		}
	}
	return values, nil
}

// Check fails unless the ledger explains how the balances have changed, and TPC-C's data is consistent.
func (w *Workload) Check(ctx context.Context, dbs [2]*sql.DB, before []int64, l Ledger) error {
	after, err := w.Balances(ctx, dbs)
	if err != nil {
		return err
	}
	for i, b := range w.balances {
		if got, want := after[i]-before[i], b.explainedBy(l); got != want {
			return fmt.Errorf("in %s, %q changed by %d, and the committed transactions explain %d", DatabaseNames()[b.database], b.sql, got, want)
		}
	}
	if w.TPCC == nil {
		return nil
	}
	return tpcc.Check(ctx, dbs[Left], DatabaseNames()[Right], w.TPCC.Size)
}
