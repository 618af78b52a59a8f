package capture

import (
	"context"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// hitLog is the log of an upsert.
type hitLog struct {
	serverLog
	cells []int          // of the projection, that are logged: those that may change
	hits  []rowimage.Row // in order; the other cells are NULL until they are filled in
	// movedTo is the identity that each hit left its row with, if the statement assigns to the identity.
	movedTo []rowimage.Row
}

// findCarrier returns a column that can be assigned its own value with no effect, or nil if there can be no log.
func (i *insertion) findCarrier(ctx context.Context) (*schema.Column, error) {
	if i.req.Session.Mode("SIMULTANEOUS_ASSIGNMENT") || i.plan.Insert.ReadsTarget {
		return nil, nil
	}
	for _, c := range slices.Concat(i.images.assigned, i.table.Columns) {
		// Assigning to a TEXT or a BLOB would overwrite the buffer that VALUES() of that column points into.
		isString := strings.HasSuffix(c.DataType, "char") || strings.HasSuffix(c.DataType, "binary")
		isExact := isString || c.Kind == rowimage.Integer || c.Kind == rowimage.Decimal
		// MySQL takes an assignment to an AUTO_INCREMENT column for a claim on that id.
		if !isExact || c.Generated || c.AutoIncrement {
			continue
		}
		if err := i.tryAssigning(ctx, c); !sqlconn.IsDenied(err) {
			return c, err
		}
	}
	return nil, nil
}

// tryAssigning returns the server's error if the account may not update a column. It needs that for those that the statement assigns.
func (i *insertion) tryAssigning(ctx context.Context, c *schema.Column) error {
	if slices.Contains(i.images.assigned, c) {
		return nil
	}
	if unrestricted, err := i.db.Unrestricted(ctx, i.table); err != nil || unrestricted {
		return err
	}
	return i.db.Attempt(ctx, i.table, schema.Access{Verb: schema.OnUpdate, Columns: []*schema.Column{c}})
}

// sendLogged runs the statement with a first assignment that logs the row, and perhaps a last one that logs its new identity.
func (i *insertion) sendLogged(ctx context.Context, carrier *schema.Column) (*hitLog, error) {
	m := i.images
	log := &hitLog{serverLog: serverLog{name: "@_seata_hits"}, cells: i.cellsThatMayChange()}
	qualifier := rowimage.Quote(i.plan.Rows.Tables[0].Name.Name) + "."
	all := m.Cells(qualifier)
	logged := make([]string, len(log.cells))
	for j, cell := range log.cells {
		logged[j] = all[cell]
	}
	column := qualifier + carrier.SQL
	logging := func(cells []string) string {
		return " " + carrier.SQL + "=IF(LENGTH(" + log.append(cells...) + ")," + column + "," + column + ")"
	}
	assignments := i.plan.Assignments
	splices := []splice{insertAt(assignments[0].Span.From, logging(logged)+",")}
	width := len(logged)
	if i.moves() {
		identity := all[:len(i.table.Identity.Columns)]
		splices = append(splices, insertAt(assignments[len(assignments)-1].Span.To, ","+logging(identity)))
		width += len(identity)
	}
	w := write{before: []*sqlconn.Query{log.start()}, after: []*sqlconn.Query{log.collect()}}
	err := i.sendInsert(ctx, w, splices...)
	if sqlconn.IsError(err, sqlconn.ErrAmbiguous) && i.serverError(ctx) == nil {
		return nil, errNeedsTable // The query has another table of the target's name.
	}
	if err != nil {
		return nil, err
	}
	if len(log.values)%width != 0 {
		return nil, errUnproven
	}
	for values := range slices.Chunk(log.values, width) {
		log.add(values, m.Width())
	}
	return log, nil
}

// add takes the values that were logged for one hit.
func (l *hitLog) add(values rowimage.Row, rowWidth int) {
	hit := make(rowimage.Row, rowWidth)
	for j, cell := range l.cells {
		hit[cell] = values[j]
	}
	l.hits = append(l.hits, hit)
	if identity := values[len(l.cells):]; len(identity) > 0 {
		l.movedTo = append(l.movedTo, identity)
	}
}

func (i *insertion) cellsThatMayChange() []int {
	m := i.images
	var cells []int
	for cell := range m.Width() {
		c := m.Source(cell)
		isKey := cell < len(i.table.Identity.Columns) || c.AutoIncrement
		if isKey || c.OnUpdate || c.Generated || slices.Contains(m.assigned, c) || i.moves() || i.table.MayTrigger() {
			cells = append(cells, cell)
		}
	}
	return cells
}

// fillIn copies the cells that were not logged, which cannot have changed.
func (l *hitLog) fillIn(hit, after rowimage.Row) {
	for cell := range hit {
		if _, logged := slices.BinarySearch(l.cells, cell); !logged {
			hit[cell] = after[cell]
		}
	}
}

// countChanged returns how many hits left their row other than they found it.
func (i *insertion) countChanged(log *hitLog) (n int64) {
	m := i.images
	later := map[string]rowimage.Row{} // what the next hit on a row found
	for _, hit := range slices.Backward(log.hits) {
		key := rowimage.Join(m.Key(hit))
		left := later[key]
		if e := m.find(m.Key(hit)); left == nil && e != nil {
			left = e.After
		}
		differs := func(cell int) bool { return !m.Source(cell).Generated && !rowimage.Same(hit[cell], left[cell]) }
		if left == nil || slices.ContainsFunc(log.cells, differs) {
			n++
		}
		later[key] = hit
	}
	return n
}
