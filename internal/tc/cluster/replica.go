package cluster

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/seatamysql/seatamysql/internal/tc/store"
)

const (
	// An entry leaves the disk when it is applied. Memory keeps once to twice this many, or this many bytes,
	// for followers that lag. One that lags further gets a snapshot.
	trailingEntries = 10_000
	trailingBytes   = 32 << 20

	// maxUnwritten bounds the applied changes that wait for the next write of the log.
	maxUnwritten = 1 << 20

	// keptAuditLines is how much of the audit log a new node gets.
	keptAuditLines = 10_000
)

// replica is a node's copy of the log and of the state. Only the loop uses it.
//
// Applying an entry needs no sync, since the entry is on disk. So its changes wait in unwritten, and
// go with the next write. That write also deletes the entry and moves the checkpoint, all or nothing.
type replica struct {
	*raft.MemoryStorage
	store     *store.Store
	unwritten store.Batch

	vote       vote
	lastStored uint64     // the index of the last entry
	applied    checkpoint // as far as the loop has come; it is a true checkpoint while parts is empty
	checkpoint checkpoint // the last true one
	parts      []byte     // of the batch that is not complete

	trailFrom uint64 // the entries up to here go at the next compaction
	trailSize int    // of those applied since
}

func newReplica(s *store.Store, stored records) (*replica, error) {
	r := &replica{
		MemoryStorage: raft.NewMemoryStorage(), store: s, vote: stored.vote,
		lastStored: stored.checkpoint.Index + uint64(len(stored.entries)),
		applied:    stored.checkpoint, checkpoint: stored.checkpoint,
	}
	if err := r.ApplySnapshot(&raftpb.Snapshot{Metadata: r.checkpoint.metadata()}); err != nil {
		return nil, err
	}
	return r, r.Append(stored.entries)
}

// InitialState implements raft.Storage.
func (r *replica) InitialState() (*raftpb.HardState, *raftpb.ConfState, error) {
	return r.vote.hardState(), r.applied.Roster.confState(), nil
}

// Snapshot implements raft.Storage. The data is added when the snapshot is sent.
func (r *replica) Snapshot() (*raftpb.Snapshot, error) {
	return &raftpb.Snapshot{Metadata: r.checkpoint.metadata()}, nil
}

// write puts everything on disk.
func (r *replica) write() error {
	r.unwritten.PutNodeRecord(store.NodeVote, encode(r.vote))
	r.unwritten.PutNodeRecord(store.NodeCheckpoint, encode(r.checkpoint))
	return r.store.Commit(&r.unwritten)
}

// save stores what Raft needs on disk before its messages go out.
func (r *replica) save(ready *raft.Ready) error {
	if !raft.IsEmptyHardState(ready.HardState) {
		r.vote = vote{Term: ready.GetTerm(), For: ready.GetVote(), Commit: ready.GetCommit()}
	}
	installs := !raft.IsEmptySnap(ready.Snapshot)
	if installs {
		if err := r.install(ready.Snapshot); err != nil {
			return fmt.Errorf("the leader's snapshot: %w", err)
		}
	}
	if err := r.append(ready.Entries); err != nil {
		return err
	}
	if ready.MustSync || installs || len(r.unwritten.Bytes()) > maxUnwritten {
		return r.write()
	}
	return nil
}

func (r *replica) append(entries []*raftpb.Entry) error {
	if len(entries) == 0 {
		return nil
	}
	for _, entry := range entries {
		encoded, err := proto.Marshal(entry)
		if err != nil {
			return err
		}
		r.unwritten.PutEntry(entry.GetIndex(), encoded)
	}
	last := entries[len(entries)-1].GetIndex()
	r.unwritten.DeleteEntries(last+1, r.lastStored) // a deposed leader's, which the new ones overrule
	r.lastStored = last
	return r.Append(entries)
}

// apply carries out an entry. If that changes the roster, it returns the change for Raft.
func (r *replica) apply(entry *raftpb.Entry) (confChange *raftpb.ConfChange, err error) {
	if entry.GetTerm() != r.applied.Term {
		r.parts = nil // their leader was deposed before it had proposed the rest
	}
	if entry.GetType() == raftpb.EntryConfChange {
		confChange, err = r.applyChange(entry.GetData())
	} else if data := entry.GetData(); len(data) > 0 {
		err = r.applyData(data[0], data[1:])
	}
	if err != nil {
		return nil, fmt.Errorf("entry %d of the log: %w", entry.GetIndex(), err)
	}
	r.applied.Index, r.applied.Term = entry.GetIndex(), entry.GetTerm()
	r.trailSize += len(entry.GetData())
	if len(r.parts) == 0 {
		r.unwritten.DeleteEntries(r.checkpoint.Index+1, r.applied.Index)
		r.checkpoint = r.applied
		r.compact()
	}
	return confChange, nil
}

func (r *replica) applyData(kind byte, data []byte) error {
	switch kind {
	case entryPart:
		r.parts = append(r.parts, data...)
	case entryBatch:
		if len(r.parts) > 0 {
			data = append(r.parts, data...)
			r.parts = nil
		}
		return r.unwritten.Append(data)
	case entryAudit:
		r.applied.AuditLines++
		r.unwritten.PutAuditLine(r.applied.AuditLines, data)
		if r.applied.AuditLines > keptAuditLines {
			r.unwritten.DeleteAuditLine(r.applied.AuditLines - keptAuditLines)
		}
	default:
		return fmt.Errorf("its kind is %d, which only a newer release knows", kind)
	}
	return nil
}

// applyChange passes over a change that was made to an earlier roster than the current one.
func (r *replica) applyChange(data []byte) (*raftpb.ConfChange, error) {
	confChange := new(raftpb.ConfChange)
	var next roster
	if err := errors.Join(proto.Unmarshal(data, confChange), json.Unmarshal(confChange.GetContext(), &next)); err != nil {
		return nil, err
	}
	if next.Version != r.applied.Roster.Version+1 {
		return nil, nil
	}
	r.applied.Roster = next
	return confChange, nil
}

func (r *replica) compact() {
	if r.checkpoint.Index-r.trailFrom < trailingEntries && r.trailSize < trailingBytes {
		return
	}
	_ = r.Compact(r.trailFrom) // it fails only if they are gone already
	r.trailFrom, r.trailSize = r.checkpoint.Index, 0
}

// export fixes the state at the checkpoint, and returns a function that reads it as a snapshot: the
// checkpoint on a line, and then the records. The function must be called, on any goroutine.
func (r *replica) export() (func() (*raftpb.Snapshot, error), error) {
	if err := r.write(); err != nil {
		return nil, err
	}
	at := r.checkpoint
	records, err := r.store.Export()
	return func() (*raftpb.Snapshot, error) {
		data, err := records.Read(append(encode(at), '\n'))
		return &raftpb.Snapshot{Metadata: at.metadata(), Data: data}, err
	}, err
}

func (r *replica) install(snapshot *raftpb.Snapshot) error {
	line, records, _ := bytes.Cut(snapshot.GetData(), []byte("\n"))
	var at checkpoint
	if err := errors.Join(json.Unmarshal(line, &at), r.unwritten.Replace(records)); err != nil {
		return err
	}
	r.applied, r.checkpoint, r.lastStored, r.parts = at, at, at.Index, nil
	return r.ApplySnapshot(&raftpb.Snapshot{Metadata: snapshot.GetMetadata()})
}
