package sqlparse

import (
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

// surveyor notes how a query uses each name. Whatever it does not recognise is a plan.OtherUse.
type surveyor struct {
	*plan.Select
	settled map[int]bool // the offsets of the tokens whose use is known
	outer   map[int]bool // those of the outermost query, outside parentheses
	items   []run        // of the outermost select list, if their positions are known
}

func surveyNames(s *plan.Select, r run) {
	v := surveyor{Select: s, settled: map[int]bool{}, outer: map[int]bool{}}
	_, body := cutWith(r)
	v.outermost(body)
	for i := range r.len() {
		switch {
		case r.is(i, "NATURAL"):
			s.AllColumns, s.Positional = true, true
		case r.isStar(i):
			s.AllColumns = true
			harmless := v.settled[r.tokens[i].from] || v.outer[r.tokens[i].from] || r.is(i-1, "SELECT") && r.is(i-3, "EXISTS")
			s.Positional = s.Positional || !harmless
		case r.is(i, "GROUP", "ORDER") && r.is(i+1, "BY"):
			v.byList(r, i)
		case r.isName(i) && r.is(i+1, "(") && r.renamesColumns(i):
			s.Positional = true
		case r.opensDerived(i):
			v.derived(r.inside(i))
		}
		if r.is(i, "WHERE", "ON", "HAVING", "AND", "OR", "WHEN", "(") {
			v.comparison(r, i+1)
		}
		if r.isName(i) {
			v.name(r, i)
		}
	}
}

func (r run) isStar(i int) bool {
	afterOption := r.kind(i-1) == word && r.is(i+1, "FROM", ",") // such as SQL_NO_CACHE
	return r.is(i, "*") && (afterOption || r.is(i-1, ".", ",", "SELECT", "ALL", "DISTINCT", "DISTINCTROW"))
}

// renamesColumns reports whether the name at i may be that of a derived table or a common one, with a list of columns.
func (r run) renamesColumns(i int) bool {
	isAlias := r.is(i-1, ")") && !r.is(i, "AND", "OR", "IN", "ON", "USING", "OVER", "FROM", "JOIN", "WHERE", "UNION", "SELECT") ||
		r.is(i-1, "AS") && r.is(i-2, ")") && r.isName(i+2)
	return isAlias || r.is(r.next(i+1), "AS") && r.is(r.next(i+1)+1, "(")
}

// opensDerived reports whether token i surely opens a derived or a common table. A function's FROM has no alias after it.
func (r run) opensDerived(i int) bool {
	hasAlias := r.isName(r.next(i)) && !r.is(r.next(i), "FOR", "COLLATE", "DIV", "MOD")
	return r.is(i, "(") && (r.is(i-1, "AS") || r.is(i-1, "FROM", "JOIN") && hasAlias)
}

// selectList returns the items of a query that is no union.
func (r run) selectList() []run {
	if !r.is(0, "SELECT") || r.has("UNION", "EXCEPT", "INTERSECT") {
		return nil
	}
	return r.slice(r.skip(1, "ALL", "DISTINCT"), r.find(0, "FROM")).split(",")
}

func (r run) isColumn() bool {
	_, isColumn := r.column()
	return isColumn && r.value().Kind == plan.Expression
}

func (r run) isAllColumns() bool { return r.isStar(r.len()-1) || r.len() == 1 && r.is(0, "*") }

func (r run) withoutAlias() run { return r.slice(0, r.find(0, "AS")) }

func (r run) mentions(name string) bool {
	return r.anywhere(func(i int) bool { return r.isName(i) && strings.EqualFold(r.name(i), name) })
}

func (v *surveyor) settle(r run) { v.settled[r.tokens[r.len()-1].from] = true }

func (v *surveyor) note(column run, use plan.Use) {
	name := strings.ToLower(column.name(column.len() - 1))
	use.Column = column.span()
	v.Uses[name] = append(v.Uses[name], use)
	v.settle(column)
}

// outermost settles the columns that the application gets as they are.
func (v *surveyor) outermost(body run) {
	for i := 0; i < body.len(); i = body.next(i) {
		v.outer[body.tokens[i].from] = true
	}
	items := body.selectList()
	clauses := body.tail(body.find(body.find(0, "FROM"), "GROUP", "HAVING", "WINDOW", "ORDER"))
	v.PlainResults = len(items) > 0
	for _, item := range items {
		column := item.withoutAlias()
		v.PlainResults = v.PlainResults && (column.isColumn() || item.isAllColumns())
		if column.len() < item.len() {
			if clauses.mentions(item.name(item.len() - 1)) {
				continue
			}
			v.settle(item)
		}
		if column.isColumn() {
			v.settle(column)
		}
	}
	if !slices.ContainsFunc(items, run.isAllColumns) {
		v.items = items
	}
}

// derived settles the columns that a table passes on under their own names, by which their further uses are found.
func (v *surveyor) derived(query run) {
	for _, item := range query.selectList() {
		if item.isColumn() || item.isAllColumns() {
			v.settle(item)
		}
	}
}

// byList notes the columns that are whole items of the GROUP BY or ORDER BY at i.
func (v *surveyor) byList(r run, i int) {
	end := r.find(i+2, "HAVING", "WITH", "WINDOW", "ORDER", "LIMIT", "UNION", ")")
	kind := plan.Sorted
	if r.is(i, "GROUP") {
		kind = plan.GroupedUnsorted
		if r.is(r.find(end, "ORDER", "UNION", ")"), "ORDER") && !r.is(end, "WITH") {
			kind = plan.Grouped
		}
	}
	for _, item := range r.slice(i+2, end).split(",") {
		if kind == plan.Sorted && item.is(item.len()-1, "ASC", "DESC") {
			item = item.slice(0, item.len()-1)
		}
		column := item
		if item.kind(0) == number || item.kind(0) == marker || item.is(0, "(") {
			column = v.itemAt(item)
		}
		if column.isColumn() {
			v.note(column, plan.Use{Kind: kind, Item: item.span()})
		}
	}
}

// itemAt returns the item of the select list that a position names.
func (v *surveyor) itemAt(position run) run {
	n, err := strconv.Atoi(position.at(0))
	if err != nil || position.len() > 1 || !v.outer[position.tokens[0].from] || n < 1 || n > len(v.items) {
		v.Positional = true
		return run{}
	}
	return v.items[n-1].withoutAlias()
}

// operandEnd returns the end of the column or the short constant at i.
func (r run) operandEnd(i int) int {
	if r.is(i, "-") {
		return i + 2
	}
	for r.isName(i) && r.is(i+1, ".") {
		i += 2
	}
	return i + 1
}

// comparisonAt returns the operands of a whole condition at i that compares one thing with others. There is only one in a test for NULL.
func (r run) comparisonAt(i int) (operands []run, kind plan.UseKind) {
	at := i
	take := func(from int) {
		at = r.operandEnd(from)
		operands = append(operands, r.slice(from, at))
	}
	take(i)
	kind = plan.Equated
	switch operator := r.skip(at, "NOT"); {
	case r.is(at, "IS") && r.is(r.skip(at+1, "NOT"), "NULL"):
		at = r.skip(at+1, "NOT") + 1
	case r.is(operator, "IN") && r.is(operator+1, "("):
		operands, at = append(operands, r.inside(operator+1).split(",")...), r.next(operator+1)
	case r.is(operator, "LIKE"):
		kind = plan.AsText
		take(operator + 1)
	case r.is(operator, "BETWEEN") && r.is(r.operandEnd(operator+1), "AND"):
		kind = plan.Ranged
		take(operator + 1)
		take(at + 1)
	default:
		end := r.skip(at, "<", ">", "=", "!=", "<=", ">=", "<>", "<=>")
		switch symbols := r.slice(at, end).span(); r.text[symbols.From:symbols.To] {
		case "<", ">", "<=", ">=":
			kind = plan.Ranged
		case "=", "!=", "<>", "<=>":
		default:
			return nil, kind
		}
		take(end)
	}
	ends := at == r.len() || r.startsJoin(at) || r.is(at, ")", ",", "AND", "OR", "THEN", "LEFT", "RIGHT", "WHERE", "GROUP", "HAVING", "ORDER", "LIMIT", "UNION")
	if !ends {
		return nil, kind
	}
	return operands, kind
}

// comparison notes the columns of a condition at i that is made of columns and constants alone.
func (v *surveyor) comparison(r run, i int) {
	operands, kind := r.comparisonAt(i)
	use := plan.Use{Kind: kind}
	for _, operand := range operands {
		switch value := operand.value(); {
		case operand.isColumn():
			use.Columns = append(use.Columns, operand.name(operand.len()-1))
		case value.Constant():
			use.Constants = append(use.Constants, value)
		default:
			return
		}
	}
	for _, operand := range operands {
		if operand.isColumn() {
			v.note(operand, use)
		}
	}
}

func (v *surveyor) name(r run, i int) {
	v.Names[strings.ToLower(r.name(i))] = true
	if r.is(i+1, ".") {
		if r.is(i+3, ".") {
			v.Databases = append(v.Databases, r.slice(i, i+2).span())
		}
		return
	}
	if v.settled[r.tokens[i].from] {
		return
	}
	first := i
	for r.is(first-1, ".") {
		first -= 2
	}
	v.note(r.slice(max(first, 0), i+1), plan.Use{Kind: r.useAsArgument(first, i)})
}

// useAsArgument tells what a function or an operator makes of the column from first to last.
func (r run) useAsArgument(first, last int) plan.UseKind {
	function := first - 2
	if r.is(first-1, "DISTINCT") {
		function--
	}
	isFirst := r.is(function+1, "(") && r.is(last+1, ")", ",")
	switch {
	case isFirst && r.is(function, "COUNT"):
		return plan.Grouped
	case isFirst && r.is(function, "SUM", "AVG", "ROUND"), r.is(last+1, "+", "-", "*", "/", "%") && r.is(first-1, "SELECT", ",", "("):
		return plan.AsNumber
	case isFirst && r.is(function, "CONCAT", "LENGTH", "CHAR_LENGTH", "UPPER", "LOWER"),
		r.is(function, "CAST") && r.is(first-1, "(") && r.is(last+1, "AS") && r.is(last+2, "CHAR"):
		return plan.AsText
	}
	return plan.OtherUse
}
