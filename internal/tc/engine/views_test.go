package engine

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/store"
	p "github.com/seatamysql/seatamysql/internal/wire/protocol"
)

func (c *client) openView() int64 { return c.succeeds(c.ask(p.Message{Type: p.ViewOpen})).View }

func (c *client) closeView(id int64) { c.e.Handle(c.peer, &p.Message{Type: p.ViewClose, View: id}) }

func (c *client) askView(q p.ViewQuery) pending {
	m, err := q.Message()
	require.NoError(c.t, err)
	return c.ask(m)
}

func (c *client) classify(q p.ViewQuery) p.ViewAnswer {
	c.t.Helper()
	reply := c.succeeds(c.askView(q))
	answer, err := reply.ViewAnswer()
	require.NoError(c.t, err)
	return answer
}

func (c *client) standings(view int64, xids ...string) []p.Standing {
	c.t.Helper()
	return c.classify(p.ViewQuery{View: view, XIDs: xids}).Standings
}

func (c *client) requireEnded(view int64, why string) {
	c.t.Helper()
	reply := c.await(c.askView(p.ViewQuery{View: view}))
	require.True(c.t, reply.Failed && reply.Flags.Has(p.FlagViewEnded), "the view lives")
	require.Contains(c.t, reply.Text, why)
}

func (c *client) committed(keys string) string {
	c.t.Helper()
	xid := c.holding(keys)
	c.commit(xid)
	return xid
}

func (c *client) branch(xid string, t p.BranchType, resource, data string) {
	c.t.Helper()
	c.succeeds(c.ask(p.Message{Type: p.BranchRegister, XID: xid, BranchType: t, Resource: resource, Data: data}))
}

// leading returns a rig whose log takes no time, and the means to depose it.
func leading(t *testing.T) (*rig, context.CancelFunc) {
	var m majority
	m.ctx, m.depose = context.WithCancel(context.Background())
	e, err := Lead(Config{}, &store.State{Pages: map[int64]*store.Page{}}, m)
	require.NoError(t, err)
	t.Cleanup(func() { _ = e.Close() })
	r := &rig{t: t, e: e}
	r.client = r.connect("app", p.FlagHello, db)
	return r, m.depose
}

func TestStandings(t *testing.T) {
	r := start(t, Config{})
	ended := r.committed("t:1")
	r.finishNext()
	rolledBack := r.holding("t:2")
	r.end(p.GlobalRollback, rolledBack)
	r.finishNext()
	uncleaned, later, open, rollingBack := r.committed("t:3"), r.holding("t:4"), r.holding("t:5"), r.holding("t:6")

	view := r.openView()
	r.commit(later)
	r.end(p.GlobalRollback, rollingBack)
	want := map[string]p.Standing{
		ended: p.InCut, uncleaned: p.InCut,
		later: p.OutsideCut, open: p.OutsideCut, rollingBack: p.OutsideCut, rolledBack: p.OutsideCut,
		"127.0.0.1:8091:1": p.StandingUnknown, "nonsense": p.StandingUnknown, "other" + later: p.StandingUnknown,
	}
	for xid, standing := range want {
		assert.Equal(t, []p.Standing{standing}, r.standings(view, xid), xid)
	}
	assert.Equal(t, []p.Standing{p.InCut}, r.standings(r.openView(), later))
}

func TestACommitCountsFromWhenItIsDurable(t *testing.T) {
	r := start(t, Config{})
	xid := r.holding("t:1")
	resume := r.holdSyncs()
	reply := r.end(p.GlobalCommit, xid)
	view := r.openView()
	assert.Equal(t, []p.Standing{p.OutsideCut}, r.standings(view, xid))
	resume()
	r.succeeds(reply)
	assert.Equal(t, []p.Standing{p.OutsideCut}, r.standings(view, xid))
	assert.Empty(t, r.phaseTwo)
}

