package overlay

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// past is how a table differed before the changes.
type past struct {
	columns []*schema.Column // that the read can see, in the table's order
	present []rowimage.Row   // the keys of the rows to leave out
	rows    string           // a query for the rows to put in
}

// fit returns an obstacle unless a change's images are those of the table's present columns.
func fit(t *schema.Table, change rowimage.Change) error {
	if t.Identity == nil || change.KeyLen != len(t.Identity.Columns) {
		return Obstruct("the key of %s has changed since", t.SQL)
	}
	for i, recorded := range change.Columns {
		c := t.Column(recorded.Name)
		if c == nil || !undolog.SameType(recorded, c) || i < change.KeyLen && c != t.Identity.Columns[i] {
			return Obstruct("the column %s of %s has been altered since", rowimage.Quote(recorded.Name), t.SQL)
		}
	}
	return nil
}

// alters reports whether an edit can show in some columns.
func alters(change rowimage.Change, e rowimage.Edit, columns []*schema.Column) bool {
	if e.Before == nil || e.After == nil {
		return true
	}
	return slices.ContainsFunc(columns, func(c *schema.Column) bool {
		cell := cellOf(change, c)
		return cell < 0 && isUnimaged(change, c) || cell >= 0 && !rowimage.Same(e.Before[cell], e.After[cell])
	})
}

func cellOf(change rowimage.Change, c *schema.Column) int {
	if cell := slices.IndexFunc(change.Columns, func(recorded rowimage.Column) bool { return recorded.Name == c.Name }); cell >= 0 {
		return cell
	}
	return slices.IndexFunc(change.Columns, func(recorded rowimage.Column) bool {
		return strings.EqualFold(recorded.Name, c.Name) && schema.IsASCII(c.Name)
	})
}

// isUnimaged reports whether a column can have changed although an update's images lack it.
func isUnimaged(change rowimage.Change, c *schema.Column) bool {
	return c.Generated && (!c.Persists() || change.Origin == nil)
}

// rewinder takes some rows of a table back through changes. Its rows hold the key,
// the visible columns, and the inputs of the computed ones.
type rewinder struct {
	table    *schema.Table
	columns  []*schema.Column
	computed []*schema.Column // the generated ones that are not taken from the changes
	keyLen   int
	rows     map[string]rowimage.Row // by key; nil for one that is absent
}

func keyOf(row rowimage.Row, keyLen int, columns []*schema.Column) string {
	key := make(rowimage.Row, keyLen)
	for i := range key {
		key[i] = columns[i].Canonical(row[i])
	}
	return rowimage.Join(key)
}

// rewind returns nil if the changes do not show in the read.
func (r *Read) rewind(ctx context.Context, conn *sqlconn.Conn, t *schema.Table, changes, own []rowimage.Change) (*past, error) {
	changes, err := prepare(ctx, conn, t, changes)
	if err != nil {
		return nil, err
	}
	for _, change := range own {
		if err := fit(t, change); err != nil {
			return nil, err
		}
	}
	visible, identity := r.columnsOf(t), t.Identity.Columns
	keys := r.changedKeys(t, changes, own)
	switch {
	case len(keys) == 0:
		return nil, nil //nolint:nilnil // see above
	case len(keys) > MaxRows:
		return nil, Obstruct("%d rows of %s would have to be undone, and the limit is %d", len(keys), t.SQL, MaxRows)
	}
	if err := r.vet(t, visible); err != nil {
		return nil, err
	}
	if err := r.vetRanks(ctx, conn, visible); err != nil {
		return nil, err
	}
	w := rewinder{table: t, computed: r.toCompute(visible, changes), keyLen: len(identity), rows: map[string]rowimage.Row{}}
	w.columns = slices.Concat(identity, visible, inputsOf(w.computed))
	p := &past{columns: visible}
	p.present, err = w.read(ctx, conn, keys)
	if err != nil {
		return nil, err
	}
	for _, change := range changes {
		if err := w.undo(change); err != nil {
			return nil, err
		}
	}
	var old []rowimage.Row
	for _, key := range slices.Sorted(maps.Keys(w.rows)) {
		if forgetDeletes && len(old) == len(p.present) {
			break
		}
		if row := w.rows[key]; row != nil {
			old = append(old, row)
		}
	}
	for _, c := range w.computed {
		if err := r.compute(ctx, conn, &w, c, old); err != nil {
			return nil, err
		}
	}
	for i, row := range old {
		old[i] = row[w.keyLen:]
	}
	p.rows, err = r.constantRows(ctx, conn, t, visible, old)
	return p, err
}

