package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/raft/v3/raftpb"

	"github.com/seatamysql/seatamysql/internal/tc/store"
)

// inboxSize bounds the messages that wait for the loop, and those that wait for each peer.
const inboxSize = 1024

var errStopping = errors.New("the node is stopping")

// Node is one coordinator of a cluster.
type Node struct {
	config Config
	log    *slog.Logger
	id     uint64
	store  *store.Store
	peers  *peers
	// wasSingle says that the directory has served as a single coordinator's.
	wasSingle bool

	ctx       context.Context // its cause says why the node stopped
	stop      context.CancelCauseFunc
	running   sync.WaitGroup
	closeOnce func() error

	calls chan func(*loop)
	inbox chan *raftpb.Message

	changing     chan struct{} // holds a token while the leader changes the roster
	stalledTicks atomic.Int64  // since the loop last turned
	stuckEngines atomic.Int64  // that were given up, and have not closed

	mu      sync.Mutex
	view    view
	changed chan struct{}     // closed and replaced when the leader or the roster changes
	addrs   map[uint64]string // of the nodes that have called, for a node that has no roster yet
}

// Start opens the data directory, and looks for the node's peers in the background. They find it
// once Routes is served. What they alone can show to be wrong stops the node later; see Done.
func Start(config Config) (*Node, error) {
	config, err := config.normalize()
	if err != nil {
		return nil, err
	}
	config.Engine.Logger = cmp.Or(config.Engine.Logger, slog.New(slog.DiscardHandler))
	s, state, err := store.Open(config.Engine.Dir, config.Engine.FS, config.Engine.Logger)
	if err != nil {
		return nil, err
	}
	stored, err := readRecords(state)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open the data directory %s: %w", config.Engine.Dir, err), s.Close())
	}
	n := &Node{
		config: config, log: config.Engine.Logger, store: s,
		id:        cmp.Or(stored.id, 1+rand.Uint64N(1<<62)),
		wasSingle: state.Meta.Ceiling != 0 && stored.membership.Cluster == "",
		calls:     make(chan func(*loop)), inbox: make(chan *raftpb.Message, inboxSize),
		changing: make(chan struct{}, 1), changed: make(chan struct{}), addrs: map[uint64]string{},
		view: view{cluster: stored.membership.Cluster, roster: stored.checkpoint.Roster},
	}
	n.peers = newPeers(n)
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	n.closeOnce = sync.OnceValue(n.close)
	if err := n.vetDirectory(stored); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	identified := make(chan struct{})
	n.running.Go(func() { s.Guard(func() error { return n.run(stored, identified) }) })
	n.running.Go(func() {
		select {
		case <-s.Failed():
			n.stop(s.Err())
		case <-n.ctx.Done():
		}
	})
	select {
	case <-identified:
		return n, nil
	case <-n.ctx.Done():
		return nil, n.Close()
	}
}

// run is the only goroutine that writes the store. An error that it returns fails the store.
func (n *Node) run(stored records, identified chan<- struct{}) (err error) {
	if stored.id == 0 {
		var b store.Batch
		b.PutNodeRecord(store.NodeID, encode(n.id))
		if err := n.store.Commit(&b); err != nil {
			return err
		}
	}
	close(identified)
	if stored.membership.Cluster == "" {
		stored, err = n.enrol()
		if err != nil || n.ctx.Err() != nil {
			return err
		}
	}
	l, err := newLoop(n, stored)
	if err != nil {
		return err
	}
	n.running.Go(n.watchLoop)
	n.running.Go(n.watchPeers)
	return l.run()
}

// Addr returns the address at which the node's peers reach it.
func (n *Node) Addr() string { return n.config.Addr }

// Done is closed when the node has stopped working, by Close or by itself. Close returns the cause.
func (n *Node) Done() <-chan struct{} { return n.ctx.Done() }

// Resign hands the lead to another node, if this one has it, so that stopping costs no election timeout
// and no transaction. Routes must still be served.
func (n *Node) Resign() { n.handOver(n.ctx) }

// handOver returns when another node leads, or if none can.
func (n *Node) handOver(ctx context.Context) {
	leader := n.Leader()
	if leader == nil || leader.Engine == nil {
		return
	}
	storing, cancel := context.WithTimeout(ctx, stallLimit)
	defer cancel()
	if err := leader.Engine.PrepareHandover(storing); err != nil {
		n.log.Warn("transactions that have no branch yet may be rolled back, since they could not be handed over", "error", err)
	}
	ctx, cancel = context.WithTimeout(ctx, 2*electionTimeout)
	defer cancel()
	begun := make(chan bool, 1)
	if n.call(ctx, func(l *loop) { begun <- l.transfer() }) == nil && <-begun {
		_, _ = n.await(ctx, func(v view) bool { return v.leader != nil && v.leader.Engine == nil })
	}
}

// Close stops the node and releases its directory.
func (n *Node) Close() error { return n.closeOnce() }

func (n *Node) close() error {
	n.stop(errStopping)
	stopped := make(chan struct{})
	go func() {
		n.running.Wait()
		close(stopped)
	}()
	select {
	case <-stopped:
	case <-n.store.Failed(): // the loop may never return
	}
	if err := n.store.Close(); err != nil {
		return err
	}
	if cause := context.Cause(n.ctx); !errors.Is(cause, errStopping) {
		return cause
	}
	return nil
}

// call has the loop run fn. If it returns nil, fn has begun.
func (n *Node) call(ctx context.Context, fn func(*loop)) error {
	select {
	case n.calls <- fn:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// pause waits for d, and reports whether ctx is still alive.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