func TestAViewHoldsBackOnlyTheCleanUpOfLaterCommits(t *testing.T) {
	r := start(t, Config{})
	service := r.connect("app", p.FlagHello, "action")
	view := r.openView()

	xid := r.holding("t:1")
	r.register(xid, "t:2")
	service.branch(xid, p.BranchTCC, "action", "")
	reply := r.end(p.GlobalCommit, xid)
	assert.Equal(t, p.BranchTCC, service.finishNext().BranchType)
	assert.Equal(t, p.GlobalCommitted, r.succeeds(reply).GlobalStatus)
	assert.False(t, r.locked("t:1,2"))

	r.end(p.GlobalRollback, r.holding("t:1"))
	assert.Equal(t, p.BranchRollback, r.finishNext().Type)

	// Neither a tick, a repeated commit nor a new server of the resource lets it go.
	require.Eventually(t, func() bool { return r.e.Stats().Transactions == 0 }, patience, time.Millisecond)
	r.commit(xid)
	newcomer := r.connect("app", p.FlagHello, db)
	assert.Empty(t, r.phaseTwo)
	assert.Empty(t, newcomer.phaseTwo)
	// Sweepers of every release delete rows on Committed, and some on Finished.
	assert.Equal(t, p.GlobalAsyncCommitting, r.status(xid))
	assert.Equal(t, p.GlobalAsyncCommitting, r.connect("java", 0, "").status(xid))
	assert.Equal(t, 1, r.e.Stats().HeldCommits)

	r.closeView(view)
	require.Len(t, r.phaseTwo, 2)
	r.finishNext()
	r.finishNext()
	r.requireEnded(view, "it was closed")
	assert.Zero(t, r.e.Stats().HeldCommits)
	r.requireIdle()
}

func TestACommitIsReleasedWithTheLastViewBeforeIt(t *testing.T) {
	r := start(t, Config{})
	first := r.openView()
	afterFirst := r.committed("t:1")
	second, third := r.openView(), r.openView()
	afterAll := r.committed("t:1")

	r.closeView(second)
	assert.Empty(t, r.phaseTwo)
	r.closeView(first)
	assert.Equal(t, afterFirst, r.finishNext().XID)
	assert.Empty(t, r.phaseTwo)
	assert.Equal(t, []p.Standing{p.InCut, p.OutsideCut}, r.standings(third, afterFirst, afterAll))
	r.closeView(third)
	assert.Equal(t, afterAll, r.finishNext().XID)
	r.requireIdle()
}

func TestAViewEndsWithItsLife(t *testing.T) {
	r := start(t, Config{ViewLife: 50 * time.Millisecond})
	view := r.openView()
	r.committed("t:1")
	r.finishNext()
	require.Eventually(t, func() bool { return r.e.Stats().ViewsCutShort == 1 }, patience, time.Millisecond)
	r.requireEnded(view, "its life of 50ms has passed")
}

func TestAViewEndsWithItsConnection(t *testing.T) {
	r := start(t, Config{})
	reader := r.connect("reader", p.FlagHello, "")
	view := reader.openView()
	xid := r.committed("t:1")
	assert.Equal(t, []p.Standing{p.OutsideCut}, r.standings(view, xid), "any connection may ask")
	r.e.Disconnect(reader.peer)
	assert.Equal(t, xid, r.finishNext().XID)
	r.requireEnded(view, "connection")
}

func TestARestartEndsViewsAndDeliversWhatTheyHeld(t *testing.T) {
	r := start(t, Config{})
	view, epoch := r.openView(), r.classify(p.ViewQuery{}).Epoch
	xid := r.committed("t:1")
	r = r.crash()
	r.requireEnded(view, "")
	assert.Equal(t, []p.Standing{p.InCut}, r.standings(r.openView(), xid))
	assert.Equal(t, xid, r.finishNext().XID)
	assert.NotContains(t, []int64{0, epoch}, r.classify(p.ViewQuery{}).Epoch)
}

func TestAViewEndsRatherThanFailAWriter(t *testing.T) {
	r := start(t, Config{Limits: Limits{Transactions: 6}})
	older := r.openView()
	first := r.committed("t:1")
	newer := r.openView()
	r.committed("t:1")
	r.committed("t:1")
	var open []string
	for range 6 { // held commits take none of the places
		open = append(open, r.begin())
	}
	for _, xid := range open { // and those without undo rows are not held
		r.commit(xid)
	}
	assert.Equal(t, []p.Standing{p.OutsideCut}, r.standings(older, first))

	r.committed("t:1")
	r.requireEnded(older, "too many commits: the limit is 3")
	assert.Equal(t, first, r.finishNext().XID)
	assert.Equal(t, []p.Standing{p.InCut}, r.standings(newer, first))
	assert.Empty(t, r.phaseTwo)
}

