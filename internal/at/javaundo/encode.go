package javaundo

import (
	"encoding/json"
	"errors"
	"fmt"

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

// convert returns the entries that undo a change, or why Java could not undo it exactly.
func convert(change rowimage.Change, t *schema.Table, clock Clock) ([]sqlEntry, error) {
	if change.Origin != nil && change.Origin.NeedsZone {
		return nil, errors.New("an index or a generated column depends on the time zone, and the session's is not UTC")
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
			before, err := newImage(t, columns, change.KeyLen, edit.Before, clock)
			if err != nil {
				return nil, err
			}
			after, err := newImage(t, columns, change.KeyLen, edit.After, clock)
			if err != nil {
				return nil, err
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
