// Shop buys twice across three databases. The first purchase commits. The second
// fails at its last step, and its first two are undone. Run it with `make demo`.
package main

import (
	"context"
	"database/sql"
	"errors"

	_ "github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/examples/internal/shop"
	"github.com/seatamysql/seatamysql/examples/internal/stage"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

func main() { stage.Main(run) }

func run(ctx context.Context, s *stage.Stage) error {
	dbs := map[string]*sql.DB{}
	for _, name := range shop.Tables() {
		dsn, err := s.Database(ctx, name, shop.Setup(name)...)
		if err != nil {
			return err
		}
		db, err := sql.Open("seata-mysql", dsn+"?seataTC="+s.Coordinator)
		if err != nil {
			return err
		}
		defer db.Close()
		if err := undo.Migrate(ctx, db); err != nil {
			return err
		}
		dbs[name] = db
	}
	tc, err := tcclient.Dial(ctx, s.Coordinator)
	if err != nil {
		return err
	}
	defer tc.Close()

	if err := s.Show(ctx, "Before:", shop.Tables()...); err != nil {
		return err
	}
	for _, p := range []shop.Purchase{shop.Teapots(2), shop.Teapots(3)} {
		s.Printf("\n== Buy %d teapots for %d ==\n", p.Count, p.Count*shop.Price)

		err := tm.Run(ctx, tc, "purchase", func(ctx context.Context) error {
			if err := shop.AddOrder(ctx, dbs["orders"], p); err != nil {
				return err
			}
			if err := shop.TakeStock(ctx, dbs["stock"], p); err != nil {
				return err
			}
			if err := showProgress(ctx, s, dbs); err != nil {
				return err
			}
			if err := showReads(ctx, s, tc, dbs); err != nil {
				return err
			}
			return shop.Charge(ctx, dbs["account"], p.Customer, p.Count*shop.Price)
		})

		outcome := "Committed:"
		if errors.Is(err, shop.ErrNoMoney) && !errors.Is(err, tm.ErrRollbackFailed) {
			outcome = "Rolled back (" + err.Error() + "):"
		} else if err != nil {
			return err
		}
		if err := s.Show(ctx, outcome, shop.Tables()...); err != nil {
			return err
		}
	}
	return nil
}

func showProgress(ctx context.Context, s *stage.Stage, dbs map[string]*sql.DB) error {
	if err := s.Show(ctx, "During, with two steps committed locally and the payment to come:", shop.Tables()...); err != nil {
		return err
	}
	s.Printf("Their undo records:\n")
	for _, name := range shop.Tables() {
		changes, err := undo.Read(ctx, dbs[name], tm.XID(ctx))
		if err != nil {
			return err
		}
		for _, change := range changes {
			s.Printf("  %s\n", change)
		}
	}
	return nil
}

// showReads counts the teapots as another user would, who is not in the purchase.
func showReads(ctx context.Context, s *stage.Stage, tc *tcclient.Client, dbs map[string]*sql.DB) error {
	count := func(ctx context.Context, reader string) error {
		var ordered, inStock int
		err := errors.Join(
			dbs["orders"].QueryRowContext(ctx, "SELECT COALESCE(SUM(count), 0) FROM orders").Scan(&ordered),
			dbs["stock"].QueryRowContext(ctx, "SELECT count FROM stock WHERE sku = 'teapot'").Scan(&inStock))
		if err == nil {
			s.Printf("  %-13s %d ordered, %d in stock\n", reader, ordered, inStock)
		}
		return err
	}
	s.Printf("What others read meanwhile:\n")
	outside := tm.WithXID(ctx, "")
	if err := count(outside, "a plain read"); err != nil {
		return err
	}
	return tm.View(outside, tc, func(ctx context.Context) error { return count(ctx, "in a view") })
}
