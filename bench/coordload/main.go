// Command coordload measures the coordinator alone, as its own process: throughput,
// memory and disk over time, the memory of a million locks, the restart from
// them, and latency beside a crowd of waiters. It runs on Linux, uses only loopback, and stops by itself.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/rig"
)

type options struct {
	binary, dir, protocol      string
	duration, commitDelay      time.Duration
	clients, connections, rate int
	locks, locksInEachBranch   int
	waiters                    int
}

func main() {
	var o options
	flag.StringVar(&o.binary, "seata-tc", "", "the coordinator's binary (default: build it)")
	flag.StringVar(&o.dir, "dir", "", "where to put the data directories (default: the temporary directory)")
	flag.StringVar(&o.protocol, "protocol", "auto", "auto, grpc or tcp")
	flag.DurationVar(&o.duration, "duration", 20*time.Second, "of the throughput run; 0 skips it")
	flag.DurationVar(&o.commitDelay, "commit-delay", 100*time.Millisecond, "how often branch commits are acknowledged, as by the driver's batched deletes")
	flag.IntVar(&o.clients, "clients", 128, "transactions at a time")
	flag.IntVar(&o.rate, "rate", 0, "transactions a second; 0 is as many as it can")
	flag.IntVar(&o.connections, "connections", 2, "that the clients share")
	flag.IntVar(&o.locks, "locks", 1_000_000, "to hold and restart from; 0 skips it")
	flag.IntVar(&o.locksInEachBranch, "branch-keys", 100, "locks in each branch; each branch has a transaction of its own")
	flag.IntVar(&o.waiters, "waiters", 5000, "that queue for locks beside unrelated transactions; 0 skips it")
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
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	dir, err := os.MkdirTemp(o.dir, "coordload")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	if o.binary == "" {
		if o.binary, err = rig.Build(ctx, dir); err != nil {
			return err
		}
	}
	if o.duration > 0 {
		if err := measureThroughput(ctx, o, filepath.Join(dir, "throughput")); err != nil {
			return err
		}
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
