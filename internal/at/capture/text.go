package capture

import (
	"cmp"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// splice replaces a span of the application's text. With an empty span it inserts.
type splice struct {
	span plan.Span
	text string
}

func insertAt(offset int, text string) splice {
	return splice{plan.Span{From: offset, To: offset}, text}
}

// quote appends a span of the application's text, with its arguments, and with those splices that fall within it.
func (r *Request) quote(q *sqlconn.Query, span plan.Span, splices ...splice) *sqlconn.Query {
	if span.Empty() {
		return q
	}
	slices.SortStableFunc(splices, func(a, b splice) int { return cmp.Compare(a.span.From, b.span.From) })
	for _, s := range splices {
		if s.span.From >= span.From && s.span.To <= span.To {
			r.copy(q, span.From, s.span.From)
			q.Add(s.text)
			span.From = s.span.To
		}
	}
	r.copy(q, span.From, span.To)
	return q
}

func (r *Request) copy(q *sqlconn.Query, from, to int) {
	markers := r.Plan.Markers
	for i, _ := slices.BinarySearch(markers, from); i < len(markers) && markers[i] < to; i++ {
		q.Add(r.Plan.Text[from:markers[i]]).AddArg(r.Args[i].Value)
		from = markers[i] + 1
	}
	q.Add(r.Plan.Text[from:to])
}

// query starts a query that will hold some of the application's arguments.
func (r *Request) query(text ...string) *sqlconn.Query {
	q := &sqlconn.Query{SQL: make([]byte, 0, 192), Bind: r.Prepared, Exact: r.Plan.NeedsBinding}
	return q.Add(text...)
}

// Statement returns the application's statement, unchanged.
func (r *Request) Statement() *sqlconn.Query { return r.statement() }

func (r *Request) statement(splices ...splice) *sqlconn.Query {
	q := r.quote(r.query(), r.Plan.Outer, splices...)
	if r.Plan.Outer.To > r.Plan.Span.To {
		q.Add("\n") // it may end in a comment
	}
	q.Reuse = len(splices) == 0 && r.mayStayPrepared()
	return q
}

// mayStayPrepared reports whether the driver would notice a change in all that gives the statement's markers their types.
func (r *Request) mayStayPrepared() bool {
	unwatched := func(name plan.Name) bool { return !r.Plan.MustBeTable(name) }
	return len(r.Plan.Calls) == 0 && !slices.ContainsFunc(r.Plan.Reads, unwatched)
}

// locksSources reports whether the driver's queries should share-lock the tables that the statement only reads.
// With gap locks the write does so itself. Without them it does not, and every query reads the latest commits anyway.
func (a *attempt) locksSources() bool { return a.req.GapLocks || a.raced }

// shareLocks makes subqueries read the latest rows, as they do inside a write; in a SELECT they would read a snapshot.
// If the transaction had none yet, they would also fix it, and the application's later reads would miss what came since.
func (a *attempt) shareLocks() []splice {
	if !a.locksSources() {
		return nil
	}
	splices := make([]splice, len(a.plan.Subqueries))
	for i, end := range a.plan.Subqueries {
		splices[i] = insertAt(end, " LOCK IN SHARE MODE")
	}
	if a.req.Session.NestsUnions {
		for _, arm := range a.plan.Arms {
			splices = append(splices, insertAt(arm.From, "("), insertAt(arm.To, " LOCK IN SHARE MODE)"))
		}
	}
	return splices
}

// selectFrom returns a query for some cells of the rows that a block's FROM and WHERE yield.
func (r *Request) selectFrom(cells *sqlconn.Query, from, where plan.Span, splices []splice) *sqlconn.Query {
	q := r.quote(r.query(), r.Plan.With, splices...).Add(" SELECT ").AddQuery(cells).Add(" FROM ")
	r.quote(q, from, splices...)
	if !where.Empty() {
		r.quote(q.Add(" WHERE "), where, splices...)
	}
	return q
}

// fill appends a template, with a fragment in each of its holes.
func fill(q *sqlconn.Query, template string, fragment *sqlconn.Query) *sqlconn.Query {
	for i, part := range strings.Split(template, hole) {
		if i > 0 {
			q.AddQuery(fragment)
		}
		q.Add(part)
	}
	return q
}

// hole stands for a fragment in a template. No name can hold it.
const hole = "\x00"

// qualifier returns what must precede a column's name, in a block, to mean this table's.
func (r *Request) qualifier(block *plan.Block, t plan.Table) string {
	label := cmp.Or(t.Alias, t.Name.Name)
	isNamesake := func(other plan.Table) bool {
		return other != t && strings.EqualFold(cmp.Or(other.Alias, other.Name.Name), label)
	}
	switch {
	case len(block.Tables) == 1:
		return ""
	case !t.Derived && slices.ContainsFunc(block.Tables, isNamesake): // Only their databases tell them apart.
		return rowimage.Quote(cmp.Or(t.Schema, r.Session.Database)) + "." + rowimage.Quote(label) + "."
	case t.Alias != "":
		return rowimage.Quote(t.Alias) + "."
	case t.Schema != "":
		return rowimage.Quote(t.Schema) + "." + rowimage.Quote(t.Name.Name) + "."
	}
	return rowimage.Quote(t.Name.Name) + "."
}
