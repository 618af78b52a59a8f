package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/rig"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

func measureCatchUp(ctx context.Context, o options, dir string) error {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Minute)
	defer cancel()
	nodes, err := rig.StartCluster(ctx, o.binary, dir, o.nodes)
	if err != nil {
		return err
	}
	defer nodes.Kill()
	c, err := tclink.New(tclink.Config{Addrs: nodes.Addrs(), Protocol: o.protocol})
	if err != nil {
		return err
	}
	defer c.Close()
	fmt.Printf("%d locks, %d in each transaction\n", o.locks, o.locksInEachBranch)
	if err := takeLocks(ctx, o, c); err != nil {
		return err
	}
	leader, err := nodes.Leader(ctx)
	if err != nil {
		return err
	}
	wiped := nodes.Without(leader)[0]
	if err := wiped.Wipe(); err != nil {
		return err
	}
	start := time.Now()
	if err := wiped.Restart(ctx); err != nil {
		return err
	}
	if err := nodes.AwaitReady(ctx); err != nil {
		return err
	}
	fmt.Printf("an empty follower has caught up, and has a vote: %v\n", time.Since(start).Round(time.Millisecond))
	if err := errors.Join(printMemory("the leader", leader), printMemory("that follower", wiped)); err != nil {
		return err
	}
	if o.nodes > 3 {
		return nil
	}
	return checkHeir(ctx, o, c, nodes, wiped)
}

// checkHeir makes heir the leader of three nodes, since only the leader answers from its own locks, and checks those.
// While the third node is down, the log grows. So that one cannot win the election when it comes back.
func checkHeir(ctx context.Context, o options, c *tclink.Client, nodes rig.Cluster, heir *rig.Coordinator) error {
	leader, err := nodes.Leader(ctx)
	if err != nil {
		return err
	}
	if leader == heir {
		return checkLocks(ctx, o, c)
	}
	third := nodes.Without(leader).Without(heir)[0]
	third.Kill()
	claim := tclink.Claim{Resource: creditResource, Keys: keyRange(0, 1)}
	claim.XID, err = c.Begin(ctx, "hold", time.Hour)
	if err != nil {
		return err
	}
	if _, err := c.Register(ctx, protocol.BranchAT, claim, ""); err != nil {
		return err
	}
	leader.Kill()
	start := time.Now()
	if err := third.Restart(ctx); err != nil {
		return err
	}
	leader, err = nodes.Without(leader).Leader(ctx)
	if err != nil {
		return err
	}
	if leader != heir {
		return errors.New("a node won the election without the last lock")
	}
	fmt.Printf("it leads in place of the killed leader: %v\n", time.Since(start).Round(time.Millisecond))
	return checkLocks(ctx, o, c)
}
