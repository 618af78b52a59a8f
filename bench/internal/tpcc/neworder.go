package tpcc

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"slices"
)

// newOrder follows 2.4.2. The stock's local transaction runs inside that of the order, and commits just before it.
// So an unused item is met while both are open, and even the plain driver leaves nothing of that order.
func (s Shop) newOrder(ctx context.Context, orders *sql.Tx, in Input) error {
	w, d := in.warehouse, in.district
	if _, err := firstValue[float64](ctx, orders, readTaxAndCustomer, w, d, in.customer.id); err != nil {
		return err
	}
	order, err := firstValue[int](ctx, orders, lockDistrict, w, d)
	if err != nil {
		return err
	}
	if _, err := orders.ExecContext(ctx, advanceDistrict, w, d); err != nil {
		return err
	}
	allLocal := !slices.ContainsFunc(in.lines, func(l line) bool { return l.supplier != w })
	if _, err := orders.ExecContext(ctx, insertOrder, w, d, order, in.customer.id, now(), len(in.lines), oneIf(allLocal)); err != nil {
		return err
	}
	if _, err := orders.ExecContext(ctx, insertNewOrder, w, d, order); err != nil {
		return err
	}
	return inTx(ctx, s.Stock, func(stock *sql.Tx) error {
		for i, l := range in.lines {
			amount, districtInfo, err := take(ctx, stock, in, l)
			if err != nil {
				return err
			}
			if _, err := orders.ExecContext(ctx, insertLine, w, d, order, i+1, l.item, l.supplier, l.quantity, amount, districtInfo); err != nil {
				return err
			}
		}
		return nil
	})
}

// take prices a line, and takes its quantity from the stock.
func take(ctx context.Context, stock *sql.Tx, in Input, l line) (amount float64, districtInfo string, err error) {
	price, err := firstValue[float64](ctx, stock, readItem, l.item)
	if errors.Is(err, sql.ErrNoRows) {
		return 0, "", ErrUnusedItem
	}
	if err != nil {
		return 0, "", err
	}
	var quantity int
	var brand string
	err = stock.QueryRowContext(ctx, fmt.Sprintf(lockStock, in.district), l.supplier, l.item).Scan(&quantity, &districtInfo, &brand)
	if err != nil {
		return 0, "", err
	}
	quantity -= l.quantity
	if quantity < 10 {
		quantity += 91
	}
	_, err = stock.ExecContext(ctx, takeStock, quantity, l.quantity, oneIf(l.supplier != in.warehouse), l.supplier, l.item)
	return math.Round(price*100) * float64(l.quantity) / 100, districtInfo, err
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
