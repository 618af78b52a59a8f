package sqlparse

import "github.com/seatamysql/seatamysql/internal/mysql/plan"

// operand returns one side of a comparison.
func (r run) operand() plan.Value {
	v := r.value()
	v.Fixed = v.Kind == plan.Expression && r.isFixed()
	return v
}

// isFixed reports whether an expression can be evaluated apart from any row, and is not drawn at random.
func (r run) isFixed() bool {
	readsRows := func(i int) bool { return r.is(i, "SELECT", "TABLE", "VALUES", "VALUE", "DEFAULT") || r.mayBeColumn(i) }
	return r.len() > 0 && !r.anywhere(readsRows) && !r.assigns() && !r.random()
}

// mayBeColumn reports whether token i is a name that stands for an operand, unlike a type, a unit or a collation.
func (r run) mayBeColumn(i int) bool {
	isCall := r.is(i+1, "(") || r.is(i+1, ".") && r.is(i+3, "(")
	isPrefix := r.isIntroducer(i) && (r.kind(i+1) == stringLiteral || r.kind(i+1) == number)
	isConstant := r.is(i, "NULL", "TRUE", "FALSE") || r.slice(i, i+1).readsClock()
	isTypeOfConvert := r.is(i-1, ",") && r.is(i, "CHAR", "DECIMAL", "SIGNED", "UNSIGNED")
	if !r.isName(i) || r.isOperator(i) || isCall || isPrefix || isConstant || isTypeOfConvert {
		return false
	}
	return i == 0 || r.isOperator(i-1)
}

// isOperator reports whether an operand may follow token i.
func (r run) isOperator(i int) bool {
	return r.kind(i) == symbol && !r.is(i, ")") || r.is(i, "AND", "BETWEEN", "BINARY", "BOTH", "CASE", "DIV", "ELSE", "FOR", "FROM", "IN",
		"INTERVAL", "LEADING", "LIKE", "MOD", "NOT", "OR", "REGEXP", "RLIKE", "THEN", "TRAILING", "WHEN", "XOR")
}

// bindsTighterThanComparison reports whether the whole run is the operand of an equals sign beside it.
func (r run) bindsTighterThanComparison() bool {
	return !r.has("=", "<", ">", "<=", ">=", "<>", "!=", "<=>", "BETWEEN", "IN", "IS", "LIKE", "MEMBER", "NOT", "REGEXP", "RLIKE")
}

// cells returns the values of a row constructor, or else the run itself.
func (r run) cells() []run {
	r = r.bare()
	if r.is(0, "ROW") && r.tail(1).isGroup() {
		r = r.inside(1)
	}
	return r.split(",")
}

// joinTerms returns a term for each ON of a FROM clause. An outer join keeps rows that fail its ON, so each may also be true of any row.
func joinTerms(from run) (terms []plan.Term) {
	for i := 0; i < from.len(); i = from.next(i) {
		switch {
		case from.is(i, "ON"):
			end := from.where(i+1, func(j int) bool { return from.is(j, ",", "ON", "USING", "}") || from.startsJoin(j) })
			terms = append(terms, plan.Term{Or: []plan.Term{predicate(from.slice(i+1, end)), {}}})
		case from.is(i, "(") && !from.inside(i).isQuery():
			terms = append(terms, joinTerms(from.inside(i))...)
		}
	}
	return terms
}

// addJoins adds the ON clauses to a block's predicate.
func addJoins(b *plan.Block, from run) {
	if terms := joinTerms(from); len(terms) > 0 {
		b.Predicate = plan.Term{And: append([]plan.Term{b.Predicate}, terms...)}
	}
}
