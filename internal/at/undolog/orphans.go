package undolog

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// orphanSearch looks, once a whole branch is undone, for rows that the rollback has left without a parent.
// Those that the record lists as orphans from before the branch are in order.
type orphanSearch struct {
	queries []*sqlconn.Query
	old     map[string]int // by Reference.Key; at most so many children lost a parent that the branch had supplied
	// restored counts the orphans that the rollback has brought back itself.
	restored map[string]int
	excess   []func() error // judged once restored is complete

	// For foreign keys between unlike types:
	counts     []*census
	wholeSides map[*schema.Side]*census
	unparented []func() error // judged once the counts are in
}

// plan adds the queries for some work. Rows is what that has left.
func (o *orphanSearch) plan(b *binding, w work, rows map[string]rowimage.Row, withdrawals []withdrawal) {
	if !b.checksKeys() {
		return
	}
	for _, withdrawn := range withdrawals {
		o.planUnlikeChildren(b, withdrawn)
	}
	for _, fk := range b.table.Parents {
		columns := b.table.Named(fk.ChildColumns)
		children := w.only(func(s step) bool {
			return (s.inserts() || b.sets(s, columns)) && b.values(rows[b.key(s.Any())], columns) != nil
		})
		if fk.Unlike != nil {
			o.planUnlikeParents(b, fk, children)
			continue
		}
		for _, where := range b.where("c.", children.edits()) {
			o.find(fk, columns, joinAsRecorded(fk, columns), where, func(key string, count int) error { return o.restoredOrphans(b, fk, key, count) })
		}
	}
	for _, fk := range b.table.Children {
		if fk.Unlike != nil {
			continue
		}
		columns := b.table.Named(fk.ParentColumns)
		parents := w.only(func(s step) bool { return (s.deletes() || b.sets(s, columns)) && b.values(s.now, columns) != nil })
		for chunk := range slices.Chunk(parents, schema.LookupSize) {
			o.planChildren(b, fk, chunk)
		}
	}
}

// checksKeys reports whether the record is fit for the search.
func (b *binding) checksKeys() bool {
	if b.Origin == nil {
		return !b.Unchecked
	}
	return !b.Origin.ChecksOff
}

// restoredOrphans takes some restored rows that have no parent.
func (o *orphanSearch) restoredOrphans(b *binding, fk *schema.ForeignKey, key string, count int) error {
	if _, known := o.old[key]; !known {
		return stuck("table %s: a write outside the global transaction removed the parent row in %s (foreign key %s)",
			b.table.SQL, schema.Qualified(fk.Parent), rowimage.Quote(fk.Name))
	}
	o.restored[key] += count
	return nil
}

// values returns some columns of a row that has been read, or nil if one is NULL.
func (b *binding) values(row rowimage.Row, columns []*schema.Column) (values rowimage.Row) {
	for _, c := range columns {
		v := row[b.cellOf(c)]
		if v == nil {
			return nil
		}
		values = append(values, v)
	}
	return values
}

// planChildren looks for the children of parents that are gone.
func (o *orphanSearch) planChildren(b *binding, fk *schema.ForeignKey, parents work) {
	columns := b.table.Named(fk.ParentColumns)
	refs, forms := make([]string, len(columns)), make([]rowimage.Column, len(columns))
	for i, c := range columns {
		refs[i], forms[i] = "c."+rowimage.Quote(fk.ChildColumns[i]), c.Column
	}
	tuples := make([]rowimage.Row, len(parents))
	for i, s := range parents {
		tuples[i] = b.values(s.now, columns)
	}
	o.find(fk, columns, join(fk), " WHERE "+string(rowimage.AppendMatch(nil, refs, forms, tuples)), func(key string, count int) error {
		o.excess = append(o.excess, func() error {
			if count <= max(o.old[key], o.restored[key]) {
				return nil
			}
			return stuck("table %s, row %s%s: a write outside the global transaction gave it a child in %s (foreign key %s)",
				b.table.SQL, b.FormatKey(parents[0].now), andOthers(parents), schema.Qualified(fk.Child), rowimage.Quote(fk.Name))
		})
		return nil
	})
}

