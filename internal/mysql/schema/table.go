// Package schema knows the tables that statements touch, and notices when one is altered.
//
// A Table is parsed from the text of SHOW CREATE TABLE (parse.go). Its fingerprint covers that text, its triggers, and
// the foreign keys of the tables that refer to it (catalog.go). What the server hides from the account is not taken as
// absent: a Guard asks the server about it by explaining writes that it never runs (probe.go).
package schema

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// Event is what fires a trigger.
type Event string

// The events. Each is also the name of the privilege that it takes.
const (
	OnInsert Event = "INSERT"
	OnUpdate Event = "UPDATE"
	OnDelete Event = "DELETE"
)

// Table is one version of a table's definition. It never changes.
type Table struct {
	Name     plan.Name
	SQL      string // the quoted, qualified name
	Columns  []*Column
	Identity *Index   // the primary key, or else a unique key with no NULLs
	Uniques  []*Index // Identity first
	Indexes  []*Index // all B-tree indexes, unique or not, with the primary key first
	// Functional holds the unique indexes on expressions, which are not among Uniques.
	Functional  []*Index
	Auto        *Index // an index that starts with the AUTO_INCREMENT column, cut after it
	Parents     []*ForeignKey
	Children    []*ForeignKey // those that the account may see
	Referrers   []*ForeignKey // for locks: Children, and the parent's side of those that may be hidden
	Checks      []*Expression
	Triggers    []Trigger // those that the account may see
	Layout      []uint32
	Traits      []uint32 // for each column, a checksum of its definition and its places in indexes, but not of its name
	Formulas    uint32   // a checksum of all its expressions
	View        bool
	Temporary   bool // it belongs to one connection, where it hides any other table of its name
	Partitioned bool
	Blind       bool  // the server may be hiding its triggers from the account
	ZonedIndex  bool  // an index holds values, stored in no column, that depend on the writer's time zone
	ASCII       bool  // all its names read the same in every client character set
	Problem     error // why writes to it cannot be undone

	mariaDB        bool
	countsTriggers bool // the server counts the tables with triggers that it opens

	allIndexes  []*Index
	searched    []*Column // by its FULLTEXT indexes
	expressions []*Expression
	variables   []sqlconn.Variable // on which its stored or indexed values may depend
	parsesTime  bool               // one of those values may read text as a time
	overrides   sqlconn.Overrides  // that the driver's own connections have
	fingerprint string
	family      family
	role        string // that the driver's own connections have

	// confirmed is when the latest read began that gave this definition. It is nil until the catalog has kept it.
	confirmed atomic.Pointer[time.Time]

	mu          sync.Mutex
	projections map[string]*Projection
}

// Column returns the column of that name, or nil. The servers compare names in lower case, but each knows the cases
// of fewer letters than Unicode does. So a name that differs only in the case of ASCII letters goes first.
func (t *Table) Column(name string) (found *Column) {
	if exact := slices.IndexFunc(t.Columns, func(c *Column) bool { return c.Name == name }); exact >= 0 {
		return t.Columns[exact]
	}
	for _, c := range t.Columns {
		if sameWhen(lowerASCII, c.Name, name) {
			return c
		}
		if found == nil && sameWhen(unicode.ToLower, c.Name, name) {
			found = c
		}
	}
	if found == nil && sameWhen(lowerASCII, name, "_rowid") {
		return t.rowID()
	}
	return found
}

// rowID returns the column that the servers also know as _rowid: an identity that is one integer. It may be nil.
func (t *Table) rowID() *Column {
	if t.Identity == nil || len(t.Identity.Columns) > 1 || t.Identity.Columns[0].Kind != rowimage.Integer {
		return nil
	}
	return t.Identity.Columns[0]
}

// sameWhen reports whether two names are equal once each letter is folded.
func sameWhen(fold func(rune) rune, a, b string) bool {
	for a != "" && b != "" {
		first, firstSize := utf8.DecodeRuneInString(a)
		second, secondSize := utf8.DecodeRuneInString(b)
		if fold(first) != fold(second) {
			return false
		}
		a, b = a[firstSize:], b[secondSize:]
	}
	return a == b
}

