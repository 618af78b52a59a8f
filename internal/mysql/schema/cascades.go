package schema

import (
	"context"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
)

// information_schema hides a foreign key from an account that has no privilege on the child table. It still shows
// in InnoDB's own list, which takes PROCESS; on MariaDB, which opens the tables that a write can cascade into; and
// from MySQL 9.6 on, which opens all children and counts the rows that it changes in them.

// VetCascades refuses a delete or an update that is known to cascade into a table that the account cannot see.
func (g *Guard) VetCascades(ctx context.Context, t *Table, a Access) error {
	for _, child := range t.family.unreadable {
		if a.Verb == OnDelete && child.deletes || a.Verb == OnUpdate && child.updates {
			table := Qualified(child.table)
			return refusal.New("a foreign key carries changes of %s into %s, which the account may not read;"+
				" run GRANT SELECT, INSERT, UPDATE, DELETE ON %s TO the user", t.SQL, table, table)
		}
	}
	if t.family.complete || !t.mariaDB {
		return nil
	}
	known := g.answersFor(t)
	if slices.Contains(known.cascadesSeen, a.Verb) {
		return nil
	}
	expected, exact, err := g.Catalog.reach(ctx, t, a.Verb)
	more := false
	if exact {
		more, err = g.opensMoreThan(ctx, t, a, true, expected)
	}
	if more {
		return HiddenCascade(t)
	}
	if err == nil {
		known.cascadesSeen = append(known.cascadesSeen, a.Verb)
	}
	return err
}

// HiddenCascade returns the refusal of a write that changes rows in a table that the account cannot see.
func HiddenCascade(t *Table) error {
	return refusal.New("a foreign key carries changes of %s into a table on which the account has no privilege;"+
		" run GRANT SELECT, INSERT, UPDATE, DELETE on each table that refers to it", t.SQL)
}

// reach counts the visible tables that an event cascades into, with t itself. The count cannot
// be compared with the server's if one of them has triggers, whose tables the server opens too.
func (c *Catalog) reach(ctx context.Context, t *Table, event Event) (tables int, exact bool, err error) {
	seen := map[plan.Name]bool{t.Name: true}
	for pending := []*Table{t}; len(pending) > 0; pending = pending[1:] {
		if len(pending[0].Triggers) > 0 {
			return 0, false, nil
		}
		for _, fk := range pending[0].Children {
			if seen[fk.Child] || !fk.Acts(event) {
				continue
			}
			seen[fk.Child] = true
			child, err := c.Load(ctx, fk.Child)
			if err != nil {
				return 0, false, err
			}
			pending = append(pending, child)
		}
	}
	return len(seen), true, nil
}

// CountCascades starts to count the rows that the connection changes, if t has hidden children and the server's
// count would show a cascade into them. It must precede each write to t, and may says that this one could cascade.
func (g *Guard) CountCascades(ctx context.Context, t *Table, may bool) error {
	if g.counted == t {
		g.counted = nil
	}
	acts := func(fk *ForeignKey) bool { return fk.Acts(OnDelete) }
	if !may || t.family.complete || t.mariaDB || len(t.Triggers) > 0 || slices.ContainsFunc(t.Children, acts) {
		return nil
	}
	more, err := g.opensMoreThan(ctx, t, Access{Verb: OnDelete}, true, 1+len(t.Children))
	if more {
		g.counted, g.rowsChanged = t, 0
		g.Queue(addCounters(changeCounters, &g.rowsChanged, -1))
	}
	return err
}

const changeCounters = "'Handler_update','Handler_delete'"

// RowsChanged returns the table for which CountCascades began to count, or nil, and the rows updated or deleted since.
func (g *Guard) RowsChanged(ctx context.Context, among []*Table) (t *Table, rows int, err error) {
	t, g.counted = g.counted, nil
	if t == nil || !slices.Contains(among, t) {
		return nil, 0, nil
	}
	err = g.Run(ctx, addCounters(changeCounters, &g.rowsChanged, 1))
	return t, g.rowsChanged, err
}
