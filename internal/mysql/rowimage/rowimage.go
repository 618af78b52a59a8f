// Package rowimage defines exact images of rows: their form for each column type, the SQL that
// reads and writes that form, and the changes that an undo record is made of.
package rowimage

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"
	"strings"
)

// Limits of one branch.
const (
	MaxRows  = 250_000
	MaxBytes = 256 << 20
)

// What a value and a column's description count towards MaxBytes, beside their text.
// So the limit bounds the memory of a record of NULLs too.
const (
	ValueCost  = 8
	ColumnCost = 24
)

// Value is a column's content in the form that its Kind defines. Nil is NULL.
type Value = []byte

// Row holds one value for each column of a Change.
type Row = []Value

// Kind is a family of column types that share a form. The numbers are stored in undo records.
type Kind uint8

// The kinds of column, each with the form of its values.
const (
	Integer   Kind = 1  // decimal digits
	Decimal   Kind = 2  // decimal digits with the column's scale
	Float     Kind = 3  // the shortest text of the value as a DOUBLE
	Bits      Kind = 4  // BIT and YEAR, as decimal digits
	Temporal  Kind = 5  // DATE, TIME and DATETIME, as the server prints them
	Timestamp Kind = 6  // seconds since 1970 with the column's scale; 0 is the zero timestamp
	Text      Kind = 7  // bytes in the column's character set
	Binary    Kind = 8  // bytes; geometry in the server's own format
	Enum      Kind = 9  // ENUM and SET, as Text; InvalidEnum for an ENUM's error value
	JSON      Kind = 10 // MySQL's JSON, as UTF-8 text; perhaps then a NUL and the paths of its true strings
	Printed   Kind = 11 // UUID, INET4 and INET6, as ASCII text
)

// InvalidEnum stands for the value with index 0, which prints like a member that is an empty string.
const InvalidEnum = "\xff\x00\xff"

// Oversize is read in place of an image that is longer than max_allowed_packet, which no statement could restore.
// OversizeSQL is its literal.
const (
	Oversize    = "\xff\x00_seata_oversize\x00\xff"
	OversizeSQL = "X'FF005F73656174615F6F76657273697A6500FF'"
)

// Column describes one column of a Change.
type Column struct {
	Name    string
	Kind    Kind
	Charset string // for Text and Enum
	Type    string // as declared, such as "tinyint(1) unsigned"; empty in a record of version 1
	// PadsTo is the length of a CHAR in whose collation trailing spaces count. It is not stored.
	PadsTo int
	// Stamped says that the server set it, by ON UPDATE or as a generated column. A later write to the row may change it again, which is no conflict.
	Stamped bool
}

// Edit is what happened to one row. Before is nil for an insert, and After for a delete.
// An update never changes the key: that is a delete and an insert.
type Edit struct{ Before, After Row }

// Any returns an image that exists, for reading the key.
func (e Edit) Any() Row {
	if e.Before != nil {
		return e.Before
	}
	return e.After
}

// Unchanged reports whether the row is as it was.
func (e Edit) Unchanged() bool { return slices.EqualFunc(e.Before, e.After, Same) }

// Narrow returns edits with only some of their cells.
func Narrow(edits []Edit, cells []int) []Edit {
	narrow := func(row Row) Row {
		if row == nil {
			return nil
		}
		values := make(Row, len(cells))
		for i, cell := range cells {
			values[i] = row[cell]
		}
		return values
	}
	narrowed := make([]Edit, len(edits))
	for i, e := range edits {
		narrowed[i] = Edit{Before: narrow(e.Before), After: narrow(e.After)}
	}
	return narrowed
}

// Change is what one statement did to one table. Each key occurs once in it.
type Change struct {
	Schema  string // empty for the database that holds undo_log
	Table   string
	Columns []Column // the key's columns come first
	KeyLen  int
	Edits   []Edit
	// Layout holds NameHash of all the table's columns, to tell a dropped column from a renamed one.
	Layout []uint32
	// Unchecked says that foreign keys did not hold for some of these rows. Origin says for which.
	Unchecked bool
	// Triggers says that the application allowed this table's triggers.
	Triggers bool
	// Origin is nil in a record of version 1, and in Java's.
	Origin *Origin
}

