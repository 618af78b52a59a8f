package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/admin"
)

// adminFlags say how to reach a running coordinator.
type adminFlags struct {
	Admin          string `group:"Connection" default:"${admin}" placeholder:"ADDR" help:"The coordinator's admin address, as host:port or a URL. The default is ${admin}."`
	AdminToken     string `group:"Connection" env:"-" aliases:"token" placeholder:"TOKEN" help:"Its token. Prefer $$SEATA_TC_ADMIN_TOKEN or $$SEATA_TC_TOKEN, which other users cannot see."`
	AdminTokenFile string `group:"Connection" env:"-" aliases:"token-file" placeholder:"FILE" help:"File that holds its token ($$SEATA_TC_ADMIN_TOKEN_FILE, $$SEATA_TC_TOKEN_FILE)."`
	AdminCA        string `group:"Connection" name:"admin-ca" placeholder:"FILE" help:"Use HTTPS, and trust these PEM authorities."`
}

// token prefers the flags, then the admin address's variables, then the clients', as serve does.
func (f adminFlags) token() (string, error) {
	token, file := f.AdminToken, f.AdminTokenFile
	for _, variable := range []string{"SEATA_TC_ADMIN_TOKEN", "SEATA_TC_TOKEN"} {
		if token == "" && file == "" {
			token, file = os.Getenv(variable), os.Getenv(variable+"_FILE")
		}
	}
	return readToken("--admin-token", token, file)
}

func (f adminFlags) client() (*admin.Client, error) {
	token, err := f.token()
	if err != nil {
		return nil, err
	}
	if f.AdminCA == "" {
		return admin.NewClient(f.Admin, token, nil)
	}
	authorities, err := readAuthorities("--admin-ca", f.AdminCA)
	if err != nil {
		return nil, err
	}
	return admin.NewClient(f.Admin, token, &tls.Config{RootCAs: authorities, MinVersion: tls.VersionTLS12})
}

type listFlags struct {
	adminFlags `embed:""`
	Limit      int `default:"${limit}" help:"Entries in a list, up to 10000."`
}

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
			p.line("No transaction is %s.", map[bool]string{true: "stuck", false: "unfinished"}[c.Stuck])
			return
		}
		p.row("XID", "STATE", "AGE", "BRANCHES", "LOCKS", "APPLICATION", "NAME")
		for _, t := range list.Transactions {
			p.row(t.XID, string(t.State), span(time.Since(t.Began)), strconv.Itoa(t.BranchCount), strconv.Itoa(t.LockCount), t.Application, t.Name)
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
	p.row("Began", t.Began.Format(time.RFC3339)+", "+span(time.Since(t.Began))+" ago")
	p.row("Timeout", span(time.Duration(t.TimeoutSeconds*float64(time.Second))))
	if t.Decision != "" {
		p.row("Decision", t.Decision+" after "+span(t.Decided.Sub(t.Began)))
	}
	if t.Reason != "" {
		p.row("Reason", t.Reason)
	}
	if len(t.Branches) > 0 {
		p.row()
		p.row("BRANCH", "TYPE", "STATE", "JOINED AT", "LOCKS", "APPLICATION", "RESOURCE")
	}
	for _, b := range t.Branches {
		p.row(strconv.FormatInt(b.ID, 10), b.Type, string(b.State), span(b.Registered.Sub(t.Began)), strconv.Itoa(b.LockCount), b.Application, b.Resource)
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
		p.row(cmp.Or(w.XID, "local, in "+w.Application), strings.Join(w.WaitsFor, ", "), span(time.Since(w.Since)), w.Resource, w.Table+":"+w.Key)
	}
	drawMore(p, list.More)
}

func drawMore(p *page, more bool) {
	if more {
		p.line("There are more; raise --limit.")
	}
}
