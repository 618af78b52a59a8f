package sqlparse

import (
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

// equalities returns the conjuncts of a predicate that tie columns to constants.
func equalities(where run) []plan.Equality {
	where = where.bare()
	if where.has("OR", "XOR", "||", ":=", "CASE") {
		return nil
	}
	conjuncts := where.split("AND", "&&")
	if len(conjuncts) == 1 {
		if e, ok := equality(where, plan.Value.Constant, "="); ok {
			return []plan.Equality{e}
		}
		return nil
	}
	var found []plan.Equality
	for i, conjunct := range conjuncts {
		if upperBound := i > 0 && conjuncts[i-1].has("BETWEEN"); !upperBound {
			found = append(found, equalities(conjunct)...)
		}
	}
	return found
}

// predicate returns the equalities of a WHERE or an ON, with the ANDs and ORs between them.
func predicate(r run) plan.Term { return term(r.groupCases()) }

// groupCases returns a run in which each CASE … END is stepped over as if it stood in parentheses.
func (r run) groupCases() run {
	if !r.anywhere(func(i int) bool { return r.is(i, "CASE") }) {
		return r
	}
	r.tokens = slices.Clone(r.tokens)
	var open []int
	for i := range r.tokens {
		endsCase := r.is(i, "END") && (!r.isOperator(i-1) || r.is(i-1, "}")) // After an operator, it is a column.
		switch {
		case r.is(i, "CASE"):
			open = append(open, i)
		case endsCase && len(open) > 0:
			start := open[len(open)-1]
			open = open[:len(open)-1]
			r.tokens[start].closer = i - start
		}
	}
	return r
}

func term(r run) (t plan.Term) {
	r = r.bare()
	r = r.slice(0, r.find(0, ":=")+1) // All that follows is the variable's value.
	// If an XOR is true, so is one of its sides.
	if alternatives := r.split("OR", "||", "XOR"); len(alternatives) > 1 {
		for _, alternative := range alternatives {
			t.Or = append(t.Or, term(alternative))
		}
		return t
	}
	if conjuncts := r.split("AND", "&&"); len(conjuncts) > 1 {
		for i, conjunct := range conjuncts {
			if upperBound := i > 0 && conjuncts[i-1].has("BETWEEN"); !upperBound {
				t.And = append(t.And, term(conjunct))
			}
		}
		return t
	}
	if e, ok := equality(r, plan.Value.Known, "=", "<=>"); ok {
		t.Equality = &e
	}
	return t
}

// equality reads an IN, or a comparison by one of the signs, of columns with values that it accepts.
func equality(r run, accepts func(plan.Value) bool, signs ...string) (e plan.Equality, ok bool) {
	operator := min(r.find(0, signs...), r.find(0, "IN"))
	left, right := r.slice(0, operator), r.tail(operator+1)
	tuples := []run{right}
	switch {
	case r.is(operator, "IN") && right.isGroup():
		tuples = right.inside(0).split(",")
	case !r.is(operator, signs...):
		return e, false
	case !left.bindsTighterThanComparison() || !right.bindsTighterThanComparison():
		return e, false
	case !slices.ContainsFunc(left.cells(), func(cell run) bool { return !accepts(cell.operand()) }):
		left, tuples[0] = right, left
	}
	for _, name := range left.cells() {
		column, ok := name.column()
		if !ok {
			return e, false
		}
		e.Columns = append(e.Columns, column)
	}
	for _, tuple := range tuples {
		var values []plan.Value
		for _, cell := range tuple.cells() {
			values = append(values, cell.operand())
			if !accepts(values[len(values)-1]) {
				return e, false
			}
		}
		e.Tuples = append(e.Tuples, values)
		if len(values) != len(e.Columns) {
			return e, false
		}
	}
	e.Span = r.span()
	return e, len(e.Columns) > 0 && len(e.Tuples) > 0
}
