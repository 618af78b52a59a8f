package inspect

import (
	"context"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// denied lists the privileges on a table that a branch and its rollback need, and that the user lacks.
func (x *examination) denied(ctx context.Context, t *schema.Table) string {
	if t.Problem != nil {
		return ""
	}
	missing, err := x.catalog.Missing(ctx, t, schema.FullAccess()...)
	if err != nil {
		x.add(Warn, "privileges", "those on %s cannot be checked: %v", t.SQL, err)
	}
	return strings.Join(missing, ", ")
}

// triggers reports the triggers that make the driver refuse writes, as far as the driver itself finds them.
func (x *examination) triggers(ctx context.Context, t *schema.Table) {
	if !t.MayTrigger() || x.settings.AllowsTriggers(t.Name) {
		return
	}
	err := x.pool.Do(ctx, func(g *schema.Guard) error {
		for _, event := range []schema.Event{schema.OnDelete, schema.OnInsert, schema.OnUpdate} {
			fired, err := g.Fired(ctx, t, schema.Access{Verb: event})
			if err != nil {
				return err
			}
			refused := "INSERT and DELETE are" // Each is undone by the other.
			if event == schema.OnUpdate {
				refused = "UPDATE is"
			}
			for _, trigger := range fired {
				if !trigger.OfSchemaChange() {
					x.add(Warn, "table", "%s has the %s trigger %s, so %s refused; if its writes need not be undone,"+
						" list the table in the DSN's seataAllowTriggers, or else use XA mode", t.SQL, event, rowimage.Quote(trigger.Name), refused)
				}
			}
		}
		return nil
	})
	if err != nil {
		x.add(Warn, "table", "the triggers of %s cannot be checked: %v", t.SQL, err)
	}
}

// triggerPrivilege reports the tables whose triggers MySQL may be hiding.
func (x *examination) triggerPrivilege(blind []*schema.Table) {
	switch {
	case len(blind) > 0:
		x.add(Warn, "privileges", "MySQL may hide the triggers of %s from the user, so the driver images whole rows, and a trigger that"+
			" it cannot detect can stop a rollback; run GRANT TRIGGER ON %s.* TO the user", blind[0].SQL, rowimage.Quote(x.Name))
	case !x.mariaDB:
		x.add(OK, "privileges", "the user can see triggers")
	}
}
