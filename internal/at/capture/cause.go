package capture

import (
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// cause is what may happen to some rows: they are deleted, or these columns change.
type cause struct {
	deleted bool
	columns []*schema.Column
}

// changing returns the cause of an update: the columns that it alters, and those that the server may change with them.
func (a *attempt) changing(t *schema.Table, altered []*schema.Column) cause {
	if a.scope == wholeTable && t.MayTrigger() {
		return cause{columns: t.Columns}
	}
	columns := slices.Clip(altered)
	for _, c := range t.Columns {
		if c.OnUpdate || c.Generated {
			columns = append(columns, c)
		}
	}
	return cause{columns: columns}
}

// acts reports whether the cause makes a foreign key change child rows.
func (c cause) acts(t *schema.Table, fk *schema.ForeignKey) bool {
	if c.deleted {
		return fk.OnDelete != schema.Restrict
	}
	return fk.OnUpdate != schema.Restrict && schema.Overlap(c.columns, t.Named(fk.ParentColumns))
}

// cascades reports whether the cause can reach other rows. If a new foreign key could, the next Run checks for one.
func (a *attempt) cascades(t *schema.Table, c cause) bool {
	mayBeReferenced := c.deleted || slices.ContainsFunc(c.columns, func(c *schema.Column) bool { return c.Indexed })
	if !a.req.Session.ForeignKeyChecks || !mayBeReferenced {
		return false
	}
	a.db.WatchChildren(t)
	return slices.ContainsFunc(t.Children, func(fk *schema.ForeignKey) bool { return c.acts(t, fk) })
}

// verifyForeseen checks that no foreign key has acted whose children were not read, as when a trigger sets a referenced column.
func (a *attempt) verifyForeseen(m *images, c cause) error {
	if c.deleted || m.whole || !a.req.Session.ForeignKeyChecks {
		return nil
	}
	for _, fk := range m.Table.Children {
		if fk.OnUpdate == schema.Restrict || c.acts(m.Table, fk) || a.followed[fk] {
			continue
		}
		referenced := m.Table.Named(fk.ParentColumns)
		for _, e := range m.edits {
			// Which new row a vanished one has become is not known. Only a trigger can have changed more than the cause says.
			comparable := e.After != nil || m.Table.MayTrigger()
			if e.Before != nil && comparable && m.differ(e, referenced) {
				return errNeedsTable
			}
		}
	}
	return nil
}
