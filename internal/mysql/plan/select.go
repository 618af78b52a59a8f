package plan

// Select describes a plain read closely enough to replace each table in it by a derived table with other rows.
type Select struct {
	Sources []Source
	// Obstacle says why the sources cannot be replaced. It is empty if they can.
	Obstacle string

	Names      map[string]bool // every name in the text, in lower case
	AllColumns bool            // it has * or a natural join
	Limit      Span            // the outermost LIMIT clause with its keyword, or the empty place for one
	Databases  []Span          // the "db." before each column that has three parts

	Uses         map[string][]Use // of each name in lower case, other than as a whole item of a select list
	Positional   bool             // some columns may be used without their names, as by their position
	PlainResults bool             // the outermost select list has only columns and *
}

// UseKind is what a query does with a column.
type UseKind uint8

// The kinds of use.
const (
	OtherUse        UseKind = iota // anything, such as being defined as an alias
	Equated                        // =, <>, <=>, IN or IS NULL
	Ranged                         // <, >, <=, >= or BETWEEN
	Sorted                         // an item of ORDER BY
	Grouped                        // counted, or an item of a GROUP BY that ORDER BY follows
	GroupedUnsorted                // an item of any other GROUP BY
	AsText                         // LIKE, or a function of strings
	AsNumber                       // arithmetic
)

// Use is one place where a query has a column.
type Use struct {
	Kind   UseKind
	Column Span // with its qualifiers
	Item   Span // of ORDER BY or GROUP BY: the column, or its position
	// The operands of a comparison, this column among them.
	Columns   []string
	Constants []Value
}

// Source is one place where a table is read.
type Source struct {
	Name
	Span  Span // with the alias and the index hints
	Alias string
	Hints Span
	// Conditions hold for each of its rows that can affect the result. Some are about other sources.
	Conditions []*Condition
	Top        *Top // nil unless only the first rows in some order count
}

// Condition is a conjunct of WHERE, ON or USING that is made of columns and constants alone.
type Condition struct {
	Span    Span
	Columns []Reference
	Joins   bool    // it says that its two columns are equal
	Values  []Value // if there are any, it says that its one column equals one of them
}

// Reference is a column in a condition. It belongs to that one of some sources whose table has it.
type Reference struct {
	Name    string
	Sources []int
}

// Top is the ORDER BY and LIMIT of a query that only filters one table.
type Top struct {
	Order   Span
	Columns []string
	Limits  []Value // the count, and any offset
}
