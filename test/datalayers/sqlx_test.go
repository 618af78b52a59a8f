package datalayers

import (
	"context"
	"errors"
	"testing"

	"github.com/jmoiron/sqlx"
)

func TestSqlx(t *testing.T) { check(t, sqlxSteps) }

func sqlxSteps(t *testing.T, driverName, dsn string) []step {
	type customer struct {
		Email   string
		Balance int64
	}
	const insert = "INSERT INTO customers (email, balance) VALUES (:email, :balance)"
	db := sqlx.NewDb(open(t, driverName, dsn), "mysql")
	// The statements in it have no context: they are in the transaction through BeginTxx.
	inTx := func(name string, run func(tx *sqlx.Tx, c *customer) error) step {
		return step{name, func(ctx context.Context) (any, error) {
			tx, err := db.BeginTxx(ctx, nil)
			if err != nil {
				return nil, err
			}
			defer func() { _ = tx.Rollback() }()
			var c customer
			if err := run(tx, &c); err != nil {
				return nil, err
			}
			return c, tx.Commit()
		}}
	}
	return []step{
		{"create", func(ctx context.Context) (any, error) {
			return counts(db.NamedExecContext(ctx, insert, customer{"new", 1}))
		}},
		{"batch create", func(ctx context.Context) (any, error) {
			return counts(db.NamedExecContext(ctx, insert, []customer{{"a", 1}, {"b", 2}, {"c", 3}}))
		}},
		{"upsert", func(ctx context.Context) (any, error) {
			return counts(db.NamedExecContext(ctx, insert+" ON DUPLICATE KEY UPDATE balance = balance + VALUES(balance)", []customer{{"one", 1}, {"upserted", 2}}))
		}},
		{"update with In", func(ctx context.Context) (any, error) {
			query, args, err := sqlx.In("UPDATE customers SET balance = balance - ? WHERE id IN (?)", 3, []int{1, 2, 99})
			if err != nil {
				return nil, err
			}
			return counts(db.ExecContext(ctx, db.Rebind(query), args...))
		}},
		inTx("associations", func(tx *sqlx.Tx, c *customer) error {
			return errors.Join(
				second(tx.NamedExec(insert, customer{"parent", 0})),
				second(tx.Exec("INSERT INTO orders (customer_id, amount) VALUES (LAST_INSERT_ID(), ?), (LAST_INSERT_ID(), ?)", 5, 6)),
				tx.Get(c, "SELECT email, SUM(amount) AS balance FROM customers c JOIN orders ON customer_id = c.id WHERE email = ? GROUP BY email", "parent"))
		}),
		inTx("nested transactions", func(tx *sqlx.Tx, c *customer) error {
			return errors.Join(
				second(tx.Exec("UPDATE customers SET balance = 42 WHERE id = ?", 2)),
				second(tx.Exec("SAVEPOINT nested")),
				second(tx.Exec("DELETE FROM customers WHERE id = ?", 2)),
				second(tx.Exec("ROLLBACK TO SAVEPOINT nested")),
				tx.Get(c, "SELECT email, balance FROM customers WHERE id = ? FOR UPDATE", 2))
		}),
		{"delete with cascades", func(ctx context.Context) (any, error) {
			return counts(db.ExecContext(ctx, "DELETE FROM customers WHERE email = ?", "three"))
		}},
	}
}
