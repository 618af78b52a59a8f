package undolog

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A deleted row comes back with the default of a column that was added meanwhile. If that column is NOT NULL and has no
// default, the server makes up a value, such as 0. That is what a plain ADD COLUMN gave the other rows. But many
// migrations fill the column and then drop its default, and no row was ever meant to hold the made-up value.

// vetAddedColumns stops a rollback that has given its inserted rows a made-up value which none of the others holds.
func (r *restoration) vetAddedColumns(ctx context.Context, b *binding, w work) error {
	inserted := w.only(step.inserts)
	if len(inserted) == 0 || r.force {
		return nil
	}
	for _, c := range b.table.Columns {
		if !needsValue(c) || slices.Contains(b.live, c) {
			continue
		}
		madeUp := "(SELECT " + c.Read(c.SQL) + " FROM " + b.table.SQL + b.where("", inserted[:1].edits())[0] + " LIMIT 1)"
		var hasOthers, isShared bool
		err := r.Run(ctx,
			b.findsMoreThan(len(inserted), "TRUE", &hasOthers),
			b.findsMoreThan(len(inserted), c.Read(c.SQL)+"<=>"+madeUp, &isShared))
		switch {
		case sqlconn.IsDenied(err): // The account's grants may name only the older columns.
		case err != nil:
			return err
		case hasOthers && !isShared:
			return stuck("table %s, row %s%s: the column %s has been added and filled since the row was deleted, and has no default for it",
				b.table.SQL, b.FormatKey(inserted[0].Any()), andOthers(inserted), c.SQL)
		}
	}
	return nil
}

// A row whose key the branch changed is recorded as one that went and one that came, and the record does not pair them.
// So the rollback cannot carry over what a migration has put into a new column of that row.

// carriedValues returns what the rows that some work deletes hold in added columns, if it also inserts rows.
func (r *restoration) carriedValues(ctx context.Context, b *binding, w work) (map[string]bool, error) {
	if r.force || !slices.ContainsFunc(w, step.inserts) {
		return nil, nil
	}
	return r.addedValues(ctx, b, w.only(step.deletes))
}

// vetCarriedValues stops a rollback whose inserted rows have not received those values by default.
func (r *restoration) vetCarriedValues(ctx context.Context, b *binding, w work, carried map[string]bool) error {
	if len(carried) == 0 {
		return nil
	}
	inserted := w.only(step.inserts)
	received, err := r.addedValues(ctx, b, inserted)
	if err != nil || maps.Equal(carried, received) {
		return err
	}
	return stuck("table %s, row %s%s: the branch changed its key, and it would lose the value of a column that has been added since",
		b.table.SQL, b.FormatKey(inserted[0].Any()), andOthers(inserted))
}

// addedValues returns the distinct tuples that some rows hold in the added columns which do not follow from others.
func (r *restoration) addedValues(ctx context.Context, b *binding, w work) (map[string]bool, error) {
	var cells []string
	for _, c := range b.table.Writable() {
		if !slices.Contains(b.live, c) && len(c.DefaultInputs()) == 0 {
			cells = append(cells, c.Read(c.SQL))
		}
	}
	if len(cells) == 0 || len(w) == 0 {
		return nil, nil
	}
	values := map[string]bool{}
	var queries []*sqlconn.Query
	for _, where := range b.where("", w.edits()) {
		queries = append(queries, sqlconn.Select("SELECT "+strings.Join(cells, ",")+" FROM "+b.table.SQL+where+" FOR UPDATE", func(row rowimage.Row) error {
			values[rowimage.Join(row)] = true
			return nil
		}))
	}
	if err := r.Run(ctx, queries...); !sqlconn.IsDenied(err) { // The account's grants may name only the older columns.
		return values, err
	}
	return nil, nil
}

// needsValue reports whether strict mode rejects an INSERT that leaves a column out.
func needsValue(c *schema.Column) bool {
	return !c.Nullable && !c.AutoIncrement && c.DefaultKind == schema.DefaultNone
}

// findsMoreThan returns a query that sets found if more than n rows meet a predicate. It locks none.
func (b *binding) findsMoreThan(n int, predicate string, found *bool) *sqlconn.Query {
	sql := "SELECT X'00' FROM " + b.table.SQL + " WHERE " + predicate + " LIMIT 1 OFFSET " + strconv.Itoa(n)
	return sqlconn.Select(sql, func(rowimage.Row) error {
		*found = true
		return nil
	})
}

// vetDerivedColumns stops a rollback that would set back a value from which ALTER TABLE has computed a new column,
// as with DEFAULT (a+1). Nothing shows whether that column still holds its default, or has been written since.
func (r *restoration) vetDerivedColumns(b *binding, w work) error {
	if r.force {
		return nil
	}
	for _, c := range b.table.Columns {
		inputs := c.DefaultInputs()
		if len(inputs) == 0 || slices.Contains(b.Layout, b.table.Layout[c.Position]) {
			continue
		}
		isInput := func(cell int) bool { return slices.Contains(inputs, b.live[cell]) }
		if i := slices.IndexFunc(w, func(s step) bool { return slices.ContainsFunc(s.set, isInput) }); i >= 0 {
			return stuck("table %s, row %s: the column %s has been added since, with a default that was computed from what the branch wrote",
				b.table.SQL, b.FormatKey(w[i].Any()), c.SQL)
		}
	}
	return nil
}
