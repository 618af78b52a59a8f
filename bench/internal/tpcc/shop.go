package tpcc

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"
)

// ErrUnusedItem ends the one New-Order in a hundred that must roll back.
var ErrUnusedItem = errors.New("item number is not valid")

// Shop is the application. It knows nothing of global transactions, which reach the driver in the context.
type Shop struct{ Orders, Stock *sql.DB }

// Run runs one transaction.
func (s Shop) Run(ctx context.Context, in Input) error {
	switch in.Kind {
	case NewOrder:
		return inTx(ctx, s.Orders, func(tx *sql.Tx) error { return s.newOrder(ctx, tx, in) })
	case Payment:
		return inTx(ctx, s.Orders, func(tx *sql.Tx) error { return payment(ctx, tx, in) })
	case OrderStatus:
		return inTx(ctx, s.Orders, func(tx *sql.Tx) error { return orderStatus(ctx, tx, in.customer) })
	case Delivery:
		return inTx(ctx, s.Orders, func(tx *sql.Tx) error { return delivery(ctx, tx, in) })
	case StockLevel:
		return s.stockLevel(ctx, in)
	}
	return fmt.Errorf("TPC-C has no transaction %q", in.Kind)
}

func inTx(ctx context.Context, db *sql.DB, work func(*sql.Tx) error) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	if err := work(tx); err != nil {
		return err
	}
	return tx.Commit()
}

// querier is a *sql.DB or a *sql.Tx.
type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// firstColumn reads a whole result, and returns its first column. The others are only for the terminal's screen.
func firstColumn[T any](ctx context.Context, q querier, query string, args ...any) ([]T, error) {
	rows, err := q.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	columns, err := rows.Columns()
	if err != nil {
		return nil, err
	}
	var value T
	targets := []any{&value}
	for range columns[1:] {
		targets = append(targets, new(sql.NullString))
	}
	var values []T
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	return values, rows.Err()
}

// firstValue is firstColumn for a query that must find a row.
func firstValue[T any](ctx context.Context, q querier, query string, args ...any) (value T, err error) {
	values, err := firstColumn[T](ctx, q, query, args...)
	if err != nil {
		return value, err
	}
	if len(values) == 0 {
		return value, fmt.Errorf("%s with %v: %w", query, args, sql.ErrNoRows)
	}
	return values[0], nil
}

func now() time.Time { return time.Now().Truncate(time.Second) }
