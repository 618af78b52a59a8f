package engine

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/store"
	p "github.com/seatamysql/seatamysql/internal/wire/protocol"
)

func TestNothingActsOnADecisionBeforeItIsOnDisk(t *testing.T) {
	for _, decision := range []p.Type{p.GlobalCommit, p.GlobalRollback} {
		r := start(t, Config{})
		xid := r.holding("t:1")
		waiting := r.claim("", "t:1", 0, time.Hour)
		resume := r.holdSyncs()
		registration := r.claim(r.begin(), "t:2", 0, 0)
		replies := []pending{r.end(decision, xid), r.end(decision, xid)}

		assert.Equal(t, p.GlobalBegun, r.status(xid))
		crashed := r.crash()
		assert.Equal(t, p.GlobalBegun, crashed.status(xid))
		assert.True(t, crashed.locked("t:1"))
		for _, early := range append(replies, registration, waiting, r.phaseTwo) {
			require.Empty(t, early)
		}

		resume()
		r.finishNext()
		for _, reply := range append(replies, registration, waiting) {
			r.succeeds(reply)
		}
	}
}

func TestATwoBranchTransactionCostsThreeSyncs(t *testing.T) {
	r := start(t, Config{})
	before := r.e.Stats().Syncs
	xid := r.holding("t:1")
	r.register(xid, "t:2")
	r.commit(xid)
	r.finishNext()
	r.finishNext()
	assert.EqualValues(t, 3, r.e.Stats().Syncs-before)
}

func TestOutcomesSurviveACrash(t *testing.T) {
	r := start(t, Config{})
	committed, rolledBack, committing, lost := r.holding("t:1"), r.holding("t:2"), r.holding("t:3"), r.begin()
	r.commit(committed)
	r.finishNext()
	r.end(p.GlobalRollback, rolledBack)
	r.finishNext()
	r.commit(committing)
	foreign := start(t, Config{}).begin()

	r = r.crash()
	assert.Equal(t, p.GlobalCommitted, r.status(committed))
	assert.Equal(t, p.GlobalRollbacked, r.status(rolledBack))
	assert.Equal(t, p.GlobalRollbacked, r.call(p.Message{Type: p.GlobalCommit, XID: lost}).GlobalStatus, "it had no branch")
	assert.Equal(t, p.GlobalUnknown, r.status(lost), "it may be another coordinator's")
	assert.Equal(t, p.GlobalUnknown, r.status("127.0.0.1:8091:7"))
	assert.False(t, r.locked("t:3"))
	assert.Equal(t, committing, r.finishNext().XID)
	if _, id, _ := p.SplitXID(foreign); id>>workerShift != r.e.ids.next>>workerShift {
		assert.Equal(t, p.GlobalUnknown, r.status(foreign))
	}
	r.requireIdle()
}

func TestAForgottenCommitIsNotCalledARollback(t *testing.T) {
	r := start(t, Config{})
	xid := r.holding("t:1")
	r.commit(xid)
	r.finishNext()
	r.e.mu.Lock()
	for range maxPages {
		r.e.ids.next += store.PageSize
		r.e.remember(r.e.newID(), outcomeCommitted)
	}
	assert.Len(t, r.e.outcomes.pages, maxPages)
	r.e.mu.Unlock()
	r.holding("t:2")

	assert.Equal(t, p.GlobalFinished, r.status(xid))
	assert.Equal(t, p.GlobalFinished, r.crash().status(xid))
}

func TestIDsNeverRepeat(t *testing.T) {
	r := start(t, Config{})
	r.e.mu.Lock()
	r.e.ids.next += 10 * ceilingLead // far ahead of the clock
	r.e.mu.Unlock()
	r.holding("t:1")
	_, before, _ := p.SplitXID(r.begin())
	_, after, _ := p.SplitXID(r.crash().begin())
	assert.Greater(t, after, before)
}

func TestAFullDiskStopsTheEngineAndLosesNothingAcknowledged(t *testing.T) {
	r := start(t, Config{})
	xid := r.holding("t:1")
	r.full.Store(true)
	commit, registration := r.end(p.GlobalCommit, xid), r.claim(r.begin(), "t:2", 0, 0)
	<-r.e.Failed()
	require.ErrorContains(t, r.e.Close(), "no space left")
	assert.Empty(t, commit)
	assert.Empty(t, registration)

	r = r.crash()
	assert.True(t, r.locked("t:1"))
	r.commit(xid)
}

// model is what the clients of a random run have been told.
type model struct {
	holders map[string]string // key to xid
	open    []string
	waiting map[string]request // by xid
	ended   map[string]p.Type
}

