package main

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/seatamysql/seatamysql/bench/internal/tpcc"
	"github.com/seatamysql/seatamysql/bench/internal/workload"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/tm"
)

// transaction has its input drawn, and can be attempted again.
type transaction struct {
	attempt func(context.Context) error
	// entry is what its commit adds to the ledger.
	entry workload.Ledger
}

// source draws the transactions of one client.
type source func() transaction

func (c contender) run(ctx context.Context, j workload.Job) (workload.Tally, error) {
	w := j.Workload
	for _, db := range c.dbs {
		db.SetMaxOpenConns(w.Pool)
		db.SetMaxIdleConns(256)
	}
	sources := make([]source, j.Clients)
	switch {
	case w.TPCC == nil:
		for i := range sources {
			sources[i] = c.drawKeys(w)
		}
	case c.shop == nil:
		return workload.Tally{}, errors.New("this contender cannot run TPC-C")
	default:
		deck := tpcc.NewDeck(w.TPCC.Mix)
		for i := range sources {
			sources[i] = c.drawInputs(deck, tpcc.NewTerminal(w.TPCC.Size, i, rand.Uint64()))
		}
	}
	return runClients(ctx, sources, j.Duration)
}

func (c contender) drawKeys(w *workload.Workload) source {
	return func() transaction {
		d := workload.Draw{A: 1 + rand.Int64N(int64(w.Keys)), B: 1 + rand.Int64N(int64(w.Keys)), RollBack: rand.IntN(100) < w.Rollbacks}
		return transaction{
			attempt: func(ctx context.Context) error { return c.branches(ctx, w, d) },
			entry:   workload.Ledger{Commits: 1, SumA: d.A, SumB: d.B},
		}
	}
}

func (c contender) drawInputs(deck *tpcc.Deck, terminal *tpcc.Terminal) source {
	return func() transaction {
		in := terminal.Draw(deck.Deal())
		t := transaction{attempt: func(ctx context.Context) error { return c.shop(ctx, in) }}
		switch in.Kind {
		case tpcc.NewOrder:
			t.entry.NewOrders = 1
		case tpcc.Payment:
			t.entry.Payments = 1
		}
		return t
	}
}

// runClients runs a closed loop on each source, and stops them all at the first failure.
func runClients(ctx context.Context, sources []source, duration time.Duration) (total workload.Tally, err error) {
	// The drivers watch a context that can end, which an application's usually can.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var mu sync.Mutex
	var clients sync.WaitGroup
	start := time.Now()
	for _, next := range sources {
		clients.Go(func() {
			own, failure := next.loop(ctx, start.Add(duration))
			mu.Lock()
			defer mu.Unlock()
			if err = cmp.Or(err, failure); err != nil {
				cancel()
			}
			total.Ledger.Add(own.Ledger)
			total.Setbacks.Add(own.Setbacks)
			total.Latencies = append(total.Latencies, own.Latencies...)
		})
	}
	clients.Wait()
	total.Elapsed = time.Since(start)
	return total, err
}

func (next source) loop(ctx context.Context, until time.Time) (own workload.Tally, _ error) {
	for more := true; more; more = time.Now().Before(until) {
		t := next()
		start := time.Now()
		switch err := t.finish(ctx, &own.Setbacks); {
		case err == nil:
			own.Ledger.Add(t.entry)
		case wasAsked(err):
			own.Asked++
		default:
			return own, err
		}
		own.Latencies = append(own.Latencies, time.Since(start))
	}
	return own, nil
}

// finish attempts the transaction until it ends for another reason than a lost lock.
func (t transaction) finish(ctx context.Context, setbacks *workload.Setbacks) error {
	for first := true; ; first = false {
		start := time.Now()
		err := t.attempt(ctx)
		if !lostLock(err) {
			return err
		}
		setbacks.Aborted++
		if first {
			setbacks.Retried++
		}
		// No error tells a global lock's timeout from other conflicts. The time can only count too many.
		if time.Since(start) >= workload.LockWait || hasNumber(err, lockWaitTimeout) {
			setbacks.TimedOut++
		}
	}
}

// The server's errors.
const (
	lockWaitTimeout = 1205
	deadlock        = 1213
)

func hasNumber(err error, number uint16) bool {
	server, ok := errors.AsType[*mysql.MySQLError](err)
	return ok && server.Number == number
}

func lostLock(err error) bool {
	lost := errors.Is(err, lock.ErrConflict) || hasNumber(err, deadlock) || hasNumber(err, lockWaitTimeout)
	return lost && !errors.Is(err, tm.ErrRollbackFailed)
}

func wasAsked(err error) bool {
	asked := errors.Is(err, errAsked) || errors.Is(err, tpcc.ErrUnusedItem)
	return asked && !errors.Is(err, tm.ErrRollbackFailed)
}
