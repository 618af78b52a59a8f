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
	p.OrderMatters = r.assigns() || r.setsInsertID() || r.anywhere(func(i int) bool {
		return r.is(i, "LASTVAL") || r.is(i, "PREVIOUS") && r.is(i+1, "VALUE")
	})
}

// drawsMoreThan reports whether the run draws from one sequence in more than so many places.
func (r run) drawsMoreThan(places int) bool {
	draws := map[string]int{}
	return r.anywhere(func(i int) bool {
		if !r.is(i-2, "NEXTVAL") && (!r.is(i-2, "VALUE") || !r.is(i-1, "FOR")) {
			return false
		}
		name := r.name(i)
		if r.is(i+1, ".") {
			name = r.name(i + 2)
		}
		draws[name]++
		return draws[name] > places
	})
}

func (r run) setsInsertID() bool {
	return r.anywhere(func(i int) bool { return r.is(i, "LAST_INSERT_ID") && r.is(i+1, "(") && !r.is(i+2, ")") })
}

func (r run) readsFoundRows() bool {
	return r.anywhere(func(i int) bool { return r.is(i, "FOUND_ROWS") && r.is(i+1, "(") })
}

// entangled reports whether an UPDATE depends on its SET list and its other clauses being evaluated in turns, row by row.
func entangled(b *plan.Block, set, clauses run) bool {
	// A volatile predicate is replaced by a list of keys, which gives the rows another order.
	countsInScanOrder := b.Volatile && b.Order.Empty() && set.assigns()
	return countsInScanOrder || set.feeds(clauses) || clauses.feeds(set)
}

// feeds reports whether the run assigns a user variable that another mentions.
func (r run) feeds(other run) bool {
	assigned := r.assignedVariables()
	return other.anywhere(func(i int) bool { return other.kind(i) == variable && assigned[other.variableName(i)] })
}

// accumulates reports whether the run reads a user variable that it assigns. In a query MySQL may read it only once,
// where a write reads it for each row.
func (r run) accumulates() bool {
	assigned := r.assignedVariables()
	return r.anywhere(func(i int) bool { return r.kind(i) == variable && !r.is(i+1, ":=") && assigned[r.variableName(i)] })
}

func (r run) assignedVariables() map[string]bool {
	assigned := map[string]bool{}
	for i := range r.len() {
		if r.kind(i) == variable && r.is(i+1, ":=") {
			assigned[r.variableName(i)] = true
		}
	}
	return assigned
}

func (r run) variableName(i int) string { return strings.ToLower(strings.Trim(r.at(i), "@`'\"")) }

func (r run) mentionsAbsence() bool {
	return r.anywhere(func(i int) bool { return r.is(i, "LEFT", "RIGHT", "NULL", "ISNULL", "IFNULL", "COALESCE") })
}

func (r run) readsClock() bool {
	return r.anywhere(func(i int) bool {
		return r.is(i, "CURRENT_DATE", "CURRENT_TIME", "CURRENT_TIMESTAMP", "LOCALTIME", "LOCALTIMESTAMP", "UTC_DATE", "UTC_TIME", "UTC_TIMESTAMP") ||
			r.is(i+1, "(") && (r.is(i, "NOW", "CURDATE", "CURTIME") || r.is(i, "UNIX_TIMESTAMP") && r.is(i+2, ")"))
	})
}

// written returns a value that a statement writes to a column.
func (r run) written() plan.Value {
	v := r.operand()
	if v.Kind != plan.Expression {
		return v
	}
	v.Random = r.random() || r.anywhere(func(i int) bool { return r.is(i, "SYSDATE") })
	v.MayQuery = r.anywhere(func(i int) bool {
		call, stored := r.storedCall(i)
		return r.is(i, "SELECT") || stored && !strings.EqualFold(call.Name, "UUID_TO_BIN")
	})
	v.UsesState = r.anywhere(func(i int) bool {
		return r.kind(i) == variable || r.is(i, "LAST_INSERT_ID", "NEXTVAL", "LASTVAL", "SETVAL") || r.is(i, "VALUE") && r.is(i+1, "FOR")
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
	p.Arms = append(p.Arms, r.unlockedArms()...)
	if r.takesLockingClause() {
		p.Subqueries = append(p.Subqueries, in.Source.To)
	}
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
