// Package record decides what a rollback will need of a statement, and whether it could be had.
// Package capture asks it before a write whether the table's rows can be restored, and hands it the images afterwards.
package record

import (
	"context"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// Writer is the connection that runs a statement, inside its transaction.
type Writer struct {
	Guard          *schema.Guard
	Session        *sqlconn.Session
	Home           string // the database that holds undo_log
	AllowsTriggers func(plan.Name) bool
}

// Diff is the rows of one table before and after a statement.
type Diff struct {
	*schema.Projection
	Assigned []*schema.Column // by the statement itself
	Edits    []rowimage.Edit  // all that changed, and perhaps some that did not
}

// Changes returns what a rollback needs of one statement's diffs. After an error, the caller must roll the statement back.
func (w Writer) Changes(ctx context.Context, diffs []Diff) ([]rowimage.Change, error) {
	var changes []rowimage.Change
	for _, d := range diffs {
		d.Edits = slices.DeleteFunc(slices.Clone(d.Edits), rowimage.Edit.Unchanged)
		if len(d.Edits) == 0 {
			continue
		}
		if err := w.vetTriggers(d.Table, d.undoEvents()...); err != nil {
			return nil, err
		}
		change, err := w.change(d)
		if err != nil {
			return nil, err
		}
		if change.Unchecked, err = w.hadOrphans(ctx, d, diffs); err != nil {
			return nil, err
		}
		changes = append(changes, change)
	}
	return changes, nil
}

// undoEvents returns the triggers' events that restoring the edits may cause.
func (d Diff) undoEvents() (events []schema.Event) {
	if len(d.Table.Triggers) == 0 {
		return nil
	}
	shuffled := 0
	for _, e := range d.Edits {
		switch {
		case e.Before == nil:
			events = append(events, schema.OnDelete)
		case e.After == nil:
			events = append(events, schema.OnInsert)
		default:
			events = append(events, schema.OnUpdate)
			if len(d.Table.Functional) > 0 || slices.ContainsFunc(d.Table.Uniques, func(u *schema.Index) bool { return d.differ(e, u.Columns) }) {
				shuffled++
			}
		}
	}
	if shuffled > 1 { // rows that traded unique values are restored by deleting and inserting them
		events = append(events, schema.OnDelete, schema.OnInsert)
	}
	return events
}

func (d Diff) differ(e rowimage.Edit, columns []*schema.Column) bool {
	return !slices.EqualFunc(d.Values(e.Before, columns), d.Values(e.After, columns), rowimage.Same)
}

// change keeps the columns that a rollback needs: the key, and the stored ones that some edit changed.
func (w Writer) change(d Diff) (rowimage.Change, error) {
	t, edits := d.Table, d.Edits
	change := rowimage.Change{
		Table: t.Name.Name, KeyLen: len(t.Identity.Columns), Layout: t.Layout, Edits: make([]rowimage.Edit, len(edits)),
		Triggers: len(t.Triggers) > 0 && w.AllowsTriggers(t.Name),
	}
	if t.Name.Schema != w.Home {
		change.Schema = t.Name.Schema
	}
	whole := slices.ContainsFunc(edits, func(e rowimage.Edit) bool { return e.Before == nil || e.After == nil })
	if whole && len(d.Columns) < len(t.Columns) {
		return change, refusal.New("a row of %s came or went without a whole image", t.SQL)
	}
	var cells []int
	for i, c := range d.Columns {
		changed := func(e rowimage.Edit) bool { return !rowimage.Same(e.Before[i], e.After[i]) }
		if i < change.KeyLen || c.Zoned || !c.Generated && (whole || slices.ContainsFunc(edits, changed)) {
			column := c.Column
			// An allowed trigger that stamps the time does so again during the rollback.
			triggered := change.Triggers && !whole && i >= change.KeyLen && len(d.Assigned) > 0 && (c.Kind == rowimage.Temporal || c.Kind == rowimage.Timestamp)
			column.Stamped = c.Zoned || (c.OnUpdate || triggered) && !slices.Contains(d.Assigned, c)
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

// hadOrphans reports whether a row that the rollback will bring back had no parent.
func (w Writer) hadOrphans(ctx context.Context, d Diff, all []Diff) (bool, error) {
	if !w.Session.ForeignKeyChecks {
		return true, nil
	}
	for _, fk := range d.Table.Parents {
		columns, parts := d.Table.Named(fk.ChildColumns), d.Table.Parts(fk.ChildColumns)
		wanted := map[string]rowimage.Row{}
		for _, e := range d.Edits {
			if values := d.Values(e.Before, columns); values != nil && d.differ(e, columns) {
				wanted[rowimage.Join(d.Compared(e.Before, parts))] = values
			}
		}
		for _, parent := range all {
			if parent.Table.Name == fk.Parent {
				referenced := parent.Table.Parts(fk.ParentColumns)
				for _, e := range parent.Edits {
					delete(wanted, rowimage.Join(parent.Compared(e.Before, referenced)))
				}
			}
		}
		if len(wanted) == 0 {
			continue
		}
		// The parent's columns have the child's types under other names.
		referenced, cells := make([]*schema.Column, len(columns)), make([]string, len(columns))
		for i, c := range columns {
			twin := *c
			twin.SQL = rowimage.Quote(fk.ParentColumns[i])
			referenced[i], cells[i] = &twin, twin.Read(twin.SQL)
		}
		tuples := make([]rowimage.Row, 0, len(wanted))
		for _, values := range wanted {
			tuples = append(tuples, values)
		}
		found, err := w.existing(ctx, schema.Qualified(fk.Parent), strings.Join(cells, ","), referenced, tuples)
		if sqlconn.IsError(err, sqlconn.ErrTableDenied, sqlconn.ErrNoSuchTable) {
			return true, nil // the rollback could not look either
		}
		if err != nil || len(found) < len(tuples) {
			return true, err
		}
	}
	return false, nil
}

// existing returns the distinct cells of the rows whose columns equal one of the tuples.
func (w Writer) existing(ctx context.Context, table, cells string, columns []*schema.Column, tuples []rowimage.Row) (rows []rowimage.Row, err error) {
	var queries []*sqlconn.Query
	for chunk := range slices.Chunk(tuples, schema.LookupSize) {
		queries = append(queries, sqlconn.Collect("SELECT DISTINCT "+cells+" FROM "+table+" WHERE "+
			string(schema.AppendMatch(nil, "", columns, chunk))+" LIMIT "+sqlconn.NoLimit+" LOCK IN SHARE MODE", &rows))
	}
	err = w.Guard.Run(ctx, queries...)
	return rows, err
}

// Admit refuses, before a write, a table whose rows could not be restored. Events is what the statement itself may do to
// them; a table that only a cascade reaches has none. Assigned is the columns that an update sets.
func (w Writer) Admit(_ context.Context, t *schema.Table, assigned []*schema.Column, events ...schema.Event) error {
	if t.Problem == nil && t.Name == (plan.Name{Schema: w.Home, Name: "undo_log"}) {
		return refusal.New("%s belongs to the driver; change it outside the global transaction", t.SQL)
	}
	if t.Problem == nil && t.ZonedIndex && !w.Session.UTC {
		return refusal.New("%s has an index on an expression that depends on the time zone, and a rollback runs in UTC; index a STORED column, or use time_zone='+00:00'", t.SQL)
	}
	if t.Problem != nil {
		return t.Problem
	}
	if slices.Contains(events, schema.OnInsert) || slices.Contains(events, schema.OnDelete) { // each undoes the other
		events = append(slices.Clip(events), schema.OnInsert, schema.OnDelete)
	}
	return w.vetTriggers(t, events...)
}

// vetTriggers refuses events that fire a trigger, whether the statement causes them or its rollback would.
func (w Writer) vetTriggers(t *schema.Table, events ...schema.Event) error {
	if len(t.Triggers) == 0 || w.AllowsTriggers(t.Name) {
		return nil
	}
	for _, event := range events {
		if name, ok := t.Triggers[event]; ok {
			return refusal.New("the statement or its rollback would fire the %s trigger %s on %s, whose writes cannot be undone;"+
				" if they need not be, list the table in the DSN's seataAllowTriggers, or else use XA mode", event, rowimage.Quote(name), t.SQL)
		}
	}
	return nil
}
