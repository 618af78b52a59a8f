package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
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
		err := tm.Run(ctx, tc, "transfer", func(ctx context.Context) error {
			for _, resource := range [...]string{debitResource, creditResource} {
				claim := tclink.Claim{XID: tm.XID(ctx), Resource: resource, Keys: prefix + strconv.Itoa(i), HoldsRows: true}
				if _, err := (*tclink.Client)(tc).Register(ctx, protocol.BranchAT, claim, ""); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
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
	p, err := rig.Start(ctx, o.binary, dir)
	if err != nil {
		return err
	}
	defer p.Kill()
	var handler batcher
	go handler.run(ctx, o.commitDelay)
	clients := make([]*tcclient.Client, o.connections)
	for i := range clients {
		if clients[i], err = tcclient.Dial(ctx, p.Addr, tcclient.WithProtocol(o.protocol)); err != nil {
			return err
		}
		defer clients[i].Close()
		(*tclink.Client)(clients[i]).Serve(debitResource, protocol.BranchAT, &handler)
		(*tclink.Client)(clients[i]).Serve(creditResource, protocol.BranchAT, &handler)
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
	err = sample(ctx, p, &l, o.duration)
	wg.Wait()
	elapsed, total := time.Since(start), l.finished.Load()
	if err := cmp.Or(cmp.Or(errs...), err); err != nil {
		return err
	}
	for handler.committed.Load() < 2*total {
		if time.Sleep(o.commitDelay); ctx.Err() != nil {
			return fmt.Errorf("phase two reached %d of %d branches", handler.committed.Load(), 2*total)
		}
	}
	if total == 0 {
		return errors.New("no transaction finished")
	}
	fmt.Printf("throughput: %.0f a second; p50 %v, p99 %v\n", float64(total)/elapsed.Seconds(), l.percentile(50), l.percentile(99))
	fmt.Printf("the hypervisor took %.0f%% of the processors' time\n", 100*stolen())
	fmt.Printf("CPU for each: coordinator %v, load generator %v\n\n", rig.CPU(p.PID())/time.Duration(total), rig.CPU(os.Getpid())/time.Duration(total))
	return nil
}

func sample(ctx context.Context, p *rig.Coordinator, l *load, duration time.Duration) error {
	fmt.Printf("%8s %12s %10s %8s\n", "time", "per second", "memory MB", "disk MB")
	start := time.Now()
	before, beforeAt := int64(0), start
	for i := range samples {
		select {
		case <-time.After(time.Until(start.Add(duration * time.Duration(i+1) / samples))):
		case <-ctx.Done():
			return ctx.Err()
		}
		memory, _, memoryErr := rig.Memory(p.PID())
		disk, diskErr := p.DiskMB()
		if err := errors.Join(memoryErr, diskErr); err != nil {
			return err
		}
		count, now := l.finished.Load(), time.Now()
		fmt.Printf("%7.1fs %12.0f %10.0f %8.0f\n", now.Sub(start).Seconds(), float64(count-before)/now.Sub(beforeAt).Seconds(), memory, disk)
		before, beforeAt = count, now
	}
	return nil
}
