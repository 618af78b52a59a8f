package datalayers

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/driver/mysql"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/logger"
)

func TestGORM(t *testing.T) { check(t, gormSteps(gorm.Config{})) }

func TestGORMPreparedWithoutTransactions(t *testing.T) {
	check(t, gormSteps(gorm.Config{PrepareStmt: true, SkipDefaultTransaction: true}))
}

func gormSteps(config gorm.Config) layer {
	type Tag struct {
		ID   int64
		Name string
	}
	type Order struct {
		ID, CustomerID, Amount int64
		UpdatedAt              *time.Time
		DeletedAt              gorm.DeletedAt
	}
	type Customer struct {
		ID      int64
		Email   string
		Balance int64
		Orders  []Order
		Tags    []Tag `gorm:"many2many:customer_tags"`
	}
	config.Logger, config.TranslateError = logger.Discard, true
	config.NowFunc = func() time.Time { return time.Date(2024, 2, 29, 1, 2, 3, 4e6, time.UTC) }

	return func(t *testing.T, driverName, dsn string) []step {
		config := config
		db, err := gorm.Open(mysql.New(mysql.Config{DriverName: driverName, DSN: dsn}), &config)
		require.NoError(t, err)
		pool, err := db.DB()
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, pool.Close()) })

		one := func(name string, run func(db *gorm.DB) (any, *gorm.DB)) step {
			return step{name, func(ctx context.Context) (any, error) {
				value, result := run(db.WithContext(ctx))
				return []any{value, result.RowsAffected}, result.Error
			}}
		}
		several := func(name string, run func(tx *gorm.DB, c *Customer) error) step {
			return step{name, func(ctx context.Context) (any, error) {
				c := &Customer{}
				return c, db.WithContext(ctx).Transaction(func(tx *gorm.DB) error { return run(tx, c) })
			}}
		}
		return []step{
			one("create", func(db *gorm.DB) (any, *gorm.DB) {
				c := &Customer{Email: `it's "new"\`}
				return c, db.Create(c)
			}),
			one("batch create", func(db *gorm.DB) (any, *gorm.DB) {
				batch := []Customer{{Email: "a"}, {Email: "b", Balance: 2}, {Email: "c"}}
				return batch, db.Create(&batch)
			}),
			one("upsert", func(db *gorm.DB) (any, *gorm.DB) {
				batch := []Customer{{Email: "one", Balance: 5}, {Email: "upserted", Balance: 6}}
				return batch, db.Clauses(clause.OnConflict{DoUpdates: clause.AssignmentColumns([]string{"balance"})}).Create(&batch)
			}),
			one("insert or ignore", func(db *gorm.DB) (any, *gorm.DB) {
				batch := []Customer{{Email: "two"}, {Email: "not ignored"}}
				return batch, db.Clauses(clause.OnConflict{DoNothing: true}).Create(&batch)
			}),
			one("update by expression", func(db *gorm.DB) (any, *gorm.DB) {
				return nil, db.Model(&Customer{}).Where("email IN ?", []string{"one", "two"}).Update("balance", gorm.Expr("balance - ?", 3))
			}),
			one("soft delete", func(db *gorm.DB) (any, *gorm.DB) { return nil, db.Delete(&Order{ID: 2}) }),
			several("create in batches", func(tx *gorm.DB, c *Customer) error {
				c.Tags = []Tag{{Name: "x"}, {Name: "y"}, {Name: "z"}}
				return tx.CreateInBatches(c.Tags, 2).Error
			}),
			several("save of a missing row", func(tx *gorm.DB, c *Customer) error {
				*c = Customer{ID: 500, Email: "saved"}
				return tx.Save(c).Error
			}),
			several("create with associations", func(tx *gorm.DB, c *Customer) error {
				*c = Customer{Email: "whole", Orders: []Order{{Amount: 1}, {Amount: 2}}, Tags: []Tag{{ID: 1, Name: "old"}, {Name: "fresh"}}}
				return tx.Create(c).Error
			}),
			several("replace associations", func(tx *gorm.DB, c *Customer) error {
				return errors.Join(
					tx.Clauses(clause.Locking{Strength: "UPDATE"}).Preload("Orders").First(c, 1).Error,
					tx.Model(c).Association("Tags").Replace(&Tag{Name: "only"}),
					tx.Model(c).Association("Orders").Replace(&Order{Amount: 7}))
			}),
			several("nested transactions", func(tx *gorm.DB, c *Customer) error {
				return errors.Join(
					tx.Transaction(func(tx *gorm.DB) error { return tx.Create(&Customer{Email: "kept"}).Error }),
					aborted(tx.Transaction(func(tx *gorm.DB) error {
						require.NoError(t, tx.Delete(&Customer{ID: 2}).Error)
						require.ErrorIs(t, tx.Create(&Customer{Email: "kept"}).Error, gorm.ErrDuplicatedKey)
						return errAbort
					})),
					tx.Model(&Customer{ID: 2}).Updates(Customer{Balance: 42}).Error,
					tx.First(c, 2).Error)
			}),
			one("delete with cascades", func(db *gorm.DB) (any, *gorm.DB) { return nil, db.Delete(&Customer{}, 3) }),
		}
	}
}