// changedKeys returns the rows that the changes alter for the read, by keyOf.
func (r *Read) changedKeys(t *schema.Table, changes, own []rowimage.Change) map[string]rowimage.Row {
	visible, wanted, identity := r.columnsOf(t), r.keysOf(t), t.Identity.Columns
	keys := map[string]rowimage.Row{}
	for _, change := range changes {
		for _, e := range change.Edits {
			if wanted.admit(change, e) && alters(change, e, visible) {
				keys[keyOf(e.Any(), len(identity), identity)] = e.Any()[:len(identity)]
			}
		}
	}
	for _, change := range own {
		for _, e := range change.Edits {
			delete(keys, keyOf(e.Any(), len(identity), identity))
		}
	}
	return keys
}

// read fills in the rows as they are now, and returns the keys of those that are there.
func (w *rewinder) read(ctx context.Context, conn *sqlconn.Conn, keys map[string]rowimage.Row) (present []rowimage.Row, err error) {
	for key := range keys {
		w.rows[key] = nil
	}
	list := make([]string, len(w.columns))
	for i, c := range w.columns {
		list[i] = c.Read(c.SQL)
	}
	size := 0
	receive := func(row rowimage.Row) error {
		key := keyOf(row, w.keyLen, w.columns)
		if keys[key] == nil { // The index finds it equal to a changed key.
			return w.overwritten()
		}
		for _, value := range row {
			size += len(value)
		}
		if size > MaxBytes {
			return errTooLarge(w.table)
		}
		if w.rows[key] == nil {
			present = append(present, row[:w.keyLen])
		}
		w.rows[key] = row
		return nil
	}
	var queries []*sqlconn.Query
	for chunk := range slices.Chunk(slices.Collect(maps.Values(keys)), schema.LookupSize) {
		q := sqlconn.Select("SELECT "+strings.Join(list, ",")+" FROM "+w.table.SQL+" WHERE ", receive)
		q.SQL = schema.AppendMatch(q.SQL, "", w.table.Identity.Columns, chunk)
		queries = append(queries, q)
	}
	err = conn.Run(ctx, queries...)
	return present, err
}

func errTooLarge(t *schema.Table) error {
	return Obstruct("more than %d MiB of %s would have to be undone", MaxBytes>>20, t.SQL)
}

func (w *rewinder) overwritten() error {
	return Obstruct("a write outside the global transactions has changed one of the same rows of %s since", w.table.SQL)
}

// undo takes the rows back through one change. As in a rollback, each must be as the change left it.
func (w *rewinder) undo(change rowimage.Change) error {
	cells := make([]int, len(w.columns))
	for i, c := range w.columns {
		cells[i] = cellOf(change, c)
	}
	for _, e := range change.Edits {
		key := keyOf(e.Any(), w.keyLen, w.columns)
		row, wanted := w.rows[key]
		if !wanted {
			continue
		}
		if (row == nil) != (e.After == nil) {
			return w.overwritten()
		}
		if row == nil {
			row = make(rowimage.Row, len(w.columns))
		} else {
			row = slices.Clone(row)
		}
		for i, cell := range cells {
			if err := w.undoCell(change, e, row, i, cell); err != nil {
				return err
			}
		}
		if e.Before == nil {
			row = nil
		}
		w.rows[key] = row
	}
	return nil
}

func (w *rewinder) undoCell(change rowimage.Change, e rowimage.Edit, row rowimage.Row, i, cell int) error {
	c := w.columns[i]
	switch {
	case i >= w.keyLen && slices.Contains(w.computed, c):
	case cell < 0 && e.Before != nil && (e.After == nil || isUnimaged(change, c)):
		return Obstruct("the undo record lacks the column %s of %s, which is virtual or new", c.SQL, w.table.SQL)
	case cell < 0:
	case e.After == nil:
		row[i] = e.Before[cell]
	case e.Before != nil && rowimage.Same(e.Before[cell], e.After[cell]):
	case c.Equal(row[i], e.After[cell]):
		if e.Before != nil {
			row[i] = e.Before[cell]
		}
	case c.Generated || !change.Columns[cell].Stamped: // A stamp that a later write has set belongs to that write.
		return w.overwritten()
	}
	return nil
}

// prepare returns the changes in the table's present terms.
func prepare(ctx context.Context, conn *sqlconn.Conn, t *schema.Table, changes []rowimage.Change) ([]rowimage.Change, error) {
	changes, err := recode(ctx, conn, t, changes)
	for _, change := range changes {
		err = cmp.Or(err, fit(t, change))
	}
	return changes, err
}
