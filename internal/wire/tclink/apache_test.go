package tclink_test

import (
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

const apacheXID = "127.0.0.1:1:7"

func TestWithoutTheExtensionsTheClientPolls(t *testing.T) {
	replies, requests := make(chan protocol.Message, 10), make(chan protocol.Message, 10)
	c := tcfixture.Client(t, tclink.Config{Addrs: tcfixture.Scripted(t, func(conn *protocol.Conn, m protocol.Message) {
		requests <- m
		_ = conn.Send(&protocol.Message{Type: protocol.UndoLogDelete, Resource: db})
		tcfixture.Reply(conn, m, <-replies)
	})})
	script := func(messages ...protocol.Message) {
		require.Empty(t, replies, "the last script was not used up")
		for len(requests) > 0 {
			<-requests
		}
		for _, m := range messages {
			replies <- m
		}
	}
	conflict := protocol.Message{Failed: true, Code: protocol.CodeLockConflict}
	claim := tclink.Claim{XID: apacheXID, Resource: db, Keys: "t:1", Wait: time.Hour, HoldsRows: true}

	script(conflict, conflict, protocol.Message{BranchID: 9})
	id, err := c.Register(t.Context(), protocol.BranchAT, claim, "")
	require.NoError(t, err)
	assert.EqualValues(t, 9, id)
	assert.JSONEq(t, `{"autoCommit":false}`, (<-requests).Data)
	assert.False(t, c.Extended())

	script(conflict, protocol.Message{Failed: true, Code: protocol.CodeConflictFailFast})
	_, err = c.Register(t.Context(), protocol.BranchAT, claim, "")
	require.ErrorIs(t, err, tclink.ErrHolderRollingBack)

	script(protocol.Message{}, protocol.Message{OK: true})
	require.NoError(t, c.Reserve(t.Context(), claim))

	script(protocol.Message{})
	claim.Wait = 0
	require.ErrorIs(t, c.Check(t.Context(), claim), tclink.ErrConflict)
	script()
}

func TestApachesLimitsAreKeptBeforeSending(t *testing.T) {
	c := tcfixture.Client(t, tclink.Config{Addrs: tcfixture.Scripted(t, func(*protocol.Conn, protocol.Message) {
		t.Error("a request was sent")
	})})
	register := func(resource, keys, data string) error {
		_, err := c.Register(t.Context(), protocol.BranchTCC, tclink.Claim{XID: apacheXID, Resource: resource, Keys: keys}, data)
		return err
	}
	_, longName := c.Begin(t.Context(), strings.Repeat("n", 129), time.Minute)
	for limit, err := range map[string]error{
		"8388608": register(db, strings.Repeat("k", protocol.MaxApacheFrame), ""),
		"2000":    register(db, "", strings.Repeat("d", 2001)),
		"256":     register(strings.Repeat("r", 257), "", ""),
		"128":     longName,
	} {
		assert.ErrorIs(t, err, tclink.ErrTooLarge)
		assert.ErrorContains(t, err, limit)
	}
}

func TestForcingGRPCOnAnOldServerNamesTheParameter(t *testing.T) {
	c := tcfixture.Client(t, tclink.Config{Addrs: tcfixture.Scripted(t, nil), Protocol: "grpc"})
	require.ErrorContains(t, c.Ready(t.Context()), "seataProtocol=grpc")
}

func TestARepeatedRequestJoinsTheRunningRollback(t *testing.T) {
	answers := make(chan protocol.Message, 10)
	c := tcfixture.Client(t, tclink.Config{Addrs: tcfixture.Scripted(t, func(conn *protocol.Conn, m protocol.Message) {
		if m.Type.IsResult() {
			answers <- m
			return
		}
		for id, resource := range []string{db, db, "unknown"} {
			_ = conn.Send(&protocol.Message{Type: protocol.BranchRollback, ID: int32(id), XID: apacheXID, BranchID: int64(len(resource)), Resource: resource})
		}
		tcfixture.Reply(conn, m, protocol.Message{})
	})})
	proceed := make(chan struct{})
	c.Serve(db, protocol.BranchAT, tcfixture.Handler(func(bool, tclink.Branch) error {
		<-proceed
		return nil
	}))
	_, err := c.Status(t.Context(), apacheXID)
	require.NoError(t, err)
	assert.Equal(t, protocol.BranchRollbackRetryable, (<-answers).BranchStatus, "the resource that it lacks")

	proceed <- struct{}{} // a second run would wait for ever, and Close with it
	answer := <-answers
	assert.Equal(t, protocol.BranchRollbacked, answer.BranchStatus)
	assert.EqualValues(t, 1, answer.ID)
}

func TestKeysThatDifferInCaseStayApartInApachesStore(t *testing.T) {
	sent := make(chan string, 1)
	c := tcfixture.Client(t, tclink.Config{Addrs: tcfixture.Scripted(t, func(conn *protocol.Conn, m protocol.Message) {
		sent <- m.Keys
		tcfixture.Reply(conn, m, protocol.Message{OK: true})
	})})
	const keys = "Pet:1,e,E,é;u:x_1"
	require.NoError(t, c.Check(t.Context(), tclink.Claim{Resource: db, Keys: keys}))
	assert.Equal(t, "Pet:1,e,a9f51566bd6705f7,4a99557e4033c353;u:x_1", <-sent, "every release must agree on these")
	require.NoError(t, c.Check(t.Context(), tclink.Claim{Resource: "jdbc:mysql://db/shop", Keys: keys}))
	assert.Equal(t, keys, <-sent)
}

func TestKeysBeyondApachesFileStoreGoInEarlierBranches(t *testing.T) {
	sent := make(chan protocol.Message, 100)
	c := tcfixture.Client(t, tclink.Config{Addrs: tcfixture.Scripted(t, func(conn *protocol.Conn, m protocol.Message) {
		sent <- m
		tcfixture.Reply(conn, m, protocol.Message{BranchID: int64(len(sent))})
	})})
	var values, want, got []string
	for i := range 5000 {
		values = append(values, strconv.Itoa(i))
		want = append(want, "t:"+values[i], "u:"+values[i])
	}
	list := strings.Join(values, ",")
	id, err := c.Register(t.Context(), protocol.BranchAT, tclink.Claim{XID: apacheXID, Resource: db, Keys: "t:" + list + ";u:" + list}, "")
	require.NoError(t, err)
	assert.EqualValues(t, 4, id)
	for len(sent) > 0 {
		m := <-sent
		assert.Less(t, len(m.Keys), 16<<10-512)
		assert.Equal(t, len(sent) > 0, tclink.Branch{Data: m.Data}.HoldsMoreLocks())
		for table, value := range protocol.LockKeys(m.Keys) {
			got = append(got, table+":"+value)
		}
	}
	slices.Sort(want)
	slices.Sort(got)
	assert.Equal(t, want, got)
}
