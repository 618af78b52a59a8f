package tpcc

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"sync"
)

// tally is a query with one row for each key, and the conditions that every row must meet.
type tally struct {
	from       string
	conditions []condition
}

// condition is broken by a row for which its SQL is false or NULL.
type condition struct{ name, holds string }

// Check tests the twelve consistency conditions of 3.3.2, and that the stock agrees with the orders.
// orders must reach the stock's database by its name. No transaction may be running.
func Check(ctx context.Context, orders *sql.DB, stockDatabase string, size Size) error {
	all := tallies(stockDatabase, size)
	broken := make([]error, len(all))
	var queries sync.WaitGroup
	for i, t := range all {
		queries.Go(func() { broken[i] = t.check(ctx, orders) })
	}
	queries.Wait()
	return errors.Join(broken...)
}

func (t tally) check(ctx context.Context, db *sql.DB) error {
	var names []string
	for _, c := range t.conditions {
		names = append(names, fmt.Sprintf("IF(MIN((%s) IS TRUE), NULL, '%s')", c.holds, c.name))
	}
	failed, err := firstValue[string](ctx, db, "SELECT CONCAT_WS('; ', "+strings.Join(names, ", ")+") FROM "+t.from)
	if err != nil {
		return fmt.Errorf("check TPC-C: %w", err)
	}
	if failed != "" {
		return fmt.Errorf("TPC-C's data breaks %s", failed)
	}
	return nil
}

func tallies(stockDatabase string, size Size) []tally {
	return []tally{{
		`warehouse
		LEFT JOIN (SELECT d_w_id, SUM(d_ytd) ytd FROM district GROUP BY 1) d ON d_w_id = w_id
		LEFT JOIN (SELECT h_w_id, SUM(h_amount) paid FROM history GROUP BY 1) h ON h_w_id = w_id`,
		[]condition{
			{"condition 1: a warehouse has taken what its districts have", "w_ytd = ytd"},
			{"condition 8: a warehouse has taken what its history says", "w_ytd = paid"},
		},
	}, {
		`district
		LEFT JOIN (SELECT o_w_id, o_d_id, MAX(o_id) last_order, COUNT(*) placed, SUM(o_ol_cnt) ordered FROM orders GROUP BY 1, 2) o ON o_w_id = d_w_id AND o_d_id = d_id
		LEFT JOIN (SELECT no_w_id, no_d_id, MIN(no_o_id) oldest, MAX(no_o_id) newest, COUNT(*) waiting FROM new_order GROUP BY 1, 2) n ON no_w_id = d_w_id AND no_d_id = d_id
		LEFT JOIN (SELECT ol_w_id, ol_d_id, COUNT(*) line_count FROM order_line GROUP BY 1, 2) l ON ol_w_id = d_w_id AND ol_d_id = d_id
		LEFT JOIN (SELECT h_w_id, h_d_id, SUM(h_amount) paid FROM history GROUP BY 1, 2) h ON h_w_id = d_w_id AND h_d_id = d_id
		LEFT JOIN (SELECT c_w_id, c_d_id, SUM(c_delivery_cnt) deliveries FROM customer GROUP BY 1, 2) c ON c_w_id = d_w_id AND c_d_id = d_id`,
		[]condition{
			{"condition 2: the next order follows the last", "d_next_o_id - 1 = last_order AND (waiting IS NULL OR newest = last_order)"},
			{"condition 3: new orders have no gaps", "waiting IS NULL OR newest - oldest + 1 = waiting"},
			{"condition 4: a district has the lines that its orders count", "ordered = line_count"},
			{"condition 9: a district has taken what its history says", "d_ytd = paid"},
			// As specified it holds only until the first Delivery, so those are added.
			{"condition 11: an order is new or delivered", fmt.Sprintf("placed - COALESCE(waiting, 0) = %d + deliveries", size.delivered())},
		},
	}, {
		`orders
		LEFT JOIN new_order ON no_w_id = o_w_id AND no_d_id = o_d_id AND no_o_id = o_id
		LEFT JOIN (SELECT ol_w_id, ol_d_id, ol_o_id, COUNT(*) line_count, COUNT(ol_delivery_d) delivered FROM order_line GROUP BY 1, 2, 3) l
			ON ol_w_id = o_w_id AND ol_d_id = o_d_id AND ol_o_id = o_id`,
		[]condition{
			{"condition 5: an order is new until it has a carrier", "(o_carrier_id IS NULL) = (no_o_id IS NOT NULL)"},
			{"condition 6: an order has the lines that it counts", "o_ol_cnt = line_count"},
			{"condition 7: lines are delivered when their order has a carrier", "delivered = IF(o_carrier_id IS NULL, 0, line_count)"},
		},
	}, {
		`customer
		LEFT JOIN (SELECT h_c_w_id, h_c_d_id, h_c_id, SUM(h_amount) paid FROM history GROUP BY 1, 2, 3) h ON h_c_w_id = c_w_id AND h_c_d_id = c_d_id AND h_c_id = c_id
		LEFT JOIN (SELECT o_w_id, o_d_id, o_c_id, SUM(ol_amount) billed FROM order_line STRAIGHT_JOIN orders ON ol_w_id = o_w_id AND ol_d_id = o_d_id AND ol_o_id = o_id
			WHERE ol_delivery_d IS NOT NULL AND ol_amount <> 0 GROUP BY 1, 2, 3) o ON o_w_id = c_w_id AND o_d_id = c_d_id AND o_c_id = c_id`,
		[]condition{
			{"condition 10: a balance is the deliveries less the history", "c_balance = COALESCE(billed, 0) - paid"},
			{"condition 12: a balance is the deliveries less the payments", "c_balance + c_ytd_payment = COALESCE(billed, 0)"},
		},
	}, {
		// No condition of the specification involves the stock, so none would notice half a global transaction.
		fmt.Sprintf(`%s.stock
		LEFT JOIN (SELECT ol_supply_w_id, ol_i_id, SUM(ol_quantity) sold, COUNT(*) line_count, SUM(ol_supply_w_id <> ol_w_id) remote FROM order_line
			WHERE ol_o_id > %d GROUP BY 1, 2) l ON ol_supply_w_id = s_w_id AND ol_i_id = s_i_id`, stockDatabase, size.Customers),
		[]condition{
			{"the condition across databases: the stock has given what was ordered",
				"s_ytd = COALESCE(sold, 0) AND s_order_cnt = COALESCE(line_count, 0) AND s_remote_cnt = COALESCE(remote, 0)"},
		},
	}}
}
