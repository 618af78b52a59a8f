package javaundo

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// Record is a branch's changes in Java's format. A copy is unaffected by later additions.
type Record struct {
	entries list[json.RawMessage]
	size    int
}

// Add appends a change. It refuses one that the Java client could not undo exactly.
func (r *Record) Add(change rowimage.Change, t *schema.Table, clock Clock) error {
	entries, err := convert(change, t, clock)
	if err != nil {
		return refusal.New("Seata's Java client could not undo this change to %s exactly: %w;"+
			" if no Java service uses this database, set seataUndoFormat=binary", t.SQL, err)
	}
	for _, entry := range entries {
		text, err := json.Marshal(entry)
		if err != nil {
			return err
		}
		r.size += len(text) + len(",")
		if r.size > MaxBytes-envelopeRoom {
			return refusal.New("with this change to %s the branch does not fit Java's undo format: %w; split the work", t.SQL, errTooLarge)
		}
		r.entries = append(r.entries, text)
	}
	return nil
}

// Encode returns the record's bytes, and the name of their compressor.
func (r *Record) Encode(xid string, branch int64) (compressor string, payload []byte, err error) {
	text, err := json.Marshal(branchLog[json.RawMessage]{classPrefix + "undo.BranchUndoLog", xid, branch, r.entries})
	compressor, payload = deflate(text)
	return compressor, payload, err
}

// Vet returns why some writes to a table would be refused, as far as its definition shows. Zone may be nil.
func Vet(t *schema.Table, zone *time.Location) error {
	columns := slices.Clone(t.Identity.Columns)
	for _, c := range t.Columns {
		if (!c.Generated || c.Indexed) && !slices.Contains(columns, c) {
			columns = append(columns, c)
		}
		dated := c.Kind == rowimage.Timestamp || c.Kind == rowimage.Temporal && c.DataType != "time"
		switch {
		case jdbcType(c) == 0, c.DataType == "year", c.DataType == "time" && c.Scale > 0, c.ByPosition():
			return fmt.Errorf("the column %s is of type %s", c.SQL, c.Type)
		case dated && zone == nil:
			return fmt.Errorf("column %s: %w", c.SQL, errNoZone)
		}
	}
	return vetNames(rowimage.Change{Table: t.Name.Name, KeyLen: len(t.Identity.Columns)}, t, columns)
}

func convert(change rowimage.Change, t *schema.Table, clock Clock) ([]sqlEntry, error) {
	if change.Origin != nil && change.Origin.NeedsZone {
		return nil, errors.New("an index on an expression depends on the time zone, and the session's is not UTC")
	}
	change = withoutComputed(change, t)
	columns := make([]*schema.Column, len(change.Columns))
	for i, c := range change.Columns {
		columns[i] = t.Column(c.Name)
		if columns[i] == nil || columns[i].Kind != c.Kind {
			return nil, errors.New("the table is being altered")
		}
	}
	if err := errors.Join(vetNames(change, t, columns), vetOrder(change, t, columns)); err != nil {
		return nil, err
	}
	var entries []sqlEntry
	// Java undoes the last entry first, so inserted rows make room before deleted ones return.
	for _, wanted := range []string{"DELETE", "UPDATE", "INSERT"} {
		for _, edit := range change.Edits {
			if verb(edit) != wanted {
				continue
			}
			// One row an entry: Java confuses rows whose keys read alike when joined with "_".
			before, beforeErr := newImage(t, columns, change.KeyLen, edit.Before, clock)
			after, afterErr := newImage(t, columns, change.KeyLen, edit.After, clock)
			if beforeErr != nil {
				return nil, beforeErr
			} else if afterErr != nil {
				return nil, afterErr
			}
			entries = append(entries, sqlEntry{classPrefix + "undo.SQLUndoLog", wanted, rowimage.Quote(change.Table), before, after})
		}
	}
	return entries, nil
}

// withoutComputed drops the generated columns that a change holds only so that its rollback can be checked.
func withoutComputed(change rowimage.Change, t *schema.Table) rowimage.Change {
	var cells []int
	var columns []rowimage.Column
	for i, recorded := range change.Columns {
		if c := t.Column(recorded.Name); i < change.KeyLen || c == nil || !c.Generated || c.Zoned {
			cells = append(cells, i)
			columns = append(columns, recorded)
		}
	}
	if len(columns) < len(change.Columns) {
		change.Columns, change.Edits = columns, rowimage.Narrow(change.Edits, cells)
	}
	return change
}

