package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/rig"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

const (
	crowdRamp    = 3 * time.Second // over which the crowd arrives
	crowdMinWait = 2 * time.Second // a waiter gives up after this to twice this, and comes back
	crowdHold    = 5 * time.Millisecond
	probeEvery   = 5 * time.Millisecond
)

// crowdShape is a way for waiters' keys to overlap. Key 0 is held throughout.
type crowdShape struct {
	name string
	keys func(waiter int) []int
}

func crowdShapes() []crowdShape {
	return []crowdShape{
		{"all want rows 0 and 1", func(int) []int { return []int{0, 1} }},
		{"each wants rows 0, i, i+1", func(i int) []int { return []int{0, i + 1, i + 2} }},
		{"each wants 4 of 20 rows", func(int) []int { return rand.Perm(20)[:4] }}, //nolint:gosec // a load
	}
}

// crowd keeps the lock queues full, and times transactions that have nothing to do with them.
type crowd struct {
	members, bystander *tclink.Client
	waiting, left      atomic.Int64
}

func measureCrowds(ctx context.Context, o options, dir string) error {
	fmt.Printf("An unrelated transaction every %v for %v, beside a crowd that waits for locks\n", probeEvery, o.crowdPeriod)
	fmt.Printf("%-26s %8s %14s %9s %9s %9s\n", "crowd", "waiting", "leaving a sec", "p50", "p99", "max")
	control := o
	control.waiters = 0
	if err := measureCrowd(ctx, control, filepath.Join(dir, "control"), crowdShape{name: "none"}); err != nil {
		return err
	}
	for i, shape := range crowdShapes() {
		if err := measureCrowd(ctx, o, filepath.Join(dir, "crowd"+strconv.Itoa(i)), shape); err != nil {
			return fmt.Errorf("%s: %w", shape.name, err)
		}
	}
	return nil
}

func measureCrowd(ctx context.Context, o options, dir string, shape crowdShape) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	p, err := rig.Start(ctx, o.binary, dir)
	if err != nil {
		return err
	}
	defer p.Kill()
	var c crowd
	var handler batcher
	go handler.run(ctx, o.commitDelay)
	for _, client := range []**tclink.Client{&c.members, &c.bystander} {
		*client, err = tclink.New(tclink.Config{Addrs: p.Addr, Protocol: o.protocol})
		if err != nil {
			return err
		}
		defer (*client).Close()
		(*client).Serve(debitResource, protocol.BranchAT, &handler)
	}
	if _, err := lockRows(ctx, c.members, "hot:0"); err != nil {
		return err
	}

	ctx, fail := context.WithCancelCause(ctx)
	var members sync.WaitGroup
	defer members.Wait()
	defer fail(nil)
	size := o.waiters + o.waiters/25 // some are between two waits at any time
	for i := range size {
		members.Go(func() {
			time.Sleep(crowdRamp * time.Duration(i) / time.Duration(size))
			for ctx.Err() == nil {
				if err := c.queueOnce(ctx, shape.keys(i)); err != nil {
					fail(err)
				}
			}
		})
	}
	if size > 0 {
		time.Sleep(crowdRamp + crowdRamp/10)
	}
	c.left.Store(0)
	latencies, waiting := c.probe(ctx, o.crowdPeriod, fail)
	if err := context.Cause(ctx); err != nil {
		return err
	}
	at := func(percent int) time.Duration {
		return latencies[(len(latencies)-1)*percent/100].Round(10 * time.Microsecond)
	}
	fmt.Printf("%-26s %8d %14.0f %9v %9v %9v\n", shape.name, waiting, float64(c.left.Load())/o.crowdPeriod.Seconds(), at(50), at(99), at(100))
	return nil
}

// lockRows begins a transaction and registers a branch with the keys.
func lockRows(ctx context.Context, client *tclink.Client, keys string) (xid string, err error) {
	xid, err = client.Begin(ctx, "crowd", time.Hour)
	if err == nil {
		_, err = client.Register(ctx, protocol.BranchAT, tclink.Claim{XID: xid, Resource: debitResource, Keys: keys}, "")
	}
	return xid, err
}

// queueOnce is one transaction of the crowd, which wins its rows or gives up.
func (c *crowd) queueOnce(ctx context.Context, rows []int) error {
	keys := make([]string, len(rows))
	for i, row := range rows {
		keys[i] = strconv.Itoa(row)
	}
	claim := tclink.Claim{Resource: debitResource, Keys: "hot:" + strings.Join(keys, ",")}
	claim.Wait = crowdMinWait + rand.N(crowdMinWait) //nolint:gosec // a load
	var err error
	claim.XID, err = c.members.Begin(ctx, "crowd", time.Hour)
	if err != nil {
		return err
	}
	c.waiting.Add(1)
	_, err = c.members.Register(ctx, protocol.BranchAT, claim, "")
	c.waiting.Add(-1)
	c.left.Add(1)
	end := protocol.GlobalRollback
	if err == nil {
		time.Sleep(crowdHold)
		end = protocol.GlobalCommit
	} else if !errors.Is(err, tclink.ErrConflict) {
		return err
	}
	_, _, err = c.members.End(ctx, end, claim.XID, 0)
	return err
}

// probe returns the sorted latencies, and the mean number of waiters. Each transaction is timed
// from when it was due, and none waits for the one before, so that a stall counts in full.
func (c *crowd) probe(ctx context.Context, period time.Duration, fail func(error)) (latencies []time.Duration, waiting int64) {
	latencies = make([]time.Duration, max(period/probeEvery, 1))
	var probes sync.WaitGroup
	start := time.Now()
	for i := range latencies {
		due := start.Add(time.Duration(i) * probeEvery)
		time.Sleep(time.Until(due))
		waiting += c.waiting.Load()
		probes.Go(func() {
			xid, err := lockRows(ctx, c.bystander, "calm:"+strconv.Itoa(i))
			if err == nil {
				_, _, err = c.bystander.End(ctx, protocol.GlobalCommit, xid, 0)
			}
			if err != nil {
				fail(err)
			}
			latencies[i] = time.Since(due)
		})
	}
	probes.Wait()
	slices.Sort(latencies)
	return latencies, waiting / int64(len(latencies))
}
