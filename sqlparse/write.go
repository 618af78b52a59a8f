package sqlparse

import (
	"errors"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

func insertOptions() []string {
	return []string{"LOW_PRIORITY", "HIGH_PRIORITY", "DELAYED", "IGNORE", "INTO"}
}

func cutReturning(p *plan.Statement, r run) run {
	// RETURNING is no reserved word in MySQL, so it counts only where neither a column nor an alias can stand.
	at := r.where(2, func(i int) bool { return r.is(i, "RETURNING") && r.mayEndClause(i-1) && r.mayStartField(i+1) })
	p.Returning = r.tail(at + 1).span()
	return r.slice(0, at)
}

func (r run) mayEndClause(i int) bool {
	if r.kind(i) == symbol {
		return r.is(i, ")", "}")
	}
	return !r.is(i, "AND", "AS", "BETWEEN", "BINARY", "BY", "CASE", "DISTINCT", "DIV", "ELSE", "FROM", "HAVING", "IGNORE", "INTERVAL", "INTO", "JOIN",
		"LIKE", "MOD", "NOT", "ON", "OR", "REGEXP", "RLIKE", "SELECT", "SET", "THEN", "UPDATE", "USING", "WHEN", "WHERE", "XOR")
}

func (r run) mayStartField(i int) bool {
	if r.kind(i) == symbol {
		return r.is(i, "(", "*", "-", "+", "!", "~", "{")
	}
	return i < r.len() && !r.startsJoin(i) &&
		!r.is(i, "FORCE", "FROM", "GROUP", "HAVING", "IGNORE", "LIMIT", "ON", "ORDER", "SET", "UNION", "USE", "USING", "WHERE")
}

func parseUpdate(p *plan.Statement, with, r run) error {
	p.Kind = plan.Update
	surveyWrite(p, r)
	r = cutReturning(p, r)
	tables := r.skip(1, "LOW_PRIORITY", "IGNORE")
	set := r.find(tables, "SET")
	rest := r.find(set, "WHERE", "ORDER", "LIMIT")
	p.Ignore = r.slice(0, tables).has("IGNORE")
	p.Rows = selection(r, rest)
	p.Rows.From = r.slice(tables, set).span()

	var o outline
	o.add("UPDATE")
	o.tables(r.slice(tables, set))
	o.add("SET")
	p.Assignments = o.assignments(r.slice(set+1, rest))
	err := describeWrite(p, &o, with, r.slice(tables, set), r.tail(rest))
	p.Rows.Unrepeatable = p.Rows.Unrepeatable || entangled(&p.Rows, r.slice(set+1, rest), r.tail(rest))
	return err
}

func parseDelete(p *plan.Statement, with, r run) error {
	p.Kind = plan.Delete
	surveyWrite(p, r)
	r = cutReturning(p, r)
	targets := r.skip(1, "LOW_PRIORITY", "QUICK", "IGNORE")
	rest := r.find(targets, "WHERE", "ORDER", "LIMIT")
	tables := r.find(targets, "FROM")
	if using := r.find(tables, "USING"); tables == targets && using < rest {
		tables = using
	}
	p.Ignore = r.slice(0, targets).has("IGNORE")
	p.Rows = selection(r, rest)
	p.Rows.From = r.slice(tables+1, rest).span()

	var o outline
	o.add("DELETE")
	o.tables(r.slice(targets, rest))
	return describeWrite(p, &o, with, r.slice(tables+1, rest), r.tail(rest))
}

// describeWrite names the tables of an UPDATE or DELETE, and notes whether its rows can be selected twice.
func describeWrite(p *plan.Statement, o *outline, with, from, clauses run) error {
	err := o.describe(p, commonTables(with))
	for _, part := range []run{with, from, clauses} {
		noteQueries(&p.Queries, part, commonTables(with))
	}
	b := &p.Rows
	addJoins(b, from)
	if spans := from.tableSpans(); len(spans) == len(b.Tables) {
		b.TableSpans = spans
	}
	where := clauses.slice(1, clauses.find(0, "ORDER", "LIMIT")).bare()
	b.TestsNull = where.is(where.len()-2, "IS") && where.is(where.len()-1, "NULL") && !where.has("AND", "OR")
	b.SeeksAbsence = from.mentionsAbsence() || where.mentionsAbsence()
	b.CallsStored = with.callsStored() || from.callsStored() || clauses.callsStored()
	b.Unrepeatable = from.random() || with.random() || b.Volatile && from.assigns() || clauses.accumulates()
	b.Hinted = from.has("INDEX", "KEY")
	return err
}

// selection reads WHERE, ORDER BY and LIMIT, which start at from.
func selection(r run, from int) plan.Block {
	order := r.find(from, "ORDER", "LIMIT")
	limit := r.find(order, "LIMIT")
	where := r.slice(from+1, order)
	return plan.Block{
		Where: where.span(), Order: r.slice(order+2, limit).span(), Limit: r.tail(limit + 1).span(),
		End: r.endOf(order), Equalities: equalities(where), Predicate: predicate(where), Volatile: where.random() || where.assigns(),
		Seeded: where.seedsRandom(),
	}
}

func parseInsert(p *plan.Statement, r run) error {
	p.Kind = plan.Insert
	if r.is(0, "REPLACE") {
		p.Kind = plan.Replace
	}
	surveyWrite(p, r)
	r = cutReturning(p, r)
	table := r.skip(1, insertOptions()...)
	p.Ignore = r.slice(0, table).has("IGNORE")
	body := table + 1
	if r.is(body, ".") {
		body += 2
	}
	target := r.name(body - 1)
	if r.is(body, "PARTITION") {
		body = r.next(body + 1)
	}
	p.Insert.ColumnsEnd = r.endOf(body)
	if r.is(body, "(") && !r.inside(body).isQuery() {
		body = r.next(body)
		p.Insert.Listed, p.Insert.ColumnsEnd = true, r.endOf(body)-1
	}
	upsert := r.where(body, func(i int) bool { return r.is(i, "ON") && r.is(i+1, "DUPLICATE") && r.is(i+2, "KEY") })

	var o outline
	o.add("INSERT INTO")
	o.tables(r.slice(table, body))
	if err := parseRows(p, &o, r.slice(body, upsert)); err != nil {
		return unreadable(err)
	}
	if rows := len(p.Insert.Tuples); rows > 0 && r.drawsMoreThan(rows) { // A key must not be drawn ahead of its turn.
		p.OrderMatters = true
	}
	if upsert < r.len() {
		p.Insert.ReadsTarget = !p.Insert.Source.Empty() && r.slice(0, upsert).where(body, func(i int) bool {
			aliased := r.is(i+1, "AS") || r.isName(i+1) && !r.startsJoin(i+1) && !r.is(i+1, "WHERE", "ON", "USING", "ORDER", "GROUP", "LIMIT", "UNION")
			return r.isName(i) && strings.EqualFold(r.name(i), target) && !r.is(i+1, ".") && !aliased
		}) < upsert
		o.add("ON DUPLICATE KEY UPDATE")
		p.Assignments = o.assignments(r.tail(upsert + 4))
	}
	return o.describe(p, nil)
}

// parseRows reads what an INSERT inserts: tuples, assignments or a query.
func parseRows(p *plan.Statement, o *outline, r run) error {
	in := &p.Insert
	withoutAlias := r.slice(1, r.find(0, "AS"))
	in.Renamed = r.is(withoutAlias.len()+3, "(")
	switch {
	case r.is(0, "SET"):
		o.add("SET")
		tuple := plan.Tuple{End: withoutAlias.span().To}
		for _, a := range o.assignments(withoutAlias) {
			tuple.Values = append(tuple.Values, a.Value)
		}
		in.Listed, in.SetForm, in.Tuples = true, true, []plan.Tuple{tuple}
		return nil
	case r.is(0, "VALUES", "VALUE"):
		for _, row := range withoutAlias.split(",") {
			row = row.tail(row.skip(0, "ROW"))
			if !row.isGroup() {
				return errors.New("VALUES holds something other than rows")
			}
			tuple := plan.Tuple{End: row.span().To - 1}
			for _, cell := range row.inside(0).split(",") {
				tuple.Values = append(tuple.Values, cell.written())
			}
			in.Tuples = append(in.Tuples, tuple)
		}
		if len(in.Tuples) == 0 {
			return errors.New("VALUES holds no rows")
		}
	case r.isQuery():
		describeSource(p, r)
	default:
		return errors.New("it has no VALUES, SET or query")
	}
	o.add("VALUES ()")
	return nil
}

// keeps reports whether assigning value to target leaves the column as it is.
func keeps(target, value run) bool {
	to, _ := target.column()
	from, ok := value.column()
	return ok && strings.EqualFold(to.Name, from.Name) && to.Table == from.Table
}

// reports reports whether value is LAST_INSERT_ID(target).
func reports(target, value run) bool {
	return value.is(0, "LAST_INSERT_ID") && value.tail(1).isGroup() && keeps(target, value.inside(1))
}
