package tclink_test

import (
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// branchList is a scripted server's list of branches, in which only apacheXID is open.
type branchList struct {
	client      *tclink.Client
	stopServing func()

	mu       sync.Mutex
	branches []tclink.Branch
	history  [][]string // the branches' data after each change
	refusing bool       // withdrawals fail
}

func startBranchList(t *testing.T, version string) *branchList {
	l := &branchList{}
	l.client = tcfixture.Client(t, tclink.Config{Addrs: tcfixture.ScriptedRelease(t, version, func(conn *protocol.Conn, m protocol.Message) {
		tcfixture.Reply(conn, m, l.handle(m))
	})})
	l.stopServing = l.client.Serve("step", protocol.BranchTCC, tcfixture.Handler(func(bool, tclink.Branch) error { return nil }))
	return l
}

func (l *branchList) handle(m protocol.Message) (reply protocol.Message) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case m.Type == protocol.GlobalQuery && m.XID == apacheXID:
		return protocol.Message{GlobalStatus: protocol.GlobalBegun}
	case m.Type == protocol.GlobalQuery:
		return protocol.Message{GlobalStatus: protocol.GlobalFinished}
	case m.Type == protocol.BranchRegister:
		reply.BranchID = int64(len(l.history) + 1)
		l.branches = append(l.branches, tclink.Branch{ID: reply.BranchID, Data: m.Data})
	case l.refusing:
		return protocol.Message{Failed: true, Text: "the store is full"}
	default:
		l.branches = slices.DeleteFunc(l.branches, func(b tclink.Branch) bool { return b.ID == m.BranchID })
	}
	var data []string
	for _, b := range l.branches {
		data = append(data, b.Data)
	}
	l.history = append(l.history, data)
	return reply
}

func (l *branchList) changes() [][]string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.history)
}

func text(data string) tclink.StepData { return func(int64) string { return data } }

func (l *branchList) add(t *testing.T, xid, data string) (*tclink.Step, error) {
	return l.client.RegisterStep(t.Context(), xid, "step", text(data))
}

func TestStepsAreReorderedOnlyForTheReleaseThatNeedsIt(t *testing.T) {
	for version, want := range map[string][][]string{
		"2.1.0": {{"a"}, {"a", "b"}, {"a", "b", "B"}, {"a", "B"}},
		"2.0.0": {{"a"}, {"a", "b"}, {"a", "b", "a"}, {"b", "a"}, {"b", "a", "B"}, {"b", "a", "B", "a"}, {"b", "B", "a"}, {"B", "a"}},
	} {
		l := startBranchList(t, version)
		_, err := l.add(t, apacheXID, "a")
		require.NoError(t, err)
		second, err := l.add(t, apacheXID, "b")
		require.NoError(t, err)
		require.NoError(t, second.Update(t.Context(), text("B")))
		assert.Equal(t, want, l.changes(), version)
	}
}

func TestNoStepRunsOnceTheOrderIsInDoubt(t *testing.T) {
	for want, fault := range map[string]func(*branchList){
		"is closed": func(l *branchList) { l.stopServing() },
		"the store is full": func(l *branchList) {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.refusing = true
		},
	} {
		l := startBranchList(t, "2.0.0")
		_, err := l.add(t, apacheXID, "a")
		require.NoError(t, err)
		fault(l)
		_, err = l.add(t, apacheXID, "b")
		require.ErrorContains(t, err, want)
		_, err = l.add(t, apacheXID, "c")
		require.ErrorContains(t, err, "roll it back")
	}
}

func TestReorderedStepsAreLimited(t *testing.T) {
	l := startBranchList(t, "2.0.0")
	for range 100 {
		_, err := l.add(t, apacheXID, "a")
		require.NoError(t, err)
	}
	_, err := l.add(t, apacheXID, "a")
	require.ErrorIs(t, err, tclink.ErrTooLarge)
}

func TestTheStepsOfTransactionsThatOthersFinishedAreForgotten(t *testing.T) {
	l := startBranchList(t, "2.0.0")
	for id := range 20 { // one of them is apacheXID, which stays open
		_, err := l.add(t, "127.0.0.1:1:"+strconv.Itoa(id+1), "a")
		require.NoError(t, err)
		assert.LessOrEqual(t, l.client.AgeStepQueues(), 2)
	}
	l.client.ForgetSteps(apacheXID)
	assert.Equal(t, 1, l.client.AgeStepQueues())
}
