package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/rig"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

const (
	lockTakers = 32
	firstKey   = 1_000_000_000 // so that every key has ten digits
	lockChecks = 1000
)

func measureLocks(ctx context.Context, o options, dir string) error {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Minute)
	defer cancel()
	fmt.Printf("%d locks, %d in each transaction\n", o.locks, o.locksInEachBranch)
	if err := withProcess(ctx, o, dir, "held", takeLocks); err != nil {
		return err
	}
	start := time.Now()
	return withProcess(ctx, o, dir, "restored", func(ctx context.Context, o options, c *tclink.Client) error {
		if err := c.Ready(ctx); err != nil {
			return err
		}
		fmt.Printf("restart after kill -9: %v\n", time.Since(start).Round(time.Millisecond))
		return checkLocks(ctx, o, c)
	})
}

// withProcess runs work against a coordinator, reports its memory, and kills it.
func withProcess(ctx context.Context, o options, dir, label string, work func(context.Context, options, *tclink.Client) error) error {
	p, err := rig.Start(ctx, o.binary, dir)
	if err != nil {
		return err
	}
	defer p.Kill()
	c, err := tclink.New(tclink.Config{Addrs: p.Addr, Protocol: o.protocol})
	if err != nil {
		return err
	}
	defer c.Close()
	if err := work(ctx, o, c); err != nil {
		return err
	}
	return printMemory(label, p)
}

func printMemory(label string, p *rig.Coordinator) error {
	now, peak, err := rig.Memory(p.PID())
	if err == nil {
		fmt.Printf("%s: %.0f MB resident, %.0f MB at the peak\n", label, now, peak)
	}
	return err
}

func keyRange(from, to int) string {
	keys := []byte("account:")
	for key := from; key < to; key++ {
		keys = append(strconv.AppendInt(keys, int64(firstKey+key), 10), ',')
	}
	return string(keys[:len(keys)-1])
}

func takeLocks(ctx context.Context, o options, c *tclink.Client) error {
	var wg sync.WaitGroup
	errs := make([]error, lockTakers)
	for i := range lockTakers {
		wg.Go(func() {
			for from := i * o.locksInEachBranch; from < o.locks && errs[i] == nil; from += lockTakers * o.locksInEachBranch {
				claim := tclink.Claim{Resource: debitResource, Keys: keyRange(from, min(from+o.locksInEachBranch, o.locks))}
				claim.XID, errs[i] = c.Begin(ctx, "hold", time.Hour)
				if errs[i] == nil {
					_, errs[i] = c.Register(ctx, protocol.BranchAT, claim, "")
				}
			}
		})
	}
	wg.Wait()
	return cmp.Or(errs...)
}

// checkLocks makes sure that a sample of the locks, with the first and the last, is still held.
func checkLocks(ctx context.Context, o options, c *tclink.Client) error {
	for i := range lockChecks + 1 {
		key := i * (o.locks - 1) / lockChecks
		if err := c.Check(ctx, tclink.Claim{Resource: debitResource, Keys: keyRange(key, key+1)}); !errors.Is(err, tclink.ErrConflict) {
			return errors.Join(fmt.Errorf("lock %d was lost", key), err)
		}
	}
	return nil
}
