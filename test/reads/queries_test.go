package reads

import (
	"fmt"
	"strings"
)

// query has one right answer, but for the order of its rows unless it is ordered.
type query struct {
	sql     string
	args    []any
	ordered bool
}

// querier draws one query.
type querier struct {
	dice
	tables  []*table
	aliases int
	with    []string // common table expressions
}

func drawQuery(d dice, tables []*table) query {
	q := &querier{dice: d, tables: tables}
	text, ordered := pick(d, q.oneTable, q.oneTable, q.rows, q.rows, q.rows, q.groups, q.groups, q.union, q.using)()
	if q.with != nil {
		text = "WITH " + strings.Join(q.with, ", ") + " " + text
	}
	text, args := q.bind(text)
	return query{text, args, ordered}
}

const fence = "\x01"

func bindable(literal string) string { return fence + literal + fence }

// bind turns some of the bindable literals into markers.
func (q *querier) bind(text string) (_ string, args []any) {
	parts, binds := strings.Split(text, fence), q.oneIn(2)
	for i := 1; i < len(parts); i += 2 {
		if arg := argument(parts[i]); binds && arg != nil && !q.oneIn(4) {
			parts[i], args = "?", append(args, arg)
		}
	}
	return strings.Join(parts, ""), args
}

func (q *querier) source() source {
	q.aliases++
	return source{pick(q.dice, q.tables...), fmt.Sprint("t", q.aliases)}
}

// from returns a source's table, or a derived or a common table with some of its rows.
func (q *querier) from(s source) string {
	kind := q.IntN(14)
	if kind > 1 {
		return s.name + pick(q.dice, " ", " AS ") + s.alias + pick(q.dice, "", "", "", "", "", " USE INDEX (PRIMARY)")
	}
	inner := source{s.table, s.name}
	body := "(SELECT " + names(s.columns) + " FROM " + s.name + q.maybe(" WHERE ", inner)
	if q.oneIn(3) {
		body += q.order(inner) + q.limit()
	}
	if kind == 0 {
		return body + ") " + s.alias
	}
	q.with = append(q.with, "with_"+s.alias+" AS "+body+")")
	return "with_" + s.alias + " " + s.alias
}

// joins returns a FROM clause with its WHERE.
func (q *querier) joins(count int) (sources []source, clauses string) {
	sources = []source{q.source()}
	clauses = " FROM " + q.from(sources[0])
	var where []string
	for len(sources) < count {
		next := q.source()
		link := q.link(pick(q.dice, sources...), next)
		sources = append(sources, next)
		if len(sources) == count && q.oneIn(6) {
			clauses += ", " + q.from(next)
			where = append(where, link)
			break
		}
		join := pick(q.dice, " JOIN ", " INNER JOIN ", " LEFT JOIN ", " LEFT OUTER JOIN ", " RIGHT JOIN ")
		clauses += join + q.from(next) + " ON " + link + pick(q.dice, "", q.maybe(" AND ", sources...))
	}
	if !q.oneIn(3) {
		where = append(where, q.predicate(sources))
	}
	if where != nil {
		clauses += " WHERE " + strings.Join(where, " AND ")
	}
	return sources, clauses
}

// order ends with the keys, so that it leaves no ties.
func (q *querier) order(sources ...source) string {
	first := ""
	if !q.oneIn(3) {
		first = q.field(sources, isOrdered).ref + pick(q.dice, ", ", " DESC, ")
	}
	return " ORDER BY " + first + each(sources, ", ", source.keyRefs) + pick(q.dice, "", " DESC")
}

func (q *querier) limit() string {
	number := func() string { return bindable(pick(q.dice, "1", "2", "3")) }
	return " LIMIT " + pick(q.dice, number(), number(), number()+", "+number(), number()+" OFFSET "+number())
}

func (q *querier) ending(sources ...source) (clauses string, ordered bool) {
	if q.oneIn(3) {
		return "", false
	}
	return q.order(sources...) + pick(q.dice, "", q.limit()), true
}

// computedAlias begins the alias of a result that is more than a column.
const computedAlias = "x"

