package undolog

import (
	"context"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// No server gives a column an identity that outlasts its name. Two definitions of a table can therefore be read in
// several ways: (a, b) became (b, c) by a DROP and an ADD, or by two renames. The restore goes by the names. This file
// looks for a reading in which columns were renamed, and that takes fewer other changes: a renamed column keeps its
// place and its traits. If there is one, and it would put other values back, the rows must disprove it.

// reading gives, for each place in the recorded layout, the column that it has become. That is nil if it was dropped.
type reading []*schema.Column

// vetReadings stops a restore that would be wrong if columns have been renamed, unless the rows show that they have not.
// The rows are those of the binding's edits, as they are now.
func (r *restoration) vetReadings(ctx context.Context, recorded *rowimage.Change, b *binding, rows map[string]rowimage.Row) error {
	d := redefinition{recorded, b.table}
	if r.force || d.isNone() {
		return nil
	}
	for _, rival := range []reading{d.byPlaces(), d.byTraits()} {
		if rival == nil {
			continue
		}
		heirs := make([]*schema.Column, len(recorded.Columns))
		for cell, c := range recorded.Columns {
			heirs[cell] = b.live[cell]
			if place := slices.Index(recorded.Layout, rowimage.NameHash(c.Name)); place >= 0 {
				heirs[cell] = rival[place]
			}
		}
		for cell, heir := range heirs {
			if !b.dependsOnReading(recorded, cell, heirs) {
				continue
			}
			found := undetermined
			if written, _ := b.writtenTo(cell, recorded, rows); heir != nil && cell >= b.KeyLen && len(written) > 0 {
				var err error
				found, err = r.lookUnder(ctx, b.table, heir, recorded, cell, written)
				if err != nil {
					return err
				}
			}
			if found != otherValues {
				return stuck("the name %s in %s may have passed to another column, as the table's definition suggests, and the rows do not rule that out",
					rowimage.Quote(recorded.Columns[cell].Name), b.table.SQL)
			}
		}
	}
	return nil
}

// dependsOnReading reports whether restoring a cell by its name does anything else than restoring it to its heir.
func (b *binding) dependsOnReading(recorded *rowimage.Change, cell int, heirs []*schema.Column) bool {
	named, heir := b.live[cell], heirs[cell]
	if named == heir {
		return false
	}
	if cell >= b.KeyLen && !slices.ContainsFunc(recorded.Edits, hasBefore) {
		return false
	}
	// getsTheSame reports whether a column is given this cell's values under the other reading too.
	getsTheSame := func(c *schema.Column, other []*schema.Column) bool {
		if c == nil || c.Generated && cell >= b.KeyLen {
			return true
		}
		source := slices.Index(other, c)
		return source >= 0 && source < b.KeyLen == (cell < b.KeyLen) && writtenAlike(recorded, cell, source)
	}
	return !getsTheSame(named, heirs) || !getsTheSame(heir, b.live)
}

func hasBefore(e rowimage.Edit) bool { return e.Before != nil }

// redefinition is a table's columns as a change recorded them, and as they are now.
type redefinition struct {
	then *rowimage.Change
	now  *schema.Table
}

// traits returns those of the recorded layout, or nil if the record is too old to have them.
func (d redefinition) traits() []uint32 {
	if d.then.Origin == nil || len(d.then.Origin.Traits) != len(d.then.Layout) {
		return nil
	}
	return d.then.Origin.Traits
}

func (d redefinition) isNone() bool {
	return slices.Equal(d.then.Layout, d.now.Layout) && (d.traits() == nil || slices.Equal(d.traits(), d.now.Traits))
}

// touchesKey reports whether other columns identify a row now than those of the recorded key, or one of those has other traits.
func (d redefinition) touchesKey(key []*schema.Column) bool {
	identity, traits := d.now.Identity.Columns, d.traits()
	return len(key) != len(identity) || slices.ContainsFunc(key, func(c *schema.Column) bool {
		place := slices.Index(d.then.Layout, rowimage.NameHash(c.Name))
		return !slices.Contains(identity, c) || traits != nil && place >= 0 && traits[place] != d.now.Traits[c.Position]
	})
}

// redefined returns 1 if a recorded place cannot have become a present one without a change of its definition, or else 0.
func (d redefinition) redefined(from, to int, images map[uint32]rowimage.Column) int {
	same := true
	if traits := d.traits(); traits != nil {
		same = traits[from] == d.now.Traits[to]
	} else if c, imaged := images[d.then.Layout[from]]; imaged {
		same = SameType(c, d.now.Columns[to])
	}
	if same {
		return 0
	}
	return 1
}

// changesByName counts the columns that were added, dropped, moved or redefined, if each has kept its name.
func (d redefinition) changesByName(images map[uint32]rowimage.Column) (changes int) {
	kept := 0
	var unmoved []int // It is as long as the longest run of columns that have kept their order.
	for from, name := range d.then.Layout {
		to := slices.Index(d.now.Layout, name)
		if to < 0 {
			continue
		}
		kept++
		changes += d.redefined(from, to, images)
		if at, _ := slices.BinarySearch(unmoved, to); at < len(unmoved) {
			unmoved[at] = to
		} else {
			unmoved = append(unmoved, to)
		}
	}
	dropped, added, moved := len(d.then.Layout)-kept, len(d.now.Layout)-kept, kept-len(unmoved)
	return changes + dropped + added + moved
}

// byPlaces returns the reading that moves no column, and has the fewest changes and then the fewest renames.
// It returns nil if going by the names takes no more changes.
func (d redefinition) byPlaces() reading {
	const change = maxColumns + 1 // One outweighs all renames.
	then, now := d.then.Layout, d.now.Layout
	if len(then) > maxColumns {
		return nil
	}
	images := map[uint32]rowimage.Column{}
	for _, c := range d.then.Columns {
		images[rowimage.NameHash(c.Name)] = c
	}
	pairing := func(from, to int) int {
		if then[from] == now[to] {
			return change * d.redefined(from, to, images)
		}
		return change*d.redefined(from, to, images) + 1
	}
	// cost[from][to] is the edit distance between the layouts from these places on.
	cost := make([][]int, len(then)+1)
	for from := len(then); from >= 0; from-- {
		cost[from] = make([]int, len(now)+1)
		for to := len(now); to >= 0; to-- {
			if from == len(then) || to == len(now) {
				cost[from][to] = change * (len(then) - from + len(now) - to)
			} else {
				cost[from][to] = min(pairing(from, to)+cost[from+1][to+1], change+cost[from+1][to], change+cost[from][to+1])
			}
		}
	}
	if cost[0][0]/change >= d.changesByName(images) {
		return nil
	}
	columns := make(reading, len(then))
	for from, to := 0, 0; from < len(then) && to < len(now); {
		switch cost[from][to] {
		case pairing(from, to) + cost[from+1][to+1]:
			columns[from] = d.now.Columns[to]
			from++
			to++
		case change + cost[from+1][to]:
			from++
		default:
			to++
		}
	}
	// What seems to have been dropped and added under one name has moved.
	for from, name := range then {
		if to := slices.Index(now, name); columns[from] == nil && to >= 0 && !slices.Contains(columns, d.now.Columns[to]) {
			columns[from] = d.now.Columns[to]
		}
	}
	return columns
}

// byTraits returns the reading in which a column was both renamed and moved, or nil if nothing suggests that. The sign is
// a name whose traits have changed to those of a column that is gone, or of one that has received its own in exchange.
func (d redefinition) byTraits() reading {
	traits := d.traits()
	if traits == nil {
		return nil
	}
	named := make(reading, len(traits))
	for from, name := range d.then.Layout {
		if to := slices.Index(d.now.Layout, name); to >= 0 {
			named[from] = d.now.Columns[to]
		}
	}
	columns := slices.Clone(named)
	for from, c := range named {
		if c == nil || d.now.Traits[c.Position] == traits[from] {
			continue
		}
		for other, successor := range named {
			vacated := successor == nil || d.now.Traits[successor.Position] == traits[from]
			if vacated && traits[other] == d.now.Traits[c.Position] {
				columns[other], columns[from] = c, successor
			}
		}
	}
	if slices.Equal(columns, named) {
		return nil
	}
	return columns
}
