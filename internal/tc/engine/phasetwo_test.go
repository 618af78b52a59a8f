package engine

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	p "github.com/seatamysql/seatamysql/internal/wire/protocol"
)

func TestRollbackRunsNewestFirstAlsoAfterACrash(t *testing.T) {
	r := start(t, Config{})
	xid := r.begin()
	var ids []int64
	for range 300 { // enough to change more than the last byte of an id
		ids = append(ids, r.register(xid, "t:1"))
	}
	r.end(p.GlobalRollback, xid)
	assert.Equal(t, ids[299], r.await(r.phaseTwo).BranchID)

	r = r.crash()
	reply := r.end(p.GlobalRollback, xid)
	for i := 299; i >= 0; i-- {
		require.True(t, r.locked("t:1"))
		require.Len(t, r.phaseTwo, 1)
		require.Empty(t, reply)
		require.Equal(t, ids[i], r.finishNext().BranchID)
	}
	assert.Equal(t, p.GlobalRollbacked, r.await(reply).GlobalStatus)
	r.requireIdle()
}

func TestCommitWaitsForTCCAndXABranchesOnly(t *testing.T) {
	for _, branchType := range []p.BranchType{p.BranchTCC, p.BranchXA} {
		r := start(t, Config{})
		other := r.connect("app", p.FlagHello, "action")
		xid := r.holding("t:1")
		other.succeeds(other.ask(p.Message{Type: p.BranchRegister, XID: xid, BranchType: branchType, Resource: "action", Data: "data"}))
		patient, java := r.end(p.GlobalCommit, xid), r.ask(p.Message{Type: p.GlobalCommit, XID: xid})

		request := other.await(other.phaseTwo)
		assert.Equal(t, "data", request.Data)
		require.Empty(t, java)
		other.answer(request, p.BranchCommitRetryable, "down")
		assert.Equal(t, p.GlobalCommitRetrying, r.await(java).GlobalStatus)
		require.Empty(t, patient)
		other.finishNext()
		assert.Equal(t, p.GlobalCommitted, r.await(patient).GlobalStatus)

		assert.Equal(t, p.GlobalAsyncCommitting, r.status(xid))
		r.finishNext()
		assert.Equal(t, p.GlobalCommitted, r.status(xid))
		r.requireIdle()
	}
}

func TestANewServiceLeavesARequestThatIsOutAlone(t *testing.T) {
	r := start(t, Config{DeliveryTimeout: time.Hour})
	xid := r.holding("t:1")
	reply := r.end(p.GlobalRollback, xid)
	request := r.await(r.phaseTwo)
	r.connect("app", p.FlagHello, db)
	r.e.mu.Lock()
	r.e.drive(r.e.find(xid), time.Now()) // as the next tick does
	r.e.unlock()
	require.Zero(t, r.e.Stats().Retries)
	r.answer(request, p.BranchRollbacked, "")
	assert.Equal(t, p.GlobalRollbacked, r.await(reply).GlobalStatus)
}

func TestTheFirstDecisionStands(t *testing.T) {
	r := start(t, Config{})
	xid := r.holding("t:1")
	r.commit(xid)
	assert.Equal(t, p.GlobalCommitted, r.await(r.end(p.GlobalRollback, xid)).GlobalStatus)
	assert.Equal(t, p.CodeNotActive, r.await(r.claim(xid, "t:2", 0, 0)).Code)
	assert.Equal(t, p.BranchCommit, r.finishNext().Type)
	assert.Equal(t, p.CodeNoSuchGlobal, r.await(r.claim(xid, "t:2", p.FlagReserve, 0)).Code)
}

func TestATimeoutRollsBackWithoutTheStarter(t *testing.T) {
	r := start(t, Config{})
	xid := r.holding("t:1")
	r.e.mu.Lock()
	r.e.find(xid).Timeout = time.Nanosecond
	r.e.mu.Unlock()
	assert.Equal(t, p.BranchRollback, r.finishNext().Type)
	assert.Equal(t, p.GlobalTimeoutRollbacked, r.await(r.end(p.GlobalCommit, xid)).GlobalStatus)
	r.requireIdle()
}

func TestPhaseTwoFindsAConnection(t *testing.T) {
	r := start(t, Config{})
	stranger, sibling, origin := r.client, r.connect("shop", p.FlagHello, db), r.connect("shop", p.FlagHello, db)
	xid := origin.holding("t:1")
	reply := r.connect("tm", p.FlagHello, "").end(p.GlobalRollback, xid)

	origin.await(origin.phaseTwo)
	r.e.Disconnect(origin.peer)
	require.Len(t, sibling.phaseTwo, 1, "the same application is next")
	sibling.answer(<-sibling.phaseTwo, p.BranchRollbackRetryable, "no database")

	request := stranger.await(stranger.phaseTwo)
	r.e.Disconnect(sibling.peer)
	r.e.Handle(stranger.peer, &p.Message{
		Type: p.BranchRollbackResult, ID: request.ID, BranchStatus: p.BranchRollbackRetryable, Extension: p.Extension{Flags: p.FlagNotServed},
	})
	info, _ := r.e.Transaction(xid)
	assert.Contains(t, info.Reason, "no connected service")

	newcomer := r.connect("late", p.FlagHello, db)
	require.Len(t, newcomer.phaseTwo, 1, "pushed as it registers")
	newcomer.finishNext()
	assert.Equal(t, p.GlobalRollbacked, r.await(reply).GlobalStatus)
}

