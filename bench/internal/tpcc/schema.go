// Package tpcc is the five transactions of TPC-C (revision 5.11), with its data and its consistency conditions.
// Items and stock are in one database, and everything else is in another. Numbers such as 2.4.2 name the
// specification's clauses. There are no think times, so its rates are not comparable with published results.
package tpcc

import (
	"context"
	"fmt"
	"strings"
)

const districtsPerWarehouse = 10

// Size is how much data there is.
type Size struct {
	Warehouses int `json:"warehouses"`
	Items      int `json:"items"`
	// Customers is for each district, which starts with as many orders.
	Customers int `json:"customers"`
}

// Scaled returns warehouses that have a share of the specification's 100,000 items and 3,000 customers a district.
func Scaled(warehouses int, share float64) (Size, error) {
	if warehouses < 1 || warehouses > 1000 {
		return Size{}, fmt.Errorf("TPC-C takes 1 to 1000 warehouses, not %d", warehouses)
	}
	if !(share >= 0.01 && share <= 1) {
		return Size{}, fmt.Errorf("TPC-C takes a scale from 0.01 to 1, not %v", share)
	}
	return Size{Warehouses: warehouses, Items: int(100_000*share + 0.5), Customers: int(3000*share + 0.5)}, nil
}

func (s Size) String() string {
	return fmt.Sprintf("%d warehouses, %d items and %d customers a district", s.Warehouses, s.Items, s.Customers)
}

// delivered is how many of a district's first orders are delivered from the start.
func (s Size) delivered() int { return s.Customers * 7 / 10 }

// lastNames is how many different ones a district has.
func (s Size) lastNames() int { return s.Customers / 3 }

func address(prefix string) string {
	const columns = "@street_1 VARCHAR(20) NOT NULL, @street_2 VARCHAR(20) NOT NULL, @city VARCHAR(20) NOT NULL, @state CHAR(2) NOT NULL, @zip CHAR(9) NOT NULL"
	return strings.ReplaceAll(columns, "@", prefix)
}

// orderTables follows 1.3, without its foreign keys.
func orderTables() []string {
	return []string{
		`CREATE TABLE warehouse (w_id INT PRIMARY KEY, w_name VARCHAR(10) NOT NULL, ` + address("w_") + `,
			w_tax DECIMAL(4,4) NOT NULL, w_ytd DECIMAL(12,2) NOT NULL)`,
		`CREATE TABLE district (d_w_id INT, d_id INT, d_name VARCHAR(10) NOT NULL, ` + address("d_") + `,
			d_tax DECIMAL(4,4) NOT NULL, d_ytd DECIMAL(12,2) NOT NULL, d_next_o_id INT NOT NULL, PRIMARY KEY (d_w_id, d_id))`,
		`CREATE TABLE customer (c_w_id INT, c_d_id INT, c_id INT,
			c_first VARCHAR(16) NOT NULL, c_middle CHAR(2) NOT NULL, c_last VARCHAR(16) NOT NULL, ` + address("c_") + `,
			c_phone CHAR(16) NOT NULL, c_since DATETIME NOT NULL, c_credit CHAR(2) NOT NULL, c_credit_lim DECIMAL(12,2) NOT NULL,
			c_discount DECIMAL(4,4) NOT NULL, c_balance DECIMAL(12,2) NOT NULL, c_ytd_payment DECIMAL(12,2) NOT NULL,
			c_payment_cnt INT NOT NULL, c_delivery_cnt INT NOT NULL, c_data VARCHAR(500) NOT NULL,
			PRIMARY KEY (c_w_id, c_d_id, c_id), KEY by_name (c_w_id, c_d_id, c_last, c_first))`,
		`CREATE TABLE history (h_c_w_id INT NOT NULL, h_c_d_id INT NOT NULL, h_c_id INT NOT NULL, h_w_id INT NOT NULL, h_d_id INT NOT NULL,
			h_date DATETIME NOT NULL, h_amount DECIMAL(6,2) NOT NULL, h_data VARCHAR(24) NOT NULL)`,
		// AT mode refuses a table without a key, and its error suggests this.
		`ALTER TABLE history ADD COLUMN my_row_id BIGINT UNSIGNED NOT NULL AUTO_INCREMENT INVISIBLE PRIMARY KEY`,
		`CREATE TABLE orders (o_w_id INT, o_d_id INT, o_id INT, o_c_id INT NOT NULL, o_entry_d DATETIME NOT NULL, o_carrier_id INT,
			o_ol_cnt INT NOT NULL, o_all_local INT NOT NULL, PRIMARY KEY (o_w_id, o_d_id, o_id), KEY by_customer (o_w_id, o_d_id, o_c_id, o_id))`,
		`CREATE TABLE new_order (no_w_id INT, no_d_id INT, no_o_id INT, PRIMARY KEY (no_w_id, no_d_id, no_o_id))`,
		`CREATE TABLE order_line (ol_w_id INT, ol_d_id INT, ol_o_id INT, ol_number INT, ol_i_id INT NOT NULL, ol_supply_w_id INT NOT NULL,
			ol_delivery_d DATETIME, ol_quantity INT NOT NULL, ol_amount DECIMAL(6,2) NOT NULL, ol_dist_info CHAR(24) NOT NULL,
			PRIMARY KEY (ol_w_id, ol_d_id, ol_o_id, ol_number))`,
	}
}

func stockTables() []string {
	var perDistrict strings.Builder
	for d := 1; d <= districtsPerWarehouse; d++ {
		fmt.Fprintf(&perDistrict, "s_dist_%02d CHAR(24) NOT NULL, ", d)
	}
	return []string{
		`CREATE TABLE item (i_id INT PRIMARY KEY, i_im_id INT NOT NULL, i_name VARCHAR(24) NOT NULL, i_price DECIMAL(5,2) NOT NULL, i_data VARCHAR(50) NOT NULL)`,
		`CREATE TABLE stock (s_w_id INT, s_i_id INT, s_quantity INT NOT NULL, ` + perDistrict.String() + `
			s_ytd INT NOT NULL, s_order_cnt INT NOT NULL, s_remote_cnt INT NOT NULL, s_data VARCHAR(50) NOT NULL, PRIMARY KEY (s_w_id, s_i_id))`,
	}
}

// ShowHistoryKey makes the key of history visible, or invisible again. Apache Seata's Java client cannot
// read the definition of a table with an invisible column.
func (s Shop) ShowHistoryKey(ctx context.Context, visible bool) error {
	statement := "ALTER TABLE history MODIFY my_row_id BIGINT UNSIGNED NOT NULL AUTO_INCREMENT"
	if !visible {
		statement += " INVISIBLE"
	}
	_, err := s.Orders.ExecContext(ctx, statement)
	return err
}
