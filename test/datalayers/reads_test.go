package datalayers

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/driver/mysql"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

func TestGORMReadsOnlyCommittedData(t *testing.T) {
	t.Parallel()
	type Tag struct {
		ID   int64
		Name string
	}
	type Order struct {
		ID, CustomerID, Amount int64
		DeletedAt              gorm.DeletedAt
	}
	type Customer struct {
		ID, Balance int64
		Email       string
		Orders      []Order
		Tags        []Tag `gorm:"many2many:customer_tags"`
	}
	type report struct {
		Page   []Customer
		First  Customer
		Buyers int64
	}
	read := func(db *gorm.DB) (r report) {
		require.NoError(t, db.Preload("Orders").Preload("Tags").Where("balance > ?", 0).Order("email").Limit(3).Offset(1).Find(&r.Page).Error)
		require.NoError(t, db.First(&r.First, 1).Error)
		require.NoError(t, db.Model(&Customer{}).Joins("JOIN orders ON orders.customer_id = customers.id").Count(&r.Buyers).Error)
		return r
	}
	d, tc := newShop(t), tctest.Start(t)
	require.NoError(t, undo.Migrate(t.Context(), d.Plain))
	connect := func(params string, prepare bool) *gorm.DB {
		pool := open(t, "seata-mysql", d.DSN("parseTime=true&seataLockWait=0s&seataTC="+tc.Addr()+params))
		db, err := gorm.Open(mysql.New(mysql.Config{Conn: pool}), &gorm.Config{PrepareStmt: prepare, Logger: logger.Discard})
		require.NoError(t, err)
		return db
	}
	plain := connect("", false)
	want := read(plain)

	ctx, global, err := tm.Begin(t.Context(), tc.Client(), "undecided")
	require.NoError(t, err)
	require.NoError(t, plain.WithContext(ctx).Delete(&Customer{}, 1).Error)
	require.NoError(t, plain.WithContext(ctx).Delete(&Order{}, 2).Error)
	require.NoError(t, plain.WithContext(ctx).Create(&Customer{Email: "new", Balance: 1, Orders: []Order{{Amount: 5}}}).Error)
	for _, prepare := range []bool{false, true} {
		committed := connect("&seataReads=committed", prepare)
		assert.Equal(t, want, read(committed))
		require.NoError(t, committed.Transaction(func(tx *gorm.DB) error {
			assert.Equal(t, want, read(tx))
			return nil
		}))
		require.NoError(t, tm.View(t.Context(), tc.Client(), func(ctx context.Context) error {
			assert.Equal(t, want, read(connect("", prepare).WithContext(ctx)))
			return nil
		}))
	}
	require.NoError(t, global.Rollback(t.Context()))
}
