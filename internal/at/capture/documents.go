package capture

import (
	"context"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// Before MySQL 8.0.23 the types inside a JSON document can be asked for only by their paths, which are known once it
// has been read. By then it is overwritten, but a second connection still sees it. If that sees another document,
// this transaction has changed it before, and the image from then is the one that a rollback ends with.

// typeDocuments completes the images of the documents that the statement may have overwritten.
func (a *attempt) typeDocuments(ctx context.Context) error {
	if a.req.LocksOnly {
		return nil
	}
	var before, after schema.Typing
	for _, m := range a.tables {
		for cell, c := range m.Columns {
			if !c.OmitsTypes() {
				continue
			}
			assigned := a.effect.Affected > 0 && (slices.Contains(m.assigned, c) || a.replaces())
			for _, e := range m.edits {
				switch {
				case e.Before == nil || e.Before[cell] == nil:
				case e.After == nil || !rowimage.Same(e.Before[cell], e.After[cell]):
					before.Add(c, &e.Before[cell], m.fromRow(e.Before))
				case assigned: // Only its types may have changed.
					before.Add(c, &e.Before[cell], m.fromRow(e.Before))
					after.Add(c, &e.After[cell], m.fromRow(e.After)+" FOR UPDATE")
				}
			}
		}
	}
	if before.Values == 0 {
		return nil
	}
	if err := a.secondLook(ctx, before.Values, before.Queries); err != nil {
		return err
	}
	if err := a.db.Run(ctx, after.Queries...); err != nil {
		return err
	}
	before.Finish()
	after.Finish()
	return nil
}

// fromRow returns the end of a query for one row.
func (m *images) fromRow(row rowimage.Row) string {
	match := schema.AppendMatch(nil, "", m.Table.Identity.Columns, []rowimage.Row{m.Key(row)})
	return " FROM " + m.Table.SQL + m.Table.Identity.Hint() + " WHERE " + string(match) + " LIMIT 1"
}