func TestAnUnansweredRequestGoesElsewhere(t *testing.T) {
	r := start(t, Config{DeliveryTimeout: time.Millisecond})
	r.end(p.GlobalRollback, r.holding("t:1"))
	lost := r.await(r.phaseTwo)
	other := r.connect("app", p.FlagHello, db)
	assert.Equal(t, lost.BranchID, other.await(other.phaseTwo).BranchID)
}

// stick returns a transaction whose rollback has undone its newest branch and is stuck on the one before.
func (r *rig) stick() string {
	xid := r.holding("t:1")
	r.register(xid, "t:2")
	reply := r.end(p.GlobalRollback, xid)
	r.finishNext()
	r.answer(r.await(r.phaseTwo), p.BranchRollbackUnretryable, "t:1 was changed")
	outcome := r.await(reply)
	require.Equal(r.t, p.GlobalRollbackFailed, outcome.GlobalStatus)
	require.Contains(r.t, outcome.Text, "t:1 was changed")
	return xid
}

func TestAStuckRollbackStaysVisibleAndDelaysNoOther(t *testing.T) {
	r := start(t, Config{})
	open := r.begin()
	xid := r.stick()
	infos := r.e.Transactions(10)
	require.Equal(t, []string{xid, open}, []string{infos[0].XID, infos[1].XID})
	assert.Equal(t, p.BranchRollbackUnretryable, infos[0].Branches[0].Status)
	assert.Equal(t, p.BranchRollbacked, infos[0].Branches[1].Status)
	assert.Equal(t, []LockInfo{{Resource: db, Table: "t", Key: "1", XID: xid}}, r.e.Locks("", 10))
	r.commit(r.holding("t:2"))
	r.finishNext()
	r.holding("t:3") // its sync carries the rest

	r = r.crash()
	assert.Empty(t, r.phaseTwo, "it is not retried")
	info, _ := r.e.Transaction(xid)
	assert.Contains(t, info.Reason, "t:1 was changed")
	assert.Equal(t, 1, r.e.Stats().Stuck)
	assert.Equal(t, p.CodeConflictFailFast, r.await(r.claim(r.begin(), "t:1", p.FlagHoldsRows, time.Hour)).Code)
}

// resolveFirst resolves the oldest branch of xid, if it has any.
func (r *rig) resolveFirst(xid string, how p.Resolution) (TransactionInfo, error) {
	var id int64
	if info, _ := r.e.Transaction(xid); len(info.Branches) > 0 {
		id = info.Branches[0].ID
	}
	return r.e.ResolveBranch(r.t.Context(), xid, id, how)
}

func (r *rig) resolve(xid string, how p.Resolution, handler func(request p.Message)) TransactionInfo {
	result := make(chan TransactionInfo, 1)
	go func() {
		info, err := r.resolveFirst(xid, how)
		assert.NoError(r.t, err)
		result <- info
	}()
	request := r.await(r.phaseTwo)
	require.Equal(r.t, how, request.Resolution)
	handler(request)
	return <-result
}

func TestResolveReachesTheHandler(t *testing.T) {
	for _, how := range []p.Resolution{p.ResolveNone, p.ResolveKeep, p.ResolveForce} {
		r := start(t, Config{})
		xid := r.stick()
		info := r.resolve(xid, p.ResolveForce, func(m p.Message) { r.answer(m, p.BranchRollbackUnretryable, "still") })
		assert.Equal(t, p.GlobalRollbackFailed, info.Status)
		assert.Contains(t, info.Reason, "still")

		info = r.resolve(xid, how, func(m p.Message) { r.answer(m, p.BranchRollbacked, "") })
		assert.Equal(t, p.GlobalRollbacked, info.Status)
		r.requireIdle()
	}
}

func TestResolveWithOnlyJavaConnected(t *testing.T) {
	r := start(t, Config{})
	xid := r.stick()
	r.e.Disconnect(r.peer)
	java := r.connect("java", 0, db)
	_, err := r.resolveFirst(xid, p.ResolveForce)
	require.ErrorIs(t, err, ErrCannotResolve)

	info, err := r.resolveFirst(xid, p.ResolveKeep)
	require.NoError(t, err)
	assert.Equal(t, p.GlobalRollbacked, info.Status)
	assert.Empty(t, java.phaseTwo)
	r.crash().requireIdle()
}

func TestResolveBranchLeavesOtherBranchesAlone(t *testing.T) {
	r := start(t, Config{})
	xid := r.stick()
	r.e.Disconnect(r.peer)
	info, _ := r.e.Transaction(xid)
	stuck := info.Branches[0].ID
	_, err := r.e.ResolveBranch(t.Context(), xid, stuck+1, p.ResolveKeep)
	require.ErrorIs(t, err, ErrCannotResolve)
	assert.Equal(t, 1, r.e.Stats().Stuck)

	info, err = r.e.ResolveBranch(t.Context(), xid, stuck, p.ResolveKeep)
	require.NoError(t, err)
	assert.Equal(t, p.GlobalRollbacked, info.Status)
}

func TestResolveRefusesAHealthyTransaction(t *testing.T) {
	r := start(t, Config{})
	for _, xid := range []string{r.holding("t:1"), "nonsense"} {
		_, err := r.resolveFirst(xid, p.ResolveKeep)
		require.ErrorIs(t, err, ErrCannotResolve)
	}
	assert.True(t, r.locked("t:1"))
}
