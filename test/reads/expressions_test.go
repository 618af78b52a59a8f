package reads

import (
	"slices"
	"strings"
)

// source is a table under an alias.
type source struct {
	*table
	alias string
}

// field is a column of a source.
type field struct {
	column
	ref string
}

func (s source) field(c column) field { return field{c, s.alias + "." + c.name} }

func (s source) keyRefs() string {
	return each(s.key, ", ", func(c column) string { return s.field(c).ref })
}

func anyColumn(column) bool     { return true }
func isOrdered(c column) bool   { return c.family != document && !slices.ContainsFunc(c.values, isLong) }
func isGroupable(c column) bool { return isOrdered(c) && !c.ties }
func isSummable(c column) bool  { return c.family == exact }

// isSteady leaves out the types whose form, as the result of an aggregate, a subquery or IFNULL,
// depends on the server's plan even with the plain driver.
func isSteady(c column) bool {
	return !slices.ContainsFunc([]string{"FLOAT", "BIT", "YEAR", "ENUM", "SET"}, func(name string) bool { return strings.HasPrefix(c.sql, name) })
}

func hasExtremes(c column) bool { return isGroupable(c) && isSteady(c) }

// isLong reports whether a value may exceed the prefix by which the servers sort.
func isLong(literal string) bool { return strings.HasPrefix(literal, "REPEAT") }

// field picks a column that is fit. Each table has one, since n is fit for everything.
func (q *querier) field(sources []source, fit func(column) bool) field {
	s := pick(q.dice, sources...)
	return s.field(pick(q.dice, slices.DeleteFunc(slices.Clone(s.columns), func(c column) bool { return !fit(c) })...))
}

// constant may become an argument; see querier.bind.
func (q *querier) constant(c column) string {
	literals := c.values
	if len(c.probes) > 0 && q.oneIn(4) {
		literals = c.probes
	}
	return bindable(pick(q.dice, literals...))
}

func (q *querier) comparison(f field) string {
	value := func() string { return q.constant(f.column) }
	not := pick(q.dice, "", "", "", " NOT")
	switch kind := q.IntN(12); {
	case kind < 3:
		return f.ref + " = " + value()
	case kind < 6:
		return f.ref + pick(q.dice, " < ", " <= ", " > ", " >= ", " <> ", " <=> ") + value()
	case kind < 8:
		return f.ref + not + " IN (" + value() + ", " + value() + ", " + value() + ")"
	case kind == 8:
		return f.ref + not + " BETWEEN " + value() + " AND " + value()
	case kind == 9 && f.family == text:
		return f.ref + not + " LIKE " + bindable(pick(q.dice, "'a%'", "'_'", "'%B%'"))
	case kind == 9:
		return value() + pick(q.dice, " = ", " < ") + f.ref
	case kind == 10:
		return "COALESCE(" + f.ref + ", " + f.ref + ") IS NOT NULL"
	}
	return f.ref + " IS" + pick(q.dice, "", " NOT") + " NULL"
}

func (q *querier) predicate(sources []source) string {
	one := func() string { return q.comparison(q.field(sources, isOrdered)) }
	switch q.IntN(12) {
	case 0, 1:
		return q.predicate(sources) + " AND " + one()
	case 2, 3:
		return "(" + one() + " OR " + q.predicate(sources) + ")"
	case 4:
		return "NOT (" + q.predicate(sources) + ")"
	case 5:
		return q.lookup(pick(q.dice, sources...))
	case 6:
		return q.subqueryTest(sources)
	}
	return one()
}

func (q *querier) lookup(s source) string {
	return each(s.key, " AND ", func(c column) string {
		return s.field(c).ref + pick(q.dice, " = "+q.constant(c), " IN ("+q.constant(c)+", "+q.constant(c)+")")
	})
}

