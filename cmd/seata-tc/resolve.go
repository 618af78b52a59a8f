package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os/user"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/tc/admin"
)

// The environment may not answer for an operator, so the flags of one resolution have no variables.
type resolveCommand struct {
	XID        string       `arg:"" name:"xid" help:"The transaction."`
	Action     admin.Action `arg:"" enum:"retry,keep,force" help:"retry, keep or force."`
	Branch     int64        `env:"-" placeholder:"ID" help:"The branch, which must be failing. The default is the first that is."`
	Note       string       `env:"-" placeholder:"TEXT" help:"Why, for the audit log."`
	Operator   string       `placeholder:"NAME" help:"Who, for the audit log. The default is your user name."`
	Yes        bool         `env:"-" short:"y" help:"Do not ask for confirmation."`
	adminFlags `embed:""`
}

func (*resolveCommand) Help() string {
	return `Actions:

  retry  Roll back as usual, after you have repaired the rows.
  keep   Give the branch up. None of its changes is undone.
  force  Write its before images over what others have written.

Each acts on one branch, and leaves lines in audit.jsonl in the coordinator's data directory. The exit status is 1 if the transaction is still failing afterwards.`
}

func (c *resolveCommand) Run(ctx context.Context, std streams) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	t, err := client.Transaction(ctx, c.XID)
	if err != nil {
		return err
	}
	branch, err := t.Failing(c.Branch, c.Action)
	if err != nil {
		return err
	}
	if err := c.confirm(ctx, std, t, branch); err != nil {
		return err
	}
	if me, err := user.Current(); err == nil && c.Operator == "" {
		c.Operator = me.Username
	}
	t, err = client.Resolve(ctx, c.XID, admin.Resolution{Action: c.Action, Branch: branch.ID, Operator: c.Operator, Note: c.Note})
	if err != nil {
		return err
	}
	if err := report(std, t, func(p *page) { drawTransaction(p, t) }); err != nil {
		return err
	}
	if !t.State.Failing() {
		return nil
	}
	if _, err := t.Failing(branch.ID, admin.Retry); err != nil {
		return fmt.Errorf("branch %d is resolved, but another is %s", branch.ID, t.State)
	}
	return fmt.Errorf("branch %d is still %s", branch.ID, t.State)
}

func (c *resolveCommand) confirm(ctx context.Context, std streams, t admin.Transaction, branch admin.Branch) error {
	if c.Yes {
		return nil
	}
	return ask(ctx, std, func(p *page) {
		p.row("Transaction", t.XID+" ("+t.Name+")")
		p.row("Branch", strconv.FormatInt(branch.ID, 10)+" on "+branch.Resource)
		p.row("Reason", branch.Reason)
		p.row()
		p.line("%s: %s", c.Action, branch.Actions[c.Action])
	})
}

// ask shows what draw writes, and returns nil if the operator then agrees.
func ask(ctx context.Context, std streams, draw func(*page)) error {
	if err := write(std.err, draw); err != nil {
		return err
	}
	_, _ = fmt.Fprint(std.err, "Go ahead? [y/N] ")
	answers := make(chan string, 1)
	go func() { // a read cannot be interrupted, but the process is about to end then
		line, _ := bufio.NewReader(std.in).ReadString('\n')
		answers <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case answer := <-answers:
		if answer == "y" || answer == "yes" {
			return nil
		}
	case <-ctx.Done():
	}
	return errors.New("not confirmed, so nothing was done; a script can pass --yes")
}
