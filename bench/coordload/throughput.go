package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/rig"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

const (
	debitResource  = "mysql://127.0.0.1:3306/debit"
	creditResource = "mysql://127.0.0.1:3306/credit"
	samples        = 10
)

// batcher acknowledges branch commits in batches, as the driver does.
type batcher struct {
	mu        sync.Mutex
	pending   []func(error)
	committed atomic.Int64
}

func (b *batcher) Commit(_ context.Context, _ tclink.Branch, done func(error)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.pending = append(b.pending, done)
}

func (*batcher) Rollback(context.Context, tclink.Branch) error { return nil }

func (b *batcher) run(ctx context.Context, period time.Duration) {
	for ticks := time.Tick(period); ctx.Err() == nil; <-ticks {
		b.mu.Lock()
		batch := b.pending
		b.pending = nil
		b.mu.Unlock()
		for _, done := range batch {
			done(nil)
		}
		b.committed.Add(int64(len(batch)))
	}
}

// dial returns a client whose phase two goes to handler.
func dial(ctx context.Context, o options, nodes rig.Cluster, handler tclink.Handler) (*tcclient.Client, error) {
	tc, err := tcclient.Dial(ctx, nodes.Addrs(), tcclient.WithProtocol(o.protocol))
	if err != nil {
		return nil, err
	}
	(*tclink.Client)(tc).Serve(debitResource, protocol.BranchAT, handler)
	(*tclink.Client)(tc).Serve(creditResource, protocol.BranchAT, handler)
	return tc, nil
}

// transfer commits a transaction that locks key in two resources.
func transfer(ctx context.Context, tc *tcclient.Client, key string) error {
	return tm.Run(ctx, tc, "transfer", func(ctx context.Context) error {
		for _, resource := range [...]string{debitResource, creditResource} {
			claim := tclink.Claim{XID: tm.XID(ctx), Resource: resource, Keys: key, HoldsRows: true}
			if _, err := (*tclink.Client)(tc).Register(ctx, protocol.BranchAT, claim, ""); err != nil {
				return err
			}
		}
		return nil
	})
}

// load runs two-branch transactions.
type load struct {
	pace      time.Duration // between the starts of one client's transactions; zero is no limit
	finished  atomic.Int64
	latencies [10_000]atomic.Int64 // in steps of latencyStep
}

const latencyStep = 20 * time.Microsecond

func (l *load) client(ctx context.Context, tc *tcclient.Client, number int, until time.Time) error {
	prefix := "account:" + strconv.Itoa(number) + "_"
	for i, first := 0, time.Now(); time.Now().Before(until); i++ {
		time.Sleep(time.Until(first.Add(time.Duration(i) * l.pace)))
		start := time.Now()
		if err := transfer(ctx, tc, prefix+strconv.Itoa(i)); err != nil {
			return err
		}
		l.latencies[min(int(time.Since(start)/latencyStep), len(l.latencies)-1)].Add(1)
		l.finished.Add(1)
	}
	return nil
}

func (l *load) percentile(percent int64) time.Duration {
	left, i := l.finished.Load()*percent/100, 0
	for ; left > 0; i++ {
		left -= l.latencies[i].Load()
	}
	return time.Duration(i) * latencyStep
}

func measureThroughput(ctx context.Context, o options, dir string) error {
	ctx, cancel := context.WithTimeout(ctx, o.duration+time.Minute)
	defer cancel()
	nodes, err := rig.StartCluster(ctx, o.binary, dir, o.nodes)
	if err != nil {
		return err
	}
	defer nodes.Kill()
	var handler batcher
	go handler.run(ctx, o.commitDelay)
	clients := make([]*tcclient.Client, o.connections)
	for i := range clients {
		clients[i], err = dial(ctx, o, nodes, &handler)
		if err != nil {
			return err
		}
		defer clients[i].Close()
	}

	fmt.Printf("Two-branch transactions: %d clients on %d connections, protocol %s\n", o.clients, o.connections, o.protocol)
	var l load
	if o.rate > 0 {
		l.pace = time.Duration(o.clients) * time.Second / time.Duration(o.rate)
	}
	var wg sync.WaitGroup
	errs := make([]error, o.clients)
	start, stolen := time.Now(), rig.WatchSteal()
	for i := range o.clients {
		wg.Go(func() { errs[i] = l.client(ctx, clients[i%len(clients)], i, start.Add(o.duration)) })
	}
	err = sample(ctx, nodes, &l, o.duration)
	wg.Wait()
	elapsed, total := time.Since(start), l.finished.Load()
	if err := cmp.Or(cmp.Or(errs...), err); err != nil {
		return err
	}
	for handler.committed.Load() < 2*total {
		time.Sleep(o.commitDelay)
		if ctx.Err() != nil {
			return fmt.Errorf("phase two reached %d of %d branches", handler.committed.Load(), 2*total)
		}
	}
	if total == 0 {
		return errors.New("no transaction finished")
	}
	fmt.Printf("throughput: %.0f a second; p50 %v, p99 %v\n", float64(total)/elapsed.Seconds(), l.percentile(50), l.percentile(99))
	fmt.Printf("the hypervisor took %.0f%% of the processors' time\n", 100*stolen())
	fmt.Printf("CPU for each: coordinator %v, load generator %v\n\n", rig.CPU(nodes.PIDs()...)/time.Duration(total), rig.CPU(os.Getpid())/time.Duration(total))
	return nil
}

func sample(ctx context.Context, nodes rig.Cluster, l *load, duration time.Duration) error {
	fmt.Printf("%8s %12s%s\n", "time", "per second", strings.Repeat("  memory MB  disk MB", len(nodes)))
	start := time.Now()
	before, beforeAt := int64(0), start
	for i := range samples {
		select {
		case <-time.After(time.Until(start.Add(duration * time.Duration(i+1) / samples))):
		case <-ctx.Done():
			return ctx.Err()
		}
		var usage strings.Builder
		for _, node := range nodes {
			memory, _, memoryErr := rig.Memory(node.PID())
			disk, diskErr := node.DiskMB()
			if err := errors.Join(memoryErr, diskErr); err != nil {
				return err
			}
			fmt.Fprintf(&usage, " %10.0f %8.0f", memory, disk)
		}
		count, now := l.finished.Load(), time.Now()
		fmt.Printf("%7.1fs %12.0f%s\n", now.Sub(start).Seconds(), float64(count-before)/now.Sub(beforeAt).Seconds(), usage.String())
		before, beforeAt = count, now
	}
	return nil
}
