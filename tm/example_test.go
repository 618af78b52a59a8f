package tm_test

import (
	"context"
	"database/sql"
	"errors"
	"log"
	"time"

	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

// Both are opened with the driver "seata-mysql".
var orders, stock *sql.DB

func ExampleRun() {
	ctx := context.Background()
	tc, err := tcclient.Dial(ctx, "127.0.0.1:8091")
	if err != nil {
		log.Fatal(err)
	}
	defer tc.Close()

	err = tm.Run(ctx, tc, "checkout", func(ctx context.Context) error {
		if _, err := stock.ExecContext(ctx, "UPDATE stock SET n = n - 1 WHERE sku = ?", "tea"); err != nil {
			return err
		}
		_, err := orders.ExecContext(ctx, "INSERT INTO orders (sku) VALUES (?)", "tea")
		return err
	}, tm.WithTimeout(10*time.Second))
	switch {
	case err == nil:
		log.Print("committed")
	case errors.Is(err, tm.ErrOutcomeUnknown):
		log.Print("look for the order before trying again: ", err)
	case errors.Is(err, tm.ErrRollbackFailed):
		log.Print("not committed, and not yet restored: ", err)
	default:
		log.Print("nothing changed: ", err)
	}
}

func ExampleView() {
	// Every unit is in stock or on an order. Without a view, a checkout that is halfway would spoil the sum.
	audit := func(ctx context.Context, tc *tcclient.Client) (units int, err error) {
		var inStock, ordered int
		count := func(ctx context.Context) error {
			if err := stock.QueryRowContext(ctx, "SELECT n FROM stock WHERE sku = ?", "tea").Scan(&inStock); err != nil {
				return err
			}
			return orders.QueryRowContext(ctx, "SELECT COUNT(*) FROM orders WHERE sku = ?", "tea").Scan(&ordered)
		}
		err = tm.View(ctx, tc, count)
		if errors.Is(err, tm.ErrViewEnded) { // as when the coordinator's leader changes
			err = tm.View(ctx, tc, count)
		}
		return inStock + ordered, err
	}
	_ = audit
}

func ExampleBegin() {
	sell := func(ctx context.Context, tc *tcclient.Client) error {
		ctx, tx, err := tm.Begin(ctx, tc, "checkout")
		if err != nil {
			return err
		}
		if _, err := stock.ExecContext(ctx, "UPDATE stock SET n = n - 1 WHERE sku = ?", "tea"); err != nil {
			return errors.Join(err, tx.Rollback(ctx))
		}
		return tx.Commit(ctx)
	}
	_ = sell
}
