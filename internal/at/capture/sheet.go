package capture

import (
	"context"
	"slices"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// sheet holds one table's rows before and after the statement: all that it changed, and perhaps more.
type sheet struct {
	*schema.Projection
	x        *execution
	assigned []*schema.Column
	edits    []rowimage.Edit
	at       map[string]int
	cascaded bool // a foreign key may have changed its rows
	whole    bool // it holds every row of the table
}

// sheet returns the statement's sheet for p's table, which is new unless that table has one.
func (x *execution) sheet(p *schema.Projection) *sheet {
	for _, s := range x.sheets {
		if s.Table.Name == p.Table.Name {
			return s
		}
	}
	s := &sheet{Projection: p, x: x, at: map[string]int{}}
	x.sheets = append(x.sheets, s)
	return s
}

func (s *sheet) find(identity rowimage.Row) *rowimage.Edit {
	if i, ok := s.at[rowimage.Join(identity)]; ok {
		return &s.edits[i]
	}
	return nil
}

func (s *sheet) edit(row rowimage.Row) *rowimage.Edit {
	key := rowimage.Join(s.Key(row))
	i, ok := s.at[key]
	if !ok {
		i = len(s.edits)
		s.at[key], s.edits = i, append(s.edits, rowimage.Edit{})
		s.x.read.Rows++
	}
	return &s.edits[i]
}

func (s *sheet) keep(image *rowimage.Row, row rowimage.Row) error {
	if at := slices.IndexFunc(row, func(v rowimage.Value) bool { return string(v) == schema.Oversize }); at >= 0 {
		return refusal.New("a value in the column %s of %s exceeds max_allowed_packet, so it could not be restored; raise that", s.Source(at).SQL, s.Table.SQL)
	}
	read := &s.x.read
	if *image == nil {
		*image, read.Bytes = row, read.Bytes+bytesOf(row)
	}
	if read.Rows > rowimage.MaxRows || read.Bytes > rowimage.MaxBytes {
		return errTooLarge
	}
	return nil
}

func bytesOf(row rowimage.Row) (n int) {
	for _, v := range row {
		n += len(v) + rowimage.ValueCost
	}
	return n
}

func (s *sheet) putBefore(row rowimage.Row) error { return s.keep(&s.edit(row).Before, row) }

func (s *sheet) putAfter(row rowimage.Row) error { return s.keep(&s.edit(row).After, row) }

// identities returns the keys of the rows that existed before.
func (s *sheet) identities() []rowimage.Row {
	keys := make([]rowimage.Row, 0, len(s.edits))
	for _, e := range s.edits {
		if e.Before != nil {
			keys = append(keys, s.Key(e.Before))
		}
	}
	return keys
}

// forUpdate ends a read of images. It takes no snapshot, and stops just past the limit.
func forUpdate() string { return " LIMIT " + strconv.Itoa(rowimage.MaxRows+1) + " FOR UPDATE" }

// scan returns a query for the rows that some text after the table's name selects.
func (s *sheet) scan(clauses string, put func(rowimage.Row) error) *sqlconn.Query {
	return sqlconn.Select("SELECT "+s.List("")+" FROM "+s.Table.SQL+clauses+forUpdate(), put)
}

// lookup returns queries for the rows whose columns equal one of the tuples.
func (s *sheet) lookup(hint string, columns []*schema.Column, tuples []rowimage.Row, put func(rowimage.Row) error) []*sqlconn.Query {
	var queries []*sqlconn.Query
	for chunk := range slices.Chunk(tuples, schema.LookupSize) {
		queries = append(queries, s.scan(hint+" WHERE "+string(schema.AppendMatch(nil, "", columns, chunk)), put))
	}
	return queries
}

func (s *sheet) byIndex(index *schema.Index, tuples []rowimage.Row, put func(rowimage.Row) error) []*sqlconn.Query {
	return s.lookup(index.Hint(), index.Columns, tuples, put)
}

// reread returns queries for what has become of every row that was imaged.
func (x *execution) reread() []*sqlconn.Query {
	var queries []*sqlconn.Query
	for _, s := range x.sheets {
		if s.whole {
			queries = append(queries, s.scan("", s.putAfter))
		} else {
			queries = append(queries, s.byIndex(s.Table.Identity, s.identities(), s.putAfter)...)
		}
	}
	return queries
}

// tally counts a sheet's rows by what happened to them.
type tally struct{ inserted, deleted, updated, unchanged int64 }

func (s *sheet) tally() (t tally) {
	for _, e := range s.edits {
		switch {
		case e.Before == nil:
			t.inserted++
		case e.After == nil:
			t.deleted++
		case unchanged(e):
			t.unchanged++
		default:
			t.updated++
		}
	}
	return t
}

func unchanged(e rowimage.Edit) bool { return slices.EqualFunc(e.Before, e.After, rowimage.Same) }

// finish turns the sheets into changes and locks.
func (x *execution) finish(ctx context.Context) error {
	for _, s := range x.sheets {
		var edits []rowimage.Edit
		for _, e := range s.edits {
			if !unchanged(e) {
				edits = append(edits, e)
				x.Locks.AddEdit(s.Projection, e)
				x.Size.Rows, x.Size.Bytes = x.Size.Rows+1, x.Size.Bytes+bytesOf(e.Before)+bytesOf(e.After)
			} else if !s.whole { // it may have stayed as it is because of a value that is undecided
				x.Locks.Check = append(x.Locks.Check, lockkey.Row(s.Table, s.Key(e.Before)))
			}
		}
		if len(edits) == 0 || x.LocksOnly {
			continue
		}
		if err := x.vetTriggers(s.Table, s.undoEvents(edits)...); err != nil {
			return err
		}
		change, err := s.change(edits)
		if err != nil {
			return err
		}
		if change.Unchecked, err = s.hadOrphans(ctx, edits); err != nil {
			return err
		}
		x.Changes = append(x.Changes, change)
		for _, c := range s.Table.Columns {
			x.Size.Bytes += rowimage.ColumnCost + len(c.Name)
		}
	}
	return nil
}

// undoEvents returns the triggers' events that restoring the edits may cause.
func (s *sheet) undoEvents(edits []rowimage.Edit) (events []schema.Event) {
	if len(s.Table.Triggers) == 0 {
		return nil
	}
	shuffled := 0
	for _, e := range edits {
		switch {
		case e.Before == nil:
			events = append(events, schema.OnDelete)
		case e.After == nil:
			events = append(events, schema.OnInsert)
		default:
			events = append(events, schema.OnUpdate)
			if len(s.Table.Functional) > 0 || slices.ContainsFunc(s.Table.Uniques, func(u *schema.Index) bool { return s.differ(e, u.Columns) }) {
				shuffled++
			}
		}
	}
	if shuffled > 1 { // rows that traded unique values are restored by deleting and inserting them
		events = append(events, schema.OnDelete, schema.OnInsert)
	}
	return events
}

func (s *sheet) differ(e rowimage.Edit, columns []*schema.Column) bool {
	return !slices.EqualFunc(s.Values(e.Before, columns), s.Values(e.After, columns), rowimage.Same)
}

// change keeps the columns that a rollback needs: the key, and the stored ones that some edit changed.
func (s *sheet) change(edits []rowimage.Edit) (rowimage.Change, error) {
	t := s.Table
	change := rowimage.Change{
		Table: t.Name.Name, KeyLen: len(t.Identity.Columns), Layout: t.Layout, Edits: make([]rowimage.Edit, len(edits)),
		Triggers: len(t.Triggers) > 0 && s.x.AllowsTriggers(t.Name),
	}
	if t.Name.Schema != s.x.Home {
		change.Schema = t.Name.Schema
	}
	whole := slices.ContainsFunc(edits, func(e rowimage.Edit) bool { return e.Before == nil || e.After == nil })
	if whole && len(s.Columns) < len(t.Columns) {
		return change, refusal.New("a row of %s came or went without a whole image", t.SQL)
	}
	var cells []int
	for i, c := range s.Columns {
		changed := func(e rowimage.Edit) bool { return !rowimage.Same(e.Before[i], e.After[i]) }
		if i < change.KeyLen || c.Zoned || !c.Generated && (whole || slices.ContainsFunc(edits, changed)) {
			column := c.Column
			// An allowed trigger that stamps the time does so again during the rollback.
			triggered := change.Triggers && !whole && i >= change.KeyLen && len(s.assigned) > 0 && (c.Kind == rowimage.Temporal || c.Kind == rowimage.Timestamp)
			column.Stamped = c.Zoned || (c.OnUpdate || triggered) && !slices.Contains(s.assigned, c)
			cells, change.Columns = append(cells, i), append(change.Columns, column)
		}
	}
	for i, e := range edits {
		change.Edits[i] = rowimage.Edit{Before: narrow(e.Before, cells), After: narrow(e.After, cells)}
	}
	return change, nil
}

func narrow(row rowimage.Row, cells []int) rowimage.Row {
	if row == nil {
		return nil
	}
	values := make(rowimage.Row, len(cells))
	for i, cell := range cells {
		values[i] = row[cell]
	}
	return values
}
