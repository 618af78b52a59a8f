package capture

import (
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// key is what a new row is expected to hold in one column of a unique index.
type key struct {
	image rowimage.Value // nil for NULL, and for an id that the server generates
	// proven says that the column will hold just that, unless a trigger steps in. Otherwise it is a guess.
	proven bool
}

// offer is the keys of the rows that an INSERT or a REPLACE offers to its table.
type offer struct {
	table   *schema.Table
	columns []*schema.Column // the AUTO_INCREMENT column, if there is one, comes first
	rows    [][]key
	// bulk says that the rows come from a query, so that the server does not know their number in advance.
	bulk bool
	// splices is what must change in the statement's text for the keys to hold.
	splices []splice
}

// newOffer returns an offer with no rows yet, for the columns of some indexes.
func newOffer(t *schema.Table, indexes []*schema.Index) *offer {
	o := &offer{table: t}
	if t.Auto != nil {
		o.columns = slices.Clone(t.Auto.Columns)
	}
	for _, index := range indexes {
		for _, c := range index.Columns {
			if !slices.Contains(o.columns, c) {
				o.columns = append(o.columns, c)
			}
		}
	}
	return o
}

// generates reports whether the server is expected to generate a row's id.
func (o *offer) generates(row []key) bool { return o.table.Auto != nil && row[0].image == nil }

// generated returns for how many rows the server is expected to generate an id.
func (o *offer) generated() (n int) {
	for _, row := range o.rows {
		if o.generates(row) {
			n++
		}
	}
	return n
}

// noteRequestsForIDs marks the rows whose zero asks for a generated id, as NULL does.
func (o *offer) noteRequestsForIDs() {
	for _, row := range o.rows {
		if o.table.Auto != nil && string(row[0].image) == "0" {
			row[0].image = nil
		}
	}
}

// located reports whether it is proven where each new row will be found: by its generated id, or by its identity.
func (o *offer) located() bool {
	return !slices.ContainsFunc(o.rows, func(row []key) bool {
		if o.generates(row) {
			return !row[0].proven
		}
		return slices.ContainsFunc(row, isGuess)
	})
}

// proven reports whether every key of every row is.
func (o *offer) proven() bool {
	return !slices.ContainsFunc(o.rows, func(row []key) bool { return slices.ContainsFunc(row, isGuess) })
}

func isGuess(k key) bool { return !k.proven }

// values returns the rows' values in an index, but for those with a NULL, which collide with nothing.
func (o *offer) values(index *schema.Index) []rowimage.Row { return o.valuesOf(index, o.rows) }

// givenIdentities returns the identities of the rows that have no generated id to be found by.
func (o *offer) givenIdentities() []rowimage.Row {
	return o.valuesOf(o.table.Identity, slices.DeleteFunc(slices.Clone(o.rows), o.generates))
}

func (o *offer) valuesOf(index *schema.Index, rows [][]key) []rowimage.Row {
	var found []rowimage.Row
	for _, row := range rows {
		values := make(rowimage.Row, len(index.Columns))
		for i, c := range index.Columns {
			values[i] = row[slices.Index(o.columns, c)].image
		}
		if !hasNull(values) {
			found = append(found, values)
		}
	}
	return found
}
