package sqlparse

import (
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

// The driver looks for a write's rows by running parts of it as queries. This file notes
// whatever could make such a query see other rows, or other values, than the write does.

// surveyWrite notes what holds for a write as a whole.
func surveyWrite(p *plan.Statement, r run) {
	p.ReadsClock = r.readsClock()
	p.OrderMatters = r.assigns() || r.anywhere(func(i int) bool {
		setsInsertID := r.is(i, "LAST_INSERT_ID") && r.is(i+1, "(") && !r.is(i+2, ")")
		return setsInsertID || r.is(i, "LASTVAL") || r.is(i, "PREVIOUS") && r.is(i+1, "VALUE")
	})
}

func (r run) readsClock() bool {
	return r.anywhere(func(i int) bool {
		return r.is(i, "CURRENT_DATE", "CURRENT_TIME", "CURRENT_TIMESTAMP", "LOCALTIME", "LOCALTIMESTAMP", "UTC_DATE", "UTC_TIME", "UTC_TIMESTAMP") ||
			r.is(i+1, "(") && (r.is(i, "NOW", "CURDATE", "CURTIME") || r.is(i, "UNIX_TIMESTAMP") && r.is(i+2, ")"))
	})
}

// written returns a value that a statement writes to a column.
func (r run) written() plan.Value {
	v := r.value()
	if v.Kind != plan.Expression {
		return v
	}
	v.Random = r.random() || r.anywhere(func(i int) bool { return r.is(i, "SYSDATE") })
	v.MayQuery = r.anywhere(func(i int) bool {
		call, stored := r.storedCall(i)
		return r.is(i, "SELECT") || stored && !strings.EqualFold(call.Name, "UUID_TO_BIN")
	})
	return v
}

// noteQueries adds the tables of every query in parentheses, at any depth.
func noteQueries(q *plan.Queries, r run, common []string) {
	common = append(commonTables(r), common...)
	for i := 0; i < r.len(); i = r.next(i) {
		if !r.is(i, "(") {
			continue
		}
		if inside := r.inside(i); inside.isQuery() {
			noteQuery(q, inside, common)
		} else {
			noteQueries(q, inside, common)
		}
	}
}

// noteQuery adds the tables of one query, and of those within it.
func noteQuery(q *plan.Queries, r run, common []string) {
	noteQueries(q, r, common)
	common = append(commonTables(r), common...)
	_, body := cutWith(r)
	arms := body.split("UNION", "EXCEPT", "INTERSECT")
	for _, arm := range arms {
		if !arm.has("FROM", "TABLE") {
			continue
		}
		block, err := queryBlock(arm, run{}, common)
		before := len(q.Tables)
		for _, table := range block.Tables {
			if !table.Derived {
				q.Tables = append(q.Tables, table.Name)
			}
		}
		lockable := len(arms) == 1 && r.takesLockingClause() || arm.lockingClause() < arm.len()
		if err != nil || len(q.Tables) > before && !lockable {
			q.Unlockable = true
		}
	}
}

// describeSource reads the query of INSERT ... SELECT.
func describeSource(p *plan.Statement, r run) {
	in := &p.Insert
	in.Source = r.span()
	in.Sequence = r.drawsSequence()
	in.Fields = r.fields()
	in.Repeatable = !r.random() && !r.callsStored() && !r.assigns() && !r.anywhere(func(i int) bool {
		return r.is(i, "LIMIT", "FETCH", "OVER", "SYSDATE", "ANY_VALUE", "GROUP_CONCAT")
	})
	noteQuery(&p.Queries, r, nil)
	if r.takesLockingClause() {
		p.Subqueries = append(p.Subqueries, in.Source.To)
	}
}

// fields returns the select list of a query that is one plain SELECT, without the aliases. Otherwise it returns nil.
func (r run) fields() []plan.Value {
	_, r = cutWith(r)
	for r.isGroup() {
		_, r = cutWith(r.inside(0))
	}
	if !r.is(0, "SELECT") || r.has("UNION", "EXCEPT", "INTERSECT", "DISTINCT", "DISTINCTROW") {
		return nil
	}
	first := r.skip(1, "ALL", "HIGH_PRIORITY", "STRAIGHT_JOIN", "SQL_NO_CACHE", "SQL_SMALL_RESULT", "SQL_BIG_RESULT", "SQL_BUFFER_RESULT")
	var fields []plan.Value
	for _, field := range r.slice(first, r.find(first, "FROM", "WHERE", "ORDER", "LIMIT")).split(",") {
		last := field.len() - 1
		switch {
		case field.is(last, "*"):
			return nil
		case field.is(last-1, "AS"):
			field = field.slice(0, last-1)
		case field.is(last-1, ")") && field.isName(last) && !field.is(last, "END"):
			field = field.slice(0, last)
		}
		fields = append(fields, field.written())
	}
	return fields
}

// tableSpans returns where each entry of a FROM clause stands, with its alias and its hints.
func (r run) tableSpans() []plan.Span {
	var spans []plan.Span
	for i := 0; i < r.len(); {
		end := r.where(i, func(j int) bool { return r.is(j, ",", "JOIN", "STRAIGHT_JOIN") && !r.is(j-1, "FOR") })
		entry := r.slice(i, end)
		entry = entry.slice(0, entry.where(0, func(j int) bool {
			return entry.is(j, "ON", "USING", "}") || entry.startsJoin(j) && !entry.is(j-1, "FOR")
		}))
		if entry.is(0, "{") {
			entry = entry.tail(2)
		}
		if entry.is(0, "(") && !entry.inside(0).isQuery() {
			spans = append(spans, entry.inside(0).tableSpans()...)
		} else {
			spans = append(spans, entry.span())
		}
		i = end + 1
	}
	return spans
}
