// Package image shows the before and after images of rows, as package undo reads them from undo_log.
//
// An image holds what is stored, whatever the DSN and the session say. Here its values are text
// for people to read: strings are quoted, binary data is in hexadecimal, and long values are cut.
package image

import (
	"iter"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// Change is what one statement did to one table.
type Change rowimage.Handle

// Table returns the table's name, with its database if that is not the one that holds undo_log.
func (c Change) Table() string { return rowimage.Handle(c).Change().Name() }

// Columns returns the names of the imaged columns: the key's, and then those that changed.
func (c Change) Columns() []string {
	var names []string
	for _, column := range rowimage.Handle(c).Change().Columns {
		names = append(names, column.Name)
	}
	return names
}

// Rows yields each row's values before and after. Before is nil for an inserted row, and after for a deleted one.
func (c Change) Rows() iter.Seq2[[]string, []string] {
	change := rowimage.Handle(c).Change()
	format := func(row rowimage.Row) (texts []string) {
		for i, v := range row {
			texts = append(texts, change.Columns[i].Format(v))
		}
		return texts
	}
	return func(yield func(before, after []string) bool) {
		for _, e := range change.Edits {
			if !yield(format(e.Before), format(e.After)) {
				return
			}
		}
	}
}

// String returns a line for each row, such as "update stock (sku=7): n 10 -> 9".
func (c Change) String() string {
	change := rowimage.Handle(c).Change()
	lines := make([]string, len(change.Edits))
	for i, e := range change.Edits {
		verb := "update "
		if e.Before == nil {
			verb = "insert "
		} else if e.After == nil {
			verb = "delete "
		}
		lines[i] = verb + change.Name() + " (" + change.FormatKey(e.Any()) + ")"
		separator := ": "
		for j := change.KeyLen; j < len(change.Columns); j++ {
			column := change.Columns[j]
			text := column.Name + " " + column.Format(e.Any()[j])
			if e.Before != nil && e.After != nil {
				if rowimage.Same(e.Before[j], e.After[j]) {
					continue
				}
				text += " -> " + column.Format(e.After[j])
			}
			lines[i], separator = lines[i]+separator+text, ", "
		}
	}
	return strings.Join(lines, "\n")
}
