package tpcc

import (
	"context"
	"database/sql"
	"fmt"
)

const (
	goodCredit = "GC"
	badCredit  = "BC"
)

// payment follows 2.5.2.
func payment(ctx context.Context, tx *sql.Tx, in Input) error {
	w, d, c := in.warehouse, in.district, in.customer
	if _, err := tx.ExecContext(ctx, payWarehouse, in.amount, w); err != nil {
		return err
	}
	warehouseName, err := firstValue[string](ctx, tx, readWarehouse, w)
	if err != nil {
		return err
	}
	if _, err := tx.ExecContext(ctx, payDistrict, in.amount, w, d); err != nil {
		return err
	}
	districtName, err := firstValue[string](ctx, tx, readDistrict, w, d)
	if err != nil {
		return err
	}
	c.id, err = c.find(ctx, tx)
	if err != nil {
		return err
	}
	if err := creditCustomer(ctx, tx, in, c); err != nil {
		return err
	}
	_, err = tx.ExecContext(ctx, insertHistory, c.warehouse, c.district, c.id, w, d, now(), in.amount, warehouseName+"    "+districtName)
	return err
}

// creditCustomer also notes the payment in the data of a customer with bad credit.
func creditCustomer(ctx context.Context, tx *sql.Tx, in Input, c customerKey) error {
	credit, err := firstValue[string](ctx, tx, lockCustomer, c.warehouse, c.district, c.id)
	if err != nil {
		return err
	}
	if credit == goodCredit {
		_, err := tx.ExecContext(ctx, payCustomer, in.amount, in.amount, c.warehouse, c.district, c.id)
		return err
	}
	data, err := firstValue[string](ctx, tx, lockCustomerData, c.warehouse, c.district, c.id)
	if err != nil {
		return err
	}
	data = fmt.Sprintf("%d %d %d %d %d %.2f|%s", c.id, c.district, c.warehouse, in.district, in.warehouse, in.amount, data)
	_, err = tx.ExecContext(ctx, payCustomerAndNote, in.amount, in.amount, data[:min(len(data), 500)], c.warehouse, c.district, c.id)
	return err
}

// find returns the customer's id. Of those with one last name, it takes the middle one by first name.
func (c customerKey) find(ctx context.Context, tx *sql.Tx) (int, error) {
	if c.lastName == "" {
		return c.id, nil
	}
	ids, err := firstColumn[int](ctx, tx, findCustomers, c.warehouse, c.district, c.lastName)
	if err != nil {
		return 0, err
	}
	if len(ids) == 0 {
		return 0, fmt.Errorf("no customer is named %s", c.lastName)
	}
	return ids[(len(ids)-1)/2], nil
}
