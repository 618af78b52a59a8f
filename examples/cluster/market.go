package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"time"

	_ "github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/examples/internal/shop"
	"github.com/seatamysql/seatamysql/examples/internal/stage"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

const (
	tills = 4 // purchases at a time

	openingStock   = 10_000_000
	openingBalance = 1_000_000
	// tooMany teapots are in stock, and cost more than the customer has: the purchase fails at its last step.
	tooMany = openingBalance/shop.Price + 1
)

// market is the shop's application. Only the list of addresses tells it of the cluster.
type market struct {
	dbs map[string]*sql.DB
	tc  *tcclient.Client
}

func openMarket(ctx context.Context, s *stage.Stage, peers string) (_ *market, err error) {
	m := &market{dbs: map[string]*sql.DB{}}
	defer func() {
		if err != nil {
			m.close()
		}
	}()
	fill := map[string][]string{
		"stock":   {fmt.Sprint("UPDATE stock SET count = ", openingStock)},
		"account": {fmt.Sprint("UPDATE account SET balance = ", openingBalance)},
	}
	for _, name := range shop.Tables() {
		dsn, err := s.Database(ctx, name, append(shop.Setup(name), fill[name]...)...)
		if err != nil {
			return nil, err
		}
		db, err := sql.Open("seata-mysql", dsn+"?seataTC="+peers)
		if err != nil {
			return nil, err
		}
		m.dbs[name] = db
		if err := undo.Migrate(ctx, db); err != nil {
			return nil, err
		}
	}
	m.tc, err = tcclient.Dial(ctx, peers)
	return m, err
}

func (m *market) close() {
	for _, db := range m.dbs {
		_ = db.Close() // the databases are dropped next
	}
	if m.tc != nil {
		_ = m.tc.Close()
	}
}

func (m *market) buy(ctx context.Context, p shop.Purchase) error {
	return tm.Run(ctx, m.tc, "purchase", func(ctx context.Context) error {
		if err := shop.AddOrder(ctx, m.dbs["orders"], p); err != nil {
			return err
		}
		if err := shop.TakeStock(ctx, m.dbs["stock"], p); err != nil {
			return err
		}
		return shop.Charge(ctx, m.dbs["account"], p.Customer, p.Count*shop.Price)
	})
}

// receipts is what the customers were told.
type receipts struct {
	committed, teapots int
	declined           int // for lack of money
	cutOff             int // rolled back for another reason, such as the loss of the leader
	unknown            int
	longestPause       time.Duration
}

func (r receipts) String() string {
	return fmt.Sprintf("So far %d committed, %d rolled back for lack of money, %d cut off and rolled back, %d unknown.",
		r.committed, r.declined, r.cutOff, r.unknown)
}

// trade is customers who buy until they are stopped.
type trade struct {
	ctx     context.Context
	closing context.CancelFunc
	running sync.WaitGroup

	mu         sync.Mutex
	told       receipts
	lastCommit time.Time
	lastError  error
}

func (m *market) startTrade(ctx context.Context) *trade {
	open, closing := context.WithCancel(ctx)
	t := &trade{ctx: ctx, closing: closing}
	for range tills {
		t.running.Go(func() {
			for i := 1; open.Err() == nil; i++ {
				p := shop.Teapots(1 + i%3)
				if i%5 == 0 {
					p.Count = tooMany
				}
				t.record(p, m.buy(ctx, p))
				time.Sleep(20 * time.Millisecond)
			}
		})
	}
	return t
}

func (t *trade) record(p shop.Purchase, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case err == nil:
		t.told.committed++
		t.told.teapots += p.Count
		if !t.lastCommit.IsZero() {
			t.told.longestPause = max(t.told.longestPause, time.Since(t.lastCommit))
		}
		t.lastCommit = time.Now()
	case errors.Is(err, tm.ErrOutcomeUnknown):
		t.told.unknown++
	case errors.Is(err, shop.ErrNoMoney):
		t.told.declined++
	default:
		t.told.cutOff++
		t.lastError = err
	}
}

func (t *trade) receipts() receipts {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.told
}

// awaitCommits returns when that many more purchases have committed.
func (t *trade) awaitCommits(more int) error {
	for goal := t.receipts().committed + more; t.receipts().committed < goal; time.Sleep(5 * time.Millisecond) {
		if t.ctx.Err() != nil {
			t.stop()
			return fmt.Errorf("waiting for purchases to commit: %w", errors.Join(t.ctx.Err(), t.lastError))
		}
	}
	return nil
}

// stop lets each purchase that has begun come to its end.
func (t *trade) stop() {
	t.closing()
	t.running.Wait()
}
