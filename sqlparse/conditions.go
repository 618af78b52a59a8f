package sqlparse

import (
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

// blockReader gives each source the conditions that its rows must meet to matter. They only save work,
// so it leaves out whatever it is not sure of.
type blockReader struct {
	*plan.Select
	at map[int]int // each source's index, by its offset
}

// scope is what the names in a condition can refer to.
type scope struct {
	sources []int
	from    run    // the block's FROM clause
	outer   *scope // of the block whose expression this one is, if any
	merges  bool   // USING has made one column of two, so a bare name is ambiguous
}

// query reads each block of a query, and of the queries within it.
func (b blockReader) query(r run, outer *scope) {
	with, body := cutWith(r)
	b.nested(with, nil)
	for _, arm := range body.split("UNION", "EXCEPT", "INTERSECT") {
		arm = arm.tail(arm.skip(0, "ALL", "DISTINCT"))
		if arm.is(0, "SELECT") && arm.has("FROM") {
			b.block(arm, outer, !body.has("UNION", "EXCEPT", "INTERSECT"))
		} else {
			b.nested(arm, nil)
		}
	}
}

func (b blockReader) nested(r run, outer *scope) {
	for i := 0; i < r.len(); i = r.next(i) {
		if !r.is(i, "(") {
			continue
		}
		if inside := r.inside(i); inside.isQuery() {
			b.query(inside, outer)
		} else {
			b.nested(inside, outer)
		}
	}
}

func (b blockReader) block(r run, outer *scope, ownsLimit bool) {
	from := r.find(0, "FROM")
	end := r.find(from, "GROUP", "HAVING", "WINDOW", "ORDER", "LIMIT", "INTO")
	where := r.slice(0, end).find(from, "WHERE")
	tables := r.slice(from+1, where)
	b.nested(tables, nil)
	if tables.has("RIGHT", "NATURAL", "FULL", "{") {
		b.nested(r.slice(0, from), nil)
		b.nested(r.tail(where), nil)
		return
	}
	all := &scope{from: tables, outer: outer, merges: tables.anywhere(func(i int) bool { return tables.is(i, "USING", "NATURAL") })}
	inner, shared := b.joins(tables, all)
	filters, complete := b.conditions(r.slice(where+1, end), all)
	for _, source := range inner {
		b.Sources[source].Conditions = slices.Concat(shared, filters)
	}
	if alone := len(inner) == 1 && b.Sources[inner[0]].Span == tables.span(); alone && complete && ownsLimit {
		b.Sources[inner[0]].Top = top(r, from, end, b.Sources[inner[0]].Alias)
	}
	b.nested(r.slice(0, from), all)
	b.nested(r.tail(where), all)
}

// joins reads a FROM clause into all. A source on the right of a LEFT JOIN gets the conditions of its own ON:
// if it lacked a row that fails another, the join would make up a row of NULLs. The other sources are
// returned, with the conditions that hold for them all.
func (b blockReader) joins(tables run, all *scope) (inner []int, shared []*plan.Condition) {
	for _, chain := range tables.split(",") {
		visible := *all
		visible.sources = nil
		for start, left := 0, false; start < chain.len(); {
			end := chain.where(start, func(i int) bool { return chain.startsJoin(i) && !chain.is(i-1, "FOR") })
			operand := chain.slice(start, end)
			if operand.len() == 0 || left && !operand.has("ON", "USING") { // Joins nest without parentheses.
				return nil, nil
			}
			source, isTable := b.at[operand.span().From]
			earlier := visible.sources
			if isTable {
				visible.sources = append(slices.Clip(earlier), source)
				all.sources = append(all.sources, source)
			}
			on := operand.find(0, "ON", "USING")
			if operand.tail(on+1).has("ON", "USING") {
				return nil, nil
			}
			var conditions []*plan.Condition
			if operand.is(on, "ON") {
				conditions, _ = b.conditions(operand.tail(on+1), &visible)
			} else if isTable && len(earlier) == 1 && operand.is(on+1, "(") && chain.find(0, "(") == start+on+1 {
				conditions = using(operand.inside(on+1), earlier[0], source)
			}
			switch {
			case left && isTable:
				b.Sources[source].Conditions = conditions
			case !left && isTable:
				inner = append(inner, source)
				fallthrough
			case !left:
				shared = append(shared, conditions...)
			}
			left = chain.is(end, "LEFT")
			start = chain.skip(end, "JOIN", "INNER", "CROSS", "STRAIGHT_JOIN", "LEFT", "OUTER")
		}
	}
	return inner, shared
}

func using(names run, left, right int) (conditions []*plan.Condition) {
	for _, name := range names.split(",") {
		columns := []plan.Reference{{Name: name.name(0), Sources: []int{left}}, {Name: name.name(0), Sources: []int{right}}}
		conditions = append(conditions, &plan.Condition{Joins: true, Columns: columns})
	}
	return conditions
}

// conditions returns those conjuncts that are plain enough, and whether all are.
func (b blockReader) conditions(r run, in *scope) (conditions []*plan.Condition, complete bool) {
	complete = true
	for _, conjunct := range r.allConjuncts() {
		if c := b.condition(conjunct, in); c != nil {
			conditions = append(conditions, c)
		} else {
			complete = false
		}
	}
	return conditions, complete
}

// allConjuncts splits a predicate at each AND that binds last, through parentheses.
func (r run) allConjuncts() (parts []run) {
	r = r.bare()
	if r.len() == 0 {
		return nil
	}
	if !r.has("AND") || r.has("OR", "XOR", "||", ":=", "CASE") {
		return []run{r}
	}
	from, between := 0, 0
	for i := 0; i < r.len(); i = r.next(i) {
		switch {
		case r.is(i, "BETWEEN"):
			between++
		case r.is(i, "AND") && between > 0:
			between--
		case r.is(i, "AND"):
			parts = append(parts, r.slice(from, i).allConjuncts()...)
			from = i + 1
		}
	}
	if from == 0 {
		return []run{r}
	}
	return append(parts, r.tail(from).allConjuncts()...)
}

func (b blockReader) condition(r run, in *scope) *plan.Condition {
	c := &plan.Condition{Span: r.span()}
	for i := 0; i < r.len(); i++ {
		switch {
		case r.kind(i) == variable, r.is(i, "SELECT"):
			return nil
		case !r.isName(i), r.is(i, "AND", "OR", "NOT", "IN", "BETWEEN", "LIKE", "IS", "NULL", "TRUE", "FALSE"):
		case r.is(i+1, "("), r.is(i+3, "."):
			return nil
		case r.is(i+1, "."):
			c.Columns = append(c.Columns, plan.Reference{Name: r.name(i + 2), Sources: b.aliased(r.name(i), in)})
			i += 2
		case in.merges:
			return nil
		default:
			c.Columns = append(c.Columns, plan.Reference{Name: r.name(i), Sources: in.sources})
		}
	}
	operator := r.find(0, "=", "IN")
	_, columnFirst := r.slice(0, operator).column()
	_, columnLast := r.tail(operator + 1).column()
	var operands []run
	switch {
	case columnFirst && columnLast && len(c.Columns) == 2:
		c.Joins = true
	case !columnFirst || len(c.Columns) != 1 || r.is(0, "NULL", "TRUE", "FALSE"):
	case r.is(operator, "="):
		operands = []run{r.tail(operator + 1)}
	case r.tail(operator + 1).isGroup():
		operands = r.inside(operator + 1).split(",")
	}
	for _, operand := range operands {
		c.Values = append(c.Values, operand.value())
	}
	return c
}

// aliased returns the source that a qualifier names, here or in the block around.
func (b blockReader) aliased(alias string, in *scope) []int {
	var found []int
	for _, source := range in.sources {
		if b.Sources[source].Alias == alias {
			found = append(found, source)
		}
	}
	defined := func(i int) bool {
		return in.from.isName(i) && strings.EqualFold(in.from.name(i), alias) && !in.from.is(i+1, ".")
	}
	if found == nil && in.outer != nil && !in.from.anywhere(defined) {
		return b.aliased(alias, &scope{sources: in.outer.sources})
	}
	return found
}

// top reads the ORDER BY and LIMIT that start at index order, if they pick rows of the block's one table.
func top(r run, from, order int, alias string) *plan.Top {
	limit := r.find(order, "LIMIT")
	if !r.is(order, "ORDER") || limit == r.len() || r.has("DISTINCT", "DISTINCTROW", "SQL_CALC_FOUND_ROWS") || r.aggregates() {
		return nil
	}
	items := r.slice(order+2, limit)
	t := &plan.Top{Order: items.span()}
	for _, item := range items.split(",") {
		column, ok := item.slice(0, item.find(0, "ASC", "DESC")).column()
		isOwn := column.Table == plan.Name{Name: alias} || column.Table == plan.Name{} && !r.slice(1, from).mayDefine(column.Name)
		if !ok || !isOwn {
			return nil
		}
		t.Columns = append(t.Columns, column.Name)
	}
	for _, number := range r.tail(limit+1).split(",", "OFFSET") {
		t.Limits = append(t.Limits, number.value())
	}
	return t
}

// mayDefine reports whether a select list may give something the alias name.
func (r run) mayDefine(name string) bool {
	return slices.ContainsFunc(r.split(","), func(item run) bool {
		_, isColumn := item.column()
		return !isColumn && strings.EqualFold(item.name(item.len()-1), name)
	})
}
