package undolog

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// restoration undoes one branch, inside a transaction on a connection of the driver's own.
// Foreign keys are off there, so nothing cascades and order among tables is free; they are checked at the end.
type restoration struct {
	*schema.Guard
	home   string
	force  bool // an operator chose the before images, whatever is there
	checks []*sqlconn.Query
}

func (r *restoration) run(ctx context.Context, changes []rowimage.Change) error {
	for i := range slices.Backward(changes) {
		t, err := r.Table(ctx, nameOf(&changes[i], r.home))
		if err != nil {
			return err
		}
		b, err := bind(&changes[i], t)
		if err != nil {
			return cmp.Or(r.Run(ctx), err) // the definition may just be out of date
		}
		if err := r.restore(ctx, b); err != nil {
			return err
		}
	}
	if r.force || slices.ContainsFunc(changes, func(c rowimage.Change) bool { return c.Unchecked }) {
		return nil
	}
	return r.Run(ctx, r.checks...)
}

// work is what restoring one change takes. Each edit has the row as it is now in place of its after image.
type work struct {
	deletes, updates, inserts []rowimage.Edit
	columns                   [][]int // to set, for each update
}

func (r *restoration) restore(ctx context.Context, b *binding) error {
	if slices.ContainsFunc(b.Edits, func(e rowimage.Edit) bool { return e.Before == nil }) ||
		slices.ContainsFunc(b.live[b.KeyLen:], func(c *schema.Column) bool { return c != nil && c.Indexed }) {
		r.WatchChildren(b.table)
	}
	now := make(map[string]rowimage.Row, len(b.Edits))
	if err := r.Run(ctx, b.read(b.Edits, "", now)...); err != nil {
		return err
	}
	w, todo, err := r.plan(b, now)
	if err != nil || len(todo) == 0 {
		return err
	}
	if err := r.vetTriggers(b, len(w.inserts) > 0, len(w.updates) > 0, len(w.deletes) > 0); err != nil {
		return err
	}
	r.checkForeignKeys(b, w)
	s := newScript(r.MaxPacket())
	if len(w.updates) > 1 {
		s.add("SAVEPOINT shuffle")
	}
	s.delete(b, w.deletes)
	s.update(b, w)
	s.insert(b, w.inserts)
	clear(now)
	err = r.Run(ctx, append(s.finish(), b.read(todo, "", now)...)...)
	if sqlconn.IsError(err, sqlconn.ErrDuplicateKey) && len(w.updates) > 1 {
		if err = r.reinsert(ctx, b, w); err == nil {
			err = r.Run(ctx, b.read(todo, "", now)...)
		}
	}
	if sqlconn.IsError(err, sqlconn.ErrDuplicateKey) {
		return stuck("table %s, row %s%s: a write outside the global transaction took a unique value that it had (%s)",
			b.table.SQL, b.FormatKey(todo[0].Any()), andOthers(todo), indexIn(err))
	}
	if err != nil {
		return err
	}
	for _, e := range todo {
		if names, same := b.differences(e, e.Before, now[b.key(e.Any())]); !same {
			return stuck("table %s, row %s: the table no longer stores what the row had (%s)", b.table.SQL, b.FormatKey(e.Any()), strings.Join(names, ", "))
		}
	}
	return r.regenerate(ctx, b, todo, now)
}

// regenerate corrects stored generated columns that depend on the time zone. No value can be assigned
// to one, and the zone of the row's writer is unknown, so the row is inserted anew in one zone after another.
func (r *restoration) regenerate(ctx context.Context, b *binding, edits []rowimage.Edit, now map[string]rowimage.Row) error {
	if !slices.ContainsFunc(b.live, func(c *schema.Column) bool { return c != nil && c.Zoned }) {
		return nil
	}
	for _, zone := range zones() {
		edits = slices.DeleteFunc(edits, func(e rowimage.Edit) bool { return !b.misgenerated(e, now[b.key(e.Any())]) })
		if len(edits) == 0 {
			return nil
		}
		r.Queue(sqlconn.Text("SAVEPOINT shuffle"), sqlconn.Text("SET time_zone='"+zone+"'"))
		err := r.reinsert(ctx, b, work{updates: edits, columns: make([][]int, len(edits))})
		if sqlconn.IsError(err, sqlconn.ErrDuplicateKey) { // so this is not the zone
			err = r.Exec(ctx, "ROLLBACK TO shuffle")
		}
		if err := errors.Join(err, r.Run(ctx, append(b.read(edits, "", now), sqlconn.Text("SET time_zone='+00:00'"))...)); err != nil {
			return err
		}
	}
	if r.force {
		return nil
	}
	return stuck("table %s, row %s: no time zone gives its generated columns the values that they had", b.table.SQL, b.FormatKey(edits[0].Any()))
}

// zones returns the offsets that the servers accept, whole hours first and UTC last.
func zones() (offsets []string) {
	for _, minutes := range []string{":00", ":30", ":45"} {
		for hour := range 13 {
			offsets = append(offsets, "+"+strconv.Itoa(hour)+minutes, "-"+strconv.Itoa(hour)+minutes)
		}
	}
	return append(offsets, "+13:00", "+00:00")
}

func andOthers(edits []rowimage.Edit) string {
	if len(edits) > 1 {
		return " or another"
	}
	return ""
}

// indexIn returns the end of a duplicate-key message, which names the index. The start shows a row's values.
func indexIn(err error) string {
	message := err.Error()
	return message[max(strings.LastIndex(message, "key '"), 0):]
}

