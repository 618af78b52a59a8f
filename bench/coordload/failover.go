package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/seatamysql/seatamysql/bench/internal/rig"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

const (
	failoverClients = 4
	failoverPause   = 5 * time.Millisecond // between one client's transactions
)

// outage is a way to lose a node, and to get it back.
type outage struct {
	name   string
	signal syscall.Signal
	mend   func(context.Context, *rig.Coordinator) error
}

func measureFailovers(ctx context.Context, o options, dir string) error {
	ctx, cancel := context.WithTimeout(ctx, time.Duration(2*o.failovers)*time.Minute)
	defer cancel()
	nodes, err := rig.StartCluster(ctx, o.binary, dir, o.nodes)
	if err != nil {
		return err
	}
	defer nodes.Kill()
	var handler batcher
	go handler.run(ctx, o.commitDelay)
	tc, err := dial(ctx, o, nodes, &handler)
	if err != nil {
		return err
	}
	defer tc.Close()

	fmt.Printf("From the loss of the leader until each of %d clients has begun and committed a transaction, protocol %s\n", failoverClients, o.protocol)
	for _, kind := range []outage{
		{"killed", syscall.SIGKILL, func(ctx context.Context, node *rig.Coordinator) error {
			node.Kill()
			return node.Restart(ctx)
		}},
		{"frozen", syscall.SIGSTOP, func(_ context.Context, node *rig.Coordinator) error {
			return syscall.Kill(node.PID(), syscall.SIGCONT)
		}},
	} {
		gaps := make([]time.Duration, o.failovers)
		for try := range gaps {
			gaps[try], err = failOver(ctx, nodes, tc, kind)
			if err != nil {
				return fmt.Errorf("leader %s, try %d: %w", kind.name, try+1, err)
			}
		}
		slices.Sort(gaps)
		n := len(gaps)
		fmt.Printf("%s %d times: median %.2f s, best %.2f s, worst %.2f s\n",
			kind.name, n, (gaps[(n-1)/2]+gaps[n/2]).Seconds()/2, gaps[0].Seconds(), gaps[n-1].Seconds())
	}
	fmt.Println()
	return nil
}

// failOver strikes the leader under traffic, and returns the time until every client has committed again.
func failOver(ctx context.Context, nodes rig.Cluster, tc *tcclient.Client, kind outage) (time.Duration, error) {
	leader, err := nodes.Leader(ctx)
	if err != nil {
		return 0, err
	}
	struck := make(chan struct{})
	errs := make([]error, failoverClients)
	var clients sync.WaitGroup
	for i := range failoverClients {
		clients.Go(func() { errs[i] = commitUntilAfter(ctx, tc, struck) })
	}
	// By then the client is connected to every node again. The moment has no relation to the heartbeats.
	time.Sleep(time.Second + rand.N(250*time.Millisecond))
	start := time.Now()
	err = syscall.Kill(leader.PID(), kind.signal)
	close(struck)
	clients.Wait()
	gap := time.Since(start)
	return gap, errors.Join(err, errors.Join(errs...), kind.mend(ctx, leader))
}

// commitUntilAfter runs transactions until one commits that began after struck was closed.
func commitUntilAfter(ctx context.Context, tc *tcclient.Client, struck <-chan struct{}) error {
	for {
		var after bool
		select {
		case <-struck:
			after = true
		case <-time.After(failoverPause):
		}
		err := transfer(ctx, tc, "account:"+strconv.FormatUint(rand.Uint64(), 10))
		if err == nil && after || errors.Is(err, tm.ErrOutcomeUnknown) {
			return err
		}
		if ctx.Err() != nil {
			return errors.Join(ctx.Err(), err)
		}
	}
}
