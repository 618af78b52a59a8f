package main

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/admin"
)

type statusCommand struct {
	adminFlags `embed:""`
}

func (c *statusCommand) Run(ctx context.Context, std streams) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	s, err := client.Status(ctx)
	if refusal, ok := errors.AsType[*admin.Error](err); ok && refusal.Cluster != nil {
		return errors.Join(err, report(std, refusal, func(p *page) { drawCluster(p, refusal.Cluster) }))
	}
	if err != nil {
		return err
	}
	return report(std, s, func(p *page) {
		p.row("Stuck", strconv.Itoa(s.Stuck))
		p.row("Unfinished", strconv.Itoa(s.Transactions))
		p.row("Locks", strconv.Itoa(s.Locks))
		p.row("Waiting for a lock", strconv.Itoa(s.Waiters))
		p.row("Connections", strconv.Itoa(s.Connections))
		p.row("Committed since the start", strconv.FormatUint(s.Committed, 10))
		p.row("Rolled back since the start", strconv.FormatUint(s.RolledBack, 10))
		if s.Cluster != nil {
			p.row()
			drawCluster(p, s.Cluster)
		}
	})
}

type listCommand struct {
	Stuck     bool `help:"Only those that wait for an operator."`
	listFlags `embed:""`
}

func (c *listCommand) Run(ctx context.Context, std streams) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	list, err := client.Transactions(ctx, c.Stuck, c.Limit)
	if err != nil {
		return err
	}
	return report(std, list, func(p *page) {
		if len(list.Transactions) == 0 {
			wanted := "unfinished"
			if c.Stuck {
				wanted = "stuck"
			}
			p.line("No transaction is %s.", wanted)
			return
		}
		p.row("XID", "STATE", "AGE", "BRANCHES", "LOCKS", "APPLICATION", "NAME")
		for _, t := range list.Transactions {
			p.row(t.XID, string(t.State), formatDuration(time.Since(t.Began)), strconv.Itoa(t.BranchCount), strconv.Itoa(t.LockCount), t.Application, t.Name)
		}
		drawMore(p, list.More)
	})
}

type showCommand struct {
	XID       string `arg:"" name:"xid" help:"The transaction."`
	listFlags `embed:""`
}

func (c *showCommand) Run(ctx context.Context, std streams) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	var shown struct {
		admin.Transaction
		admin.LockList
	}
	shown.Transaction, err = client.Transaction(ctx, c.XID)
	if err != nil {
		return err
	}
	shown.LockList, err = client.Locks(ctx, c.XID, c.Limit)
	if err != nil {
		return err
	}
	return report(std, shown, func(p *page) {
		drawTransaction(p, shown.Transaction)
		if len(shown.Locks)+len(shown.Waiters) > 0 {
			p.row()
			drawLocks(p, shown.LockList)
		}
		if _, err := shown.Failing(0, admin.Force); err == nil {
			p.row()
			p.row("Compare its rows:", "seata-tc undo "+c.XID+" DSN")
			p.row("Resolve it:", "seata-tc resolve "+c.XID+" retry|keep|force")
		}
	})
}

func drawTransaction(p *page, t admin.Transaction) {
	p.row("Xid", t.XID)
	p.row("State", string(t.State))
	if t.Began.IsZero() { // it has ended
		return
	}
	p.row("Name", t.Name)
	p.row("Application", t.Application)
	p.row("Began", t.Began.Format(time.RFC3339)+", "+formatDuration(time.Since(t.Began))+" ago")
	p.row("Timeout", formatDuration(time.Duration(t.TimeoutSeconds*float64(time.Second))))
	if t.Decision != "" {
		p.row("Decision", t.Decision+" after "+formatDuration(t.Decided.Sub(t.Began)))
	}
	if t.Reason != "" {
		p.row("Reason", t.Reason)
	}
	if len(t.Branches) > 0 {
		p.row()
		p.row("BRANCH", "TYPE", "STATE", "JOINED AT", "LOCKS", "APPLICATION", "RESOURCE")
	}
	for _, b := range t.Branches {
		p.row(strconv.FormatInt(b.ID, 10), b.Type, string(b.State), formatDuration(b.Registered.Sub(t.Began)), strconv.Itoa(b.LockCount), b.Application, b.Resource)
	}
}

type locksCommand struct {
	XID       string `arg:"" name:"xid" optional:"" help:"Only this transaction's locks, its waits, and those who wait for it."`
	listFlags `embed:""`
}

func (c *locksCommand) Run(ctx context.Context, std streams) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	list, err := client.Locks(ctx, c.XID, c.Limit)
	if err != nil {
		return err
	}
	return report(std, list, func(p *page) { drawLocks(p, list) })
}

func drawLocks(p *page, list admin.LockList) {
	if len(list.Locks) == 0 {
		p.line("No row is locked.")
	} else {
		p.row("HOLDER", "RESOURCE", "ROW")
	}
	for _, l := range list.Locks {
		row := l.Table + ":" + l.Key
		if l.Reserved {
			row += " (reserved)"
		}
		p.row(l.XID, l.Resource, row)
	}
	if len(list.Waiters) > 0 {
		p.row()
		p.row("WAITER", "WAITS FOR", "WAITED", "RESOURCE", "ROW")
	}
	for _, w := range list.Waiters {
		p.row(cmp.Or(w.XID, "local, in "+w.Application), strings.Join(w.WaitsFor, ", "), formatDuration(time.Since(w.Since)), w.Resource, w.Table+":"+w.Key)
	}
	drawMore(p, list.More)
}

func drawMore(p *page, more bool) {
	if more {
		p.line("There are more; raise --limit.")
	}
}
