// Checkout records an order and then charges its customer, who may lack the money.
package main

import (
	"context"
	"errors"
	"log"
	"os"

	"gorm.io/driver/mysql"
	"gorm.io/gorm"
)

type customer struct{ ID, Balance int64 }

type order struct{ ID, CustomerID, Amount int64 }

func main() {
	if err := run(context.Background(), os.Getenv("DSN")); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, dsn string) error {
	db, err := gorm.Open(mysql.Open(dsn))
	if err != nil {
		return err
	}
	return checkout(db.WithContext(ctx))
}

func checkout(db *gorm.DB) error {
	o := order{CustomerID: 1, Amount: 60}
	if err := db.Create(&o).Error; err != nil {
		return err
	}
	charge := db.Model(&customer{ID: o.CustomerID}).Where("balance >= ?", o.Amount).Update("balance", gorm.Expr("balance - ?", o.Amount))
	if charge.Error == nil && charge.RowsAffected == 0 {
		return errors.New("not enough money")
	}
	return charge.Error
}
