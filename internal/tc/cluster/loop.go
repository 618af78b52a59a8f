package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"

	"github.com/seatamysql/seatamysql/internal/tc/audit"
)

// maxEntry is the most of a batch that one entry holds, so that no write keeps the loop from its heartbeats.
const maxEntry = 512 << 10

var (
	errDeposed = errors.New("the leader has changed")
	errRemoved = errors.New("this node was removed from the cluster, or replaced by an empty one; to bring it back, " +
		`empty its data directory, and run "seata-tc cluster add" unless its address is still listed`)
)

// loop drives Raft. All its fields belong to one goroutine.
type loop struct {
	node       *Node
	raft       *raft.RawNode
	replica    *replica
	streams    map[uint64]*stream // by the id of their peer
	leadership *leadership        // nil while no leader is known
	audit      auditCopy

	ticks           uint64
	heard           map[uint64]uint64 // the tick of each peer's last message
	leaderCommit    uint64            // as the leader last told it
	noElectionUntil uint64            // the tick before which this node does not stand for election
}

func newLoop(n *Node, stored records) (*loop, error) {
	replica, err := newReplica(n.store, stored)
	if err != nil {
		return nil, err
	}
	l := &loop{
		node: n, replica: replica, streams: map[uint64]*stream{}, heard: map[uint64]uint64{},
		audit: auditCopy{file: audit.In(n.config.Engine.Dir), copied: stored.auditCopied},
	}
	return l, l.startRaft()
}

// startRaft begins as a follower, with what the replica holds.
func (l *loop) startRaft() (err error) {
	l.raft, err = raft.NewRawNode(&raft.Config{
		ID: l.node.id, Storage: l.replica, Applied: l.replica.applied.Index, Logger: raftLogger{l.node.log},
		ElectionTick: electionTicks, HeartbeatTick: heartbeatTicks,
		MaxSizePerMsg: maxEntry, MaxInflightMsgs: inboxSize / 4, MaxInflightBytes: 8 * maxEntry,
		// A leader that is cut off steps down, and a node that is cut off does not depose the leader on its return.
		CheckQuorum: true, PreVote: true,
		// A batch continues its own engine's state, and no other leader's.
		DisableProposalForwarding: true,
		StepDownOnRemoval:         true,
	})
	return err
}

func (l *loop) run() error {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			if err := l.tick(); err != nil {
				return err
			}
		case fn := <-l.node.calls:
			fn(l)
		case m := <-l.node.inbox:
			l.step(m)
		case <-l.node.ctx.Done():
			return nil
		}
		for range len(l.node.inbox) { // so that they share a sync
			l.step(<-l.node.inbox)
		}
		for l.raft.HasReady() {
			if err := l.advance(); err != nil {
				return err
			}
		}
	}
}

func (l *loop) tick() error {
	l.ticks++
	l.node.stalledTicks.Store(0)
	if l.leadership != nil && l.leadership.ctx.Err() != nil {
		if err := l.giveUpLeadership(); err != nil {
			return err
		}
	}
	if l.ticks >= l.noElectionUntil {
		l.raft.Tick()
	}
	if l.replica.vote.Term == foundingTerm && l.replica.applied.Index == foundingIndex {
		_ = l.raft.Campaign() // only the founder can win the first election, so it need not wait its turn
	}
	l.followLeader()
	l.publish()
	if l.ticks%electionTicks == 0 {
		return l.copyAudit() // again, if the file could not be written
	}
	return nil
}

// giveUpLeadership acts on a leadership that was ended from outside the loop, by a stall or by its engine.
// Raft has no way for a leader to step down by itself, except to start again.
func (l *loop) giveUpLeadership() error {
	if l.node.ctx.Err() != nil {
		return nil // a second leadership in this term would be told of entries that it never proposed
	}
	ended := l.leadership
	l.leadership = nil
	if ended.leader != l.node.id {
		return nil
	}
	l.node.log.Error("this node gives up the lead", "reason", context.Cause(ended.ctx))
	l.noElectionUntil = l.ticks + 3*electionTicks // the others have timed out by then
	return l.startRaft()
}