func newImage(t *schema.Table, columns []*schema.Column, keyLen int, values rowimage.Row, clock Clock) (image, error) {
	if values == nil {
		return image{Class: classPrefix + "sql.struct.TableRecords$EmptyTableRecords", Table: t.Name.Name}, nil
	}
	r := row{Class: classPrefix + "sql.struct.Row"}
	for i, c := range columns {
		f := field{Class: classPrefix + "sql.struct.Field", Name: c.Name, KeyType: "NULL", Type: jdbcType(c)}
		if i < keyLen {
			f.KeyType = primaryKey
		}
		var err error
		f.Value, err = toJava(c, values[i], clock)
		if err != nil {
			return image{}, fmt.Errorf("column %s: %w", c.SQL, err)
		}
		r.Fields = append(r.Fields, f)
	}
	return image{classPrefix + "sql.struct.TableRecords", t.Name.Name, list[row]{r}}, nil
}

// vetNames rejects tables, keys and columns that Java's undo statements cannot address.
func vetNames(change rowimage.Change, t *schema.Table, columns []*schema.Column) error {
	switch {
	case change.Schema != "":
		return errors.New("the table is in another database than undo_log")
	case t.Identity.Name != "PRIMARY":
		return errors.New("the table has no primary key")
	case !isBare(change.Table):
		return errors.New("the table's name needs quoting")
	}
	for i, c := range columns {
		switch {
		case !isBare(c.Name):
			return fmt.Errorf("the name of the column %s needs quoting", c.SQL)
		case c.Invisible || c.Generated:
			return fmt.Errorf("the column %s is invisible or generated", c.SQL)
		case i < change.KeyLen && (c.Kind == rowimage.Binary || c.Kind == rowimage.Bits || c.Kind == rowimage.Float):
			return fmt.Errorf("the key column %s is of type %s", c.SQL, c.DataType)
		}
	}
	return nil
}

// isBare reports whether a name is sure to read as one without quotes. Java quotes only keywords.
func isBare(name string) bool {
	return strings.TrimLeft(name, "0123456789") == name && !strings.ContainsFunc(name, func(r rune) bool {
		return r != '_' && r != '$' && !unicode.IsLetter(r) && !unicode.IsDigit(r)
	})
}

// vetOrder rejects changes that cannot be undone a row at a time, in any order, with all
// constraints checked, which is all that Java does.
func vetOrder(change rowimage.Change, t *schema.Table, columns []*schema.Column) error {
	if change.Unchecked {
		return errors.New("foreign keys are not being checked")
	}
	// touching counts the edits that change any of some columns, in all and by update.
	touching := func(some []*schema.Column) (all, updates int) {
		for _, e := range change.Edits {
			if verb(e) != "UPDATE" {
				all++
				continue
			}
			for i, c := range columns {
				if slices.Contains(some, c) && !rowimage.Same(e.Before[i], e.After[i]) {
					all, updates = all+1, updates+1
					break
				}
			}
		}
		return all, updates
	}
	for _, index := range slices.Concat(t.Uniques, t.Functional) {
		some := index.Columns
		if len(index.Expressions) > 0 || slices.ContainsFunc(some, func(c *schema.Column) bool { return c.Generated }) {
			some = columns
		}
		if _, updates := touching(some); updates > 1 {
			return fmt.Errorf("several rows may trade values of the unique key %s; update them one at a time", rowimage.Quote(index.Name))
		}
	}
	removes := slices.ContainsFunc(change.Edits, func(e rowimage.Edit) bool { return e.After == nil })
	adds := slices.ContainsFunc(change.Edits, func(e rowimage.Edit) bool { return e.Before == nil })
	for _, fk := range t.Children {
		all, updates := touching(t.Named(fk.ParentColumns))
		cascades := removes && fk.OnDelete != schema.Restrict || (updates > 0 || removes && adds) && fk.OnUpdate != schema.Restrict
		if cascades || fk.Child == fk.Parent && all > 0 && len(change.Edits) > 1 {
			return fmt.Errorf("the foreign key %s cascades, or ties these rows to each other", rowimage.Quote(fk.Name))
		}
	}
	return nil
}
