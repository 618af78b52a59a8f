package datalayers

import (
	"context"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"
	"xorm.io/xorm"
	"xorm.io/xorm/core"
)

func TestXorm(t *testing.T) { check(t, xormSteps) }

func xormSteps(t *testing.T, driverName, dsn string) []step {
	type Customers struct {
		ID      int64 `xorm:"'id' pk autoincr"`
		Email   string
		Balance int64
	}
	type Orders struct {
		ID         int64 `xorm:"'id' pk autoincr"`
		CustomerID int64 `xorm:"'customer_id'"`
		Amount     int64
		Version    int `xorm:"version"`
	}
	engine, err := xorm.NewEngineWithDB("mysql", dsn, core.FromDB(open(t, driverName, dsn)))
	require.NoError(t, err)
	inTx := func(name string, run func(s *xorm.Session, c *Customers) error) step {
		return step{name, func(ctx context.Context) (any, error) {
			s := engine.NewSession().Context(ctx)
			defer s.Close()
			var c Customers
			if err := errors.Join(s.Begin(), run(s, &c)); err != nil {
				return nil, err
			}
			return c, s.Commit()
		}}
	}
	return []step{
		{"create", func(ctx context.Context) (any, error) {
			c := &Customers{Email: "new"}
			return c, second(engine.Context(ctx).Insert(c))
		}},
		{"batch create", func(ctx context.Context) (any, error) {
			return engine.Context(ctx).Insert([]Customers{{Email: "a"}, {Email: "b"}, {Email: "c"}})
		}},
		{"create on a condition", func(ctx context.Context) (any, error) {
			o := &Orders{CustomerID: 2, Amount: 9}
			return o, second(engine.Context(ctx).Where("id = ?", 1).Insert(o))
		}},
		// xorm has no upsert and no nested transactions of its own, so its users send the SQL.
		{"upsert", func(ctx context.Context) (any, error) {
			return counts(engine.Context(ctx).Exec("INSERT INTO customers (email) VALUES (?), (?) ON DUPLICATE KEY UPDATE balance = ?", "one", "upserted", 5))
		}},
		{"update with a version", func(ctx context.Context) (any, error) {
			o := &Orders{Amount: 11, Version: 1}
			return o, second(engine.Context(ctx).ID(1).Update(o))
		}},
		inTx("associations", func(s *xorm.Session, c *Customers) error {
			c.Email = "parent"
			return errors.Join(second(s.Insert(c)), second(s.Insert([]Orders{{CustomerID: c.ID, Amount: 1}, {CustomerID: c.ID, Amount: 2}})))
		}),
		inTx("nested transactions", func(s *xorm.Session, c *Customers) error {
			return errors.Join(
				second(s.ID(2).Decr("balance", 3).Update(&Customers{})),
				second(s.Exec("SAVEPOINT nested")),
				second(s.ID(2).Delete(&Customers{})),
				second(s.Exec("ROLLBACK TO nested")),
				second(s.ID(2).ForUpdate().Get(c)))
		}),
		{"delete with cascades", func(ctx context.Context) (any, error) { return engine.Context(ctx).Delete(&Customers{Email: "three"}) }},
	}
}
