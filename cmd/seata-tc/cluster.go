package main

import (
	"cmp"
	"context"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/tc/admin"
	"github.com/seatamysql/seatamysql/internal/tc/cluster"
)

type clusterCommand struct {
	Add      addNodeCommand    `cmd:"" help:"Let a new node join. Then start it on an empty directory."`
	Remove   removeNodeCommand `cmd:"" help:"Take a node out of the cluster, whether it is running or not."`
	Dissolve dissolveCommand   `cmd:"" help:"Turn a stopped node's directory into a single coordinator's, when the cluster is gone for good."`
}

type nodeFlags struct {
	Addr       string `arg:"" name:"addr" help:"The node's address, as in --peers."`
	adminFlags `embed:""`
}

type addNodeCommand struct {
	nodeFlags `embed:""`
}

func (*addNodeCommand) Help() string {
	return "A node that has lost its directory needs no command: start it on an empty one, and it joins again."
}

func (c *addNodeCommand) Run(ctx context.Context, std streams) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	added, err := client.AddNode(ctx, c.Addr)
	if err != nil {
		return err
	}
	return report(std, added, func(p *page) {
		p.line("%s may join. Start it on an empty directory, with all the nodes as its --peers.", added.Addr)
		p.line(`It has a vote once "seata-tc status" calls it a follower.`)
	})
}

type removeNodeCommand struct {
	nodeFlags `embed:""`
}

func (c *removeNodeCommand) Run(ctx context.Context, std streams) error {
	client, err := c.client()
	if err != nil {
		return err
	}
	removed, err := client.RemoveNode(ctx, c.Addr)
	if err != nil {
		return err
	}
	return report(std, removed, func(p *page) {
		p.line("%s is no longer a node of the cluster, and stops if it is running.", removed.Addr)
	})
}

type dissolveCommand struct {
	Data string `required:"" placeholder:"DIR" help:"The data directory of the stopped node."`
	Yes  bool   `env:"-" short:"y" help:"Do not ask for confirmation."`
}

func (c *dissolveCommand) Run(ctx context.Context, std streams) error {
	if err := c.confirm(ctx, std); err != nil {
		return err
	}
	if err := cluster.Dissolve(c.Data); err != nil {
		return err
	}
	return report(std, map[string]string{"dissolved": c.Data}, func(p *page) {
		p.line("%s is now a single coordinator's directory. Serve from it alone, or with the --peers of a new cluster.", c.Data)
		p.line(`Empty the other nodes' directories, and run "seata-tc doctor" on each database.`)
	})
}

func (c *dissolveCommand) confirm(ctx context.Context, std streams) error {
	if c.Yes {
		return nil
	}
	return ask(ctx, std, func(p *page) {
		p.line("This takes %s out of its cluster, and cannot be undone.", c.Data)
		p.line("Locks and decisions that the other nodes had and this one lacks are lost.")
		p.line("The other nodes must never serve again: they would grant the same locks a second time.")
	})
}

func drawCluster(p *page, c *admin.Cluster) {
	p.row("Leader", cmp.Or(c.Leader, "none"))
	p.row("Term", strconv.FormatUint(c.Term, 10))
	p.row("Asked", c.Asked)
	p.row()
	p.row("NODE", "ROLE", "REACHABLE", "LAG")
	for _, node := range c.Nodes {
		reachable, lag := "?", "?"
		if node.Reachable != nil {
			reachable = map[bool]string{true: "yes", false: "no"}[*node.Reachable]
		}
		if node.Lag != nil {
			lag = strconv.FormatUint(*node.Lag, 10)
		}
		p.row(node.Addr, string(node.Role), reachable, lag)
	}
}
