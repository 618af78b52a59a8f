package capture

import (
	"context"
	"slices"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/at/record"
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
		case e.Unchanged():
			t.unchanged++
		default:
			t.updated++
		}
	}
	return t
}

// finish turns the sheets into changes and locks.
func (x *execution) finish(ctx context.Context) (err error) {
	var diffs []record.Diff
	for _, s := range x.sheets {
		for _, e := range s.edits {
			if !e.Unchanged() {
				x.Locks.AddEdit(s.Projection, e)
				x.Size.Rows, x.Size.Bytes = x.Size.Rows+1, x.Size.Bytes+bytesOf(e.Before)+bytesOf(e.After)
			} else if !s.whole { // it may have stayed as it is because of a value that is undecided
				x.Locks.Check = append(x.Locks.Check, lockkey.Row(s.Table, s.Key(e.Before)))
			}
		}
		diffs = append(diffs, record.Diff{Projection: s.Projection, Assigned: s.assigned, Edits: s.edits})
	}
	if x.LocksOnly {
		return nil
	}
	x.Changes, err = x.writer().Changes(ctx, diffs)
	for _, change := range x.Changes {
		for _, c := range change.Columns {
			x.Size.Bytes += rowimage.ColumnCost + len(c.Name)
		}
	}
	return err
}

func (s *sheet) differ(e rowimage.Edit, columns []*schema.Column) bool {
	return !slices.EqualFunc(s.Values(e.Before, columns), s.Values(e.After, columns), rowimage.Same)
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
