package tpcc

import (
	"context"
	"database/sql"
	"fmt"
)

// orderStatus follows 2.6.2.
func orderStatus(ctx context.Context, tx *sql.Tx, c customerKey) error {
	id, err := c.find(ctx, tx)
	if err != nil {
		return err
	}
	if _, err := firstValue[float64](ctx, tx, readBalance, c.warehouse, c.district, id); err != nil {
		return err
	}
	order, err := firstValue[int](ctx, tx, readLastOrder, c.warehouse, c.district, id)
	if err != nil {
		return err
	}
	_, err = firstValue[int](ctx, tx, readLines, c.warehouse, c.district, order)
	return err
}

// stockLevel follows 2.8.2, which asks for no common snapshot. The application joins the two databases.
func (s Shop) stockLevel(ctx context.Context, in Input) error {
	next, err := firstValue[int](ctx, s.Orders, readNextOrder, in.warehouse, in.district)
	if err != nil {
		return err
	}
	items, err := firstColumn[int](ctx, s.Orders, readRecentItems, in.warehouse, in.district, next-20, next)
	if err != nil {
		return err
	}
	if len(items) == 0 {
		return fmt.Errorf("the 20 orders before %d have no lines", next)
	}
	args := []any{in.warehouse, in.threshold}
	for _, item := range items {
		args = append(args, item)
	}
	_, err = firstValue[int](ctx, s.Stock, fmt.Sprintf(countLowStock, markers(len(items))), args...)
	return err
}
