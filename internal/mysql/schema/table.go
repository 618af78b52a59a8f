// Package schema knows the tables that statements touch, and notices when one is altered.
package schema

import (
	"encoding/hex"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// Event is what fires a trigger.
type Event string

// The events.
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
	// Functional holds the unique indexes on expressions, whose values no image shows.
	Functional []*Index
	Auto       *Index // an index that starts with the AUTO_INCREMENT column, cut after it
	Parents    []*ForeignKey
	Children   []*ForeignKey
	Triggers   map[Event]string
	Layout     []uint32
	View       bool
	Checked    bool  // a CHECK constraint may reject a row
	ZonedIndex bool  // an index holds values, stored in no column, that depend on the writer's time zone
	Rekeyed    bool  // a trigger may set the keys of a new row
	ASCII      bool  // all its names read the same in every client character set
	Problem    error // why writes to it cannot be undone

	fingerprint, childrenSQL, childrenSum string
	blind                                 bool   // the user would not see its triggers
	rekeys                                bool   // it has a BEFORE INSERT trigger
	beforeInsert                          string // the bodies of those triggers, in lower case

	mu          sync.Mutex
	projections map[string]*Projection
}

// Column returns the column of that name, or nil.
func (t *Table) Column(name string) *Column {
	for _, c := range t.Columns {
		if strings.EqualFold(c.Name, name) {
			return c
		}
	}
	return nil
}

// Named returns the columns of those names, or nil if one is missing.
func (t *Table) Named(names []string) []*Column {
	columns := make([]*Column, len(names))
	for i, name := range names {
		if columns[i] = t.Column(name); columns[i] == nil {
			return nil
		}
	}
	return columns
}

// Column is one column of a table.
type Column struct {
	rowimage.Column
	Position  int
	SQL       string // the quoted name
	DataType  string // such as "int"
	Type      string // as declared, such as "tinyint(1) unsigned"
	Collation string
	Length    int // of a string, in characters
	Precision int
	Scale     int // digits after the point, of a decimal or a time

	Nullable, Unsigned, Generated, Invisible, AutoIncrement, OnUpdate, Indexed bool
	// Zoned says that it is generated and stored, and that its value depends on the writer's time zone.
	Zoned bool

	Default     string // as SQL; empty if there is none or it is DefaultUnknown
	DefaultKind DefaultKind
}

// DefaultKind says how a column's default can be predicted.
type DefaultKind uint8

// The kinds of default.
const (
	DefaultNone DefaultKind = iota
	DefaultConstant
	DefaultExpression // names no column
	DefaultUnknown
)

// Read returns SQL for the image of the column that ref names.
func (c *Column) Read(ref string) string {
	switch c.DataType {
	case "char":
		ref = "RTRIM(" + ref + ")" // whatever PAD_CHAR_TO_FULL_LENGTH says
	case "enum":
		return "IF(" + ref + "+0=0,X'FF00FF'," + c.Column.Read(ref) + ")"
	}
	if c.Length > math.MaxUint16 { // beyond the limit, MariaDB's CAST gives NULL
		return "IF(LENGTH(" + ref + ")>@@max_allowed_packet,X'" + hex.EncodeToString([]byte(Oversize)) + "'," + c.Column.Read(ref) + ")"
	}
	return c.Column.Read(ref)
}

// Oversize is read in place of a value that is longer than max_allowed_packet, which no statement could restore.
const Oversize = "\xff\x00_seata_oversize\x00\xff"

// Part is a column as an index compares it.
type Part struct {
	*Column
	Prefix int // if not zero, only so many characters count
}

// Weighed reports whether values that differ can be equal in this part.
func (p Part) Weighed() bool { return p.Kind == rowimage.Text || p.Prefix > 0 }

// Weigh returns SQL for a binary string that is the same for all values that the part finds equal.
func (p Part) Weigh(ref string) string {
	value := ref
	if p.Prefix > 0 {
		value = "LEFT(" + ref + "," + strconv.Itoa(p.Prefix) + ")"
	}
	if p.Kind == rowimage.Text { // WEIGHT_STRING keeps the trailing spaces that most collations ignore
		value = "TRIM(TRAILING WEIGHT_STRING(CONCAT(LEFT(" + ref + ",0),' ')) FROM WEIGHT_STRING(RTRIM(" + value + ")))"
	}
	return "CAST(" + value + " AS BINARY)"
}

// Index is an index of a table.
type Index struct {
	Name       string
	Unique     bool
	Parts      []Part
	Columns    []*Column
	Expression string // of a functional index, in lower case
	hidden     bool   // from the optimizer, perhaps, and then a hint is an error
}

// Exact reports whether only identical values collide in the index.
func (x *Index) Exact() bool { return !slices.ContainsFunc(x.Parts, Part.Weighed) }

// Hint returns an index hint, so that a locking read of a small table does not lock it whole.
func (x *Index) Hint() string {
	if x.hidden {
		return ""
	}
	return " FORCE INDEX (" + rowimage.Quote(x.Name) + ")"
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
