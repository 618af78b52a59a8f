package datalayers

import (
	"context"
	"errors"
	"testing"

	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/mysqldialect"
)

func TestBun(t *testing.T) { check(t, bunSteps) }

func bunSteps(t *testing.T, driverName, dsn string) []step {
	type Order struct {
		ID                 int64 `bun:",pk,autoincrement"`
		CustomerID, Amount int64
	}
	type Customer struct {
		ID      int64 `bun:",pk,autoincrement"`
		Email   string
		Balance int64   `bun:",nullzero,default:0"`
		Orders  []Order `bun:"rel:has-many,join:id=customer_id"`
	}
	db := bun.NewDB(open(t, driverName, dsn), mysqldialect.New())
	return []step{
		{"create", func(ctx context.Context) (any, error) {
			c := &Customer{Email: `it's "new"\`}
			return c, second(db.NewInsert().Model(c).Exec(ctx))
		}},
		{"batch create", func(ctx context.Context) (any, error) {
			batch := []Customer{{Email: "a"}, {Email: "b", Balance: 2}, {Email: "c"}}
			return batch, second(db.NewInsert().Model(&batch).Exec(ctx))
		}},
		{"upsert", func(ctx context.Context) (any, error) {
			batch := []Customer{{Email: "one", Balance: 5}, {Email: "upserted", Balance: 6}}
			return batch, second(db.NewInsert().Model(&batch).On("DUPLICATE KEY UPDATE").Set("balance = VALUES(balance)").Exec(ctx))
		}},
		{"insert or ignore", func(ctx context.Context) (any, error) {
			return counts(db.NewInsert().Model(&[]Customer{{Email: "two"}, {Email: "not ignored"}}).Ignore().Returning("NULL").Exec(ctx))
		}},
		{"replace", func(ctx context.Context) (any, error) {
			return counts(db.NewInsert().Model(&Order{ID: 1, CustomerID: 2, Amount: 11}).Replace().Exec(ctx))
		}},
		{"update", func(ctx context.Context) (any, error) {
			return counts(db.NewUpdate().Model(&Customer{ID: 2, Email: "second", Balance: 7}).WherePK().Exec(ctx))
		}},
		{"associations", func(ctx context.Context) (any, error) {
			c := &Customer{Email: "parent"}
			return c, db.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
				return errors.Join(
					second(tx.NewInsert().Model(c).Exec(ctx)),
					second(tx.NewInsert().Model(&[]Order{{CustomerID: c.ID, Amount: 1}, {CustomerID: c.ID, Amount: 2}}).Exec(ctx)),
					tx.NewSelect().Model(c).WherePK().Relation("Orders").For("UPDATE").Scan(ctx))
			})
		}},
		{"nested transactions", func(ctx context.Context) (any, error) {
			return nil, db.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
				return errors.Join(
					tx.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
						return second(tx.NewInsert().Model(&Customer{Email: "kept"}).Exec(ctx))
					}),
					aborted(tx.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
						if _, err := tx.NewDelete().Model(&Customer{ID: 2}).WherePK().Exec(ctx); err != nil {
							return err
						}
						return errAbort
					})))
			})
		}},
		{"delete with cascades", func(ctx context.Context) (any, error) {
			return counts(db.NewDelete().Model(&Customer{ID: 3}).WherePK().Exec(ctx))
		}},
	}
}
