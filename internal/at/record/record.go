// Package record decides what a rollback will need of a statement, and whether it could be had.
// Package capture asks it before a write whether the table's rows can be restored, and hands it the images afterwards.
package record

import (
	"context"
	"slices"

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
		if err := w.vetDiff(ctx, d); err != nil {
			return nil, err
		}
		change, err := w.change(d)
		if err != nil {
			return nil, err
		}
		if err := w.noteReferences(ctx, &change, d, diffs); err != nil {
			return nil, err
		}
		changes = append(changes, change)
	}
	return changes, nil
}

func (d Diff) differ(e rowimage.Edit, columns []*schema.Column) bool {
	return !slices.EqualFunc(d.Values(e.Before, columns), d.Values(e.After, columns), rowimage.Same)
}

func isUpdate(e rowimage.Edit) bool { return e.Before != nil && e.After != nil }

func isInsert(e rowimage.Edit) bool { return e.Before == nil }

func isDelete(e rowimage.Edit) bool { return e.After == nil }

// updates reports whether an update has changed a cell.
func (d Diff) updates(cell int) bool {
	return slices.ContainsFunc(d.Edits, func(e rowimage.Edit) bool { return isUpdate(e) && !rowimage.Same(e.Before[cell], e.After[cell]) })
}

func (d Diff) updatedColumns() (columns []*schema.Column) {
	for i, c := range d.Columns {
		if d.updates(i) {
			columns = append(columns, c)
		}
	}
	return columns
}

func isTime(c *schema.Column) bool {
	return c.Kind == rowimage.Temporal || c.Kind == rowimage.Timestamp
}

// change keeps the columns that a rollback needs: the key, and those that some edit changed.
// Generated ones are never restored, but show whether the server has computed the same again.
func (w Writer) change(d Diff) (rowimage.Change, error) {
	t := d.Table
	allowed := w.AllowsTriggers(t.Name)
	change := rowimage.Change{
		Table: t.Name.Name, KeyLen: len(t.Identity.Columns), Layout: t.Layout,
		Triggers: allowed || slices.ContainsFunc(t.Triggers, schema.Trigger.OfSchemaChange),
		Origin: &rowimage.Origin{
			SQLMode: rowimage.ValueModes(w.Session.SQLMode), TimeZone: w.Session.TimeZone,
			Formulas: t.Formulas, Traits: t.Traits, ChecksOff: !w.Session.ForeignKeyChecks, NeedsZone: t.NeedsZone() && !w.Session.UTC,
		},
	}
	if t.Name.Schema != w.Home {
		change.Schema = t.Name.Schema
	}
	whole := slices.ContainsFunc(d.Edits, isInsert) || slices.ContainsFunc(d.Edits, isDelete)
	if whole && len(d.Columns) < len(t.Columns) {
		return change, refusal.New("a row of %s came or went without a whole image", t.SQL)
	}
	// An allowed trigger that stamps the time does so again during the rollback.
	stamps := allowed && t.MayTrigger() && !whole && len(d.Assigned) > 0
	updated := d.updatedColumns()
	var cells []int
	for i, c := range d.Columns {
		isKey := i < change.KeyLen
		changed := c.Persists() && (whole || slices.Contains(updated, c))
		// The rollback computes a stored column anew, in another session, even if the write has left it as it was.
		// If it restores an input, though, an outside write to another input may rightly give it a new value.
		mustStay := c.Stored && !c.FollowsFrom(updated)
		if !isKey && !mustStay && !changed {
			continue
		}
		column := c.Column
		column.PadsTo = 0
		column.Stamped = c.Zoned || !isKey && c.Generated || (c.OnUpdate || stamps && !isKey && isTime(c)) && !slices.Contains(d.Assigned, c)
		cells = append(cells, i)
		change.Columns = append(change.Columns, column)
	}
	change.Edits = rowimage.Narrow(d.Edits, cells)
	return change, nil
}
