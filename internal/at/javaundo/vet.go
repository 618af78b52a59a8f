package javaundo

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// Vet returns why some writes to a table would be refused, as far as its definition shows. Zone may be nil.
func Vet(t *schema.Table, zone *time.Location) error {
	columns := slices.Clone(t.Identity.Columns)
	for _, c := range t.Columns {
		if (!c.Generated || c.Indexed) && !slices.Contains(columns, c) {
			columns = append(columns, c)
		}
		dated := c.Kind == rowimage.Timestamp || c.Kind == rowimage.Temporal && c.DataType != "time"
		switch {
		case jdbcType(c) == jdbcUnknown, c.DataType == "year", c.DataType == "time" && c.Scale > 0, c.ByPosition():
			return fmt.Errorf("the column %s is of type %s", c.SQL, c.Type)
		case dated && zone == nil:
			return fmt.Errorf("column %s: %w", c.SQL, errNoZone)
		}
	}
	return vetNames(rowimage.Change{Table: t.Name.Name, KeyLen: len(t.Identity.Columns)}, t, columns)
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
		changesKey := updates > 0 || removes && adds // a change of the primary key is a delete and an insert
		deleteCascades := removes && fk.OnDelete != schema.Restrict
		updateCascades := changesKey && fk.OnUpdate != schema.Restrict
		tiesRows := fk.Child == fk.Parent && all > 0 && len(change.Edits) > 1
		if deleteCascades || updateCascades || tiesRows {
			return fmt.Errorf("the foreign key %s cascades, or ties these rows to each other", rowimage.Quote(fk.Name))
		}
	}
	return nil
}