func lowerASCII(r rune) rune {
	if r > unicode.MaxASCII {
		return r
	}
	return unicode.ToLower(r)
}

// Named returns the columns of those names, or nil if one is missing.
func (t *Table) Named(names []string) []*Column {
	columns := make([]*Column, len(names))
	for i, name := range names {
		columns[i] = t.Column(name)
		if columns[i] == nil {
			return nil
		}
	}
	return columns
}

// Computes reports whether the server evaluates expressions when it writes a row, so that the session's settings matter.
func (t *Table) Computes() bool { return len(t.expressions) > 0 }

// DependsOnZone reports whether the session's time zone is among those settings.
func (t *Table) DependsOnZone() bool {
	return slices.ContainsFunc(t.expressions, func(e *Expression) bool { return e.zoned || e.parsesTime })
}

// NeedsZone reports whether a rollback that does not know the writer's time zone could store or index a wrong value unnoticed.
func (t *Table) NeedsZone() bool { return t.ZonedIndex || t.parsesTime }

// Diverges returns a variable through which a session may store or index other values than the driver's own connections would.
func (t *Table) Diverges(session *sqlconn.Session) (_ sqlconn.Variable, found bool) {
	for _, v := range t.variables {
		if session.Overrides[v] != t.overrides[v] {
			return v, true
		}
	}
	return 0, false
}

// SubtractsUnsigned reports whether one of its expressions has both a subtraction and an unsigned column.
func (t *Table) SubtractsUnsigned() bool {
	return slices.ContainsFunc(t.expressions, func(e *Expression) bool {
		subtracts := slices.ContainsFunc(e.tokens, func(word token) bool { return word.text == "-" })
		return subtracts && slices.ContainsFunc(e.Inputs, func(c *Column) bool { return c.Unsigned })
	})
}

// Writable returns the columns that a statement can assign to.
func (t *Table) Writable() []*Column {
	return slices.DeleteFunc(slices.Clone(t.Columns), func(c *Column) bool { return c.Generated })
}

// Action is what a foreign key does to child rows.
type Action uint8

// The actions.
const (
	Restrict Action = iota
	Cascade
	SetNull
)

// ForeignKey is a constraint between two tables.
type ForeignKey struct {
	Name                        string
	Child, Parent               plan.Name
	ChildColumns, ParentColumns []string
	OnDelete, OnUpdate          Action
	// Unlike is nil if SQL compares the two sides as InnoDB does, or if the account cannot see the other.
	Unlike *Unlike
}

// Acts reports whether the key changes child rows when a parent is deleted or updated.
func (fk *ForeignKey) Acts(event Event) bool {
	return event == OnDelete && fk.OnDelete != Restrict || event == OnUpdate && fk.OnUpdate != Restrict
}

// Qualified returns a table's name as SQL.
func Qualified(name plan.Name) string {
	return rowimage.Quote(name.Schema) + "." + rowimage.Quote(name.Name)
}

// Overlap reports whether two lists share a column.
func Overlap(a, b []*Column) bool {
	return slices.ContainsFunc(a, func(c *Column) bool { return slices.Contains(b, c) })
}

// AppendMatch appends a predicate for the rows whose columns equal one of the tuples.
// The qualifier is empty or ends in a dot.
func AppendMatch(sql []byte, qualifier string, columns []*Column, tuples []rowimage.Row) []byte {
	refs, forms := make([]string, len(columns)), make([]rowimage.Column, len(columns))
	for i, c := range columns {
		refs[i], forms[i] = qualifier+c.SQL, c.Column
	}
	return rowimage.AppendMatch(sql, refs, forms, tuples)
}

// LookupSize is how many keys one read names. MariaDB turns lists of 1000 into a join.
const LookupSize = 500
