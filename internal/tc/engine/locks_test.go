package engine

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	p "github.com/seatamysql/seatamysql/internal/wire/protocol"
)

func TestLocksAreExclusiveReentrantAndAllOrNothing(t *testing.T) {
	r := start(t, Config{})
	holder, rival := r.holding("t:1,2"), r.begin()
	r.register(holder, "t:2,3")

	refusal := r.await(r.claim(rival, "u:1;t:4,2", 0, 0))
	assert.Equal(t, p.CodeLockConflict, refusal.Code)
	assert.Contains(t, refusal.Text, `"t:2" is held by `+holder)
	assert.False(t, r.locked("u:1;t:4"))
	r.succeeds(r.ask(p.Message{Type: p.BranchRegister, XID: rival, Resource: "other", Keys: "t:2"}))

	r.commit(holder)
	assert.False(t, r.locked("t:1,2,3"), "a commit frees its locks before phase two")
}

func TestWaitersAreServedInOrder(t *testing.T) {
	r := start(t, Config{})
	holder := r.holding("t:1")
	var xids []string
	var replies []pending
	for range 5 {
		xid := r.begin()
		xids, replies = append(xids, xid), append(replies, r.claim(xid, "t:1", p.FlagReserve, time.Hour))
	}
	assert.Equal(t, []string{holder}, r.e.Waiters(1)[0].WaitsFor)
	for i, xid := range xids {
		require.Empty(t, replies[i])
		r.commit(holder)
		r.succeeds(replies[i])
		r.register(xid, "t:1")
		holder = xid
	}
}

func TestSmallClaimsDoNotStarveALargeOne(t *testing.T) {
	r := start(t, Config{})
	holder, large := r.holding("t:1"), r.begin()
	both := r.claim(large, "t:1,2", 0, time.Hour)
	small := r.claim(r.begin(), "t:2", p.FlagReserve, time.Hour)
	require.Empty(t, small)
	r.commit(holder)
	r.succeeds(both)
	require.Empty(t, small)
	r.commit(large)
	r.succeeds(small)
}

func TestAWaitEnds(t *testing.T) {
	for name, end := range map[string]func(r *rig, c *client, xid string, reply pending){
		"cancelled": func(r *rig, c *client, _ string, _ pending) {
			r.e.Handle(c.peer, &p.Message{Type: p.CancelWait, ID: c.lastID})
		},
		"disconnected": func(r *rig, c *client, _ string, _ pending) { r.e.Disconnect(c.peer) },
		"rolled back": func(r *rig, _ *client, xid string, reply pending) {
			r.succeeds(r.end(p.GlobalRollback, xid))
			assert.Equal(t, p.CodeNotActive, r.await(reply).Code)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, Config{})
			holder, xid, c := r.holding("t:1"), r.begin(), r.connect("other", p.FlagHello, "")
			reply := c.claim(xid, "t:1,2", 0, time.Hour)
			behind := r.claim(r.begin(), "t:2", p.FlagReserve, time.Hour)
			end(r, c, xid, reply)
			r.succeeds(behind)
			r.commit(holder)
			assert.False(t, r.locked("t:1"))
			assert.Empty(t, reply)
		})
	}
	t.Run("timed out", func(t *testing.T) {
		r := start(t, Config{})
		holder := r.holding("t:1")
		assert.Contains(t, r.await(r.claim(r.begin(), "t:1", 0, time.Millisecond)).Text, holder)
		assert.Empty(t, r.e.Waiters(10))
	})
}

func TestAWaiterWithRowsYieldsToARollback(t *testing.T) {
	r := start(t, Config{})
	r.holding("t:0")
	holder := r.holding("t:1")
	withRows := r.claim(r.begin(), "t:0,1", p.FlagHoldsRows, time.Hour)
	without := r.claim(r.begin(), "t:1", 0, time.Hour)

	r.end(p.GlobalRollback, holder)
	require.Len(t, withRows, 1, "at once, although its first key has another holder")
	assert.Equal(t, p.CodeConflictFailFast, r.await(withRows).Code)
	assert.Equal(t, p.CodeConflictFailFast, r.await(r.claim("", "t:1", p.FlagHoldsRows, time.Hour)).Code)

	request := r.await(r.phaseTwo)
	require.Len(t, r.e.Waiters(10), 1)
	r.answer(request, p.BranchRollbacked, "")
	r.succeeds(without)
}

func TestCyclesAreFoundAtOnce(t *testing.T) {
	r := start(t, Config{})
	a, b, c := r.holding("t:a"), r.holding("t:b"), r.holding("t:c")
	first, second := r.claim(a, "t:b", 0, time.Hour), r.claim(b, "t:c", p.FlagHoldsRows, time.Hour)
	closing := r.claim(c, "t:a", p.FlagReserve, time.Hour)
	require.Len(t, closing, 1)
	assert.True(t, r.await(closing).Flags.Has(p.FlagDeadlock))
	assert.Len(t, r.e.Waiters(10), 2, "there is one victim")

	r.commit(c)
	r.succeeds(second)
	r.commit(b)
	r.succeeds(first)
}

