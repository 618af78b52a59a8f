package capture

import (
	"context"
	"errors"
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
	a := newAttempt(g, req, namedRows)
	err := a.checkNamed(ctx, a.mentions()...)
	return a.effect.Locks.Check, err
}

// Suspects returns the locks whose holder may be the cause of a statement's failure: NamedValues,
// the unique values that it writes, the parents that it refers to, and the children that have held its rows in place.
func Suspects(ctx context.Context, g *schema.Guard, req *Request, failure error) ([]lockkey.Key, error) {
	a := newAttempt(g, req, namedRows)
	if req.latest != nil && sqlconn.IsError(failure, sqlconn.ErrRowIsReferenced) {
		children, err := req.latest.suspectChildren(ctx)
		if err != nil && !errors.Is(err, errTooLarge) {
			return nil, err
		}
		a.effect.Locks.Check = children
	}
	namings := a.mentions()
	if tables := a.plan.Rows.Tables; len(tables) == 1 && a.plan.Kind != plan.Delete {
		t, err := a.tableToWrite(ctx, tables[0].Name)
		if err != nil {
			return nil, err
		}
		values := a.givenTo(t)
		if a.plan.Kind == plan.Update {
			namings = append(namings, values.uniques(t)...)
		}
		for _, fk := range t.Parents {
			parent, err := g.TableToRead(ctx, fk.Parent)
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
	err := a.checkNamed(ctx, namings...)
	return a.effect.Locks.Check, err
}

// checkNamed makes the statement wait for named values: an undecided transaction may have deleted, or made, their rows.
func (a *attempt) checkNamed(ctx context.Context, namings ...naming) error {
	keep, asLeft := a.req.keepSession("@_seata_named")
	if len(keep) == 0 || !slices.ContainsFunc(namings, naming.computed) {
		return a.checkValues(ctx, namings)
	}
	// The expressions must find the variables as the statement did, and leave them as they are.
	_, asFound := a.req.keepSession(savedPrefix)
	a.db.Queue(append(keep, asFound...)...)
	if err := a.checkValues(ctx, namings); err != nil {
		return err
	}
	return a.db.Run(ctx, asLeft...)
}

func (a *attempt) checkValues(ctx context.Context, namings []naming) error {
	compared := make([][]rowimage.Row, len(namings))
	var questions []question
	for i, n := range namings {
		for _, tuple := range n.tuples {
			row := make(rowimage.Row, len(tuple))
			for j, part := range n.index.Parts {
				var known bool
				row[j], known = a.req.stored(part.Column, tuple[j])
				if known && !part.Weighed() {
					continue
				}
				questions = append(questions, a.comparedAs(part, tuple[j], &row[j]))
			}
			compared[i] = append(compared[i], row)
		}
	}
	if _, err := a.ask(ctx, questions); err != nil {
		return err
	}
	for i, n := range namings {
		for _, row := range compared[i] {
			if !hasNull(row) {
				a.effect.Locks.Check = append(a.effect.Locks.Check, lockkey.Unique(n.table, n.index, row))
			}
		}
		if n.block != nil {
			a.effect.Unmatched = true
			if err := a.checkRows(ctx, n); err != nil {
				return err
			}
		}
	}
	return nil
}

// comparedAs returns the question for what a constant is in a lock on a part's values.
func (a *attempt) comparedAs(part schema.Part, v plan.Value, compared *rowimage.Value) question {
	template := guessCell(part.Column, hole)
	if part.Weighed() {
		template = part.Weigh(cast(part.Column, hole))
	}
	value := a.req.quote(a.req.query("("), v.Span).Add(")")
	return question{[]string{template}, value, func(answers rowimage.Row) { *compared = answers[0] }}
}

// checkRows locks the rows that have the named values, whatever else the predicate asks of them, and makes the statement
// wait for those too: an update of another column holds only the row's lock.
func (a *attempt) checkRows(ctx context.Context, n naming) error {
	clause := strings.ToUpper(a.plan.Of(n.block.Lock))
	if a.req.GapLocks && n.index == n.table.Identity && n.index.Exact() || strings.Contains(clause, "SKIP") {
		return nil // the value's lock is the row's; or the statement must not block
	}
	if len(n.equalities) > 0 {
		return a.db.Run(ctx, a.namedRowsQuery(n, clause))
	}
	var queries []*sqlconn.Query
	for chunk := range slices.Chunk(n.tuples, schema.LookupSize) {
		some := n
		some.tuples = chunk
		queries = append(queries, a.namedRowsQuery(some, clause))
	}
	if n.computed() { // An expression may fail that the statement never came to.
		_, err := a.tryQuery(ctx, queries...)
		return err
	}
	return a.db.Run(ctx, queries...)
}

// namedRowsQuery returns checkRows' query, which locks as strongly as the statement's own clause.
func (a *attempt) namedRowsQuery(n naming, clause string) *sqlconn.Query {
	q := a.req.query("SELECT ", n.table.Keys().List(""), " FROM ", n.table.SQL)
	if n.alias != "" {
		q.Add(" AS ", rowimage.Quote(n.alias))
	}
	q.Add(" WHERE 1")
	for _, e := range n.equalities {
		a.req.quote(q.Add(" AND "), e.Span)
	}
	if len(n.equalities) == 0 {
		a.req.matchTuples(q.Add(" AND "), n)
	}
	q.Add(" LIMIT ", sqlconn.NoLimit)
	if strings.Contains(clause, "SHARE") {
		q.Add(" LOCK IN SHARE MODE")
	} else {
		q.Add(" FOR UPDATE")
	}
	q.Exact, q.Row = false, func(row rowimage.Row) error {
		a.effect.Locks.Check = append(a.effect.Locks.Check, lockkey.Row(n.table, n.table.Keys().Key(row)))
		return nil
	}
	return q
}
