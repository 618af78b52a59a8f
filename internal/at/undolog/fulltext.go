package undolog

import (
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// A savepoint cannot always take back a change to a FULLTEXT index: see schema/fulltext.go.

// isFragile reports whether a write that removes entries from the table's FULLTEXT index could not be taken back.
func (r *restoration) isFragile(b *binding) bool {
	return b.table.HasFragileFullText() && !r.usedFullText
}

// setColumns returns the columns that some update of the work sets.
func (w work) setColumns(b *binding) (columns []*schema.Column) {
	for cell, c := range b.live {
		if slices.ContainsFunc(w, func(s step) bool { return slices.Contains(s.set, cell) }) {
			columns = append(columns, c)
		}
	}
	return columns
}

// mayRemoveText reports whether the work may remove entries from a FULLTEXT index. Several updates may become deletes.
func (w work) mayRemoveText(b *binding) bool {
	return slices.ContainsFunc(w, step.deletes) || len(w.only(step.updates)) > 1 || b.table.MayChangeSearched(w.setColumns(b))
}

// changesText reports whether the work is sure to change a fragile FULLTEXT index.
func (w work) changesText(b *binding) bool {
	if !b.table.HasFragileFullText() {
		return false
	}
	return slices.ContainsFunc(w, step.deletes) || slices.ContainsFunc(w, step.inserts) || schema.Overlap(w.setColumns(b), b.table.Searched())
}
