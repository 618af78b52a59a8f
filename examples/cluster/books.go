package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/seatamysql/seatamysql/examples/internal/shop"
)

// undoPatience is how long the services get to delete the undo rows of committed branches.
const undoPatience = 10 * time.Second

// books sets what the databases hold beside what the customers' receipts say that they should.
type books []entry

type entry struct {
	name            string
	found, expected int
}

func (m *market) books(ctx context.Context, told receipts) (books, error) {
	var failed error
	read := func(db, query string) (n int) {
		failed = errors.Join(failed, m.dbs[db].QueryRowContext(ctx, query).Scan(&n))
		return n
	}
	undoRows := func() (n int) {
		for _, db := range shop.Tables() {
			n += read(db, "SELECT COUNT(*) FROM undo_log WHERE log_status = 0")
		}
		return n
	}
	for deadline := time.Now().Add(undoPatience); undoRows() > 0 && time.Now().Before(deadline); {
		time.Sleep(50 * time.Millisecond)
	}
	b := books{
		{"orders", read("orders", "SELECT COUNT(*) FROM orders"), told.committed},
		{"teapots ordered", read("orders", "SELECT COALESCE(SUM(count), 0) FROM orders"), told.teapots},
		{"teapots gone from stock", openingStock - read("stock", "SELECT count FROM stock"), told.teapots},
		{"money paid", openingBalance - read("account", "SELECT balance FROM account"), told.teapots * shop.Price},
		{"undo records left", undoRows(), 0},
		{"unknown outcomes", told.unknown, 0},
	}
	return b, failed
}

// check prints the books, and returns an error unless they balance.
func (b books) check(printf func(format string, args ...any)) (err error) {
	printf("  %-23s  %6s  %s\n", "", "found", "by the receipts")
	for _, e := range b {
		printf("  %-23s  %6d  %6d\n", e.name, e.found, e.expected)
		if e.found != e.expected {
			err = errors.Join(err, fmt.Errorf("the books do not balance: %s: %d, and not %d", e.name, e.found, e.expected))
		}
	}
	if err == nil {
		printf("The books balance.\n")
	}
	return err
}