type request struct {
	reply pending
	keys  []string
	flags p.Flags
}

// Random claims, endings and crashes never give a key to two transactions, never
// leave all transactions waiting, and leave nothing behind.
func TestRandomRuns(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random, r := rand.New(rand.NewPCG(seed, 0)), start(t, Config{})
			m := model{holders: map[string]string{}, waiting: map[string]request{}, ended: map[string]p.Type{}}
			for step := 0; step < 400 || len(m.open) > 0; step++ {
				running := slices.DeleteFunc(slices.Clone(m.open), func(xid string) bool { return m.waiting[xid].reply != nil })
				require.True(t, len(running) > 0 || len(m.open) == 0, "every transaction waits")
				switch roll := random.IntN(100); {
				case step < 400 && len(m.open) < 6:
					m.open = append(m.open, r.holding(""))
				case roll == 0:
					r = r.crash()
					clear(m.waiting)
				case roll < 30:
					m.end(r, running[random.IntN(len(running))], []p.Type{p.GlobalCommit, p.GlobalRollback}[random.IntN(2)])
				default:
					q := request{keys: []string{fmt.Sprint(random.IntN(6)), fmt.Sprint(random.IntN(6))}}
					q.flags = []p.Flags{0, p.FlagHoldsRows, p.FlagReserve, p.FlagReserve | p.FlagHoldsRows}[random.IntN(4)]
					xid := running[random.IntN(len(running))]
					q.reply = r.claim(xid, "t:"+q.keys[0]+","+q.keys[1], q.flags, time.Hour)
					m.waiting[xid] = q
				}
				m.collect(r)
			}
			r.requireIdle()
			for xid, decision := range m.ended {
				require.Equal(t, decision == p.GlobalCommit, r.status(xid) == p.GlobalCommitted)
			}
		})
	}
}

func (m *model) end(r *rig, xid string, decision p.Type) {
	r.end(decision, xid)
	m.ended[xid], m.open = decision, slices.DeleteFunc(m.open, func(other string) bool { return other == xid })
	for key, holder := range m.holders {
		if holder == xid {
			delete(m.holders, key)
		}
	}
}

// collect lets the engine come to rest, and checks the replies that it has sent.
func (m *model) collect(r *rig) {
	for settled := false; !settled; {
		synced := make(chan struct{})
		r.e.mu.Lock()
		r.e.afterSync(func() { close(synced) })
		r.e.unlock()
		<-synced
		r.e.mu.Lock()
		settled = len(r.e.journal.waiting) == 0 && len(r.phaseTwo) == 0 && !r.e.backlogged
		r.e.unlock()
		for len(r.phaseTwo) > 0 {
			request := r.finishNext()
			require.Equal(r.t, m.ended[request.XID] == p.GlobalCommit, request.Type == p.BranchCommit)
		}
	}
	stillWaiting := r.e.Waiters(100)
	for xid, q := range m.waiting {
		if slices.ContainsFunc(stillWaiting, func(w WaiterInfo) bool { return w.XID == xid }) {
			continue
		}
		delete(m.waiting, xid)
		if r.await(q.reply).Failed {
			continue
		}
		for _, key := range q.keys {
			if !q.flags.Has(p.FlagReserve) {
				require.Contains(r.t, []string{"", xid}, m.holders[key], "key %s has two holders", key)
				m.holders[key] = xid
			}
		}
	}
	for key := range 6 {
		require.Equal(r.t, m.holders[fmt.Sprint(key)] != "", r.locked(fmt.Sprint("t:", key)), "key %d", key)
	}
}

func TestARestoredCopyVouchesForNothingThatCameAfterIt(t *testing.T) {
	original := start(t, Config{})
	before := original.holding("t:1")
	original.commit(before)
	original.finishNext()
	require.NoError(t, original.e.Check(t.Context()))
	restored := original.crash()
	sameRun, nextRun := original.holding("t:2"), original.crash().holding("t:3")
	assert.NotEqual(t, nextRun, restored.begin())
	assert.Equal(t, p.GlobalFinished, restored.call(p.Message{Type: p.GlobalRollback, XID: nextRun}).GlobalStatus, "its data is not restored")

	restored.e.mu.Lock()
	for range maxPages + 1 {
		restored.e.ids.next += store.PageSize
		restored.e.remember(restored.e.newID(), outcomeCommitted)
	}
	restored.e.mu.Unlock()
	assert.Equal(t, p.GlobalFinished, restored.status(before))
	assert.Equal(t, p.GlobalUnknown, restored.status(sameRun))
	assert.Equal(t, p.GlobalUnknown, restored.status(nextRun))
}
