package tpcc

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

// Load creates the tables and fills them as in 4.3.3. The DSNs need interpolateParams=true.
func (s Shop) Load(ctx context.Context, size Size) error {
	orders := &loader{db: s.Orders, size: size, random: newRandom(1)}
	stock := &loader{db: s.Stock, size: size, random: newRandom(2)}
	var both sync.WaitGroup
	both.Go(func() { orders.load(ctx, orderTables(), orders.addWarehouses) })
	both.Go(func() { stock.load(ctx, stockTables(), stock.addStock) })
	both.Wait()
	return errors.Join(orders.err, stock.err)
}

const rowsPerInsert = 1000

// loader fills one database. After its first error it sends nothing more.
type loader struct {
	random
	db      *sql.DB
	size    Size
	pending map[string][][]any // rows by table
	err     error
}

func (l *loader) load(ctx context.Context, tables []string, addRows func(context.Context)) {
	l.pending = map[string][][]any{}
	for _, statement := range tables {
		l.exec(ctx, statement)
	}
	addRows(ctx)
	for table := range l.pending {
		l.flush(ctx, table)
		l.exec(ctx, "ANALYZE TABLE "+table)
	}
}

func (l *loader) exec(ctx context.Context, statement string, args ...any) {
	if l.err != nil {
		return
	}
	if _, err := l.db.ExecContext(ctx, statement, args...); err != nil {
		l.err = fmt.Errorf("load TPC-C: %.40s: %w", statement, err)
	}
}

// add queues a row, which comes in groups of columns.
func (l *loader) add(ctx context.Context, table string, columns ...[]any) {
	l.pending[table] = append(l.pending[table], slices.Concat(columns...))
	if len(l.pending[table]) == rowsPerInsert {
		l.flush(ctx, table)
	}
}

func (l *loader) flush(ctx context.Context, table string) {
	rows := l.pending[table]
	if len(rows) == 0 {
		return
	}
	tuples := strings.Repeat(",("+markers(len(rows[0]))+")", len(rows))[1:]
	l.exec(ctx, "INSERT INTO "+table+" VALUES "+tuples, slices.Concat(rows...)...)
	l.pending[table] = nil
}

func markers(n int) string { return strings.Repeat(",?", n)[1:] }

func (l *loader) addStock(ctx context.Context) {
	for i := 1; i <= l.size.Items; i++ {
		l.add(ctx, "item", []any{i, l.between(1, 10_000), l.text(14, 24), l.money(100, 10_000), l.brand()})
	}
	for w := 1; w <= l.size.Warehouses; w++ {
		for i := 1; i <= l.size.Items && l.err == nil; i++ {
			perDistrict := make([]any, districtsPerWarehouse)
			for d := range perDistrict {
				perDistrict[d] = l.text(24, 24)
			}
			l.add(ctx, "stock", []any{w, i, l.between(10, 100)}, perDistrict, []any{0, 0, 0, l.brand()})
		}
	}
}

// brand returns I_DATA or S_DATA, of which a tenth say ORIGINAL.
func (l *loader) brand() string {
	const original = "ORIGINAL"
	data := l.text(26, 50)
	if !l.percent(10) {
		return data
	}
	at := l.between(0, len(data)-len(original))
	return data[:at] + original + data[at+len(original):]
}

func (l *loader) address() []any {
	return []any{l.text(10, 20), l.text(10, 20), l.text(10, 20), l.text(2, 2), l.digits(4) + "11111"}
}

// firstPayment is what each customer has paid at the start.
const firstPayment = 10

func (l *loader) addWarehouses(ctx context.Context) {
	paid := firstPayment * l.size.Customers
	for w := 1; w <= l.size.Warehouses && l.err == nil; w++ {
		l.add(ctx, "warehouse", []any{w, l.text(6, 10)}, l.address(), []any{l.rate(2000), paid * districtsPerWarehouse})
		for d := 1; d <= districtsPerWarehouse; d++ {
			l.add(ctx, "district", []any{w, d, l.text(6, 10)}, l.address(), []any{l.rate(2000), paid, l.size.Customers + 1})
			for i, orderer := range l.Perm(l.size.Customers) {
				l.addCustomer(ctx, w, d, i+1)
				l.addOrder(ctx, w, d, i+1, orderer+1)
			}
		}
	}
}

func (l *loader) addCustomer(ctx context.Context, w, d, c int) {
	name := l.lastName(l.size, loadedNameShift)
	if c <= l.size.lastNames() {
		name = lastName(c - 1) // so that every name has a customer
	}
	credit := goodCredit
	if l.percent(10) {
		credit = badCredit
	}
	l.add(ctx, "customer", []any{w, d, c, l.text(8, 16), "OE", name}, l.address(),
		[]any{l.digits(16), now(), credit, 50_000, l.rate(5000), -firstPayment, firstPayment, 1, 0, l.text(300, 500)})
	l.add(ctx, "history", []any{w, d, c, w, d, now(), firstPayment, l.text(12, 24)})
}

func (l *loader) addOrder(ctx context.Context, w, d, o, customer int) {
	delivered := o <= l.size.delivered()
	carrier := sql.Null[int64]{V: int64(l.between(1, 10)), Valid: delivered}
	deliveredAt := sql.Null[time.Time]{V: now(), Valid: delivered}
	lines := l.between(5, 15)
	l.add(ctx, "orders", []any{w, d, o, customer, now(), carrier, lines, 1})
	if !delivered {
		l.add(ctx, "new_order", []any{w, d, o})
	}
	for number := 1; number <= lines; number++ {
		amount := 0.0
		if !delivered {
			amount = l.money(1, 999_999)
		}
		l.add(ctx, "order_line", []any{w, d, o, number, l.between(1, l.size.Items), w, deliveredAt, 5, amount, l.text(24, 24)})
	}
}
