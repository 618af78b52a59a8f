package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/seatamysql/seatamysql/internal/inspect"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

type orphansCommand struct {
	Action      string `arg:"" enum:"list,rollback,keep,force" help:"list, rollback, keep or force."`
	dsnArgument `embed:""`
	XID         []string `name:"xid" env:"-" placeholder:"XID" help:"Only these transactions. The default is all orphans."`
	Yes         bool     `env:"-" short:"y" help:"Do not ask for confirmation."`
}

func (*orphansCommand) Help() string {
	return `An orphan has undo rows in the database, but the DSN's coordinator will never finish it, as after the loss of its data directory.

  list      Only print them.
  rollback  Undo their changes. One that meets a later write is left whole.
  keep      Keep their changes, and delete their undo rows.
  force     Undo their changes, also over what others have written.

Make the same choice for a transaction in each database that it wrote. The exit status is 1 if one could not be ended.`
}

// settledOrphan is an orphan with what became of it.
type settledOrphan struct {
	inspect.Orphan
	Result string `json:"result,omitempty"`
	Error  string `json:"error,omitempty"`
}

func (c *orphansCommand) Run(ctx context.Context, std streams) error {
	db, err := c.open()
	if err != nil {
		return err
	}
	defer db.Close()
	orphans, err := c.chosen(ctx, db)
	if err != nil {
		return err
	}
	failures := 0
	if c.Action != "list" && len(orphans) > 0 {
		if err := c.confirm(ctx, std, db, orphans); err != nil {
			return err
		}
		failures = c.settle(ctx, db, orphans)
	}
	err = report(std, map[string][]settledOrphan{"orphans": orphans}, func(p *page) { drawOrphans(p, orphans) })
	if err == nil && failures > 0 {
		return fmt.Errorf(`%d of %d were left as they are; compare their rows with "seata-tc undo XID DSN"`, failures, len(orphans))
	}
	return err
}

func (c *orphansCommand) chosen(ctx context.Context, db *inspect.Database) ([]settledOrphan, error) {
	all, err := db.Orphans(ctx)
	if err != nil {
		return nil, err
	}
	for _, xid := range c.XID {
		if !slices.ContainsFunc(all, func(o inspect.Orphan) bool { return o.XID == xid }) {
			return nil, fmt.Errorf("%s is no orphan in %s: it has no undo row there, or the coordinator is still in charge of it", xid, db.Name)
		}
	}
	chosen := []settledOrphan{}
	for _, orphan := range all {
		if len(c.XID) == 0 || slices.Contains(c.XID, orphan.XID) {
			chosen = append(chosen, settledOrphan{Orphan: orphan})
		}
	}
	return chosen, nil
}

func (c *orphansCommand) confirm(ctx context.Context, std streams, db *inspect.Database, orphans []settledOrphan) error {
	if c.Yes {
		return nil
	}
	return ask(ctx, std, func(p *page) {
		drawOrphans(p, orphans)
		p.line("The coordinator that was asked is %s. If the application uses another, these may be running: stop here.", db.Coordinator())
		p.line("%s: %d in the database %s.", c.Action, len(orphans), db.Name)
	})
}

func (c *orphansCommand) settle(ctx context.Context, db *inspect.Database, orphans []settledOrphan) (failures int) {
	how, result := tclink.ResolveNone, "rolled back"
	switch c.Action {
	case "keep":
		how, result = tclink.ResolveKeep, "kept"
	case "force":
		how = tclink.ResolveForce
	}
	for i := range orphans {
		orphan := &orphans[i]
		orphan.Result = result
		if err := db.Settle(ctx, orphan.Orphan, how); err != nil {
			orphan.Result, orphan.Error = "failed", err.Error()
			failures++
		}
	}
	return failures
}

func drawOrphans(p *page, orphans []settledOrphan) {
	if len(orphans) == 0 {
		p.line("No transaction is orphaned.")
	}
	for _, orphan := range orphans {
		switch {
		case orphan.Error != "":
			p.row(orphan.XID, orphan.Result+": "+orphan.Error)
		case orphan.Result != "":
			p.row(orphan.XID, orphan.Result)
		default:
			p.row(orphan.XID, orphan.Reason)
		}
	}
}
