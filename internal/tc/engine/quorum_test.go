package engine

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/store"
	p "github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// majority is a Quorum that vouches for its leader until depose is called.
type majority struct {
	ctx    context.Context
	depose context.CancelFunc
}

func (m majority) Commit(b *store.Batch) error {
	b.Reset()
	return m.Err()
}

func (m majority) Confirm() error          { return m.Err() }
func (m majority) Guard(fn func() error)   { _ = fn() }
func (m majority) Failed() <-chan struct{} { return m.ctx.Done() }
func (m majority) Err() error              { return m.ctx.Err() }
func (m majority) Close() error            { return m.Err() }

func TestADeposedLeaderAnswersNothingFromMemory(t *testing.T) {
	var m majority
	m.ctx, m.depose = context.WithCancel(t.Context())
	e, err := Lead(Config{}, &store.State{Pages: map[int64]*store.Page{}}, m)
	require.NoError(t, err)
	r := &rig{t: t, e: e}
	r.client = r.connect("app", p.FlagHello, db)
	holder, branchless, ended := r.holding("t:1"), r.begin(), r.begin()
	r.commit(ended)

	m.depose()
	replies := map[string]pending{
		"a free key":            r.claim("", "t:2", 0, 0),
		"a held key":            r.claim("", "t:1", 0, 0),
		"a reservation":         r.claim(holder, "t:3", p.FlagReserve, 0),
		"a branch":              r.claim(holder, "t:4", 0, 0),
		"a branch, too late":    r.claim(ended, "t:5", 0, 0),
		"a status":              r.ask(p.Message{Type: p.GlobalQuery, XID: holder}),
		"a commit":              r.end(p.GlobalCommit, holder),
		"a commit of no branch": r.end(p.GlobalCommit, branchless),
		"an unknown xid":        r.end(p.GlobalRollback, "127.0.0.1:8091:1"),
	}
	require.ErrorIs(t, e.Close(), context.Canceled)
	for request, reply := range replies {
		assert.Empty(t, reply, request)
	}
	assert.Empty(t, r.phaseTwo)
}

func TestAResolutionIsDeliveredOnlyOnceItIsDurable(t *testing.T) {
	r := start(t, Config{})
	xid := r.stick()
	info, _ := r.e.Transaction(xid)
	resume := r.holdSyncs()
	require.NoError(t, r.e.resolve(xid, info.Branches[0].ID, p.ResolveForce, make(notifier), make(chan struct{})))
	second := r.connect("app", p.FlagHello, db) // a registration pushes whatever is due
	assert.Empty(t, r.phaseTwo)
	assert.Empty(t, second.phaseTwo)
	r.e.Disconnect(second.peer)
	resume()
	assert.Equal(t, p.ResolveForce, r.await(r.phaseTwo).Resolution)
}

func TestAnAnswerToAnEarlierLeaderIsIgnored(t *testing.T) {
	r := start(t, Config{})
	xid := r.holding("t:1")
	r.end(p.GlobalRollback, xid)
	request := r.await(r.phaseTwo)
	r.e.Handle(r.peer, &p.Message{Type: p.BranchRollbackResult, ID: request.ID, BranchID: request.BranchID - 1000, BranchStatus: p.BranchRollbacked})
	assert.True(t, r.locked("t:1"))
}

func TestInAHandoverABeginIsStoredBeforeItIsAnswered(t *testing.T) {
	r := start(t, Config{})
	before := r.begin()
	require.NoError(t, r.e.PrepareHandover(t.Context()))
	resume := r.holdSyncs()
	reply := r.ask(p.Message{Type: p.GlobalBegin})
	assert.Empty(t, reply)
	resume()
	during := r.await(reply).XID

	next := r.crash()
	assert.Equal(t, p.GlobalBegun, next.status(before))
	assert.Equal(t, p.GlobalBegun, next.status(during))
}

func TestALongListOfKeysCountsAsProgress(t *testing.T) {
	r := start(t, Config{})
	xid := r.begin()
	var keys strings.Builder
	for i := range 3 * keysPerStride {
		fmt.Fprintf(&keys, "t:%d;", i)
	}
	defer r.holdSyncs()()
	before := r.e.Progress()
	assert.Empty(t, r.claim(xid, keys.String(), 0, 0))
	assert.GreaterOrEqual(t, r.e.Progress(), before+3)
}

func TestAConfirmationCountsAsProgress(t *testing.T) {
	e, err := Lead(Config{}, &store.State{Pages: map[int64]*store.Page{}}, majority{ctx: t.Context()})
	require.NoError(t, err)
	before := e.Progress()
	require.NoError(t, e.Check(t.Context()))
	assert.Greater(t, e.Progress(), before)
	require.NoError(t, e.Close())
}
