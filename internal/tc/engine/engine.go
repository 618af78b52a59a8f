// Package engine is the coordinator's state machine: transactions, locks and
// phase two. One mutex guards all of it, and nothing blocks under that mutex:
// replies are queued on connections, and changes are queued for the disk.
package engine

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/seatamysql/seatamysql/internal/tc/store"
)

// tick is the period of timeouts, retries, and writes that nobody waits for.
const tick = 100 * time.Millisecond

// Limits bound what clients can make the coordinator hold. A zero field has its default.
type Limits struct {
	Transactions  int // that have not ended
	Locks         int // held or reserved
	KeysPerBranch int
}

// The default limits.
const (
	DefaultTransactions  = 100_000
	DefaultLocks         = 10_000_000
	DefaultKeysPerBranch = 2_000_000
)

// The fixed limits.
const (
	maxBranches  = 100_000 // in a transaction
	maxWaiters   = 10_000
	maxHeldBytes = 1 << 30 // of lock keys and branch data, those of waiters included
	maxData      = 1 << 20 // of a branch
	maxListeners = 64      // for the end of a transaction
)

// The fixed limits that a follower keeps to for its leader.
const (
	MaxName      = 512    // bytes of a transaction's, application's or resource's name
	MaxResources = 10_000 // on a connection
)

// ErrClusterDirectory refuses to serve alone from the directory of a cluster's node, whose
// fellows may be granting the same locks.
var ErrClusterDirectory = errors.New(`the directory belongs to a node of a cluster: give it its peers, or if the cluster is gone for good, run "seata-tc cluster dissolve"`)

// Config configures an Engine.
type Config struct {
	Dir    string
	Limits Limits
	Logger *slog.Logger
	// DeliveryTimeout is how long a phase-two request may go unanswered before it
	// is sent again. The default is 30 seconds.
	DeliveryTimeout time.Duration
	// ViewLife is how long a view may stay open. The default is a minute.
	ViewLife time.Duration
	FS       vfs.FS // nil is the real file system
}

// Engine is a running coordinator without its network side.
type Engine struct {
	config    Config
	log       *slog.Logger
	store     Store
	quorum    Quorum // nil on a single coordinator
	stop      chan struct{}
	probes    chan probe
	backlog   chan struct{} // starts backlogLoop
	loops     sync.WaitGroup
	closeOnce func() error

	mu           sync.Mutex
	journal      journal
	ids          ids
	leases       leases
	outcomes     outcomes
	transactions map[int64]*transaction // the live ones, but for held.parked
	locks        lockTable
	servers      map[string][]*Peer // by resource
	views        views
	held         heldCommits
	guests       guestBook
	heldBytes    int
	backlogged   bool // backlogLoop has the work on the queues
	handingOver  bool // see PrepareHandover
	stats        Stats
}

// Open restores the state in config.Dir and resumes its work.
func Open(config Config) (*Engine, error) {
	s, state, err := store.Open(config.Dir, config.FS, cmp.Or(config.Logger, slog.New(slog.DiscardHandler)))
	if err != nil {
		return nil, err
	}
	if state.Node[store.NodeMembership] != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", config.Dir, ErrClusterDirectory), s.Close())
	}
	return resume(config, state, s, nil)
}

// Lead resumes the work in state as a cluster's leader. The engine serves for one term: its memory
// runs ahead of the log, so it is of no use once quorum has failed.
func Lead(config Config, state *store.State, quorum Quorum) (*Engine, error) {
	return resume(config, state, quorum, quorum)
}

func resume(config Config, state *store.State, s Store, quorum Quorum) (*Engine, error) {
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	config.DeliveryTimeout = cmp.Or(config.DeliveryTimeout, 30*time.Second)
	config.ViewLife = cmp.Or(config.ViewLife, defaultViewLife)
	config.Limits = Limits{
		Transactions:  cmp.Or(config.Limits.Transactions, DefaultTransactions),
		Locks:         cmp.Or(config.Limits.Locks, DefaultLocks),
		KeysPerBranch: cmp.Or(config.Limits.KeysPerBranch, DefaultKeysPerBranch),
	}
	e := &Engine{
		config: config, log: config.Logger, store: s, quorum: quorum, stop: make(chan struct{}),
		probes: make(chan probe), backlog: make(chan struct{}, 1),
		journal:      journal{batch: new(store.Batch), wake: make(chan struct{}, 1), stopped: make(chan struct{})},
		transactions: map[int64]*transaction{},
		locks:        lockTable{tables: map[tableKey]*table{}, waiters: map[*waiter]struct{}{}},
		servers:      map[string][]*Peer{},
		leases:       newLeases(),
		views:        newViews(),
		held:         heldCommits{parked: map[int64]*transaction{}, wake: make(chan struct{}, 1)},
		guests:       newGuestBook(),
	}
	e.closeOnce = sync.OnceValue(e.close)
	e.restore(state)
	raised := make(chan struct{})
	e.raiseCeiling()
	e.afterSync(func() { close(raised) })
	go s.Guard(e.writeLoop)
	e.loops.Go(e.tickLoop)
	e.loops.Go(e.backlogLoop)
	e.loops.Go(e.releaseLoop)
	select {
	case <-raised:
		return e, nil
	case <-s.Failed():
		return nil, e.Close()
	}
}

func (e *Engine) restore(state *store.State) {
	if state.Meta.Ceiling == 0 {
		e.log.Warn(`the data directory is empty, so this is a NEW store that knows no transactions; unless this is the first start, `+
			`stop and check the directory, or run "seata-tc doctor" on each database to find the transactions that were cut off`, "data", e.config.Dir)
	}
	e.ids = newIDs(state, time.Now())
	e.outcomes = newOutcomes(state.Pages, cmp.Or(state.Meta.Horizon, e.ids.next))
	for _, record := range state.Transactions {
		t := &transaction{Transaction: record, stored: true}
		t.durable = !t.open()
		e.transactions[t.ID] = t
	}
	for _, record := range state.Branches {
		t := e.transactions[record.TransactionID]
		if b := e.addBranch(t, record); !t.Decision.IsCommit() {
			e.locks.take(&b.hold)
		}
	}
	e.guests.restore(e.transactions, state.Branches)
	if len(e.transactions) > 0 {
		e.log.Info("restored unfinished transactions", "transactions", len(e.transactions), "locks", e.locks.count)
	}
}

func (e *Engine) tickLoop() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case p := <-e.probes:
			e.admitProbe(p)
			continue
		case <-e.stop:
			return
		}
		e.mu.Lock()
		now := time.Now()
		e.expireViews(now)
		e.expireLeases(now)
		for _, t := range e.transactions {
			e.expire(t, now)
			e.drive(t, now)
		}
		e.journal.flushIfStale(now)
		e.unlock()
	}
}

// Failed is closed when the store cannot be written. From then on nothing that
// needs the disk is acknowledged, and Close returns the cause.
func (e *Engine) Failed() <-chan struct{} { return e.store.Failed() }

// Close writes what is queued and releases the store. Disconnect all peers first.
func (e *Engine) Close() error { return e.closeOnce() }

func (e *Engine) close() error {
	close(e.stop)
	e.loops.Wait()
	select {
	case <-e.journal.stopped:
	case <-e.store.Failed():
	}
	return e.store.Close()
}