// join returns the comparisons of a parent p with its child c.
func join(fk *schema.ForeignKey) (comparisons []string) {
	for i, name := range fk.ChildColumns {
		comparisons = append(comparisons, "p."+rowimage.Quote(fk.ParentColumns[i])+"=c."+rowimage.Quote(name))
	}
	return comparisons
}

// joinAsRecorded is join for children whose parents the branch has looked up by their images. The image of an ENUM or
// a SET is its text, and a join with a numeric column would compare its position.
func joinAsRecorded(fk *schema.ForeignKey, children []*schema.Column) []string {
	comparisons := join(fk)
	for i, c := range children {
		if c.Kind == rowimage.Enum {
			comparisons[i] = "p." + rowimage.Quote(fk.ParentColumns[i]) + "=CONCAT(c." + c.SQL + ")"
		}
	}
	return comparisons
}

// find adds a query that counts the orphans among some children, by value. Forms is how to read the values.
func (o *orphanSearch) find(fk *schema.ForeignKey, forms []*schema.Column, joins []string, where string, found func(key string, count int) error) {
	reference := rowimage.Reference{Schema: fk.Child.Schema, Table: fk.Child.Name}
	var cells []string
	for i, name := range fk.ChildColumns {
		child := "c." + rowimage.Quote(name)
		where += " AND " + child + " IS NOT NULL"
		cells = append(cells, forms[i].Read(child))
		reference.Columns = append(reference.Columns, rowimage.Column{Name: name})
	}
	list := strings.Join(cells, ",")
	sql := "SELECT " + list + "," + sqlconn.AsBinary("COUNT(*)") + " FROM " + schema.Qualified(fk.Child) + " c LEFT JOIN " + schema.Qualified(fk.Parent) +
		" p ON " + strings.Join(joins, " AND ") + where + " AND p." + rowimage.Quote(fk.ParentColumns[0]) + " IS NULL GROUP BY " + list + " LOCK IN SHARE MODE"
	o.queries = append(o.queries, sqlconn.Select(sql, func(row rowimage.Row) error {
		count, err := strconv.Atoi(string(row[len(cells)]))
		if err != nil {
			return err
		}
		reference.Values = row[:len(cells)]
		return found(reference.Key(), count)
	}))
}

func (o *orphanSearch) run(ctx context.Context, conn *sqlconn.Conn, changes []rowimage.Change) error {
	if len(o.queries)+len(o.counts) == 0 {
		return nil
	}
	o.old, o.restored = map[string]int{}, map[string]int{}
	for _, change := range changes {
		if change.Origin == nil {
			continue
		}
		for _, r := range change.Origin.Orphans {
			o.old[r.Key()] += r.Rows
		}
	}
	if err := conn.Run(ctx); err != nil { // The errors below are then the queries' own.
		return err
	}
	err := conn.Run(ctx, o.queries...)
	if sqlconn.IsDenied(err) || sqlconn.IsError(err, sqlconn.ErrNoSuchTable) {
		err = o.runReadable(ctx, conn)
	}
	if err != nil {
		return err
	}
	if err := o.runCounts(ctx, conn); err != nil {
		return err
	}
	for _, judge := range slices.Concat(o.unparented, o.excess) {
		if err := judge(); err != nil {
			return err
		}
	}
	return nil
}

// runReadable checks the foreign keys that it can, since a write needs no privilege on its table's parents and children.
func (o *orphanSearch) runReadable(ctx context.Context, conn *sqlconn.Conn) error {
	clear(o.restored)
	for _, query := range o.queries {
		err := conn.Run(ctx, query)
		lacked := len(o.old) > 0 && sqlconn.IsError(err, sqlconn.ErrNoSuchTable) // A parent that was dropped leaves only orphans.
		if err != nil && !lacked && !sqlconn.IsDenied(err) {
			return err
		}
	}
	return nil
}
