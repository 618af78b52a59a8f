package record

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A rollback stops rather than leave a row without its parent. But a database may hold old orphans, and putting those
// back as they were is right. A branch can meet one in two ways: it changes the orphan, or it supplies the missing parent.
// Both are noted in the record, by foreign key and value, so that every other row is still checked.

// reference returns no rows yet of a child table. Forms is the columns that the values will be taken from.
func reference(fk *schema.ForeignKey, forms []*schema.Column) rowimage.Reference {
	r := rowimage.Reference{Schema: fk.Child.Schema, Table: fk.Child.Name}
	for i, c := range forms {
		form := c.Column
		form.Name = fk.ChildColumns[i]
		r.Columns = append(r.Columns, form)
		r.Cells = append(r.Cells, c.Read(rowimage.Quote(form.Name)))
	}
	return r
}

func with(r rowimage.Reference, values rowimage.Row, rows int) rowimage.Reference {
	r.Values, r.Rows = values, rows
	return r
}

// alike returns a row's Reference.Alike for some columns, none of which is NULL.
func (d Diff) alike(row rowimage.Row, names []string) string {
	parts := d.Table.Parts(names)
	compared := d.Compared(row, parts)
	for i := range compared {
		compared[i] = parts[i].Canonical(compared[i])
	}
	return rowimage.Join(compared)
}

// noteReferences adds to a change what its edits do to foreign keys.
func (w Writer) noteReferences(ctx context.Context, change *rowimage.Change, d Diff, all []Diff) error {
	origin := change.Origin
	if origin.ChecksOff {
		change.Unchecked = true
		return nil
	}
	for _, fk := range d.Table.Children {
		if fk.Unlike != nil {
			adopted, err := w.unlikeAdoptions(ctx, fk, all)
			if err != nil {
				return err
			}
			origin.Orphans = append(origin.Orphans, adopted...)
			continue
		}
		columns := d.Table.Named(fk.ParentColumns)
		r := reference(fk, columns)
		for _, e := range d.Edits {
			if values := d.Values(e.After, columns); values != nil && d.differ(e, columns) {
				r.Alike = d.alike(e.After, fk.ParentColumns)
				origin.Offered = append(origin.Offered, with(r, values, 0))
			}
		}
	}
	for _, fk := range d.Table.Parents {
		if fk.Unlike != nil {
			orphans, err := w.unlikeOrphans(ctx, fk, all)
			if err != nil {
				return err
			}
			origin.Orphans = append(origin.Orphans, orphans...)
			continue
		}
		columns := d.Table.Named(fk.ChildColumns)
		r := reference(fk, columns)
		for _, e := range d.Edits {
			if !d.differ(e, columns) {
				continue
			}
			if values := d.Values(e.Before, columns); values != nil {
				r.Alike = d.alike(e.Before, fk.ChildColumns)
				origin.Moved = append(origin.Moved, with(r, values, -1))
			}
			if values := d.Values(e.After, columns); values != nil {
				r.Alike = d.alike(e.After, fk.ChildColumns)
				origin.Moved = append(origin.Moved, with(r, values, 1))
			}
		}
		orphans, err := w.changedOrphans(ctx, d, fk, all)
		if err != nil {
			return err
		}
		for _, values := range orphans {
			origin.Orphans = append(origin.Orphans, with(r, values, 0))
		}
	}
	change.Unchecked = len(origin.Orphans) > 0
	return nil
}

