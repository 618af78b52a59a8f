package cluster

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/tc/store"
)

// leadership is the time in which this node takes one node for the leader of one term. On the leader
// itself it is the engine's Quorum.
type leadership struct {
	node   *Node
	leader uint64
	term   uint64
	ctx    context.Context
	end    context.CancelCauseFunc

	// These belong to the loop.
	serving   bool
	proposals []chan error // one for each entry that is not applied yet, in the log's order
	reads     uint64       // the number of the last confirmation that was asked for
	read      chan error   // waits for it
}

// followLeader begins a new leadership when Raft has another leader or term.
func (l *loop) followLeader() {
	status := l.raft.BasicStatus()
	if r := l.leadership; r != nil && r.leader == status.Lead && r.term == status.GetTerm() {
		return
	}
	if l.leadership != nil {
		l.leadership.end(errDeposed)
		l.leadership = nil
	}
	addr := l.addrOf(status.Lead)
	if addr == "" {
		return
	}
	n := l.node
	l.leadership = &leadership{node: n, leader: status.Lead, term: status.GetTerm()}
	l.leadership.ctx, l.leadership.end = context.WithCancelCause(n.ctx)
	n.log.Info("the cluster has a leader", "leader", addr, "term", status.GetTerm())
	if status.Lead != n.id {
		l.publish() // or the node would seem ready until the next tick, whatever its lag
		n.setLeader(&Leader{Addr: addr, Term: status.GetTerm(), leadership: l.leadership})
	}
}

// applied is called by the loop for each entry. r may be nil.
func (r *leadership) applied(l *loop, entry *raftpb.Entry) error {
	if r == nil || r.leader != r.node.id || entry.GetTerm() != r.term {
		return nil
	}
	if !r.serving {
		// This is the term's first entry, so the replica holds all that earlier leaders committed.
		r.serving = true
		if err := l.replica.write(); err != nil {
			return err
		}
		l.publish()
		r.node.running.Go(r.lead)
	}
	if entry.GetType() == raftpb.EntryNormal && len(entry.GetData()) > 0 {
		r.proposals[0] <- nil
		r.proposals = r.proposals[1:]
	}
	return nil
}

// confirmed is called by the loop when a majority has vouched for this leader. r may be nil.
func (r *leadership) confirmed(read raft.ReadState) {
	if r != nil && r.read != nil && binary.BigEndian.Uint64(read.RequestCtx) == r.reads {
		r.read <- nil
		r.read = nil
	}
}

// lead runs the engine for as long as the leadership lasts.
func (r *leadership) lead() {
	n := r.node
	state, err := n.store.Load()
	if err != nil {
		n.stop(fmt.Errorf("read the data directory %s: %w", n.config.Engine.Dir, err))
		return
	}
	e, err := engine.Lead(n.config.Engine, state, r)
	if err != nil {
		r.end(err)
		return
	}
	n.setLeader(&Leader{Addr: n.config.Addr, Term: r.term, Engine: e, leadership: r})
	n.running.Go(r.promoteLearners)
	if r.watchEngine(e) {
		_ = e.Close() // its error is the end of the leadership
		return
	}
	n.stuckEngines.Add(1)
	go func() { // nobody can wait for this
		_ = e.Close()
		n.stuckEngines.Add(-1)
	}()
}

// ask has the loop begin something as this leadership's leader, and waits until done gets its result.
func (r *leadership) ask(begin func(l *loop, done chan error)) error {
	done := make(chan error, 1)
	err := r.node.call(r.ctx, func(l *loop) {
		if l.leadership == r && r.ctx.Err() == nil {
			begin(l, done)
		}
	})
	if err != nil {
		return err
	}
	if answersBeforeQuorum {
		return nil
	}
	select {
	case err := <-done:
		return err
	case <-r.ctx.Done():
		return r.Err()
	}
}

// propose returns nil once a majority has the entry and this node has applied it.
func (r *leadership) propose(kind byte, data []byte) error {
	entry := append(append(make([]byte, 0, 1+len(data)), kind), data...)
	for {
		err := r.ask(func(l *loop, done chan error) {
			if err := l.raft.Propose(entry); err != nil {
				done <- err
				return
			}
			r.proposals = append(r.proposals, done)
		})
		// Raft takes no entry while it hands the lead over, which may yet fail.
		if !errors.Is(err, raft.ErrProposalDropped) {
			return err
		}
		pause(r.ctx, tick)
	}
}

// Commit implements engine.Quorum.
func (r *leadership) Commit(b *store.Batch) error {
	changes := b.Bytes()
	for ; len(changes) > maxEntry; changes = changes[maxEntry:] {
		if err := r.propose(entryPart, changes[:maxEntry]); err != nil {
			return err
		}
	}
	defer b.Reset()
	return r.propose(entryBatch, changes)
}

// Confirm implements engine.Quorum. Its calls do not overlap.
func (r *leadership) Confirm() error {
	return r.ask(func(l *loop, done chan error) {
		r.reads++
		r.read = done
		l.raft.ReadIndex(binary.BigEndian.AppendUint64(nil, r.reads))
	})
}

// Guard implements engine.Quorum.
func (r *leadership) Guard(fn func() error) {
	if err := fn(); err != nil {
		r.end(err)
	}
}

// Failed implements engine.Quorum.
func (r *leadership) Failed() <-chan struct{} { return r.ctx.Done() }

// Err implements engine.Quorum.
func (r *leadership) Err() error { return context.Cause(r.ctx) }

// Close implements engine.Quorum.
func (r *leadership) Close() error { return r.Err() }