func TestACycleThatAGrantClosesIsFound(t *testing.T) {
	r := start(t, Config{})
	holder, a, b := r.holding("t:1"), r.begin(), r.holding("t:2")
	granted := r.claim(a, "t:1", 0, time.Hour)
	replies := []pending{r.claim(b, "t:1", 0, time.Hour), r.claim(a, "t:2", 0, time.Hour)}
	r.commit(holder)
	r.succeeds(granted)
	require.Equal(t, 1, len(replies[0])+len(replies[1]))
	assert.EqualValues(t, 1, r.e.Stats().Deadlocks)
}

func TestAPlaceInAQueueIsNoDeadlock(t *testing.T) {
	r := start(t, Config{})
	holder := r.holding("t:1")
	waiting := r.claim(r.begin(), "t:1,2", 0, time.Hour)
	r.succeeds(r.claim(holder, "t:2", 0, time.Hour))
	r.commit(holder)
	r.succeeds(waiting)
}

func TestAClaimWithRowsTakesAReservationOver(t *testing.T) {
	r := start(t, Config{})
	reserver, later, taker := r.begin(), r.begin(), r.begin()
	r.succeeds(r.claim(reserver, "t:1", p.FlagReserve, 0))
	assert.False(t, r.locked("t:1"), "a reservation hides no undecided data")
	behind := r.claim(later, "t:1", p.FlagReserve, time.Hour)

	r.succeeds(r.claim(taker, "t:1", p.FlagHoldsRows, 0))
	assert.True(t, r.await(r.claim(reserver, "t:1", p.FlagHoldsRows, 0)).Failed)
	again := r.claim(reserver, "t:1", p.FlagReserve, time.Hour)
	r.commit(taker)
	r.succeeds(again)
	require.Empty(t, behind, "the reserver kept its place")

	r.succeeds(r.end(p.GlobalRollback, reserver))
	r.succeeds(behind)
}

func TestWaitersWithRowsGoFirst(t *testing.T) {
	r := start(t, Config{})
	holder := r.holding("t:1")
	without, withRows := r.claim(r.begin(), "t:1", p.FlagReserve, time.Hour), r.claim(r.begin(), "t:1", p.FlagHoldsRows, time.Hour)
	r.commit(holder)
	r.succeeds(withRows)
	assert.Empty(t, without)
}

func TestAFailedBranchFreesOnlyLocksThatNoOtherNeeds(t *testing.T) {
	r := start(t, Config{})
	xid := r.begin()
	first, second, last := r.register(xid, "t:1"), r.register(xid, "t:1"), r.register(xid, "t:1,2")
	for _, id := range []int64{last, first} {
		r.succeeds(r.ask(p.Message{Type: p.BranchReport, XID: xid, BranchID: id, BranchStatus: p.BranchPhaseOneFailed}))
	}
	assert.False(t, r.locked("t:2"))
	assert.True(t, r.locked("t:1"))
	assert.True(t, r.crash().locked("t:1"))

	r.end(p.GlobalRollback, xid)
	assert.Equal(t, second, r.finishNext().BranchID)
	r.requireIdle()
}

func TestLimits(t *testing.T) {
	r := start(t, Config{Limits: Limits{Transactions: 2, Locks: 3, KeysPerBranch: 2}})
	xid := r.holding("t:1,2")
	other := r.begin()
	r.claim("", "t:1,2", 0, time.Hour)
	for want, reply := range map[string]pending{
		"2 unfinished transactions": r.ask(p.Message{Type: p.GlobalBegin}),
		"2 lock keys in a branch":   r.claim(xid, "t:3,4,5", 0, 0),
		"3 locks in all":            r.claim(other, "t:3,4", p.FlagReserve, 0),
		"3 keys in waiting":         r.claim("", "t:1,2", 0, time.Hour),
		"bytes of data":             r.ask(p.Message{Type: p.BranchRegister, XID: xid, Data: string(make([]byte, maxData+1))}),
	} {
		refusal := r.await(reply)
		assert.Contains(t, refusal.Text, want)
		assert.True(t, refusal.Flags.Has(p.FlagTooLarge), want)
	}
	r.register(other, "t:3")
}

func TestJavasClientGetsSeatasAnswers(t *testing.T) {
	r := start(t, Config{})
	java := r.connect("java", 0, "")
	holder, xid := r.holding("t:1"), java.begin()
	r.end(p.GlobalRollback, holder)
	register := p.Message{Type: p.BranchRegister, ID: 101, XID: xid, Resource: db, Keys: "t:1"}
	explicit, query := register, register
	explicit.ID, explicit.Data = 102, `{"autoCommit":false}`
	query.ID, query.Type = 103, p.LockQuery
	merged := p.Message{Type: p.Merged, Items: []p.Message{register, explicit, query}}
	check := func(items []p.Message) {
		assert.Equal(t, p.CodeLockConflict, items[0].Code)
		assert.Equal(t, p.CodeConflictFailFast, items[1].Code)
		assert.Equal(t, p.Message{Type: p.LockQueryResult, ID: 103}, items[2])
	}

	java.ask(merged)
	var items []p.Message
	for _, item := range merged.Items {
		batch := java.await(java.replyTo(item.ID))
		require.Equal(t, p.BatchResult, batch.Type)
		items = append(items, batch.Items...)
	}
	check(items)

	java.peer.batches = readsBatches("1.4.2")
	reply := java.call(merged)
	require.Equal(t, p.MergedResult, reply.Type)
	check(reply.Items)
}
