package tpcc

import (
	"context"
	"database/sql"
)

// delivery follows 2.7.4, with all districts in one transaction. The terminal waits for it.
func delivery(ctx context.Context, tx *sql.Tx, in Input) error {
	for d := 1; d <= districtsPerWarehouse; d++ {
		oldest, err := firstColumn[int](ctx, tx, lockOldestOrder, in.warehouse, d)
		if err != nil {
			return err
		}
		if len(oldest) == 0 {
			continue
		}
		if err := deliver(ctx, tx, in.warehouse, d, oldest[0], in.carrier); err != nil {
			return err
		}
	}
	return nil
}

// deliver writes rows before it reads them, since the order may be newer than the transaction's snapshot.
func deliver(ctx context.Context, tx *sql.Tx, w, d, order, carrier int) error {
	if _, err := tx.ExecContext(ctx, deleteNewOrder, w, d, order); err != nil {
		return err
	}
	if _, err := tx.ExecContext(ctx, setCarrier, carrier, w, d, order); err != nil {
		return err
	}
	customer, err := firstValue[int](ctx, tx, readOrderer, w, d, order)
	if err != nil {
		return err
	}
	if _, err := tx.ExecContext(ctx, deliverLines, now(), w, d, order); err != nil {
		return err
	}
	total, err := firstValue[float64](ctx, tx, sumLines, w, d, order)
	if err != nil {
		return err
	}
	_, err = tx.ExecContext(ctx, billCustomer, total, w, d, customer)
	return err
}
