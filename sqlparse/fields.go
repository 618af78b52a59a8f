package sqlparse

import (
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

// fields returns the select list of a query that is one plain SELECT, without the aliases. Otherwise it returns nil.
// A field is left blank if the query would notice its being wrapped in an expression of another type.
func (r run) fields() []plan.Value {
	_, r = cutWith(r)
	for r.isGroup() {
		_, r = cutWith(r.inside(0))
	}
	if !r.is(0, "SELECT") || r.has("UNION", "EXCEPT", "INTERSECT", "DISTINCT", "DISTINCTROW") {
		return nil
	}
	first := r.skip(1, "ALL", "HIGH_PRIORITY", "STRAIGHT_JOIN", "SQL_NO_CACHE", "SQL_SMALL_RESULT", "SQL_BIG_RESULT", "SQL_BUFFER_RESULT")
	end := r.find(first, "FROM", "WHERE", "GROUP", "HAVING", "ORDER", "LIMIT")
	clauses := r.tail(r.find(end, "GROUP", "HAVING", "ORDER"))
	var fields []plan.Value
	list := r.slice(first, end).split(",")
	for i, field := range list {
		if field.is(field.len()-1, "*") {
			return nil
		}
		expression, alias := field.cutAlias()
		value := expression.written()
		mayBeGrouped := clauses.is(0, "GROUP") && !value.Random // GROUP BY may repeat its text.
		// A later field's subquery may read it by its alias. That is mostly a column's name, too weak a reason to give up a random key.
		mayBeRead := alias != "" && value.MayQuery && !value.Random &&
			slices.ContainsFunc(list[i+1:], func(later run) bool { return later.refersToField(-1, alias) })
		if mayBeGrouped || mayBeRead || clauses.refersToField(i+1, alias) {
			value = plan.Value{}
		}
		fields = append(fields, value)
	}
	return fields
}

// cutAlias splits a field of a select list. The alias is empty if there is none.
func (r run) cutAlias() (expression run, alias string) {
	last := r.len() - 1
	switch {
	case r.is(last-1, "AS"):
		return r.slice(0, last-1), r.name(last)
	case r.endsInBareAlias():
		return r.slice(0, last), r.name(last)
	}
	return r, ""
}

func (r run) endsInBareAlias() bool {
	last := r.len() - 1
	switch {
	case last < 1, !r.mayEndClause(last - 1), r.is(last-1, "COLLATE", "IS", "ESCAPE", "OVER", "FOR"):
		return false
	case r.kind(last) == stringLiteral:
		return r.kind(last-1) != stringLiteral && !r.isIntroducer(last-1)
	case r.is(last, "END"):
		return !r.has("CASE")
	case r.isTimeUnit(last):
		return !r.has("INTERVAL")
	}
	return r.isName(last)
}

func (r run) isTimeUnit(i int) bool {
	return r.is(i, "MICROSECOND", "SECOND", "MINUTE", "HOUR", "DAY", "WEEK", "MONTH", "QUARTER", "YEAR",
		"SECOND_MICROSECOND", "MINUTE_MICROSECOND", "MINUTE_SECOND", "HOUR_MICROSECOND", "HOUR_SECOND", "HOUR_MINUTE",
		"DAY_MICROSECOND", "DAY_SECOND", "DAY_MINUTE", "DAY_HOUR", "YEAR_MONTH")
}

// refersToField reports whether GROUP BY, HAVING or ORDER BY may name a field, by its alias or its position.
func (r run) refersToField(position int, alias string) bool {
	return r.anywhere(func(i int) bool {
		if r.isName(i) {
			return !r.is(i-1, ".") && strings.EqualFold(r.name(i), alias)
		}
		return r.is(i-1, "BY", ",", "(") && r.at(i) == strconv.Itoa(position)
	})
}