func TestAViewEndsBeforeItsCommitsFillTheMemory(t *testing.T) {
	r, _ := leading(t)
	view, data := r.openView(), strings.Repeat("x", maxData)
	for range r.e.heldLimit().bytes/maxData + 1 {
		r.classify(p.ViewQuery{View: view})
		xid := r.begin()
		r.branch(xid, p.BranchAT, "unserved", data)
		r.commit(xid)
	}
	r.requireEnded(view, "too many commits")
}

func TestManyHeldCommitsAreAllReleased(t *testing.T) {
	const commits = 10 * releaseSlice
	r, _ := leading(t)
	view := r.openView()
	var xids []string
	for range commits {
		xids = append(xids, r.committed("t:1"))
	}
	require.Greater(t, commits, classifySlice)
	assert.NotContains(t, r.standings(view, xids...), p.InCut)
	assert.Zero(t, r.e.Stats().Transactions, "a tick has none to visit")
	r.closeView(view)
	for _, xid := range xids {
		require.Equal(t, xid, r.finishNext().XID)
	}
	r.requireIdle()
}

func TestOpenViewsAreLimited(t *testing.T) {
	r := start(t, Config{})
	var last int64
	for range maxViews {
		last = r.openView()
	}
	reply := r.call(p.Message{Type: p.ViewOpen})
	require.True(t, reply.Flags.Has(p.FlagTooLarge))
	assert.Contains(t, reply.Text, "10000 open views")
	r.closeView(last)
	assert.Positive(t, r.openView())
}

func TestOnlyARequestToUndoDisturbs(t *testing.T) {
	r := start(t, Config{})
	disturbed := func(view int64) bool {
		return slices.ContainsFunc(r.homes(view), func(h p.Home) bool { return h.Undoing })
	}
	r.stick()
	before := r.openView()
	unserved, tcc := r.begin(), r.begin()
	r.branch(unserved, p.BranchAT, "unserved", "")
	r.branch(tcc, p.BranchTCC, db, "")
	r.end(p.GlobalRollback, unserved)
	r.end(p.GlobalRollback, tcc)
	r.finishNext()
	assert.False(t, disturbed(before))

	r.end(p.GlobalRollback, r.holding("u:1"))
	request := r.await(r.phaseTwo)
	during := r.openView()
	assert.True(t, disturbed(0))
	r.answer(request, p.BranchRollbacked, "")
	assert.True(t, disturbed(before))
	assert.True(t, disturbed(during))
	assert.False(t, disturbed(r.openView()))
	assert.False(t, disturbed(0))
}

func (c *client) homes(view int64) []p.Home {
	c.t.Helper()
	return c.classify(p.ViewQuery{View: view, Homes: true}).Homes
}

func TestARequestToUndoThatWasGivenUpStillDisturbs(t *testing.T) {
	r := start(t, Config{})
	xid := r.holding("t:1")
	r.end(p.GlobalRollback, xid)
	r.await(r.phaseTwo)
	r.e.Disconnect(r.peer)
	undoing := []p.Home{{Guest: p.Guest{Resource: db}, Undoing: true}}
	reader := r.connect("reader", p.FlagHello, "")
	assert.Equal(t, undoing, reader.homes(reader.openView()))
}

func TestAHomeIsBusyForTheViewsThatOpenedBeforeItsCommit(t *testing.T) {
	r := start(t, Config{})
	busy := []p.Home{{Guest: p.Guest{Resource: db}}}
	before := r.openView()
	assert.Empty(t, r.homes(before))
	xid := r.holding("t:1")
	assert.Equal(t, busy, r.homes(0))
	r.commit(xid)
	assert.Equal(t, busy, r.homes(before))
	assert.Empty(t, r.homes(r.openView()))
}

func TestAGuestIsPairedAfterItsClientHasReconnected(t *testing.T) {
	r := start(t, Config{})
	xid := r.begin()
	r.branch(xid, p.BranchAT, "host", p.LocksOnly)
	r.connect("other", p.FlagHello, "").branch(xid, p.BranchAT, "between", "")
	r.connect(r.peer.application, p.FlagHello, "").branch(xid, p.BranchAT, "home", "")
	assert.Contains(t, r.guests("host"), "home")
}

