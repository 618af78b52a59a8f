package workload

import (
	"fmt"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/tpcc"
)

const tableRows = 10_000

// Tables returns the statements that set each database up for all workloads but TPC-C. It must have undo_log.
func Tables() []string {
	rows := make([]string, tableRows)
	for i := range rows {
		rows[i] = fmt.Sprintf("(%d,1000000)", i+1)
	}
	return []string{
		"CREATE TABLE b (id BIGINT PRIMARY KEY, m BIGINT NOT NULL)", "INSERT INTO b VALUES " + strings.Join(rows, ","),
		"CREATE TABLE goods LIKE b", "INSERT INTO goods SELECT * FROM b",
		"CREATE TABLE sales (id BIGINT AUTO_INCREMENT PRIMARY KEY, account BIGINT NOT NULL, item BIGINT NOT NULL)",
		"CREATE TABLE journal LIKE sales", "CREATE TABLE floor_log LIKE undo_log",
	}
}

func update(table, where, args string) Statement {
	image := "SELECT id,m FROM " + table + " WHERE " + where
	return Statement{SQL: "UPDATE " + table + " SET m=m+? WHERE " + where, Args: args, Before: image + " FOR UPDATE", After: image}
}

func insert(table string) Statement {
	return Statement{SQL: "INSERT INTO " + table + " (account, item) VALUES (?, ?)", Args: "AB", After: "SELECT id,account,item FROM " + table + " WHERE id=LAST_INSERT_ID()"}
}

// Transfer moves 1 from a row of one database to a row of the other.
func Transfer() *Workload {
	return &Workload{
		Name: "transfer", Keys: tableRows,
		Branches: []Branch{{Left, []Statement{update("b", "id=?", "-A")}}, {Right, []Statement{update("b", "id=?", "+B")}}},
		balances: []balance{
			{Left, "SELECT SUM(m) FROM b", Ledger{Commits: -1}}, {Left, "SELECT SUM(m*id) FROM b", Ledger{SumA: -1}},
			{Right, "SELECT SUM(m) FROM b", Ledger{Commits: 1}}, {Right, "SELECT SUM(m*id) FROM b", Ledger{SumB: 1}},
		},
	}
}

// Hot is the transfer on ten rows of each database.
func Hot() *Workload {
	w := Transfer()
	w.Name, w.Keys = "hot", 10
	return w
}

// Rollbacks is the transfer, of which a fifth roll back.
func Rollbacks() *Workload {
	w := Transfer()
	w.Name, w.Rollbacks = "rollbacks", 20
	return w
}

// SlowCall is the transfer with a slow call between its branches, and few connections.
func SlowCall() *Workload {
	w := Transfer()
	w.Name, w.Pause, w.Pool = "slow-call", 20*time.Millisecond, 8
	return w
}

// Order is five statements in one local transaction.
func Order() *Workload {
	return &Workload{
		Name: "order", Keys: tableRows,
		Branches: []Branch{{Left, []Statement{
			{SQL: "SELECT m FROM b WHERE id=? FOR UPDATE", Args: "A", Read: true},
			update("b", "id=?", "-A"), update("goods", "id=?", "-B"), insert("sales"), insert("journal"),
		}}},
		balances: []balance{
			{Left, "SELECT SUM(m*id) FROM b", Ledger{SumA: -1}}, {Left, "SELECT SUM(m*id) FROM goods", Ledger{SumB: -1}},
			{Left, "SELECT COUNT(*) FROM sales", Ledger{Commits: 1}}, {Left, "SELECT COALESCE(SUM(account+item),0) FROM journal", Ledger{SumA: 1, SumB: 1}},
		},
	}
}

// Bulk updates every row of a table.
func Bulk() *Workload {
	return &Workload{
		Name: "bulk", Keys: 1,
		Branches: []Branch{{Right, []Statement{update("b", fmt.Sprintf("id BETWEEN 1 AND %d", tableRows), "+")}}},
		balances: []balance{{Right, "SELECT SUM(m) FROM b", Ledger{Commits: tableRows}}},
	}
}

// Mixed is TPC-C's standard mix.
func Mixed(size tpcc.Size) *Workload {
	return &Workload{
		Name: "tpcc", TPCC: &TPCC{size, tpcc.StandardMix(), tpcc.Statements()},
		balances: []balance{
			{Left, "SELECT SUM(d_next_o_id) FROM district", Ledger{NewOrders: 1}},
			{Left, "SELECT SUM(c_payment_cnt) FROM customer", Ledger{Payments: 1}},
		},
	}
}

// Only is one of TPC-C's transactions.
func Only(kind tpcc.Kind, size tpcc.Size) *Workload {
	w := Mixed(size)
	w.Name, w.TPCC.Mix = string(kind), tpcc.Mix{kind: 1}
	return w
}
