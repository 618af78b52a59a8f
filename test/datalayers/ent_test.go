package datalayers

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"entgo.io/ent/dialect"
	entsql "entgo.io/ent/dialect/sql"
	"github.com/stretchr/testify/assert"

	"github.com/seatamysql/seatamysql/test/datalayers/ent"
	"github.com/seatamysql/seatamysql/test/datalayers/ent/customer"
)

func TestEnt(t *testing.T) { check(t, entSteps) }

func entSteps(t *testing.T, driverName, dsn string) []step {
	client := ent.NewClient(ent.Driver(entsql.OpenDB(dialect.MySQL, open(t, driverName, dsn))))
	customers := client.Customer
	create := func(email string) *ent.CustomerCreate { return customers.Create().SetEmail(email).SetBalance(1) }
	return []step{
		{"create", func(ctx context.Context) (any, error) { return printed(create("new").Save(ctx)) }},
		{"batch create", func(ctx context.Context) (any, error) {
			return printed(customers.CreateBulk(create("a"), create("b"), create("c")).Save(ctx))
		}},
		{"upsert that updates", func(ctx context.Context) (any, error) { return create("two").OnConflict().UpdateNewValues().ID(ctx) }},
		{"upsert that inserts", func(ctx context.Context) (any, error) {
			return create("upserted").OnConflict().UpdateNewValues().ID(ctx)
		}},
		{"batch upsert", func(ctx context.Context) (any, error) {
			return nil, customers.CreateBulk(create("one"), create("d")).OnConflict().AddBalance(5).Exec(ctx)
		}},
		{"update", func(ctx context.Context) (any, error) {
			return customers.Update().Where(customer.EmailHasPrefix("t")).AddBalance(-3).Save(ctx)
		}},
		{"create with edges", func(ctx context.Context) (any, error) { return printed(create("referrer").AddReferralIDs(1).Save(ctx)) }},
		{"change edges", func(ctx context.Context) (any, error) {
			return printed(customers.UpdateOneID(3).ClearReferrals().AddReferralIDs(2).Save(ctx))
		}},
		// ent nests no transactions itself, so its users send the savepoints.
		{"nested transactions", func(ctx context.Context) (any, error) {
			tx, err := client.Tx(ctx)
			if err != nil {
				return nil, err
			}
			assert.True(t, ent.IsConstraintError(tx.Customer.UpdateOneID(2).SetEmail("one").Exec(ctx)))
			return nil, errors.Join(
				tx.Customer.UpdateOneID(2).SetBalance(42).Exec(ctx),
				second(tx.ExecContext(ctx, "SAVEPOINT nested")),
				tx.Customer.DeleteOneID(2).Exec(ctx),
				second(tx.ExecContext(ctx, "ROLLBACK TO nested")),
				tx.Commit())
		}},
		{"delete with cascades", func(ctx context.Context) (any, error) { return nil, customers.DeleteOneID(3).Exec(ctx) }},
	}
}

// printed leaves out the connection that an entity holds.
func printed[T any](entity T, err error) (any, error) { return fmt.Sprint(entity), err }
