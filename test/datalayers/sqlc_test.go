package datalayers

import (
	"context"
	"database/sql"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSqlcStyle(t *testing.T) { check(t, sqlcSteps(false)) }

func TestSqlcStylePrepared(t *testing.T) { check(t, sqlcSteps(true)) }

// The queries, and the type that runs them, have the form of sqlc's output.
const (
	createCustomer = "-- name: CreateCustomer :execresult\nINSERT INTO customers (\n  email, balance\n) VALUES (\n  ?, ?\n)\n"
	createTwo      = "-- name: CreateTwo :execresult\nINSERT INTO customers (email) VALUES (?), (?)\n"
	upsertCustomer = "-- name: UpsertCustomer :execresult\nINSERT INTO customers (email, balance) VALUES (?, ?)\nON DUPLICATE KEY UPDATE balance = ?\n"
	createOrder    = "-- name: CreateOrder :execresult\nINSERT INTO orders (customer_id, amount)\nSELECT id, ? FROM customers WHERE email = ?\n"
	chargeOrders   = "-- name: ChargeOrders :execrows\nUPDATE customers c JOIN orders o ON o.customer_id = c.id\nSET c.balance = c.balance - o.amount, o.version = o.version + 1\nWHERE o.id = ?\n"
	deleteCustomer = "-- name: DeleteCustomer :exec\nDELETE FROM customers\nWHERE id = ? LIMIT 1\n"
)

type queries struct {
	db interface {
		ExecContext(context.Context, string, ...any) (sql.Result, error)
	}
	tx       *sql.Tx
	prepared map[string]*sql.Stmt
}

func (q queries) exec(ctx context.Context, query string, args ...any) (sql.Result, error) {
	switch stmt := q.prepared[query]; {
	case stmt != nil && q.tx != nil:
		return q.tx.StmtContext(ctx, stmt).ExecContext(ctx, args...)
	case stmt != nil:
		return stmt.ExecContext(ctx, args...)
	}
	return q.db.ExecContext(ctx, query, args...)
}

func sqlcSteps(prepare bool) layer {
	return func(t *testing.T, driverName, dsn string) []step {
		db := open(t, driverName, dsn)
		q := queries{db: db, prepared: map[string]*sql.Stmt{}}
		if prepare { // once, outside any transaction
			for _, query := range []string{createCustomer, createTwo, upsertCustomer, createOrder, chargeOrders, deleteCustomer} {
				var err error
				q.prepared[query], err = db.PrepareContext(t.Context(), query)
				require.NoError(t, err)
			}
		}
		one := func(name, query string, args ...any) step {
			return step{name, func(ctx context.Context) (any, error) { return counts(q.exec(ctx, query, args...)) }}
		}
		// The transaction begins without a context, as in sqlc's guide, and joins with its first statement.
		inTx := func(name string, run func(context.Context, queries) error) step {
			return step{name, func(ctx context.Context) (any, error) {
				tx, err := db.Begin()
				if err != nil {
					return nil, err
				}
				defer tx.Rollback()
				if err := run(ctx, queries{tx, tx, q.prepared}); err != nil {
					return nil, err
				}
				return nil, tx.Commit()
			}}
		}
		return []step{
			one("create", createCustomer, "new", 1),
			one("batch create", createTwo, "a", "b"),
			one("upsert that updates", upsertCustomer, "one", 1, 2),
			one("upsert that inserts", upsertCustomer, "upserted", 1, 2),
			one("joined update", chargeOrders, 2),
			inTx("associations", func(ctx context.Context, q queries) error {
				return errors.Join(second(q.exec(ctx, createCustomer, "parent", 0)), second(q.exec(ctx, createOrder, 5, "parent")))
			}),
			inTx("nested transactions", func(ctx context.Context, q queries) error {
				return errors.Join(
					second(q.exec(ctx, "SAVEPOINT nested")),
					second(q.exec(ctx, deleteCustomer, 2)),
					second(q.exec(ctx, "ROLLBACK TO nested")),
					second(q.exec(ctx, upsertCustomer, "two", 0, 42)))
			}),
			one("delete with cascades", deleteCustomer, 3),
		}
	}
}
