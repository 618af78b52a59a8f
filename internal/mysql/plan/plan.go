// Package plan describes a parsed statement as spans of its original text.
// Package sqlparse makes plans; nothing changes one afterwards, so they can be shared.
package plan

import "slices"

// Kind says how the driver must treat a statement.
type Kind uint8

// The kinds of statement.
const (
	Read Kind = iota
	LockingRead
	Insert
	Replace
	Update
	Delete
	Session // SET or USE
	Begin
	Commit
	Rollback
	Savepoint
	RollbackTo
	Release
)

// Writes reports whether statements of this kind change rows.
func (k Kind) Writes() bool { return k >= Insert && k <= Delete }

// Span is a range of bytes in Statement.Text. An absent clause has an empty span.
type Span struct{ From, To int }

// Empty reports whether the span holds no text.
func (s Span) Empty() bool { return s.From >= s.To }

// Name is a table or a function. Schema is empty where the statement leaves it out.
type Name struct{ Schema, Name string }

// Statement is one statement of a query string.
type Statement struct {
	Text    string // the whole query string
	Markers []int  // the offset of every ? in Text
	Span    Span   // this statement, without the semicolon
	Outer   Span   // Span with the comments around it
	Kind    Kind

	Calls          []Name   // functions that are not known to be built in
	FullyQualified []string // the table of each column that is written as db.table.column
	Reads          []Name   // the tables and views that it may read
	Variables      []Span   // user variables that it assigns
	CallVariables  []string // those that its stored functions assign
	CallSettings   []string // the system variables that those may set
	CallBodies     []string // the text of those functions, in lower case
	UsesInsertID   bool     // mentions LAST_INSERT_ID
	UsesNamedLock  bool     // calls GET_LOCK or RELEASE_LOCK, which no rollback takes back
	NeedsBinding   bool     // a number in place of a ? may mean something else, as in ORDER BY ? or ?/?
	CountsRows     bool     // has SQL_CALC_FOUND_ROWS
	ReadsFoundRows bool
	SetsAutocommit bool
	Savepoint      string
	Operands       []Operands

	With       Span   // the leading WITH clause
	Subqueries []int  // where each subquery without a locking clause ends
	Arms       []Span // the arms of their UNIONs that a clause at the end does not lock
	Queries    Queries
	ReadsClock bool
	// OrderMatters says that evaluating one of its values may change another, as @n:=@n+1 does.
	OrderMatters bool
	Ignore       bool
	Returning    Span

	Rows        Block        // the rows that an UPDATE or DELETE selects; an INSERT's table
	Assignments []Assignment // of UPDATE, or of ON DUPLICATE KEY UPDATE
	Insert      Insertion
	Locking     []Block // the query blocks of a locking read

	// Select describes a plain query, on demand. It is nil for all else, such as SHOW.
	Select func() *Select
}

// Of returns the text of a span.
func (s *Statement) Of(span Span) string { return s.Text[span.From:span.To] }

// MustBeTable reports whether a name is one whose definition the driver checks whenever the statement runs, and that it refuses if it is a view's.
func (s *Statement) MustBeTable(name Name) bool {
	isIn := func(block Block) bool {
		return slices.ContainsFunc(block.Tables, func(t Table) bool { return !t.Derived && t.Name == name })
	}
	if s.Kind.Writes() {
		return len(s.Rows.Tables) == 1 && isIn(s.Rows)
	}
	return s.Kind == LockingRead && slices.ContainsFunc(s.Locking, isIn)
}

// WithCallsAssigning returns the plan as it is if its stored functions assign some user variables. Plans are shared, so it copies.
func (s *Statement) WithCallsAssigning(variables []string) *Statement {
	if len(variables) == 0 {
		return s
	}
	amended := *s
	amended.CallVariables = variables
	amended.OrderMatters = true
	// Only the write itself calls a function in WHERE in turns with the rest of the statement.
	amended.Rows.Unrepeatable = s.Rows.Unrepeatable || s.Rows.Volatile || s.Rows.CallsStored
	return &amended
}

// WithCallsSetting is WithCallsAssigning for system variables.
func (s *Statement) WithCallsSetting(settings []string) *Statement {
	if len(settings) == 0 {
		return s
	}
	amended := *s
	amended.CallSettings = settings
	return &amended
}

// WithCallBodies is WithCallsAssigning for the functions' text.
func (s *Statement) WithCallBodies(bodies []string) *Statement {
	if len(bodies) == 0 {
		return s
	}
	amended := *s
	amended.CallBodies = bodies
	return &amended
}

