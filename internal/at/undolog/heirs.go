package undolog

import (
	"context"
	"errors"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// Some renames leave none of the signs in renames.go. "DROP price, RENAME cents TO price" gives the layout that
// "DROP cents" gives, and the rollback would pass over cents. "RENAME price TO old, ADD price" gives that of "ADD old",
// and the new column's default may look like a price that was put back by hand. Only the rows can tell: what the branch
// wrote has left its name, and is found under another. That other column is the heir.

// vetHeirs stops a restore that would leave the branch's values behind in a column with another name.
// The rows are those of the binding's edits, as they are now.
func (r *restoration) vetHeirs(ctx context.Context, recorded *rowimage.Change, b *binding, rows map[string]rowimage.Row) error {
	if r.force || !restoresAcrossLayouts(recorded, b.table) {
		return nil
	}
	for cell := b.KeyLen; cell < len(b.Columns); cell++ {
		written, strayed := b.writtenTo(cell, recorded, rows)
		if !strayed {
			continue
		}
		for _, heir := range b.table.Columns {
			if !b.mayInherit(heir, recorded, cell, written) {
				continue
			}
			found, err := r.lookUnder(ctx, b.table, heir, recorded, cell, written)
			if err != nil {
				return err
			}
			if found == sameValues {
				return stuck("the column %s of %s may have been renamed to %s, which holds the values that the branch wrote",
					rowimage.Quote(b.Columns[cell].Name), b.table.SQL, heir.SQL)
			}
		}
	}
	return nil
}

// writtenTo returns the recorded edits that gave a cell a value, in rows that still exist.
// It also reports whether one of those values is no longer under the cell's name.
func (b *binding) writtenTo(cell int, recorded *rowimage.Change, rows map[string]rowimage.Row) (written []rowimage.Edit, strayed bool) {
	column := b.Columns[cell]
	for i, e := range b.Edits {
		row := rows[b.key(e.Any())]
		if e.After == nil || row == nil || e.Before != nil && rowimage.Same(e.Before[cell], e.After[cell]) {
			continue
		}
		written = append(written, recorded.Edits[i])
		strayed = strayed || b.live[cell] == nil || !column.Stamped && !column.Equal(e.After[cell], row[cell])
	}
	return written, strayed
}

// mayInherit reports whether a cell's column could have become another, so that the rollback would go wrong.
func (b *binding) mayInherit(heir *schema.Column, recorded *rowimage.Change, cell int, written []rowimage.Edit) bool {
	column, own := recorded.Columns[cell], slices.Index(b.live, heir)
	switch {
	case own == cell, own >= 0 && own < b.KeyLen, heir.Generated, column.Stamped && !heir.OnUpdate, !akin(column.Kind, heir.Kind):
		return false
	case own >= 0 && writtenAlike(recorded, cell, own): // It gets the same values back under either name.
		return false
	case b.live[cell] != nil: // Short of a rename, only a write from outside takes values from a column that exists.
		return true
	}
	// A plain DROP is far more likely, and in a wide table some column has a commonplace value by chance.
	telling := slices.ContainsFunc(written, func(e rowimage.Edit) bool { return !commonplace(column.Canonical(e.After[cell])) })
	return telling || wasNeighbour(heir, column.Name, recorded.Layout, b.table.Layout)
}

// akin reports whether a migration is likely to turn a column of one kind into one of the other.
func akin(a, b rowimage.Kind) bool {
	isNumber := func(k rowimage.Kind) bool { return k <= rowimage.Float }
	isTime := func(k rowimage.Kind) bool { return k == rowimage.Temporal || k == rowimage.Timestamp }
	isText := func(k rowimage.Kind) bool { return k == rowimage.Text || k == rowimage.Enum }
	return a == b || isNumber(a) && isNumber(b) || isTime(a) && isTime(b) || isText(a) && isText(b)
}

func commonplace(v rowimage.Value) bool { return len(v) == 0 || string(v) == "0" || string(v) == "1" }

// writtenAlike reports whether two cells are the same in all images, as when an application fills an old column and its successor.
func writtenAlike(change *rowimage.Change, a, b int) bool {
	differ := func(image rowimage.Row) bool { return image != nil && !change.Columns[a].Equal(image[a], image[b]) }
	return !slices.ContainsFunc(change.Edits, func(e rowimage.Edit) bool { return differ(e.Before) || differ(e.After) })
}

// wasNeighbour reports whether only columns that are gone stood between a column's name and a lost one.
func wasNeighbour(c *schema.Column, lost string, then, now []uint32) bool {
	a, b := slices.Index(then, rowimage.NameHash(c.Name)), slices.Index(then, rowimage.NameHash(lost))
	if a < 0 || b < 0 || a == b {
		return false
	}
	return !slices.ContainsFunc(then[min(a, b)+1:max(a, b)], func(name uint32) bool { return slices.Contains(now, name) })
}

// finding is what a column holds, compared with what the branch wrote.
type finding uint8

const (
	undetermined finding = iota // It cannot be read or compared.
	sameValues
	otherValues
)

// lookUnder looks in a column for the values that some edits gave to a cell.
func (r *restoration) lookUnder(ctx context.Context, t *schema.Table, heir *schema.Column, recorded *rowimage.Change, cell int, written []rowimage.Edit) (finding, error) {
	var cells []int
	for key := range recorded.KeyLen {
		cells = append(cells, key)
	}
	cells = append(cells, cell)

	// This is the change as it would have been recorded under the heir's name.
	renamed := *recorded
	renamed.Layout = t.Layout
	renamed.Columns = append(slices.Clone(recorded.Columns[:recorded.KeyLen]), recorded.Columns[cell])
	renamed.Columns[recorded.KeyLen].Name = heir.Name
	for chunk := range slices.Chunk(written, schema.LookupSize) {
		renamed.Edits = rowimage.Narrow(chunk, cells)
		b, err := bind(ctx, r.Conn, &renamed, t)
		if errors.As(err, new(stuckError)) {
			return undetermined, nil
		}
		if err != nil {
			return undetermined, err
		}
		rows := make(map[string]rowimage.Row, len(chunk))
		if err = r.Run(ctx, b.read(b.Edits, rows)...); sqlconn.IsDenied(err) {
			return undetermined, nil
		}
		if err != nil {
			return undetermined, err
		}
		for _, e := range b.Edits {
			if row := rows[b.key(e.After)]; row == nil || !b.Columns[b.KeyLen].Equal(e.After[b.KeyLen], row[b.KeyLen]) {
				return otherValues, nil
			}
		}
	}
	return sameValues, nil
}
