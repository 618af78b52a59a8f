package schema

import (
	"context"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// information_schema hides a foreign key from an account that has no privilege on the child table. It still shows in
// InnoDB's own list, which MySQL 8 lets every account read, and others an account with PROCESS. Without that, MariaDB
// shows it by opening the tables that a write can cascade into.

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
	more, err := g.reachesHiddenTable(ctx, t, a)
	if more {
		return refusal.New("a foreign key carries changes of %s into a table on which the account has no privilege;"+
			" run GRANT SELECT, INSERT, UPDATE, DELETE on each table that refers to it", t.SQL)
	}
	return err
}

// reachesHiddenTable reports whether MariaDB opens more tables for a write than the visible foreign keys explain.
// It asks each time, since a new foreign key in a hidden table changes nothing that the account could watch.
func (g *Guard) reachesHiddenTable(ctx context.Context, t *Table, a Access) (bool, error) {
	known := g.answersFor(t)
	visible, counted := known.reached[a.Verb]
	if !counted {
		var err error
		visible.tables, visible.exact, err = g.reach(ctx, t, a.Verb)
		if err != nil {
			return false, err
		}
		if known.reached == nil {
			known.reached = map[Event]extent{}
		}
		known.reached[a.Verb] = visible
	}
	if !visible.exact {
		return false, nil
	}
	delete(known.opened, probe{a.Verb, true})
	return g.opensMoreThan(ctx, t, a, true, visible.tables)
}

// extent is the result of reach.
type extent struct {
	tables int
	exact  bool
}

// VetUnseenChildren refuses a delete from a table that a hidden foreign key refers to, on MySQL 5.7 without PROCESS.
// That server's only sign is in REPLACE: for a row that is there already it counts one, but two if any foreign key
// refers to the table. It also counts two for a table with a second unique index, or with a trigger on DELETE.
func (g *Guard) VetUnseenChildren(ctx context.Context, s Sample) error {
	t := s.Table
	known := g.answersFor(t)
	listsAll := t.family.complete || t.mariaDB || t.family.sumOf == ""
	countsTwoAnyway := len(t.Children) > 0 || t.hasSecondUniqueIndex() || len(t.Triggers) > 0
	if listsAll || countsTwoAnyway || known.unreferenced {
		return nil
	}
	row := s.asValues()
	replace := "REPLACE INTO " + row
	if row == "" || len(replace) > g.MaxPacket() {
		return nil
	}
	if err := g.prepareRehearsal(ctx); err != nil {
		return err
	}
	var count string
	err := g.rehearse(ctx, func() error {
		return g.Run(ctx, sqlconn.Text(replace), sqlconn.Text(replace), selectText("ROW_COUNT()", "", keep(&count)))
	})
	switch {
	case g.rehearsalWasStopped(err):
		return err
	case count == "2":
		return refusal.New("a foreign key may carry changes of %s into a table on which the account has no privilege;"+
			" run GRANT SELECT, INSERT, UPDATE, DELETE on each table that refers to it, or GRANT PROCESS ON *.*", t.SQL)
	}
	known.unreferenced = err == nil
	return nil
}

// reach counts the visible tables that an event cascades into, with t itself. The count cannot
// be compared with the server's if their triggers use tables, which the server opens too.
func (g *Guard) reach(ctx context.Context, t *Table, event Event) (tables int, exact bool, err error) {
	seen := map[plan.Name]bool{} // As its own descendant, t is opened a second time.
	for pending := []*Table{t}; len(pending) > 0; pending = pending[1:] {
		events := []Event{OnDelete, OnUpdate} // A parent's delete may update its children.
		if pending[0] == t && len(seen) == 0 {
			events = []Event{event}
		}
		if uses, err := g.triggersUseTables(ctx, pending[0], events); uses || err != nil {
			return 0, false, err
		}
		for _, fk := range pending[0].Children {
			if seen[fk.Child] || !fk.Acts(event) {
				continue
			}
			seen[fk.Child] = true
			child, err := g.Catalog.Load(ctx, fk.Child)
			if err != nil {
				return 0, false, err
			}
			pending = append(pending, child)
		}
	}
	return 1 + len(seen), true, nil
}

// triggersUseTables reports whether a table's triggers for some events may open other tables.
func (g *Guard) triggersUseTables(ctx context.Context, t *Table, events []Event) (bool, error) {
	for _, trigger := range t.Triggers {
		if !slices.Contains(events, trigger.Event) {
			continue
		}
		access := Access{Verb: trigger.Event}
		if missing, err := g.Missing(ctx, t, access); len(missing) > 0 || err != nil { // Then it cannot be asked.
			return true, err
		}
		if more, err := g.opensMoreThan(ctx, t, access, false, 1); more || err != nil {
			return true, err
		}
	}
	return false, nil
}
