package engine

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	p "github.com/seatamysql/seatamysql/internal/wire/protocol"
)

func (c *client) try(xid, data string) {
	c.succeeds(c.ask(p.Message{Type: p.BranchRegister, XID: xid, BranchType: p.BranchTCC, Resource: "reserve", Data: data}))
}

func TestTCCPhaseTwoStaysInItsApplication(t *testing.T) {
	for _, decision := range []p.Type{p.GlobalCommit, p.GlobalRollback} {
		r := start(t, Config{})
		hotel, flight := r.connect("hotel", p.FlagHello, "reserve"), r.connect("flight", p.FlagHello, "reserve")
		xid := r.begin()
		hotel.try(xid, "")
		r.e.Disconnect(hotel.peer)
		assert.Contains(t, r.call(p.Message{Type: decision, XID: xid}).Text, `application "hotel"`)
		assert.Empty(t, flight.phaseTwo)
		r.connect("hotel", p.FlagHello, "reserve").finishNext()
		r.requireIdle()
	}
}

func TestUnansweredDeliveriesAreBoundedByBytes(t *testing.T) {
	const branches = 20
	r := start(t, Config{})
	service, xid := r.connect("shop", p.FlagHello, "reserve"), r.begin()
	for range branches {
		service.try(xid, strings.Repeat("x", maxData))
	}
	service.try(xid, "small")
	r.end(p.GlobalCommit, xid)
	require.NoError(t, r.e.Check(t.Context()))
	assert.Len(t, service.phaseTwo, maxBulkBytes/maxData+1, "the small one is not held up")
	for range branches + 1 {
		service.finishNext()
	}
	r.requireIdle()
	assert.Zero(t, service.peer.bulkBytes)
}

func TestJavaHearsOfSuccessOnlyAfterACommit(t *testing.T) {
	raises := []p.GlobalStatus{p.GlobalFinished, p.GlobalTimeoutRollbacking, p.GlobalTimeoutRollbacked}
	for status := range p.GlobalRollbackRetryTimeout + 1 {
		if told := statusForSeata(p.GlobalCommitResult, status); status.IsCommit() && !status.IsStuck() {
			assert.Equal(t, status, told)
		} else {
			assert.Contains(t, raises, told, status)
		}
	}

	r := start(t, Config{})
	java := r.connect("java", 0, "")
	xid := java.begin()
	r.succeeds(r.end(p.GlobalRollback, xid))
	assert.Equal(t, p.GlobalTimeoutRollbacked, java.call(p.Message{Type: p.GlobalCommit, XID: xid}).GlobalStatus)
	assert.Equal(t, p.GlobalRollbacked, java.call(p.Message{Type: p.GlobalRollback, XID: xid}).GlobalStatus)
	assert.Equal(t, p.GlobalRollbackFailed, java.call(p.Message{Type: p.GlobalRollback, XID: "127.0.0.1:8091:7"}).GlobalStatus)
	assert.Equal(t, p.GlobalFinished, java.status("127.0.0.1:8091:7"))
}

func TestBranchesThatOnlyLockAreNeverDelivered(t *testing.T) {
	for _, decision := range []p.Type{p.GlobalCommit, p.GlobalRollback} {
		r := start(t, Config{})
		xid := r.begin()
		for i, data := range []string{p.LocksOnly, "", p.LocksOnly, p.LocksOnly, "", p.LocksOnly} {
			r.succeeds(r.ask(p.Message{Type: p.BranchRegister, XID: xid, Resource: db, Keys: keyList([]int{i}), Data: data}))
		}
		r.end(decision, xid)
		assert.Empty(t, r.finishNext().Data)
		assert.Empty(t, r.finishNext().Data)
		r.requireIdle()
	}
}

func (c *client) sagaStep(xid, data string) int64 {
	m := p.Message{Type: p.BranchRegister, XID: xid, BranchType: p.BranchSagaAnnotation, Resource: "book", Data: data}
	return c.succeeds(c.ask(m)).BranchID
}

func TestJavasSagaStepsAreNotCalledAtACommit(t *testing.T) {
	r := start(t, Config{})
	hotel, xid := r.connect("hotel", 0, "book"), r.begin()
	hotel.sagaStep(xid, "first")
	hotel.sagaStep(xid, "second")
	assert.Equal(t, p.GlobalCommitted, r.succeeds(r.end(p.GlobalCommit, xid)).GlobalStatus)
	assert.Empty(t, hotel.phaseTwo)
	r.requireIdle()
}

func TestJavasSagaStepsAreCompensatedNewestFirstInTheirApplicationAfterACrash(t *testing.T) {
	r := start(t, Config{})
	hotel, xid := r.connect("hotel", 0, "book"), r.begin()
	first := hotel.sagaStep(xid, "first")
	hotel.sagaStep(xid, "second")
	hotel.call(p.Message{Type: p.BranchReport, XID: xid, BranchID: first, BranchStatus: p.BranchRegistered, Data: "first, with its result"})

	r = r.crash()
	flight := r.connect("flight", 0, "book")
	assert.Contains(t, r.call(p.Message{Type: p.GlobalRollback, XID: xid}).Text, `application "hotel"`)
	hotel = r.connect("hotel", 0, "book")
	for _, want := range []string{"second", "first, with its result"} {
		request := hotel.finishNext()
		assert.Equal(t, want, request.Data)
		assert.Equal(t, p.BranchSagaAnnotation, request.BranchType)
	}
	assert.Empty(t, flight.phaseTwo)
	r.requireIdle()
}

func TestACommitDoesNotWaitForTheServiceOfASagaStepToReturn(t *testing.T) {
	const resource = p.SagaPrefix + "book"
	r := start(t, Config{})
	hotel, xid := r.connect("hotel", p.FlagHello, resource), r.begin()
	hotel.succeeds(hotel.ask(p.Message{Type: p.BranchRegister, XID: xid, BranchType: p.BranchTCC, Resource: resource, Data: `{"saga":1}`}))
	r.e.Disconnect(hotel.peer)
	reply := r.call(p.Message{Type: p.GlobalCommit, XID: xid, Extension: p.Extension{Wait: time.Hour}})
	assert.Equal(t, p.GlobalCommitRetrying, reply.GlobalStatus)
	r.connect("hotel", p.FlagHello, resource).finishNext()
	r.requireIdle()
}

func TestUnknownKindsOfBranchAreRefused(t *testing.T) {
	r := start(t, Config{})
	for _, kind := range []p.BranchType{p.BranchSaga, p.BranchSagaAnnotation + 1} {
		reply := r.await(r.ask(p.Message{Type: p.BranchRegister, XID: r.begin(), BranchType: kind, Resource: "book"}))
		assert.Contains(t, reply.Text, "not supported")
	}
}