// Operands is a marker, or the list of an IN, with the columns that it is compared with, assigned to or added to.
type Operands struct {
	Span    Span
	Columns []string
}

// Queries describes the queries that choose the rows of an UPDATE or DELETE, or yield those of an INSERT.
type Queries struct {
	Tables     []Name // tables or views
	Unlockable bool   // some of them read a table where no locking clause can be added
}

// Block is one query block. Its clauses exclude their keywords.
type Block struct {
	From, Where, Order, Limit Span
	End                       int // where the WHERE clause ends, or would go
	Tables                    []Table
	TableSpans                []Span // of a write's Tables, with aliases and hints; nil if they are not known
	Equalities                []Equality
	Predicate                 Term // WHERE and ON, as far as they consist of equalities
	Volatile                  bool // a second evaluation of WHERE may pick other rows at random
	Seeded                    bool // WHERE calls RAND with a seed, so what it picks depends on the order of the rows
	CallsStored               bool // a clause may call a stored function
	TestsNull                 bool // the whole of WHERE is "column IS NULL"
	SeeksAbsence              bool // it has an outer join, or mentions NULL
	Unrepeatable              bool // the rows cannot be selected apart from the write
	Hinted                    bool // FROM has an index hint

	Lock      Span // the locking clause, with its keywords
	NoWait    bool
	FieldsEnd int // if not zero, each result row is one joined row, and fields may be added here
}

// Table is one entry of a FROM clause.
type Table struct {
	Name
	Alias   string
	Derived bool // a subquery, a common table expression or a table function
	Deleted bool // a target of DELETE
}

// Column is a column with whatever qualifies it in the text.
type Column struct {
	Table Name
	Name  string
}

// Assignment is one "column = value".
type Assignment struct {
	Column
	Span    Span
	Value   Value
	Keeps   bool // the value is the column itself
	Reports bool // the value is LAST_INSERT_ID of the column itself
}

// Equality is a conjunct of WHERE that ties columns to constants: =, or IN.
type Equality struct {
	Span    Span
	Columns []Column
	Tuples  [][]Value
}

// Term is a part of a predicate. At most one field is set; with none, it may be true of any row.
type Term struct {
	Equality *Equality // which may also be <=>, or have fixed expressions
	And, Or  []Term
}

// Insertion holds the parts of INSERT and REPLACE.
type Insertion struct {
	Columns     []string
	Listed      bool // Columns is given, though it may be empty
	SetForm     bool
	Renamed     bool // the row's alias lists its columns
	ColumnsEnd  int  // where another column can be named
	Tuples      []Tuple
	Source      Span    // the query, if there are no tuples
	Fields      []Value // the query's select list; nil if that is not plain to see
	Repeatable  bool    // the query gives the same rows whenever its tables are the same
	ReadsTarget bool    // the query may know another table by the name of the target
	Sequence    bool    // the query draws from a sequence, so it must run only once
}

// Tuple is one row of VALUES.
type Tuple struct {
	Values []Value
	End    int // where another value can be added
}

// ValueKind is the form of a value in the text.
type ValueKind uint8

// The forms of a value.
const (
	Expression ValueKind = iota
	Default
	Null
	Marker
	Integer // decimal digits, perhaps after a minus sign
	String  // one quoted string with no escapes in it
	Literal // any other constant
)

// Value is an expression in the text.
type Value struct {
	Span Span
	Kind ValueKind
	// Fixed says that an expression reads no row and is not random, as ?+1. It is set where the value is compared or written.
	Fixed bool

	// Of an expression that is written to a column:
	Random    bool // it has another value each time, as UUID() has
	MayQuery  bool // it has a subquery, or may call a stored function
	UsesState bool // it mentions a variable, a sequence or LAST_INSERT_ID()
}

// Constant reports whether evaluating the value again has no effect and gives the same result.
func (v Value) Constant() bool { return v.Kind >= Null }

// Known reports whether the server can tell the value apart from its statement.
func (v Value) Known() bool { return v.Constant() || v.Fixed }

// Handle carries a plan through the public API without exposing it.
type Handle struct{ statement *Statement }

// Wrap hides a plan in a handle.
func Wrap(s *Statement) Handle { return Handle{s} }

// Plan returns the hidden plan.
func (h Handle) Plan() *Statement { return h.statement }