// link returns a condition that joins two sources: by their foreign key, or by columns that compare.
func (q *querier) link(x, y source) string {
	if x.parent == y.table {
		x, y = y, x
	}
	if y.parent == x.table && !q.oneIn(4) {
		var parts []string
		for i, c := range x.key {
			parts = append(parts, y.field(y.reference[i]).ref+" = "+x.field(c).ref)
		}
		return strings.Join(parts, " AND ")
	}
	left, right := q.pair(x, y, isOrdered)
	operator := pick(q.dice, " = ", " = ", " = ", " = ", " < ", " <=> ")
	// Given x <=> y AND y = 1901, MariaDB compares a YEAR with another constant, so the twin's own answer would be wrong.
	if x.mariaDB && left.sql == "YEAR" && operator == " <=> " {
		operator = " = "
	}
	return left.ref + operator + right.ref
}

// pair picks a column of each source, such that the two compare.
func (q *querier) pair(x, y source, fit func(column) bool) (left, right field) {
	for {
		left, right = q.field([]source{x}, fit), q.field([]source{y}, fit)
		if left.sql == right.sql || left.family == right.family && left.family != other && left.family != text {
			return left, right
		}
		if left.family == text && right.family == text && q.oneIn(3) { // Their collations may not mix.
			return left, right
		}
	}
}

func (q *querier) subqueryTest(sources []source) string {
	outer, inner := pick(q.dice, sources...), q.source()
	not := pick(q.dice, "", "", "NOT ")
	if q.oneIn(2) {
		return not + "EXISTS (SELECT 1 FROM " + q.from(inner) + " WHERE " + q.link(outer, inner) + q.maybe(" AND ", inner) + ")"
	}
	left, right := q.pair(outer, inner, isOrdered)
	return left.ref + " " + not + "IN (SELECT " + right.ref + " FROM " + q.from(inner) + q.maybe(" WHERE ", inner) + ")"
}

// maybe returns a keyword and a predicate, or nothing.
func (q *querier) maybe(keyword string, sources ...source) string {
	if q.oneIn(2) {
		return ""
	}
	return keyword + q.predicate(sources)
}

// expression returns a column, or something whose value shows more of its type.
func (q *querier) expression(sources []source) string {
	f := q.field(sources, anyColumn)
	if !q.oneIn(4) {
		return f.ref
	}
	forms := []string{"CONCAT(@, '!')", "LENGTH(@)", "@ IS NULL", "CAST(@ AS CHAR)"}
	if isSteady(f.column) {
		forms = append(forms, "IFNULL(@, @)")
	}
	switch f.family {
	case exact:
		forms = append(forms, "@ / 3", "@ * 1.5", "@ % 2", "ROUND(@)")
	case approximate:
		forms = append(forms, "@ + 0", "@ / 2")
	case text:
		forms = append(forms, "UPPER(@)", "HEX(@)", "COLLATION(@)", "CHAR_LENGTH(@)", "JSON_ARRAY(@)")
	case binary:
		forms = append(forms, "HEX(@)", "LEFT(@, 1)")
	case calendar:
		forms = append(forms, "DATE(@)", "@ + 0", "UNIX_TIMESTAMP(@)", "@ - INTERVAL 1 DAY", "JSON_ARRAY(@)")
	case other:
		forms = append(forms, "@ + 0", "HEX(@)")
	case document:
		forms = append(forms, "JSON_EXTRACT(@, '$.a')", "JSON_TYPE(@)", "JSON_OBJECT('k', @)")
	}
	return strings.ReplaceAll(pick(q.dice, forms...), "@", f.ref)
}

func (q *querier) aggregate(sources []source) string {
	switch q.IntN(5) {
	case 0:
		return "COUNT(*)"
	case 1:
		return "COUNT(" + pick(q.dice, "", "DISTINCT ") + q.field(sources, isOrdered).ref + ")"
	case 2:
		return pick(q.dice, "MIN(", "MAX(") + q.field(sources, hasExtremes).ref + ")"
	}
	return pick(q.dice, "SUM(", "SUM(", "AVG(") + q.field(sources, isSummable).ref + ")"
}
