package sqlparse

import (
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

// needsBinding reports whether some marker stands where a whole number or NULL may mean something else as a literal.
// In ?/? the markers are typed by their context and the literals by their digits, and ORDER BY 2 names a column.
// The two are the same as a whole value, compared with a column, or added to the column that they are assigned to.
func (r run) needsBinding() bool {
	for i := 0; i < r.len(); i = r.next(i) {
		switch {
		case r.kind(i) == marker && !r.isPlainOperand(i):
			return true
		case !r.is(i, "("):
		case r.listsValues(i):
			if r.inside(i).listNeedsBinding() {
				return true
			}
		case r.inside(i).needsBinding():
			return true
		}
	}
	return false
}

// listNeedsBinding is needsBinding for a list of values, or of rows of values.
func (r run) listNeedsBinding() bool {
	if r.isQuery() {
		return r.needsBinding()
	}
	for _, item := range r.split(",") {
		switch {
		case item.len() == 1:
		case item.isGroup():
			if item.inside(0).listNeedsBinding() {
				return true
			}
		case item.needsBinding():
			return true
		}
	}
	return false
}

// listsValues reports whether the parenthesis at i opens a row of an INSERT, or the list of a column's IN.
func (r run) listsValues(i int) bool {
	if r.is(i-1, "IN") {
		last := i - 2
		if r.is(last, "NOT") {
			last--
		}
		return r.is(last, ")") || r.startsOperand(r.columnStart(last))
	}
	// In an INSERT that has no query, only rows follow VALUES, or a comma after a parenthesis.
	followsRow := r.is(i-1, ",") && r.is(i-2, ")")
	return r.is(0, "INSERT", "REPLACE") && (r.is(i-1, "VALUES", "VALUE") || followsRow && r.is(r.find(0, "VALUES", "VALUE", "SELECT"), "VALUES", "VALUE"))
}

// isPlainOperand recognises the marker at i in "a = ?", "a < ?", "a = a + ?" and "a - ? >= 0".
func (r run) isPlainOperand(i int) bool {
	column := r.columnStart(i - 2)
	switch {
	case column < 0:
		return false
	case r.isComparison(i - 1):
		return r.startsOperand(column) && r.endsOperand(i)
	case !r.is(i-1, "+", "-"):
		return false
	case r.isComparison(i + 1):
		return r.startsOperand(column)
	}
	assignedToItself := r.is(column-1, "=") && strings.EqualFold(r.name(column-2), r.name(i-2))
	return assignedToItself && r.endsOperand(i)
}

// operands pairs the markers of a statement that needs no binding with the columns that give them their types.
func (r run) operands() (found []plan.Operands) {
	opening := map[int]int{} // by the index of the closing parenthesis
	for i := range r.len() {
		switch {
		case r.kind(i) == marker && r.isPlainOperand(i):
			column := i - 2
			if r.is(column, "<") {
				column--
			}
			found = append(found, plan.Operands{Span: r.slice(i, i+1).span(), Columns: []string{r.name(column)}})
		case r.is(i, "(") && r.is(i-1, "IN") && !r.inside(i).isQuery():
			last := i - 2
			if r.is(last, "NOT") {
				last--
			}
			first, isRow := opening[last]
			if !isRow {
				first = max(last, 0)
			}
			found = append(found, plan.Operands{Span: r.inside(i).span(), Columns: r.slice(first, max(last+1, first)).columnNames()})
		case r.is(i, "(") && r.is(r.next(i), "IN", "NOT"):
			opening[r.next(i)-1] = i
		}
	}
	return found
}

// columnNames returns the names that qualify no other, but for those inside a further parenthesis.
func (r run) columnNames() (names []string) {
	r = r.bare()
	for i := 0; i < r.len(); i = r.next(i) {
		if r.isName(i) && !r.is(i+1, ".") {
			names = append(names, r.name(i))
		}
	}
	return names
}

func (r run) isComparison(i int) bool { return r.is(i, "=", "<", ">", "<=", ">=", "!=", "<=>") }

// columnStart returns the index at which the qualified name that ends at last begins, or -1 if no name ends there.
func (r run) columnStart(last int) int {
	if r.is(last, "<") && r.is(last+1, ">") { // The scanner reads <> as two symbols.
		last--
	}
	if !r.isName(last) || r.is(last, "END", "NULL") {
		return -1
	}
	for r.is(last-1, ".") && r.isName(last-2) {
		last -= 2
	}
	return last
}

func (r run) startsOperand(i int) bool {
	return i == 0 || i > 0 && r.is(i-1, "SET", "UPDATE", ",", "WHERE", "ON", "AND", "OR", "WHEN")
}

func (r run) endsOperand(i int) bool {
	return i == r.len()-1 || r.is(i+1, ",", "WHERE", "AND", "OR", "THEN", "ORDER", "GROUP", "LIMIT", "ON", "FOR", "LOCK", "RETURNING")
}
