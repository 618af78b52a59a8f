package capture

import (
	"slices"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// images holds one table's rows before and after the statement: all that it changed, and perhaps more.
type images struct {
	*schema.Projection
	assigned []*schema.Column
	edits    []rowimage.Edit
	byKey    map[string]int // indexes into edits
	read     *Size          // counts towards the branch's limits

	cascaded bool // a foreign key may have changed its rows
	whole    bool // it holds every row of the table
	// doubtful says that a row which was read only afterwards could yet be older than the statement, or another session's.
	doubtful bool
}

// imagesOf returns the attempt's images of p's table. The first caller chooses the projection.
func (a *attempt) imagesOf(p *schema.Projection) *images {
	for _, m := range a.tables {
		if m.Table.Name == p.Table.Name {
			return m
		}
	}
	m := &images{Projection: p, byKey: map[string]int{}, read: &a.read}
	a.tables = append(a.tables, m)
	return m
}

// find returns the edit of the row with exactly this identity, or nil.
func (m *images) find(identity rowimage.Row) *rowimage.Edit {
	if i, ok := m.byKey[rowimage.Join(identity)]; ok {
		return &m.edits[i]
	}
	return nil
}

// editOf returns a row's edit, which it adds if there is none.
func (m *images) editOf(row rowimage.Row) *rowimage.Edit {
	key := rowimage.Join(m.Key(row))
	i, ok := m.byKey[key]
	if !ok {
		i = len(m.edits)
		m.byKey[key] = i
		m.edits = append(m.edits, rowimage.Edit{})
		m.read.Rows++
	}
	return &m.edits[i]
}

func (m *images) putBefore(row rowimage.Row) error { return m.put(&m.editOf(row).Before, row) }

func (m *images) putAfter(row rowimage.Row) error { return m.put(&m.editOf(row).After, row) }

func (m *images) put(image *rowimage.Row, row rowimage.Row) error {
	oversize := slices.IndexFunc(row, func(v rowimage.Value) bool { return string(v) == rowimage.Oversize })
	if oversize >= 0 {
		return refusal.New("a value in the column %s of %s exceeds max_allowed_packet, so it could not be restored; raise that",
			m.Source(oversize).SQL, m.Table.SQL)
	}
	if *image == nil {
		*image = row
		m.read.Bytes += bytesOf(row)
	}
	if m.read.Rows > rowimage.MaxRows || m.read.Bytes > rowimage.MaxBytes {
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

// forUpdate ends a read of images. It takes no snapshot, and stops just past the limit.
func forUpdate() string { return " LIMIT " + strconv.Itoa(rowimage.MaxRows+1) + " FOR UPDATE" }

// lockRows returns a query that is run only for the locks that it takes on the way to its first row.
// It must not be a DO: MariaDB reports success for that even after a deadlock has ended the transaction.
func lockRows(cell, from string) *sqlconn.Query {
	return sqlconn.Select("SELECT "+sqlconn.AsBinary(cell)+" FROM "+from+" LIMIT 1 FOR UPDATE", func(rowimage.Row) error { return nil })
}

// receiver takes each row that a query reads.
type receiver = func(rowimage.Row) error

// scan returns a query for the rows that some text after the table's name selects.
func (m *images) scan(clauses string, put receiver) *sqlconn.Query {
	return sqlconn.Select("SELECT "+m.List("")+" FROM "+m.Table.SQL+clauses+forUpdate(), put)
}

// lookup returns queries for the rows whose columns equal one of the tuples.
func (m *images) lookup(hint string, columns []*schema.Column, tuples []rowimage.Row, put receiver) []*sqlconn.Query {
	var queries []*sqlconn.Query
	for chunk := range slices.Chunk(tuples, schema.LookupSize) {
		queries = append(queries, m.scan(hint+" WHERE "+string(schema.AppendMatch(nil, "", columns, chunk)), put))
	}
	return queries
}

func (m *images) byIndex(index *schema.Index, tuples []rowimage.Row, put receiver) []*sqlconn.Query {
	return m.lookup(index.Hint(), index.Columns, tuples, put)
}

func (m *images) byIdentity(identities []rowimage.Row, put receiver) []*sqlconn.Query {
	return m.byIndex(m.Table.Identity, identities, put)
}

// readWhole returns the query for the before images of all rows.
func (m *images) readWhole(gapLocks bool) *sqlconn.Query {
	m.whole = true
	m.doubtful = m.doubtful || !gapLocks
	return m.scan("", m.putBefore)
}

func (m *images) beforeImages() (rows []rowimage.Row) {
	for _, e := range m.edits {
		if e.Before != nil {
			rows = append(rows, e.Before)
		}
	}
	return rows
}

// unchanged returns the rows that are as they were.
func (m *images) unchanged() (rows []rowimage.Row) {
	for _, e := range m.edits {
		if e.Unchanged() {
			rows = append(rows, e.Before)
		}
	}
	return rows
}

// reread returns queries for what has become of every row that has a before image and no after image yet.
func (m *images) reread() []*sqlconn.Query {
	if m.whole {
		return []*sqlconn.Query{m.scan("", m.putAfter)}
	}
	var identities []rowimage.Row
	for _, e := range m.edits {
		if e.After == nil {
			identities = append(identities, m.Key(e.Before))
		}
	}
	return m.byIdentity(identities, m.putAfter)
}

// reread returns the queries of images.reread for all tables.
func (a *attempt) reread() []*sqlconn.Query {
	var queries []*sqlconn.Query
	for _, m := range a.tables {
		queries = append(queries, m.reread()...)
	}
	return queries
}

// tally counts rows by what became of them. A row whose key changed has both vanished and appeared.
type tally struct{ appeared, vanished, updated, unchanged int64 }

// growth returns by how many rows the table has grown.
func (t tally) growth() int64 { return t.appeared - t.vanished }

func (m *images) tally() (t tally) {
	for _, e := range m.edits {
		switch {
		case e.Before == nil:
			t.appeared++
		case e.After == nil:
			t.vanished++
		case e.Unchanged():
			t.unchanged++
		default:
			t.updated++
		}
	}
	return t
}

// differ reports whether an edit changed any of the columns.
func (m *images) differ(e rowimage.Edit, columns []*schema.Column) bool {
	return !sameRow(m.Values(e.Before, columns), m.Values(e.After, columns))
}

// startsWith reports whether an index can find rows by the columns.
func startsWith(index *schema.Index, columns []*schema.Column) bool {
	return len(index.Columns) >= len(columns) && slices.Equal(index.Columns[:len(columns)], columns)
}

func sameRow(a, b rowimage.Row) bool { return slices.EqualFunc(a, b, rowimage.Same) }

func hasNull(row rowimage.Row) bool {
	return slices.ContainsFunc(row, func(v rowimage.Value) bool { return v == nil })
}