// changedOrphans returns the values of a foreign key that the rollback will bring back, and that no parent has.
func (w Writer) changedOrphans(ctx context.Context, d Diff, fk *schema.ForeignKey, all []Diff) ([]rowimage.Row, error) {
	columns := d.Table.Named(fk.ChildColumns)
	// The parent's columns have the child's types under other names.
	refs, forms, cells := make([]string, len(columns)), make([]rowimage.Column, len(columns)), make([]string, len(columns))
	for i, c := range columns {
		refs[i] = rowimage.Quote(fk.ParentColumns[i])
		forms[i], cells[i] = c.Column, c.Read(refs[i])
	}
	parents := func(values ...rowimage.Row) string {
		return "SELECT " + strings.Join(cells, ",") + " FROM " + schema.Qualified(fk.Parent) + " WHERE " +
			string(rowimage.AppendMatch(nil, refs, forms, values)) + " LIMIT " + sqlconn.NoLimit + " LOCK IN SHARE MODE"
	}
	found := map[string]bool{}
	hasParent := func(values rowimage.Row) bool { return found[rowimage.Join(values)] }

	orphans := d.leftValues(fk, all)
	var queries []*sqlconn.Query
	for chunk := range slices.Chunk(orphans, schema.LookupSize) {
		queries = append(queries, sqlconn.Select(parents(chunk...), func(row rowimage.Row) error {
			found[rowimage.Join(row)] = true
			return nil
		}))
	}
	if err := w.readParents(ctx, queries); err != nil || len(found) == 0 {
		return orphans, err
	}

	// A parent may spell a value otherwise. Only the server can tell which, one value at a time.
	orphans = slices.DeleteFunc(orphans, hasParent)
	queries = nil
	for _, values := range orphans {
		queries = append(queries, sqlconn.Select(parents(values), func(rowimage.Row) error {
			found[rowimage.Join(values)] = true
			return nil
		}))
	}
	err := w.readParents(ctx, queries)
	return slices.DeleteFunc(orphans, hasParent), err
}

// readParents finds nothing in a parent that cannot be read, as each of its children may have been an orphan.
func (w Writer) readParents(ctx context.Context, queries []*sqlconn.Query) error {
	if len(queries) == 0 {
		return nil
	}
	if err := w.Guard.Run(ctx, queries...); !cannotRead(err) {
		return err
	}
	return nil
}

func cannotRead(err error) bool {
	return sqlconn.IsDenied(err) || sqlconn.IsError(err, sqlconn.ErrNoSuchTable, sqlconn.ErrNoSuchColumn)
}

// leftValues returns the distinct values of a foreign key that rows have left, but for those of parents that were imaged.
// Each spelling counts as a value of its own, since that is how the rollback will look for it in the record.
func (d Diff) leftValues(fk *schema.ForeignKey, all []Diff) (left []rowimage.Row) {
	known := map[string]bool{}
	for _, parent := range all {
		if parent.Table.Name == fk.Parent {
			referenced := parent.Table.Named(fk.ParentColumns)
			for _, e := range parent.Edits {
				known[rowimage.Join(parent.Values(e.Before, referenced))] = true
			}
		}
	}
	columns := d.Table.Named(fk.ChildColumns)
	for _, e := range d.Edits {
		values := d.Values(e.Before, columns)
		if values == nil || !d.differ(e, columns) {
			continue
		}
		if spelled := rowimage.Join(values); !known[spelled] {
			known[spelled] = true
			left = append(left, values)
		}
	}
	return left
}

// Adoptions finds the old orphans for which a branch has supplied a parent. Nobody else can give a new parent a child
// before the branch commits, so they are its children that the branch has not made.
//
// They are looked for just before the commit. A locking read would take gap locks on which ordinary inserts deadlock,
// and an earlier plain read would fix the snapshot of the application's transaction.
type Adoptions struct {
	changes []rowimage.Change
	lookups []lookup
	moved   map[string]int // by Reference.Key
}

// lookup is some new values of one foreign key.
type lookup []rowimage.Reference

// NewAdoptions prepares the search for a whole branch.
func NewAdoptions(changes []rowimage.Change) *Adoptions {
	a := &Adoptions{changes: changes}
	if !slices.ContainsFunc(changes, func(c rowimage.Change) bool { return len(c.Origin.Offered) > 0 }) {
		return a
	}
	a.moved = map[string]int{}
	seen := map[string]bool{}
	open := map[string]int{} // the lookup that takes a foreign key's next value
	add := func(r rowimage.Reference) {
		if seen[r.Key()] {
			return
		}
		seen[r.Key()] = true
		i, ok := open[r.ForeignKey()]
		if !ok || len(a.lookups[i]) == schema.LookupSize {
			i = len(a.lookups)
			open[r.ForeignKey()] = i
			a.lookups = append(a.lookups, nil)
		}
		a.lookups[i] = append(a.lookups[i], r)
	}
	offered := map[string]bool{}
	for _, change := range changes {
		for _, r := range change.Origin.Offered {
			offered[r.ForeignKey()+r.Alike] = true
			add(r)
		}
	}
	for _, change := range changes {
		for _, r := range change.Origin.Moved {
			a.moved[r.Key()] += r.Rows
			if offered[r.ForeignKey()+r.Alike] { // An orphan that has gone again may have spelled its new parent otherwise.
				add(with(r, r.Values, 0))
			}
		}
	}
	return a
}

