package tpcc

// The transactions' SQL. The Java client is given the same texts.
const (
	readTaxAndCustomer = "SELECT w_tax, c_discount, c_last, c_credit FROM warehouse JOIN customer ON c_w_id = w_id WHERE w_id = ? AND c_d_id = ? AND c_id = ?"
	lockDistrict       = "SELECT d_next_o_id, d_tax FROM district WHERE d_w_id = ? AND d_id = ? FOR UPDATE"
	advanceDistrict    = "UPDATE district SET d_next_o_id = d_next_o_id + 1 WHERE d_w_id = ? AND d_id = ?"
	insertOrder        = "INSERT INTO orders (o_w_id, o_d_id, o_id, o_c_id, o_entry_d, o_ol_cnt, o_all_local) VALUES (?, ?, ?, ?, ?, ?, ?)"
	insertNewOrder     = "INSERT INTO new_order (no_w_id, no_d_id, no_o_id) VALUES (?, ?, ?)"
	readItem           = "SELECT i_price, i_name, i_data FROM item WHERE i_id = ?"
	lockStock          = "SELECT s_quantity, s_dist_%02d, s_data FROM stock WHERE s_w_id = ? AND s_i_id = ? FOR UPDATE" // takes the district
	takeStock          = "UPDATE stock SET s_quantity = ?, s_ytd = s_ytd + ?, s_order_cnt = s_order_cnt + 1, s_remote_cnt = s_remote_cnt + ? WHERE s_w_id = ? AND s_i_id = ?"
	insertLine         = "INSERT INTO order_line (ol_w_id, ol_d_id, ol_o_id, ol_number, ol_i_id, ol_supply_w_id, ol_quantity, ol_amount, ol_dist_info) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"

	payWarehouse  = "UPDATE warehouse SET w_ytd = w_ytd + ? WHERE w_id = ?"
	readWarehouse = "SELECT w_name, w_street_1, w_street_2, w_city, w_state, w_zip FROM warehouse WHERE w_id = ?"
	payDistrict   = "UPDATE district SET d_ytd = d_ytd + ? WHERE d_w_id = ? AND d_id = ?"
	readDistrict  = "SELECT d_name, d_street_1, d_street_2, d_city, d_state, d_zip FROM district WHERE d_w_id = ? AND d_id = ?"
	findCustomers = "SELECT c_id FROM customer WHERE c_w_id = ? AND c_d_id = ? AND c_last = ? ORDER BY c_first"
	lockCustomer  = "SELECT c_credit, c_first, c_middle, c_last, c_street_1, c_street_2, c_city, c_state, c_zip, c_phone, c_since, c_credit_lim, c_discount, c_balance " +
		"FROM customer WHERE c_w_id = ? AND c_d_id = ? AND c_id = ? FOR UPDATE"
	payCustomer = "UPDATE customer SET c_balance = c_balance - ?, c_ytd_payment = c_ytd_payment + ?, c_payment_cnt = c_payment_cnt + 1 " +
		"WHERE c_w_id = ? AND c_d_id = ? AND c_id = ?"
	lockCustomerData   = "SELECT c_data FROM customer WHERE c_w_id = ? AND c_d_id = ? AND c_id = ? FOR UPDATE"
	payCustomerAndNote = "UPDATE customer SET c_balance = c_balance - ?, c_ytd_payment = c_ytd_payment + ?, c_payment_cnt = c_payment_cnt + 1, c_data = ? " +
		"WHERE c_w_id = ? AND c_d_id = ? AND c_id = ?"
	insertHistory = "INSERT INTO history (h_c_w_id, h_c_d_id, h_c_id, h_w_id, h_d_id, h_date, h_amount, h_data) VALUES (?, ?, ?, ?, ?, ?, ?, ?)"

	readBalance   = "SELECT c_balance, c_first, c_middle, c_last FROM customer WHERE c_w_id = ? AND c_d_id = ? AND c_id = ?"
	readLastOrder = "SELECT o_id, o_entry_d, o_carrier_id FROM orders WHERE o_w_id = ? AND o_d_id = ? AND o_c_id = ? ORDER BY o_id DESC LIMIT 1"
	readLines     = "SELECT ol_i_id, ol_supply_w_id, ol_quantity, ol_amount, ol_delivery_d FROM order_line WHERE ol_w_id = ? AND ol_d_id = ? AND ol_o_id = ?"

	lockOldestOrder = "SELECT no_o_id FROM new_order WHERE no_w_id = ? AND no_d_id = ? ORDER BY no_o_id LIMIT 1 FOR UPDATE"
	deleteNewOrder  = "DELETE FROM new_order WHERE no_w_id = ? AND no_d_id = ? AND no_o_id = ?"
	setCarrier      = "UPDATE orders SET o_carrier_id = ? WHERE o_w_id = ? AND o_d_id = ? AND o_id = ?"
	readOrderer     = "SELECT o_c_id FROM orders WHERE o_w_id = ? AND o_d_id = ? AND o_id = ?"
	deliverLines    = "UPDATE order_line SET ol_delivery_d = ? WHERE ol_w_id = ? AND ol_d_id = ? AND ol_o_id = ?"
	sumLines        = "SELECT SUM(ol_amount) FROM order_line WHERE ol_w_id = ? AND ol_d_id = ? AND ol_o_id = ?"
	billCustomer    = "UPDATE customer SET c_balance = c_balance + ?, c_delivery_cnt = c_delivery_cnt + 1 WHERE c_w_id = ? AND c_d_id = ? AND c_id = ?"

	readNextOrder   = "SELECT d_next_o_id FROM district WHERE d_w_id = ? AND d_id = ?"
	readRecentItems = "SELECT DISTINCT ol_i_id FROM order_line WHERE ol_w_id = ? AND ol_d_id = ? AND ol_o_id >= ? AND ol_o_id < ?"
	countLowStock   = "SELECT COUNT(*) FROM stock WHERE s_w_id = ? AND s_quantity < ? AND s_i_id IN (%s)" // takes a marker for each item
)

// Statements returns the transactions' SQL by name, for a client in another language.
func Statements() map[string]string {
	return map[string]string{
		"readTaxAndCustomer": readTaxAndCustomer,
		"lockDistrict":       lockDistrict,
		"advanceDistrict":    advanceDistrict,
		"insertOrder":        insertOrder,
		"insertNewOrder":     insertNewOrder,
		"readItem":           readItem,
		"lockStock":          lockStock,
		"takeStock":          takeStock,
		"insertLine":         insertLine,
		"payWarehouse":       payWarehouse,
		"readWarehouse":      readWarehouse,
		"payDistrict":        payDistrict,
		"readDistrict":       readDistrict,
		"findCustomers":      findCustomers,
		"lockCustomer":       lockCustomer,
		"payCustomer":        payCustomer,
		"lockCustomerData":   lockCustomerData,
		"payCustomerAndNote": payCustomerAndNote,
		"insertHistory":      insertHistory,
		"readBalance":        readBalance,
		"readLastOrder":      readLastOrder,
		"readLines":          readLines,
		"lockOldestOrder":    lockOldestOrder,
		"deleteNewOrder":     deleteNewOrder,
		"setCarrier":         setCarrier,
		"readOrderer":        readOrderer,
		"deliverLines":       deliverLines,
		"sumLines":           sumLines,
		"billCustomer":       billCustomer,
		"readNextOrder":      readNextOrder,
		"readRecentItems":    readRecentItems,
		"countLowStock":      countLowStock,
	}
}