// Origin is the circumstances in which a change was made.
type Origin struct {
	SQLMode   string // the writer's, through ValueModes
	TimeZone  string // the writer's
	Formulas  uint32 // a checksum of the table's expressions
	ChecksOff bool   // the writer had foreign_key_checks off
	// NeedsZone says that a rollback in UTC would corrupt an index on an expression, or a stored column.
	NeedsZone bool
	// Orphans counts the rows that had no parent before the branch, and so may have none after its rollback.
	Orphans []Reference
	// Traits holds, for each entry of Change.Layout, a checksum of what a rename leaves as it is. Earlier records lack it.
	Traits []uint32

	// Offered holds the values that the change gave to parents, and Moved by how many rows it raised or lowered
	// a value's children. The rest of Orphans is worked out from them when the branch commits. They are not stored.
	Offered, Moved []Reference
}

// Reference is the rows of a child table that have the same values in a foreign key.
type Reference struct {
	Schema, Table string
	Columns       []Column // only their names are stored
	Values        Row
	Rows          int
	// Alike is the same for all spellings of Values that the foreign key finds equal, and for a few more. It is not stored.
	Alike string
	// Cells is the SQL that reads Values from the child table, as a rollback will. It is not stored.
	Cells []string
}

// ForeignKey returns a string that is equal for references through the same columns only.
func (r Reference) ForeignKey() string {
	names := Row{[]byte(r.Schema), []byte(r.Table)}
	for _, c := range r.Columns {
		names = append(names, []byte(strings.ToLower(c.Name)))
	}
	return Join(names)
}

// Key returns a string that is equal for references to the same values through the same columns only.
func (r Reference) Key() string { return r.ForeignKey() + Join(r.Values) }

// ValueModes returns those flags of an SQL mode that can change the value of an expression in a table's definition.
func ValueModes(mode string) string {
	var kept []string
	for flag := range strings.SplitSeq(mode, ",") {
		switch flag {
		case "ALLOW_INVALID_DATES", "NO_ZERO_DATE", "NO_ZERO_IN_DATE", "NO_UNSIGNED_SUBTRACTION", "PAD_CHAR_TO_FULL_LENGTH",
			"TIME_ROUND_FRACTIONAL", "TIME_TRUNCATE_FRACTIONAL":
			kept = append(kept, flag)
		}
	}
	return strings.Join(kept, ",")
}

// NameHash returns the entry of Change.Layout for a column.
func NameHash(column string) uint32 { return crc32.ChecksumIEEE([]byte(strings.ToLower(column))) }

// Same reports whether two values are identical. NULL differs from the empty string.
func Same(a, b Value) bool { return (a == nil) == (b == nil) && bytes.Equal(a, b) }

// Join returns a string that is equal for identical lists of values only.
func Join(values Row) string {
	var buffer [64]byte
	joined := buffer[:0]
	for _, v := range values {
		joined = AppendValue(joined, v)
	}
	return string(joined)
}

// AppendValue appends v after its length plus one; NULL is a single zero.
func AppendValue(to []byte, v Value) []byte {
	if v == nil {
		return append(to, 0)
	}
	return append(binary.AppendUvarint(to, uint64(len(v))+1), v...)
}

// Canonical returns v without the zeros that depend on the column's scale, which ALTER TABLE may change.
func (c Column) Canonical(v Value) Value {
	if c.Kind == JSON {
		v, _, _ = bytes.Cut(v, []byte{0})
	}
	if (c.Kind <= Decimal || c.Kind == Temporal || c.Kind == Timestamp) && bytes.IndexByte(v, '.') >= 0 {
		return bytes.TrimSuffix(bytes.TrimRight(v, "0"), []byte("."))
	}
	return v
}

// Equal reports whether two values of this column mean the same, whatever their scale or notation.
func (c Column) Equal(a, b Value) bool {
	return Same(c.Canonical(a), c.Canonical(b)) || c.Kind == Float && sameFloat(a, b)
}
