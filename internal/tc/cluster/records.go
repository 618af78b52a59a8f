package cluster

import (
	"encoding/json"
	"fmt"

	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/seatamysql/seatamysql/internal/tc/store"
)

// formatVersion is the version of a node's records, of the log's entries and of the routes between
// nodes. docs/formats.md describes them.
const formatVersion = 1

// A new cluster's log starts after this index and term, which stand for the founder's store.
const (
	foundingIndex = 1
	foundingTerm  = 1
)

// The first byte of a normal entry. The empty entry with which each leader begins has none.
const (
	entryPart  = 1 + iota // a piece of a batch; more follow
	entryBatch            // a batch, or its last piece
	entryAudit            // a line of the audit log
)

// membership ties a data directory to its cluster.
type membership struct {
	Version int    `json:"v"`
	Cluster string `json:"cluster"`
	Addr    string `json:"addr"`
}

// checkpoint describes the state after an entry that left no batch incomplete.
type checkpoint struct {
	Index      uint64 `json:"index"`
	Term       uint64 `json:"term"`
	Roster     roster `json:"roster"`
	AuditLines uint64 `json:"audit_lines"`
}

func (c checkpoint) metadata() *raftpb.SnapshotMetadata {
	return &raftpb.SnapshotMetadata{Index: new(c.Index), Term: new(c.Term), ConfState: c.Roster.confState()}
}

// vote is Raft's hard state.
type vote struct {
	Term   uint64 `json:"term"`
	For    uint64 `json:"for,string"`
	Commit uint64 `json:"commit"`
}

func (v vote) hardState() *raftpb.HardState {
	return &raftpb.HardState{Term: new(v.Term), Vote: new(v.For), Commit: new(v.Commit)}
}

// records is what a node has stored for itself. Those that it does not have yet are zero.
type records struct {
	id          uint64
	membership  membership
	vote        vote
	checkpoint  checkpoint
	auditCopied uint64
	entries     []*raftpb.Entry // those after the checkpoint
}

type recordValue interface {
	uint64 | membership | vote | checkpoint | roster
}

func encode[T recordValue](value T) []byte {
	text, _ := json.Marshal(value) // these types cannot fail
	return text
}

func readRecords(state *store.State) (r records, err error) {
	read := func(name store.NodeRecord, into any) {
		if text := state.Node[name]; text != nil && err == nil {
			err = json.Unmarshal(text, into)
		}
	}
	read(store.NodeMembership, &r.membership)
	if r.membership.Version > formatVersion {
		return r, fmt.Errorf("its cluster format is version %d, and the newest known is %d", r.membership.Version, formatVersion)
	}
	read(store.NodeID, &r.id)
	read(store.NodeVote, &r.vote)
	read(store.NodeCheckpoint, &r.checkpoint)
	read(store.NodeAuditCopied, &r.auditCopied)
	if err != nil {
		return r, fmt.Errorf("a record of the node is damaged: %w", err)
	}
	for i, stored := range state.Entries {
		entry, index := new(raftpb.Entry), r.checkpoint.Index+1+uint64(i)
		if proto.Unmarshal(stored, entry) != nil || entry.GetIndex() != index {
			return r, fmt.Errorf("entry %d of the log is damaged or missing", index)
		}
		r.entries = append(r.entries, entry)
	}
	return r, nil
}
