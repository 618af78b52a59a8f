package schema

import (
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// Expression is a formula in a table's definition: of a generated column, an index or a CHECK.
type Expression struct {
	// Inputs holds the columns that it reads, also through generated columns.
	Inputs []*Column

	table  *Table
	source string // the text that the tokens' offsets refer to
	tokens tokens
	zoned  bool // its value depends on the session's time zone
	// parsesTime says that it may take text for a time, and so depends on that zone if the text has an offset.
	parsesTime bool
	// variables holds the session's other variables, but for the SQL mode, on which its value may depend.
	variables []sqlconn.Variable
}

func (t *Table) newExpression(source string, l tokens) *Expression {
	e := &Expression{table: t, source: source, tokens: l}
	t.expressions = append(t.expressions, e)
	return e
}

// columnAt returns the column that a token names, or nil.
func (e *Expression) columnAt(i int) *Column {
	if !e.tokens[i].isQuotedName() || e.tokens.has(i-1, "COLLATE") {
		return nil
	}
	return e.table.Column(e.tokens[i].name())
}

// resolve finds the inputs, once all columns are known.
func (e *Expression) resolve() {
	for pending := []*Expression{e}; len(pending) > 0; pending = pending[1:] {
		next := pending[0]
		for i, word := range next.tokens {
			e.zoned = e.zoned || strings.EqualFold(word.text, "unix_timestamp") || strings.EqualFold(word.text, "from_unixtime")
			e.variables = append(e.variables, next.tokens.variablesAt(i)...)
			c := next.columnAt(i)
			if c == nil || slices.Contains(e.Inputs, c) {
				continue
			}
			e.Inputs = append(e.Inputs, c)
			e.zoned = e.zoned || c.Kind == rowimage.Timestamp
			if c.formula != nil {
				pending = append(pending, c.formula)
			}
		}
	}
}

func (e *Expression) text() string { return e.tokens.in(e.source) }

// isMultiValued reports whether it is the CAST of a multi-valued index, which no query may evaluate.
func (e *Expression) isMultiValued() bool { return e.tokens.has(len(e.tokens)-2, "ARRAY", ")") }

// sql returns the expression in a form that means the same in every SQL mode. The qualifier is empty or ends in a dot.
func (e *Expression) sql(qualifier string) string {
	var sql strings.Builder
	for i, word := range e.tokens {
		previous := e.tokens.at(i - 1)
		if i > 0 {
			sql.WriteString(e.source[previous.to:word.from])
		}
		switch {
		case e.columnAt(i) != nil:
			sql.WriteString(qualifier + word.text)
		case word.isString() && strings.HasPrefix(previous.text, "_"):
			sql.WriteString(strings.TrimPrefix(rowimage.String(word.value()), "_utf8mb4"))
		default:
			sql.WriteString(word.text)
		}
	}
	return "(" + sql.String() + ")"
}

// weigh returns SQL for a binary string that is the same for all values that an index on the expression finds equal.
func (e *Expression) weigh(qualifier string) string {
	value := e.sql(qualifier)
	return "IF(CHARSET(" + value + ")='binary',CAST(" + value + " AS BINARY),CAST(" + weight(value, value) + " AS BINARY))"
}

// weight returns SQL for the weight of a text in the collation of ref, without the trailing spaces
// that WEIGHT_STRING keeps and most collations ignore.
func weight(ref, text string) string {
	return "TRIM(TRAILING WEIGHT_STRING(CONCAT(LEFT(" + ref + ",0),' ')) FROM WEIGHT_STRING(RTRIM(" + text + ")))"
}

// Formula returns the SQL of a generated column, and the columns that it names bare. It is empty for any
// other column, and for one whose value depends on the time zone.
func (c *Column) Formula() (sql string, inputs []*Column) {
	if c.formula == nil || c.formula.zoned {
		return "", nil
	}
	return c.formula.sql(""), c.formula.Inputs
}

// FollowsFrom reports whether a generated column reads one of some columns, and no setting of the session as far as is known.
func (c *Column) FollowsFrom(columns []*Column) bool {
	e := c.formula
	readsSession := e.zoned || e.parsesTime || len(e.variables) > 0
	return !readsSession && Overlap(e.Inputs, columns)
}

// DefaultInputs returns the columns that a column's default reads, also through generated ones.
func (c *Column) DefaultInputs() []*Column { return c.byDefault.Inputs }
