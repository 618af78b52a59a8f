// Command coordload measures the coordinator alone, as its own process: throughput,
// memory and disk over time, the memory of a million locks, the restart from
// them, and latency beside a crowd of waiters. Of a cluster it measures the first three,
// a wiped node's catching up, and how soon commits resume after the loss of the leader.
// It runs on Linux, uses only loopback, and stops by itself.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/rig"
)

type options struct {
	binary, dir, protocol      string
	duration, commitDelay      time.Duration
	crowdPeriod                time.Duration
	clients, connections, rate int
	locks, locksInEachBranch   int
	waiters                    int
	nodes, failovers           int
}

func main() {
	var o options
	flag.StringVar(&o.binary, "seata-tc", "", "the coordinator's binary (default: build it)")
	flag.StringVar(&o.dir, "dir", "", "where to put the data directories (default: the temporary directory)")
	flag.StringVar(&o.protocol, "protocol", "auto", "auto, grpc or tcp")
	flag.DurationVar(&o.duration, "duration", 20*time.Second, "of the throughput run; 0 skips it")
	flag.DurationVar(&o.commitDelay, "commit-delay", 100*time.Millisecond, "how often branch commits are acknowledged, as by the driver's batched deletes")
	flag.DurationVar(&o.crowdPeriod, "crowd-period", 8*time.Second, "for which latency is measured beside each crowd of waiters")
	flag.IntVar(&o.clients, "clients", 128, "transactions at a time")
	flag.IntVar(&o.rate, "rate", 0, "transactions a second; 0 is as many as it can")
	flag.IntVar(&o.connections, "connections", 2, "that the clients share")
	flag.IntVar(&o.locks, "locks", 1_000_000, "to hold, and to restart or catch up from; 0 skips it")
	flag.IntVar(&o.locksInEachBranch, "branch-keys", 100, "locks in each branch; each branch has a transaction of its own")
	flag.IntVar(&o.waiters, "waiters", 5000, "that queue for locks beside unrelated transactions, on one node; 0 skips it")
	flag.IntVar(&o.nodes, "nodes", 1, "1, or a cluster of 3 or 5")
	flag.IntVar(&o.failovers, "failovers", 20, "how often a cluster's leader is killed, and how often frozen; 0 skips it")
	flag.Parse()
	if err := run(o); err != nil {
		fmt.Fprintln(os.Stderr, "coordload:", err)
		os.Exit(1)
	}
}

func run(o options) error {
	if min(o.clients, o.connections, o.locksInEachBranch) < 1 || o.commitDelay <= 0 {
		return errors.New("-clients, -connections, -branch-keys and -commit-delay must be positive")
	}
	if !slices.Contains([]int{1, 3, 5}, o.nodes) {
		return errors.New("-nodes must be 1, 3 or 5")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	dir, err := os.MkdirTemp(o.dir, "coordload")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	rig.WarnIfInMemory(dir)
	if o.binary == "" {
		o.binary, err = rig.Build(ctx, dir)
		if err != nil {
			return err
		}
	}
	if o.duration > 0 {
		if err := measureThroughput(ctx, o, filepath.Join(dir, "throughput")); err != nil {
			return err
		}
	}
	if o.nodes > 1 {
		return measureRecovery(ctx, o, dir)
	}
	if o.waiters > 0 {
		if err := measureCrowds(ctx, o, dir); err != nil {
			return err
		}
	}
	if o.locks > 0 {
		return measureLocks(ctx, o, filepath.Join(dir, "locks"))
	}
	return nil
}

// measureRecovery measures how a cluster gets over the loss of a node.
func measureRecovery(ctx context.Context, o options, dir string) error {
	if o.failovers > 0 {
		if err := measureFailovers(ctx, o, filepath.Join(dir, "failovers")); err != nil {
			return err
		}
	}
	if o.locks > 0 {
		return measureCatchUp(ctx, o, filepath.Join(dir, "locks"))
	}
	return nil
}
