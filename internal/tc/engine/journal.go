package engine

import (
	"runtime"
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/store"
)

// Store is where the journal's batches become durable. *store.Store documents the methods.
type Store interface {
	Commit(*store.Batch) error
	Guard(func() error)
	Failed() <-chan struct{}
	Err() error
	Close() error
}

// Quorum is a cluster's log in the role of a Store, for as long as this node leads. There,
// "on disk" means on the disks of a majority.
type Quorum interface {
	Store
	// Confirm returns nil once a majority has vouched that this node still led when it was called.
	// A Commit proves the same.
	Confirm() error
}

// journal is the group commit. Changes join batch in the order in which they
// happen, and reach the disk in that order: after a crash, the state is one that
// the engine has really been in.
type journal struct {
	batch   *store.Batch
	waiting []func() // to run, under the mutex, once batch is on disk
	flushed time.Time
	wake    chan struct{}
	stopped chan struct{}
	rounds  atomic.Uint64 // that were acknowledged; it is read without the mutex
}

func (j *journal) flush() {
	select {
	case j.wake <- struct{}{}:
	default:
	}
}

// flushIfStale writes changes that nobody waits for, unless traffic carries them anyway.
func (j *journal) flushIfStale(now time.Time) {
	if now.Sub(j.flushed) >= tick {
		j.flush()
	}
}

// afterSync runs fn once every change made so far is on disk. In a cluster, that also
// shows that no other leader had taken over when afterSync was called.
func (e *Engine) afterSync(fn func()) {
	e.journal.waiting = append(e.journal.waiting, fn)
	if len(e.journal.waiting) == 1 {
		e.journal.flush()
	}
}

func (e *Engine) writeLoop() error {
	j, batch := &e.journal, new(store.Batch)
	var waiting []func()
	for last := false; !last; {
		select {
		case <-j.wake:
		case <-e.stop:
			last = true
		}
		runtime.Gosched() // lets requests that have arrived join this sync
		e.mu.Lock()
		waiting, j.waiting = j.waiting, waiting[:0]
		if now := time.Now(); last || mayWrite(now.Sub(j.flushed)) {
			e.outcomes.save(j.batch)
			batch, j.batch, j.flushed = j.batch, batch, now
		}
		e.mu.Unlock()

		writes := !batch.Empty()
		var err error
		switch {
		case writes:
			err = e.store.Commit(batch)
		case len(waiting) > 0 && e.quorum != nil:
			err = e.quorum.Confirm()
		}
		if err != nil {
			return err
		}
		if len(waiting) > 0 {
			e.acknowledge(waiting, writes)
		}
	}
	close(j.stopped)
	return nil
}

func (e *Engine) acknowledge(waiting []func(), wrote bool) {
	e.mu.Lock()
	defer e.unlock()
	e.journal.rounds.Add(1)
	if wrote {
		e.stats.Syncs++
	}
	for _, fn := range waiting {
		fn()
	}
	clear(waiting)
}
