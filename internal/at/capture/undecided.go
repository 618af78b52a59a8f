package capture

import (
	"context"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// NamedValues returns the locks on the unique values by which a statement finds its rows, whether or not a row has them.
func NamedValues(ctx context.Context, g *schema.Guard, req *Request) ([]lockkey.Key, error) {
	x := newExecution(g, req, hopeful)
	err := x.checkNamed(ctx, x.namings()...)
	return x.Locks.Check, err
}

// Suspects returns the locks whose holder may be the cause of a statement's failure: NamedValues,
// the unique values that it writes, and the parents that it refers to.
func Suspects(ctx context.Context, g *schema.Guard, req *Request) ([]lockkey.Key, error) {
	x := newExecution(g, req, hopeful)
	namings := x.namings()
	if tables := x.Plan.Rows.Tables; len(tables) == 1 && x.Plan.Kind != plan.Delete {
		t, err := x.table(ctx, tables[0].Name)
		if err != nil {
			return nil, err
		}
		values := x.givenTo(t)
		if x.Plan.Kind == plan.Update {
			namings = append(namings, values.uniques(t)...)
		}
		for _, fk := range t.Parents {
			parent, err := g.Table(ctx, fk.Parent)
			if err != nil {
				return nil, err
			}
			for _, index := range parent.Uniques {
				if slices.Equal(index.Columns, parent.Named(fk.ParentColumns)) {
					namings = append(namings, naming{table: parent, index: index, tuples: values.constants(t.Named(fk.ChildColumns))})
				}
			}
		}
	}
	err := x.checkNamed(ctx, namings...)
	return x.Locks.Check, err
}

// checkNamed makes the statement wait for named values: an undecided transaction may have deleted, or made, their rows.
func (x *execution) checkNamed(ctx context.Context, namings ...naming) error {
	compared := make([][]rowimage.Row, len(namings))
	var questions []question
	for i, n := range namings {
		for _, tuple := range n.tuples {
			row := make(rowimage.Row, len(tuple))
			for j, part := range n.index.Parts {
				var known bool
				if row[j], known = x.stored(part.Column, tuple[j]); known && !part.Weighed() {
					continue
				}
				template, _ := storedTemplate(part.Column)
				if part.Weighed() {
					value, _ := part.Store(hole)
					template = part.Weigh(value)
				}
				questions = append(questions, question{template, x.quote(x.query(), tuple[j].Span), &row[j]})
			}
			compared[i] = append(compared[i], row)
		}
	}
	if err := x.ask(ctx, questions); err != nil {
		return err
	}
	for i, n := range namings {
		for _, row := range compared[i] {
			if !slices.ContainsFunc(row, isNull) {
				x.Locks.Check = append(x.Locks.Check, lockkey.Unique(n.table, n.index, row))
			}
		}
		if n.block != nil {
			x.Unmatched = true
			if err := x.checkRows(ctx, n); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkRows locks the rows that have the named values, whatever else the predicate asks of them, and makes the statement
// wait for those too: an update of another column holds only the row's lock.
func (x *execution) checkRows(ctx context.Context, n naming) error {
	clause := strings.ToUpper(x.Plan.Of(n.block.Lock))
	if x.GapLocks && n.index == n.table.Identity && n.index.Exact() || strings.Contains(clause, "SKIP") {
		return nil // the value's lock is the row's; or the statement must not block
	}
	q := x.query("SELECT ", n.table.Keys().List(""), " FROM ", n.table.SQL)
	if n.alias != "" {
		q.Add(" AS ", rowimage.Quote(n.alias))
	}
	q.Add(" WHERE 1")
	for _, e := range n.equalities {
		x.quote(q.Add(" AND "), e.Span)
	}
	q.Add(" LIMIT ", sqlconn.NoLimit)
	if strings.Contains(clause, "SHARE") {
		q.Add(" LOCK IN SHARE MODE")
	} else {
		q.Add(" FOR UPDATE")
	}
	q.Exact, q.Row = false, func(row rowimage.Row) error {
		x.Locks.Check = append(x.Locks.Check, lockkey.Row(n.table, n.table.Keys().Key(row)))
		return nil
	}
	return x.Run(ctx, q)
}

func isNull(v rowimage.Value) bool { return v == nil }