func TestADeposedLeaderVouchesForNoView(t *testing.T) {
	r, depose := leading(t)
	view := r.openView()
	depose()
	opened, classified := r.ask(p.Message{Type: p.ViewOpen}), r.askView(p.ViewQuery{View: view})
	require.ErrorIs(t, r.e.Close(), context.Canceled)
	assert.Empty(t, opened)
	assert.Empty(t, classified)
}

func TestAMalformedQueryFails(t *testing.T) {
	r := start(t, Config{})
	for _, data := range []string{"", "\x7f\xff\xff\xff", "\xff\xff\xff\xff", "\x00\x00\x00\x01\x00\x09x"} {
		reply := r.call(p.Message{Type: p.ViewClassify, View: r.openView(), Data: data})
		assert.True(t, reply.Failed)
		assert.Contains(t, reply.Text, "malformed")
	}
}

func (c *client) guests(hosts ...string) (names []string) {
	c.t.Helper()
	for _, guest := range c.classify(p.ViewQuery{Resources: hosts}).Guests {
		names = append(names, guest.Resource+guest.Data)
	}
	return names
}

func TestGuestsArePairedByConnectionOrWithTheNextBranch(t *testing.T) {
	r := start(t, Config{})
	other, xid := r.connect("other", p.FlagHello, ""), r.begin()
	r.branch(xid, p.BranchAT, "earlier", "")
	r.branch(xid, p.BranchAT, "host", p.LocksOnly)
	other.branch(xid, p.BranchTCC, "action", "")
	other.branch(xid, p.BranchAT, "between", "")
	r.branch(xid, p.BranchAT, "home", "/1")
	r.branch(xid, p.BranchAT, "second host", p.LocksOnly)
	r.branch(xid, p.BranchAT, "home", "/1")
	r.branch(xid, p.BranchAT, "home", "/2")
	other.branch(xid, p.BranchAT, "stranger", "")
	r.branch(r.begin(), p.BranchAT, "another transaction", "")

	assert.ElementsMatch(t, []string{"between", "home/1", "home/2"}, r.guests("host"))
	assert.ElementsMatch(t, []string{"home/1", "home/2"}, r.guests("second host"))
	assert.ElementsMatch(t, []string{"between", "home/1", "home/2"}, r.guests("host", "second host", "host", "home"))
	assert.Empty(t, r.guests("home"))
}

func TestGuestsOutliveTheirTransaction(t *testing.T) {
	r := start(t, Config{})
	xid := r.begin()
	r.branch(xid, p.BranchAT, "host", p.LocksOnly)
	r.register(xid, "t:1")
	r.commit(xid)
	r.finishNext()
	r.requireIdle()
	assert.Equal(t, []string{db}, r.guests("host"))
}

func TestGuestsAreRestored(t *testing.T) {
	r := start(t, Config{})
	xid := r.begin()
	r.branch(xid, p.BranchAT, "host", p.LocksOnly)
	r.branch(xid, p.BranchAT, "before", "")
	r = r.crash()
	assert.Equal(t, []string{"before"}, r.guests("host"))
	r.branch(xid, p.BranchAT, "after", "")
	assert.ElementsMatch(t, []string{"before", "after"}, r.guests("host"))
}

func TestAHostWithTooManyGuestsFailsItsReaders(t *testing.T) {
	r, _ := leading(t)
	visit := func(host, guest, data string) {
		xid := r.begin()
		r.branch(xid, p.BranchAT, host, p.LocksOnly)
		r.branch(xid, p.BranchAT, guest, data)
	}
	requireRefused := func(host string) {
		reply := r.await(r.askView(p.ViewQuery{Resources: []string{"quiet", host}}))
		require.True(t, reply.Flags.Has(p.FlagTooLarge))
		require.Contains(t, reply.Text, host)
	}
	visit("quiet", "home", "")
	for i := range maxGuests {
		visit("popular", fmt.Sprint(i), "")
	}
	assert.Len(t, r.guests("popular"), maxGuests)
	visit("popular", "one more", "")
	requireRefused("popular")

	for i := range maxGuestBytes / maxData {
		visit(fmt.Sprint("large", i), "home", strings.Repeat("x", maxData))
	}
	requireRefused(fmt.Sprint("large", maxGuestBytes/maxData-1))
	assert.Equal(t, []string{"home"}, r.guests("quiet"))
}