func (q *querier) results(sources []source) string {
	if q.oneIn(4) {
		return pick(q.dice, "*", pick(q.dice, sources...).alias+".*")
	}
	items := make([]string, 1+q.IntN(3))
	for i := range items {
		switch q.IntN(16) {
		case 0:
			inner := q.source()
			items[i] = "(SELECT " + q.aggregate([]source{inner}) + " FROM " + q.from(inner) + " WHERE " + q.link(pick(q.dice, sources...), inner) + ")"
		case 1:
			inner := q.source()
			items[i] = "(SELECT " + q.field([]source{inner}, isSteady).ref + " FROM " + q.from(inner) +
				" WHERE " + q.link(pick(q.dice, sources...), inner) + q.order(inner) + " LIMIT 1)"
		case 2:
			items[i] = pick(q.dice, "RANK()", "COUNT(*)") + " OVER (ORDER BY " + q.field(sources, isOrdered).ref + ")"
		default:
			items[i] = q.expression(sources)
		}
		alias := "r"
		if strings.ContainsAny(items[i], " (") {
			alias = computedAlias
		}
		items[i] += pick(q.dice, "", "", fmt.Sprint(" AS ", alias, i))
	}
	return strings.Join(items, ", ")
}

// oneTable draws a lookup or a range as applications write them: without an alias, and often with bare names.
func (q *querier) oneTable() (string, bool) {
	t := pick(q.dice, q.tables...)
	s := source{t, t.name}
	ending, ordered := q.ending(s)
	text := "SELECT " + q.results([]source{s}) + " FROM " + t.name + pick(q.dice, " WHERE "+q.lookup(s), q.maybe(" WHERE ", s)) + ending
	if strings.Count(text, "SELECT") == 1 && !strings.Contains(text, ".*") {
		text = strings.ReplaceAll(text, t.name+".", "")
	}
	return text, ordered
}

func (q *querier) rows() (string, bool) {
	sources, clauses := q.joins(pick(q.dice, 1, 2, 2, 2, 3))
	ending, ordered := q.ending(sources...)
	return "SELECT " + q.results(sources) + clauses + ending, ordered
}

func (q *querier) groups() (string, bool) {
	sources, clauses := q.joins(pick(q.dice, 1, 1, 2))
	aggregates := q.aggregate(sources) + ", " + q.aggregate(sources)
	group := q.field(sources, isGroupable).ref
	text := "SELECT " + group + ", " + aggregates + clauses + " GROUP BY " + group + pick(q.dice, "", "", " HAVING COUNT(*) > 1")
	switch q.IntN(5) {
	case 0, 1:
		return "SELECT " + aggregates + clauses, true
	case 2:
		text = "SELECT DISTINCT " + group + clauses
	}
	if q.oneIn(3) {
		return text, false
	}
	return text + " ORDER BY " + pick(q.dice, group, group+" DESC", "1") + pick(q.dice, "", q.limit()), true
}

func (q *querier) union() (string, bool) {
	x, y := q.source(), q.source()
	left, right := q.pair(x, y, isGroupable)
	operator := " UNION ALL "
	if left.sql == right.sql { // Otherwise the common collation may have ties.
		operator = pick(q.dice, operator, " UNION ")
	}
	text := "SELECT " + left.ref + " AS u FROM " + q.from(x) + q.maybe(" WHERE ", x) + operator + "SELECT " + right.ref + " FROM " + q.from(y) + q.maybe(" WHERE ", y)
	if left.sql != right.sql || q.oneIn(2) {
		return text, false
	}
	return text + " ORDER BY u" + pick(q.dice, "", q.limit()), true
}

func (q *querier) using() (string, bool) {
	sources := []source{q.source(), q.source()}
	name := "n"
	if sources[0].key[0].sql == sources[1].key[0].sql && q.oneIn(2) {
		name = "id"
	}
	ending, ordered := q.ending(sources...)
	return "SELECT " + q.results(sources) + " FROM " + q.from(sources[0]) + pick(q.dice, " JOIN ", " LEFT JOIN ", " RIGHT JOIN ") + q.from(sources[1]) +
		" USING (" + name + ")" + q.maybe(" WHERE ", sources...) + ending, ordered
}