func (l lookup) from() string {
	first := l[0]
	refs := make([]string, len(first.Columns))
	for i, c := range first.Columns {
		refs[i] = rowimage.Quote(c.Name)
	}
	tuples := make([]rowimage.Row, len(l))
	for i, r := range l {
		tuples[i] = r.Values
	}
	return " FROM " + schema.Qualified(plan.Name{Schema: first.Schema, Name: first.Table}) + " WHERE " + string(rowimage.AppendMatch(nil, refs, first.Columns, tuples))
}

// Probes returns statements for the start of the commit's batch. If there are such orphans, one overflows and stops the batch.
func (a *Adoptions) Probes() []*sqlconn.Query {
	var probes []*sqlconn.Query
	for _, l := range a.lookups {
		own := 0
		for _, r := range l {
			own += a.moved[r.Key()]
		}
		probes = append(probes, sqlconn.Text("SELECT ~0+(COUNT(*)<>"+strconv.Itoa(own)+") INTO @_seata_orphans"+l.from()+" LIMIT 1"))
	}
	return probes
}

// CanProbe reports whether the probes would find every orphan. They compare a child with its parent's spelling,
// which a CHAR does not have in a session that pads it. If not, the caller must Note the orphans at once.
func (a *Adoptions) CanProbe(ctx context.Context, conn *sqlconn.Conn) (bool, error) {
	isText := func(c rowimage.Column) bool { return c.Kind == rowimage.Text }
	if !slices.ContainsFunc(a.lookups, func(l lookup) bool { return slices.ContainsFunc(l[0].Columns, isText) }) {
		return true, nil
	}
	session, err := conn.Session(ctx)
	return err == nil && !session.PadsChars(), err
}

// Stopped reports whether a probe may have stopped the batch. The caller must then Note the orphans, and commit without probes.
func (a *Adoptions) Stopped(err error) bool {
	const tooBigSelect, timeLimit = 1104, 3024
	return len(a.lookups) > 0 && (cannotRead(err) || sqlconn.IsError(err, sqlconn.ErrOutOfRange, tooBigSelect, timeLimit))
}

// Note counts the orphans, and adds them to the branch's first change.
// It locks them, as the probes may have seen children that are left only in the transaction's snapshot.
func (a *Adoptions) Note(ctx context.Context, conn *sqlconn.Conn) error {
	return conn.Unpadded(ctx, func() error { return a.note(ctx, conn) })
}

func (a *Adoptions) note(ctx context.Context, conn *sqlconn.Conn) error {
	first := &a.changes[0]
	for _, l := range a.lookups {
		cells := l[0].Cells
		list := strings.Join(cells, ",")
		now := slices.Clone(l)
		places := map[string]int{}
		for i, r := range now {
			places[rowimage.Join(r.Values)] = i
		}
		err := conn.Run(ctx, sqlconn.Select("SELECT "+list+","+sqlconn.AsBinary("COUNT(*)")+l.from()+" GROUP BY "+list+" LOCK IN SHARE MODE", func(row rowimage.Row) error {
			values := row[:len(cells)]
			rows, err := strconv.Atoi(string(row[len(cells)]))
			if i, ok := places[rowimage.Join(values)]; ok {
				now[i].Rows = rows
			} else { // The child spells the value otherwise.
				now = append(now, with(l[0], values, rows))
			}
			return err
		}))
		if cannotRead(err) { // Nor can the rollback look there.
			continue
		}
		if err != nil {
			return err
		}
		for _, r := range now {
			r.Rows -= a.moved[r.Key()]
			if r.Rows > 0 {
				first.Origin.Orphans = append(first.Origin.Orphans, r)
				first.Unchecked = true
			}
		}
	}
	return nil
}