func (l *loop) step(m *raftpb.Message) {
	l.heard[m.GetFrom()] = l.ticks
	switch last, _ := l.replica.LastIndex(); {
	case m.GetTerm() < l.replica.vote.Term:
	case m.GetType() == raftpb.MsgApp:
		l.leaderCommit = m.GetCommit()
	case m.GetType() == raftpb.MsgHeartbeat && m.GetCommit() > last:
		// A heartbeat commits only what this node has acknowledged.
		l.node.stop(fmt.Errorf("the data directory %s lacks writes that this node has acknowledged, as an old copy does; "+
			"empty it, and the node will get the state from the others", l.node.config.Engine.Dir))
		return
	case m.GetType() == raftpb.MsgHeartbeat:
		l.leaderCommit = m.GetIndex() // see send
	}
	_ = l.raft.Step(m) // it fails for a stray message, which Raft can do without
}

// advance carries out one round of Raft's work.
func (l *loop) advance() error {
	ready := l.raft.Ready()
	// The followers may write an entry while the leader does: Raft counts the leader's copy only after Advance.
	for _, m := range ready.Messages {
		if m.GetType() == raftpb.MsgApp {
			l.send(m)
		}
	}
	if err := l.replica.save(&ready); err != nil {
		return err
	}
	for _, m := range ready.Messages {
		if m.GetType() == raftpb.MsgSnap {
			if err := l.sendSnapshot(m); err != nil {
				return err
			}
		} else if m.GetType() != raftpb.MsgApp {
			l.send(m)
		}
	}
	l.followLeader()
	if err := l.apply(&ready); err != nil {
		return err
	}
	l.raft.Advance(ready)
	return nil
}

func (l *loop) apply(ready *raft.Ready) error {
	installed := !raft.IsEmptySnap(ready.Snapshot)
	rosterChanged, auditLines := installed, l.replica.applied.AuditLines
	for _, entry := range ready.CommittedEntries {
		confChange, err := l.replica.apply(entry)
		if err != nil {
			return err
		}
		if confChange != nil {
			l.raft.ApplyConfChange(confChange)
			rosterChanged = true
		}
		if err := l.leadership.applied(l, entry); err != nil {
			return err
		}
	}
	for _, read := range ready.ReadStates {
		l.leadership.confirmed(read)
	}
	if rosterChanged {
		if err := l.adoptRoster(); err != nil {
			return err
		}
	}
	if installed || l.replica.applied.AuditLines > auditLines {
		return l.copyAudit()
	}
	return nil
}

func (l *loop) adoptRoster() error {
	if err := l.replica.write(); err != nil { // the next start checks its list of peers against it
		return err
	}
	roster := l.replica.applied.Roster
	l.node.editViewAndWake(func(v *view) { v.roster = roster })
	l.node.log.Info("the cluster's nodes", "nodes", roster.addrs())
	for id, s := range l.streams {
		if roster.hasRemoved(id) {
			s.close()
			delete(l.streams, id)
			delete(l.heard, id)
		}
	}
	if roster.hasRemoved(l.node.id) {
		l.node.stop(errRemoved)
	}
	return nil
}

func (l *loop) reachable(id uint64) bool {
	at, heard := l.heard[id]
	return id == l.node.id || heard && l.ticks-at <= electionTicks
}

// progress returns what a leader knows of the members, and nothing on a follower.
func (l *loop) progress() map[uint64]progress {
	if l.leadership == nil || l.leadership.leader != l.node.id {
		return nil
	}
	all, commit := map[uint64]progress{}, l.replica.vote.Commit
	l.raft.WithProgress(func(id uint64, _ raft.ProgressType, p tracker.Progress) {
		all[id] = progress{lag: commit - min(p.Match, commit), reachable: l.reachable(id), current: p.State == tracker.StateReplicate}
	})
	return all
}

func (l *loop) publish() {
	progress, applied := l.progress(), l.replica.applied.Index
	l.node.editView(func(v *view) {
		v.term, v.applied, v.progress = l.replica.vote.Term, applied, progress
		v.commit = max(l.replica.vote.Commit, l.leaderCommit)
	})
}

// transfer asks the voter that lags least to take the lead, and reports whether there is one.
func (l *loop) transfer() bool {
	all := l.progress()
	candidates := slices.DeleteFunc(l.replica.applied.Roster.confState().GetVoters(), func(id uint64) bool {
		return id == l.node.id || !all[id].reachable
	})
	if len(candidates) == 0 {
		return false
	}
	rand.Shuffle(len(candidates), func(i, j int) { candidates[i], candidates[j] = candidates[j], candidates[i] })
	l.raft.TransferLeader(slices.MinFunc(candidates, func(a, b uint64) int { return cmp.Compare(all[a].lag, all[b].lag) }))
	return true
}
