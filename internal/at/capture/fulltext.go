package capture

import (
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// A savepoint cannot always take back a change to a FULLTEXT index: see schema/fulltext.go.

// FragileTable returns a table from whose fragile FULLTEXT index the last attempt may have removed entries, or nil.
func (r *Request) FragileTable() *schema.Table { return r.fragile }

// fragileTable is FragileTable for an attempt that has ended. The server itself takes back a write that it rejects.
func (a *attempt) fragileTable() *schema.Table {
	if a.effect.Affected <= 0 && !a.interrupted {
		return nil
	}
	deletes := a.plan.Kind == plan.Delete || a.replaces()
	for _, m := range a.tables {
		if m.Table.HasFragileFullText() && (deletes || m.cascaded || m.Table.MayChangeSearched(m.assigned)) {
			return m.Table
		}
	}
	return nil
}

// changesFullText reports whether the edits are sure to have changed a fragile FULLTEXT index. A change of key alone does not.
func (m *images) changesFullText() bool {
	if !m.Table.HasFragileFullText() {
		return false
	}
	changesText := func(e rowimage.Edit) bool {
		differs := func(c *schema.Column) bool { return m.differ(e, []*schema.Column{c}) }
		return e.Before != nil && e.After != nil && slices.ContainsFunc(m.Table.Searched(), differs)
	}
	return m.tally().growth() != 0 || slices.ContainsFunc(m.edits, changesText)
}
