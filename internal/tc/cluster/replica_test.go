package cluster

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/seatamysql/seatamysql/internal/tc/store"
)

var update = flag.Bool("update", false, "write the golden files of a new format version")

// rig feeds a replica as the loop would.
type rig struct {
	*replica
	t     *testing.T
	dir   string
	state *store.State // as it was at the start
}

func openRig(t *testing.T, dir string) *rig {
	s, state, err := store.Open(dir, nil, slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	stored, err := readRecords(state)
	require.NoError(t, err)
	r := &rig{t: t, dir: dir, state: state}
	r.replica, err = newReplica(s, stored)
	require.NoError(t, err)
	t.Cleanup(r.close)
	return r
}

func newRig(t *testing.T) *rig {
	r := openRig(t, t.TempDir())
	r.unwritten.PutNodeRecord(store.NodeID, encode(uint64(7)))
	r.unwritten.PutNodeRecord(store.NodeMembership, encode(membership{formatVersion, "SAMPLE", "a:1"}))
	r.unwritten.PutMeta(store.Meta{Ceiling: 1 << 60})
	return r
}

func (r *rig) close() {
	if r.store != nil {
		require.NoError(r.t, r.store.Close())
		r.store = nil
	}
}

func (r *rig) restart() *rig {
	require.NoError(r.t, r.write())
	r.close()
	return openRig(r.t, r.dir)
}

// log appends an entry at index, and does not apply it.
func (r *rig) log(index, term uint64, kind byte, data []byte) *raftpb.Entry {
	entry := &raftpb.Entry{Index: &index, Term: &term, Data: append([]byte{kind}, data...)}
	require.NoError(r.t, r.save(&raft.Ready{Entries: []*raftpb.Entry{entry}}))
	return entry
}

func (r *rig) commit(term uint64, kind byte, data []byte) {
	_, err := r.apply(r.log(r.lastStored+1, term, kind, data))
	require.NoError(r.t, err)
}

func (r *rig) transactions() (ids []int64) {
	for _, t := range r.state.Transactions {
		ids = append(ids, t.ID)
	}
	return ids
}

func begun(id int64) []byte {
	var b store.Batch
	b.PutTransaction(&store.Transaction{ID: id, XID: fmt.Sprint("a:1:", id)})
	return b.Bytes()
}

func TestABatchIsAppliedWholeOrNotAtAll(t *testing.T) {
	r := newRig(t)
	both := append(begun(1), begun(2)...)
	r.commit(2, entryPart, both[:len(begun(1))])
	r = r.restart()
	assert.Empty(t, r.transactions())
	require.Len(t, r.state.Entries, 1, "the piece is applied again")

	entries, err := r.Entries(1, 2, maxEntry)
	require.NoError(t, err)
	_, err = r.apply(entries[0])
	require.NoError(t, err)
	r.commit(2, entryAudit, []byte("between the pieces"))
	r.commit(2, entryBatch, both[len(begun(1)):])
	r.commit(2, entryPart, begun(3)) // its leader is deposed before the rest
	r.commit(3, entryBatch, begun(4))
	r = r.restart()
	assert.Equal(t, []int64{1, 2, 4}, r.transactions())
	assert.Empty(t, r.state.Entries)
}

func TestOverruledEntriesLeaveTheDisk(t *testing.T) {
	r := newRig(t)
	for index := range uint64(3) {
		r.log(index+1, 2, entryBatch, begun(int64(index)))
	}
	r.log(2, 3, entryBatch, begun(9))
	r = r.restart()
	assert.EqualValues(t, 2, r.lastStored)
	term, err := r.Term(2)
	require.NoError(t, err)
	assert.EqualValues(t, 3, term)
}

func TestTheLogStaysShort(t *testing.T) {
	for name, run := range map[string]struct{ entries, size, kept int }{
		"many":  {5 * trailingEntries, 1, 2 * trailingEntries},
		"large": {4 * trailingBytes / maxEntry, maxEntry, 2 * trailingBytes / maxEntry},
	} {
		r := newRig(t)
		var b store.Batch
		b.PutTransaction(&store.Transaction{ID: 1, Name: strings.Repeat("n", run.size)})
		for range run.entries {
			r.commit(2, entryBatch, b.Bytes())
		}
		first, err := r.FirstIndex()
		require.NoError(t, err)
		assert.LessOrEqual(t, int(r.lastStored+1-first), run.kept, name)
		assert.Empty(t, r.restart().state.Entries, name)
	}
}

func TestASnapshotReplacesTheStateAndTheLog(t *testing.T) {
	leader, follower := newRig(t), newRig(t)
	follower.commit(2, entryBatch, begun(1))
	follower.log(2, 2, entryBatch, begun(2))
	for id := range int64(3) {
		leader.commit(3, entryBatch, begun(10+id))
	}
	read, err := leader.export()
	require.NoError(t, err)
	leader.commit(3, entryBatch, begun(99))
	require.NoError(t, leader.write())
	snapshot, err := read()
	require.NoError(t, err)

	require.NoError(t, follower.save(&raft.Ready{Snapshot: snapshot}))
	follower = follower.restart()
	assert.Equal(t, []int64{10, 11, 12}, follower.transactions())
	assert.EqualValues(t, 3, follower.lastStored)
}

func TestAnEntryCannotTouchANodesOwnRecords(t *testing.T) {
	r := newRig(t)
	var b store.Batch
	b.PutNodeRecord(store.NodeID, []byte("1"))
	for _, changes := range [][]byte{b.Bytes(), begun(1)[:5]} {
		_, err := r.apply(r.log(1, 2, entryBatch, changes))
		assert.ErrorContains(t, err, "damaged")
	}
}

// sample writes a node that has applied a change of roster, an audit line and a batch, and has another batch in its log.
func sample(t *testing.T) *rig {
	r := newRig(t)
	next := roster{Version: 1, Members: []member{{7, "a:1", true}, {8, "b:1", false}}, Invited: []string{"c:1"}, Former: []member{{9, "c:1", true}}}
	change, err := proto.Marshal(&raftpb.ConfChange{Context: encode(next)})
	require.NoError(t, err)
	entry := &raftpb.Entry{Index: new(uint64(1)), Term: new(uint64(2)), Type: raftpb.EntryConfChange.Enum(), Data: change}
	require.NoError(t, r.save(&raft.Ready{Entries: []*raftpb.Entry{entry}, HardState: vote{2, 7, 3}.hardState()}))
	_, err = r.apply(entry)
	require.NoError(t, err)
	r.commit(2, entryAudit, []byte(`{"v":1}`))
	r.commit(2, entryBatch, begun(1))
	r.log(4, 2, entryPart, begun(2)[:5])
	r.log(5, 2, entryBatch, begun(2)[5:])
	return r.restart()
}

func TestTheGoldenDirectory(t *testing.T) {
	golden := filepath.Join("../../../testdata/cluster", fmt.Sprint("v", formatVersion))
	fresh := sample(t)
	if *update {
		fresh.close()
		require.NoError(t, os.CopyFS(golden, os.DirFS(fresh.dir)))
	}
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS(golden)))
	r := openRig(t, dir)
	assert.Equal(t, r.state, fresh.state)
	assert.Equal(t, r.checkpoint, fresh.checkpoint)
	r.close()

	require.NoError(t, Dissolve(dir))
	r = openRig(t, dir)
	assert.Equal(t, []int64{1, 2}, r.transactions())
	assert.Empty(t, r.state.Node)
}

func TestARemovedNodeIsNotDissolved(t *testing.T) {
	r := newRig(t)
	r.checkpoint.Roster.Former = []member{{ID: 7, Addr: "a:1"}}
	require.NoError(t, r.write())
	r.close()
	require.ErrorContains(t, Dissolve(r.dir), "was removed")
}

// The loop may take one more tick, and one more entry, after its node was told to stop.
func TestAStoppingLeaderBeginsNoSecondLeadership(t *testing.T) {
	n := &Node{id: 7}
	n.ctx, n.stop = context.WithCancelCause(t.Context())
	n.stop(errStopping)
	last := &leadership{node: n, leader: n.id, ctx: n.ctx}
	l := &loop{node: n, leadership: last}
	require.NoError(t, l.giveUpLeadership())
	assert.Same(t, last, l.leadership)
}
