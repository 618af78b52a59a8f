package capture

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A row that IGNORE has skipped is stored nowhere. A proposal is a query that yields such rows as the table would have
// held them, under its columns' names, so that generated columns and indexes on expressions can be evaluated over it.
// A value that is drawn at random, or generated, is NULL there: the statement might as well have drawn one that is free.

// evaluate runs proposals, and leaves the session's variables as they were.
func (a *attempt) evaluate(ctx context.Context, o *obstacles, proposals ...*sqlconn.Query) error {
	if len(proposals) == 0 {
		return nil
	}
	cells := o.Cells("")
	for j, c := range o.Columns {
		cells[j] = guessCell(c, c.SQL)
		if c.Kind == rowimage.JSON || c.MayBeLong() && c.Kind == rowimage.Text { // It counts only through its weights and expressions.
			cells[j] = "NULL"
		}
	}
	queries := make([]*sqlconn.Query, len(proposals))
	for j, rows := range proposals {
		for _, c := range o.Table.Columns {
			if c.Generated && slices.Contains(o.Columns, c) {
				rows = a.req.query("SELECT _seata_new.*,", cast(c, c.SessionFormula()), " AS ", c.SQL, " FROM (").AddQuery(rows).Add(") _seata_new")
			}
		}
		queries[j] = a.req.query("SELECT ", strings.Join(cells, ","), " FROM (").AddQuery(rows).Add(") _seata_new LIMIT ", strconv.Itoa(rowimage.MaxRows+1))
		queries[j].Row = func(row rowimage.Row) error {
			for k, c := range o.Columns {
				if row[k] != nil {
					row[k] = c.LikelyMember(guessed(c, row[k]).image)
				}
			}
			o.add(row)
			return nil
		}
	}
	save, restore := a.req.keepSession("@_seata_kept")
	a.db.Queue(save...)
	ok, err := a.tryQuery(ctx, queries...)
	o.unknown = o.unknown || !ok
	if err != nil {
		return err
	}
	return a.db.Run(ctx, restore...)
}

// proposedCells returns a proposal's select list. Value returns what a column is given, or nil if that meets no obstacle.
func (a *attempt) proposedCells(o *obstacles, value func(*schema.Column) *sqlconn.Query) *sqlconn.Query {
	q := a.req.query("0 AS _seata_row")
	for _, c := range o.Columns {
		if !c.Generated {
			addProposedCell(q, c, value(c))
		}
	}
	return q
}

// addProposedCell appends to a select list what a column would store for a value, which may be nil.
func addProposedCell(q *sqlconn.Query, c *schema.Column, given *sqlconn.Query) {
	if given == nil {
		q.Add(",", cast(c, "NULL"))
	} else {
		fill(q.Add(","), cast(c, orImplicitDefault(c, "("+hole+")")), given)
	}
	q.Add(" AS ", c.SQL)
}

// orImplicitDefault returns SQL for what IGNORE makes of an expression that may be NULL.
func orImplicitDefault(c *schema.Column, expr string) string {
	switch {
	case c.Nullable || c.AutoIncrement:
		return expr
	case c.Kind <= rowimage.Decimal:
		return "IFNULL(" + cast(c, expr) + ",0)"
	case c.Kind == rowimage.Text || c.Kind == rowimage.Binary:
		return "IFNULL(" + cast(c, expr) + ",SPACE(0))"
	}
	return expr
}

// proposedValue returns the expression of a value in the text.
func (a *attempt) proposedValue(o *obstacles, c *schema.Column, v plan.Value) *sqlconn.Query {
	switch {
	case v.Random:
		return nil
	case a.plan.OrderMatters && a.mayReadState(v):
		o.unknown = true
		return nil
	case v.Kind != plan.Default:
		return a.req.quote(a.req.query(), v.Span, a.shareLocks()...)
	case c.AutoIncrement || len(c.Sequences) > 0:
		return nil
	case c.DefaultKind == schema.DefaultUnknown:
		o.doubted = append(o.doubted, c)
		return nil
	case c.DefaultKind == schema.DefaultNone:
		return sqlconn.Text("NULL")
	}
	return sqlconn.Text(c.Default)
}

// mayReadState reports whether a value may depend on the session's state. In a join it may do so through a derived table or a view.
func (a *attempt) mayReadState(v plan.Value) bool {
	return v.UsesState || v.MayQuery && a.hasHiddenCode() || v.Kind == plan.Expression && len(a.plan.Rows.Tables) > 1
}

// hasHiddenCode reports whether a subquery may run more than its own text: a stored function, a view or a WITH.
func (a *attempt) hasHiddenCode() bool {
	mayBeView := func(name plan.Name) bool {
		return !a.plan.MustBeTable(name) && !a.db.Catalog.WasTable(a.qualify(name), a.req.Session.Charset)
	}
	return len(a.plan.Calls) > 0 || !a.plan.With.Empty() || slices.ContainsFunc(a.plan.Reads, mayBeView)
}

// proposedByQuery returns the proposal of an INSERT ... SELECT. Each value goes between opening and a closing parenthesis.
func (i *insertion) proposedByQuery(o *obstacles, src *source, opening string) *sqlconn.Query {
	cells := i.proposedCells(o, func(c *schema.Column) *sqlconn.Query {
		if at := slices.Index(i.listed, c); at >= 0 {
			return sqlconn.Text(opening + src.names[at] + ")")
		}
		return i.proposedValue(o, c, plan.Value{Kind: plan.Default})
	})
	return src.open(string(cells.SQL))
}

