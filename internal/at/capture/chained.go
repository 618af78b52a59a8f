package capture

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// In an upsert, or an UPDATE of one table, an assignment sees the values that the earlier ones have set: SET a=4, b=a gives b a 4.
// The cells of a query cannot see each other, so the proposal for such a statement nests one query for each assignment.
// In a join the server may read a column before or after it assigns it, so what comes of that is unknown.

// step is an assignment that may alter its column.
type step struct {
	column *schema.Column
	value  plan.Value
}

// stepsOf returns the steps of a statement that writes to one table. Assigned has the column of each of its assignments.
func (a *attempt) stepsOf(assigned []*schema.Column, alters func(*schema.Column) bool) (steps []step) {
	for j, c := range assigned {
		if alters(c) && !assignsItself(a.plan.Assignments[j], c) {
			steps = append(steps, step{c, a.plan.Assignments[j].Value})
		}
	}
	return steps
}

// readsOwnAssignments reports whether a constrained column's new value may depend on an earlier assignment.
func (a *attempt) readsOwnAssignments(steps []step, o *obstacles) bool {
	if o.Projection == nil {
		return false
	}
	for j, s := range steps {
		isRead := func(earlier step) bool { return schema.Mentions(a.plan.Of(s.value.Span), earlier.column.Name) }
		if s.value.Kind == plan.Expression && slices.Contains(o.Columns, s.column) && slices.ContainsFunc(steps[:j], isRead) {
			return true
		}
	}
	return false
}

// readsAltered reports whether, in a join, a constrained column's new value may depend on another column that is assigned.
func (u *modification) readsAltered(t *target, o *obstacles) bool {
	for c, v := range t.altered {
		if v.Kind != plan.Expression || !slices.Contains(o.Columns, c) {
			continue
		}
		for _, other := range u.targets {
			for read := range other.altered {
				if (other != t || read != c) && u.mayName(v, other, read) {
					return true
				}
			}
		}
	}
	return false
}

// mayName reports whether a value may name a target's column. It does not where it qualifies the name with another table.
func (u *modification) mayName(v plan.Value, t *target, c *schema.Column) bool {
	text := strings.ReplaceAll(u.plan.Of(v.Span), "`", "")
	tables := u.plan.Rows.Tables
	for j, table := range tables {
		if name := visibleName(table); j != t.index && !strings.EqualFold(name, visibleName(tables[t.index])) {
			text = regexp.MustCompile(`(^|[^\w$.[:^ascii:]])`+regexp.QuoteMeta(name)+`\.\w+`).ReplaceAllString(text, "$1")
		}
	}
	return schema.Mentions(text, strings.ReplaceAll(c.Name, "`", ""))
}

func visibleName(t plan.Table) string { return cmp.Or(t.Alias, t.Name.Name) }

// proposedInTurn returns proposals for the unchanged rows, to which it applies the assignments one after another.
func (a *attempt) proposedInTurn(o *obstacles, m *images, steps []step) (proposals []*sqlconn.Query) {
	block := &a.plan.Rows
	name := rowimage.Quote(visibleName(block.Tables[0]))
	for _, match := range unchangedMatches(m, "") {
		rows := a.rowWith(m.Table, nil, nil).Add(" FROM ", m.Table.SQL, " WHERE ", match)
		for _, s := range steps {
			rows = a.rowWith(m.Table, s.column, a.proposedValue(o, s.column, s.value)).Add(" FROM (").AddQuery(rows).Add(") ", name)
		}
		cells := a.proposedCells(o, func(c *schema.Column) *sqlconn.Query { return sqlconn.Text(c.SQL) })
		q := a.req.quote(a.req.query(), a.plan.With, a.shareLocks()...)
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
