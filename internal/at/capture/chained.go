package capture

import (
	"cmp"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// In an UPDATE of one table, an assignment sees the values that the earlier ones have set: SET a=4, b=a gives b a 4.
// The cells of a query cannot see each other, so the proposal for such a statement nests one query for each assignment.

// readsOwnAssignments reports whether a constrained column's new value may depend on an earlier assignment.
func (u *modification) readsOwnAssignments(t *target, o *obstacles) bool {
	if u.joined() || o.Projection == nil {
		return false
	}
	for j, c := range t.assigned {
		v := u.plan.Assignments[j].Value
		isRead := func(earlier *schema.Column) bool {
			return t.alters(earlier) && schema.Mentions(u.plan.Of(v.Span), earlier.Name)
		}
		if v.Kind == plan.Expression && slices.Contains(o.Columns, c) && slices.ContainsFunc(t.assigned[:j], isRead) {
			return true
		}
	}
	return false
}

// proposedInTurn returns proposals for the unchanged rows, to which it applies the assignments one after another.
func (u *modification) proposedInTurn(t *target, o *obstacles) (proposals []*sqlconn.Query) {
	block := &u.plan.Rows
	name := rowimage.Quote(cmp.Or(block.Tables[0].Alias, block.Tables[0].Name.Name))
	for _, match := range unchangedMatches(t.images, "") {
		rows := u.req.quote(u.rowWith(t.table, nil, nil).Add(" FROM "), block.From).Add(" WHERE ", match)
		for j, c := range t.assigned {
			rows = u.rowWith(t.table, c, u.proposedValue(o, c, u.plan.Assignments[j].Value)).Add(" FROM (").AddQuery(rows).Add(") ", name)
		}
		cells := u.proposedCells(o, func(c *schema.Column) *sqlconn.Query { return sqlconn.Text(c.SQL) })
		q := u.req.quote(u.req.query(), u.plan.With, u.shareLocks()...)
		proposals = append(proposals, q.Add(" SELECT ").AddQuery(cells).Add(" FROM (").AddQuery(rows).Add(") ", name))
	}
	return proposals
}

// rowWith starts a query for all of a table's columns, of which one has a new value.
func (a *attempt) rowWith(t *schema.Table, assigned *schema.Column, value *sqlconn.Query) *sqlconn.Query {
	q := a.req.query("SELECT 0 AS _seata_row")
	for _, c := range t.Columns {
		if c == assigned {
			addProposedCell(q, c, value)
		} else {
			q.Add(",", c.SQL)
		}
	}
	return q
}
