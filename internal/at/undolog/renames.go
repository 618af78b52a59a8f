package undolog

import (
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// A record knows columns by their names, and a migration can pass a name on: it drops price and renames price_cents to
// price, or renames price to old_price and adds another. The old values would then go into the wrong column.
// A renamed column keeps its place and its type, and these are the signs that it leaves. heirs.go looks for one in the rows,
// and readings.go in the definition as a whole.

// vetNames stops the restore of old values if a name that the change uses may belong to another column now.
func vetNames(recorded *rowimage.Change, t *schema.Table) error {
	if !restoresAcrossLayouts(recorded, t) {
		return nil
	}
	lostColumn := slices.ContainsFunc(recorded.Columns, func(c rowimage.Column) bool { return t.Column(c.Name) == nil })
	for _, c := range t.Columns {
		name := rowimage.NameHash(c.Name)
		at := slices.IndexFunc(recorded.Columns, func(old rowimage.Column) bool { return rowimage.NameHash(old.Name) == name })
		matters := at >= 0 || lostColumn
		if matters && changedPlaces(name, recorded.Layout, t.Layout) || at >= 0 && tookNextType(recorded, at, t) {
			return stuck("the column %s of %s may have taken its name from another, as its place or its type suggests", c.SQL, t.SQL)
		}
	}
	return nil
}

// restoresAcrossLayouts reports whether a change has old values to put back, into a table whose columns' names have changed.
func restoresAcrossLayouts(recorded *rowimage.Change, t *schema.Table) bool {
	return !slices.Equal(recorded.Layout, t.Layout) && slices.ContainsFunc(recorded.Edits, hasBefore)
}

// changedPlaces reports whether a name has moved to the place of one that is gone, or has left its own to a new one.
func changedPlaces(name uint32, then, now []uint32) bool {
	if !slices.Contains(then, name) {
		return false
	}
	// A place is the number of columns before it that are in both layouts.
	place := func(of uint32, layout, other []uint32) (n int) {
		for _, earlier := range layout[:slices.Index(layout, of)] {
			if earlier != name && slices.Contains(other, earlier) {
				n++
			}
		}
		return n
	}
	from, to := place(name, then, now), place(name, now, then)
	isGoal := func(old uint32) bool { return !slices.Contains(now, old) && place(old, then, now) == to }
	isHeir := func(added uint32) bool { return !slices.Contains(then, added) && place(added, now, then) == from }
	return from != to && (slices.ContainsFunc(then, isGoal) || slices.ContainsFunc(now, isHeir))
}

// tookNextType reports whether a recorded column has changed to the type of the one after it, which is gone.
func tookNextType(recorded *rowimage.Change, at int, t *schema.Table) bool {
	if at+1 == len(recorded.Columns) {
		return false
	}
	own, next := recorded.Columns[at], recorded.Columns[at+1]
	c := t.Column(own.Name)
	return c != nil && t.Column(next.Name) == nil && !SameType(own, c) && SameType(next, c)
}