// proposedByTuples adds the rows that are plain to see, and returns proposals for the others.
func (i *insertion) proposedByTuples(o *obstacles) (proposals []*sqlconn.Query) {
	const tuplesAtOnce = 100
	open := 0
	for _, tuple := range i.plan.Insert.Tuples {
		valueOf := func(c *schema.Column) plan.Value {
			if at := slices.Index(i.listed, c); at >= 0 {
				return tuple.Values[at]
			}
			return plan.Value{Kind: plan.Default}
		}
		if row := i.plainRow(o, valueOf); row != nil {
			o.add(row)
			continue
		}
		if open%tuplesAtOnce == 0 {
			proposals = append(proposals, i.req.query("SELECT "))
		} else {
			proposals[len(proposals)-1].Add(" UNION ALL SELECT ")
		}
		open++
		proposals[len(proposals)-1].AddQuery(i.proposedCells(o, func(c *schema.Column) *sqlconn.Query { return i.proposedValue(o, c, valueOf(c)) }))
	}
	return proposals
}

// plainRow returns a proposed row if that takes no help from the server, or else nil.
func (i *insertion) plainRow(o *obstacles, valueOf func(*schema.Column) plan.Value) rowimage.Row {
	if o.Width() > len(o.Columns) {
		return nil
	}
	row := make(rowimage.Row, len(o.Columns))
	for j, c := range o.Columns {
		v := valueOf(c)
		if v.Kind == plan.Default && (c.AutoIncrement || c.Nullable && c.DefaultKind == schema.DefaultNone) {
			continue
		}
		image, known := i.req.stored(c, v)
		if !known || c.Generated {
			return nil
		}
		row[j] = image
		if image == nil {
			row[j] = nullKey(c).image
		}
	}
	return row
}

// proposedByUpsert returns proposals for the older rows that an upsert has left as they were.
func (i *insertion) proposedByUpsert(o *obstacles) []*sqlconn.Query {
	steps := i.stepsOf(i.images.assigned, func(c *schema.Column) bool { return slices.Contains(i.cause.columns, c) })
	if i.readsOwnAssignments(steps, o) {
		return i.proposedInTurn(o, i.images, steps)
	}
	values := map[*schema.Column]plan.Value{}
	for _, s := range steps {
		values[s.column] = s.value
	}
	return i.proposedByAssignments(o, i.images, "", values, func(cells *sqlconn.Query) *sqlconn.Query {
		return i.req.query("SELECT ").AddQuery(cells).Add(" FROM ", i.table.SQL, " WHERE ")
	})
}

// proposedTo returns proposals for the rows of a target that an UPDATE has left as they were.
func (u *modification) proposedTo(t *target, o *obstacles) []*sqlconn.Query {
	if !u.joined() {
		if steps := u.stepsOf(t.assigned, t.alters); u.readsOwnAssignments(steps, o) {
			return u.proposedInTurn(o, t.images, steps)
		}
	}
	block := &u.plan.Rows
	proposals := u.proposedByAssignments(o, t.images, t.qualifier, t.altered, func(cells *sqlconn.Query) *sqlconn.Query {
		q := u.req.selectFrom(cells, block.From, plan.Span{}, u.shareLocks()).Add(" WHERE ")
		if u.joined() && !block.Where.Empty() { // It says which rows of the other tables the values come from.
			u.req.quote(q.Add("("), block.Where, u.shareLocks()...).Add(") AND ")
		}
		return q
	})
	if len(proposals) > 0 && u.joined() && (block.Volatile || block.Unrepeatable || u.readsAltered(t, o)) {
		o.unknown = true
		return nil
	}
	return proposals
}

// proposedByAssignments returns proposals for the unchanged rows. Open starts a query for some cells, up to its last condition.
func (a *attempt) proposedByAssignments(o *obstacles, m *images, qualifier string, values map[*schema.Column]plan.Value,
	open func(cells *sqlconn.Query) *sqlconn.Query,
) (proposals []*sqlconn.Query) {
	matches := unchangedMatches(m, qualifier)
	if o.Projection == nil || len(matches) == 0 {
		return nil
	}
	cells := a.proposedCells(o, func(c *schema.Column) *sqlconn.Query {
		if v, assigned := values[c]; assigned {
			return a.proposedValue(o, c, v)
		}
		return sqlconn.Text(qualifier + c.SQL)
	})
	for _, match := range matches {
		proposals = append(proposals, open(cells).Add(match))
	}
	return proposals
}

// unchangedMatches returns, in chunks, the ends of queries for the rows that are as they were: a condition and a locking clause.
func unchangedMatches(m *images, qualifier string) (matches []string) {
	var identities []rowimage.Row
	for _, row := range m.unchanged() {
		identities = append(identities, m.Key(row))
	}
	for chunk := range slices.Chunk(identities, schema.LookupSize) {
		match := schema.AppendMatch(nil, qualifier, m.Table.Identity.Columns, chunk)
		matches = append(matches, string(match)+forShare(rowimage.MaxRows+1))
	}
	return matches
}