// plan sorts the edits by what their rows need. It also returns those edits that need anything.
func (r *restoration) plan(b *binding, now map[string]rowimage.Row) (w work, todo []rowimage.Edit, err error) {
	for _, e := range b.Edits {
		row := now[b.key(e.Any())]
		if _, asLeft := b.differences(e, e.After, row); !asLeft {
			if _, restored := b.differences(e, e.Before, row); restored || r.force && row == nil && e.After != nil {
				continue // of an updated row that is gone, too little is known to bring it back
			}
			if !r.force {
				return w, nil, b.conflict(e, row)
			}
		}
		switch step := (rowimage.Edit{Before: e.Before, After: row}); {
		case e.Before == nil:
			w.deletes = append(w.deletes, step)
		case row == nil:
			w.inserts = append(w.inserts, step)
		default:
			var columns []int
			for i, c := range b.Columns {
				// A stamp that a later write has set belongs to that write.
				if b.touched(e, i) && !b.live[i].Generated && (!c.Stamped || e.After == nil || c.Equal(e.After[i], row[i])) {
					columns = append(columns, i)
				}
			}
			if len(columns) == 0 {
				continue
			}
			w.updates, w.columns = append(w.updates, step), append(w.columns, columns)
		}
		todo = append(todo, e)
	}
	return w, todo, nil
}

func (r *restoration) vetTriggers(b *binding, inserts, updates, deletes bool) error {
	for event, name := range b.table.Triggers {
		fires := event == schema.OnInsert && inserts || event == schema.OnUpdate && updates || event == schema.OnDelete && deletes
		if fires && !b.Triggers && !r.force {
			return stuck("restoring %s would fire its trigger %s", b.table.SQL, rowimage.Quote(name))
		}
	}
	return nil
}

// reinsert restores rows that traded unique values, for which no order of updates need exist.
func (r *restoration) reinsert(ctx context.Context, b *binding, w work) error {
	if err := r.vetTriggers(b, true, false, true); err != nil {
		return err
	}
	whole := &binding{Change: &rowimage.Change{}, table: b.table}
	var more string
	for _, c := range b.table.Columns {
		if !c.Generated {
			whole.Columns, whole.live, more = append(whole.Columns, c.Column), append(whole.live, c), more+","+c.Read(c.SQL)
		}
	}
	rows := make(map[string]rowimage.Row, len(w.updates))
	if err := r.Run(ctx, append([]*sqlconn.Query{sqlconn.Text("ROLLBACK TO shuffle")}, b.read(w.updates, more, rows)...)...); err != nil {
		return err
	}
	s := newScript(r.MaxPacket())
	s.delete(b, slices.Concat(w.deletes, w.updates))
	for i, e := range w.updates {
		row := rows[b.key(e.Before)][len(b.Columns)+len(b.extra):]
		forms := slices.Clone(whole.Columns)
		for _, column := range w.columns[i] {
			at := slices.Index(whole.live, b.live[column])
			row[at], forms[at] = e.Before[column], b.Columns[column]
		}
		s.insertRow(whole, forms, row)
	}
	s.insert(b, w.inserts)
	return r.Run(ctx, s.finish()...)
}

// checkForeignKeys plans the search for children that the work leaves without a parent.
func (r *restoration) checkForeignKeys(b *binding, w work) {
	sets := func(columns []*schema.Column) (edits []rowimage.Edit) {
		for i, e := range w.updates {
			if slices.ContainsFunc(w.columns[i], func(at int) bool { return slices.Contains(columns, b.live[at]) }) {
				edits = append(edits, e)
			}
		}
		return edits
	}
	for _, fk := range b.table.Parents {
		for _, where := range b.where("c.", append(sets(b.table.Named(fk.ChildColumns)), w.inserts...)) {
			r.findOrphans(fk, where, stuck("table %s: a write outside the global transaction removed the parent row in %s (foreign key %s)",
				b.table.SQL, schema.Qualified(fk.Parent), rowimage.Quote(fk.Name)))
		}
	}
	for _, fk := range b.table.Children {
		referenced := b.table.Named(fk.ParentColumns)
		refs, forms := make([]string, len(referenced)), make([]rowimage.Column, len(referenced))
		for i, c := range referenced {
			refs[i], forms[i] = "c."+rowimage.Quote(fk.ChildColumns[i]), c.Column
		}
		for chunk := range slices.Chunk(append(sets(referenced), w.deletes...), schema.LookupSize) {
			tuples := make([]rowimage.Row, len(chunk))
			for i, e := range chunk {
				for _, c := range referenced {
					tuples[i] = append(tuples[i], e.After[len(b.Columns)+slices.Index(b.extra, c)])
				}
			}
			r.findOrphans(fk, " WHERE "+string(rowimage.AppendMatch(nil, refs, forms, tuples)), stuck(
				"table %s, row %s%s: a write outside the global transaction gave it a child in %s (foreign key %s)",
				b.table.SQL, b.FormatKey(chunk[0].After), andOthers(chunk), schema.Qualified(fk.Child), rowimage.Quote(fk.Name)))
		}
	}
}

func (r *restoration) findOrphans(fk *schema.ForeignKey, where string, found error) {
	var joins []string
	for i, name := range fk.ChildColumns {
		child := "c." + rowimage.Quote(name)
		where, joins = where+" AND "+child+" IS NOT NULL", append(joins, "p."+rowimage.Quote(fk.ParentColumns[i])+"="+child)
	}
	r.checks = append(r.checks, sqlconn.Select("SELECT 0x00 FROM "+schema.Qualified(fk.Child)+" c LEFT JOIN "+schema.Qualified(fk.Parent)+" p ON "+
		strings.Join(joins, " AND ")+where+" AND p."+rowimage.Quote(fk.ParentColumns[0])+" IS NULL LIMIT 1 LOCK IN SHARE MODE", func(rowimage.Row) error { return found }))
}
