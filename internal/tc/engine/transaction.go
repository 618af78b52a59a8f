package engine

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/store"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const (
	defaultTimeout = time.Minute
	// plainPatience is how long a reply is held for a client that names no wait.
	// Java's gives up after 30 seconds.
	plainPatience = 20 * time.Second
)

type transaction struct {
	store.Transaction
	searchMarks
	stored    bool         // it has a record, which its first branch brings, or a handover
	durable   bool         // its decision is on disk, so phase two may run
	resolving int          // operators' resolutions that are not on disk yet; phase two waits for them
	branches  []*branch    // unfinished, oldest first
	undone    []BranchInfo // rolled back, newest first; for operators
	holds     []*hold      // reservations, and the locks of dropped branches
	waiters   waitList
	listeners []listener
	ticket    uint64 // its place in the queue, if it lost a reservation

	// For views.
	viewsBefore uint64  // how many had been opened when its commit became durable
	held        bool    // it is among the heldCommits
	visits      *visits // nil unless it has had a LocksOnly branch
}

// listener waits for the result of a commit or a rollback.
type listener struct {
	replier
	deadline time.Time
	patient  bool // it waits on through retries
}

func (t *transaction) open() bool { return t.Decision == protocol.GlobalBegun }

// status is what clients are told, with the reason for any failure. A decision
// counts only once it is on disk.
func (t *transaction) status() (protocol.GlobalStatus, string) {
	if !t.durable {
		return protocol.GlobalBegun, ""
	}
	if t.Decision.IsCommit() {
		status, reason := protocol.GlobalAsyncCommitting, ""
		for _, b := range t.branches {
			switch {
			case b.Stuck:
				return protocol.GlobalCommitFailed, b.failure()
			case b.Type == protocol.BranchAT:
			case b.Reason != "":
				status, reason = protocol.GlobalCommitRetrying, b.failure()
			case reason == "":
				status = protocol.GlobalCommitting
			}
		}
		return status, reason
	}
	retrying, stuck := protocol.GlobalRollbackRetrying, protocol.GlobalRollbackFailed
	if t.Decision.IsTimeout() {
		retrying, stuck = protocol.GlobalTimeoutRollbackRetrying, protocol.GlobalTimeoutRollbackFailed
	}
	for _, b := range t.due() {
		if b.Stuck {
			return stuck, b.failure()
		}
		if b.Reason != "" {
			return retrying, b.failure()
		}
	}
	return t.Decision, ""
}

// live returns the transaction with an id, or nil if that has ended or never began.
func (e *Engine) live(id int64) *transaction {
	if t := e.transactions[id]; t != nil {
		return t
	}
	return e.held.parked[id]
}

func (e *Engine) find(xid string) *transaction {
	_, id, _ := protocol.SplitXID(xid)
	if t := e.live(id); t != nil && t.XID == xid {
		return t
	}
	return nil
}

// begin writes nothing, except in a handover: see pastStatusOfOwn.
func (e *Engine) begin(r replier, m *protocol.Message) {
	if !e.hasRoomForTransaction(r) || !e.admitsName(r, m.Name) {
		return
	}
	id := e.newID()
	t := e.addTransaction(id, r.peer.xidPrefix+strconv.FormatInt(id, 10), m.Name, r.peer.application)
	if m.TimeoutMS > 0 {
		t.Timeout = time.Duration(m.TimeoutMS) * time.Millisecond
	}
	if e.handingOver {
		e.answerOnceStored(r, t)
		return
	}
	r.sendNow(protocol.Message{XID: t.XID})
}

// hasRoomForTransaction refuses the request if there is none.
func (e *Engine) hasRoomForTransaction(r replier) bool {
	limit := e.config.Limits.Transactions
	if len(e.transactions) >= limit {
		e.overLimit(r, protocol.CodeBeginFailed, "unfinished transactions", limit)
	}
	return len(e.transactions) < limit
}

// admitsName refuses the request if a transaction's name is too long.
func (e *Engine) admitsName(r replier, name string) bool {
	if len(name) > MaxName {
		e.overLimit(r, protocol.CodeBeginFailed, "bytes in a transaction's name", MaxName)
	}
	return len(name) <= MaxName
}

func (e *Engine) addTransaction(id int64, xid, name, application string) *transaction {
	t := &transaction{Transaction: store.Transaction{
		ID: id, XID: xid, Name: strings.Clone(name), Application: application,
		Began: time.Now(), Timeout: defaultTimeout, Decision: protocol.GlobalBegun,
	}}
	e.transactions[id] = t
	e.stats.Begun++
	return t
}

// answerOnceStored is apart from begin, so that only a handover pays for the closure.
func (e *Engine) answerOnceStored(r replier, t *transaction) {
	e.storeOnce(t)
	e.afterSync(func() { r.sendNow(protocol.Message{XID: t.XID}) })
}

func (e *Engine) storeOnce(t *transaction) {
	if !t.stored {
		t.stored = true
		e.journal.batch.PutTransaction(&t.Transaction)
	}
}

func (e *Engine) query(r replier, m *protocol.Message) {
	var reply protocol.Message
	if t := e.find(m.XID); t != nil {
		reply.GlobalStatus, reply.Text = t.status()
	} else if m.Type == protocol.GlobalQuery {
		reply.GlobalStatus = e.pastStatusForQuery(m.XID)
	} else {
		reply.GlobalStatus = e.pastStatusOfOwn(m.XID)
	}
	r.send(reply)
}

// end handles a commit or a rollback. The first decision stands.
func (e *Engine) end(r replier, m *protocol.Message) {
	t, now := e.find(m.XID), time.Now()
	if t == nil {
		e.barBegin(m.XID)
	}
	if t == nil || len(t.listeners) >= maxListeners {
		e.query(r, m)
		return
	}
	l := listener{replier: r, deadline: now.Add(plainPatience)}
	if m.Wait > 0 {
		l.deadline, l.patient = now.Add(m.Wait), true
	}
	t.listeners = append(t.listeners, l)
	switch {
	case !t.open():
		e.notify(t, now)
	case t.overdue(now):
		e.decide(t, protocol.GlobalTimeoutRollbacking, now)
	case m.Type == protocol.GlobalCommit:
		e.decide(t, protocol.GlobalCommitting, now)
	default:
		e.decide(t, protocol.GlobalRollbacking, now)
	}
}

func (t *transaction) overdue(now time.Time) bool { return now.Sub(t.Began) >= t.Timeout }

func (e *Engine) expire(t *transaction, now time.Time) {
	if t.open() && t.overdue(now) {
		e.decide(t, protocol.GlobalTimeoutRollbacking, now)
	}
}

func (e *Engine) decide(t *transaction, decision protocol.GlobalStatus, now time.Time) {
	t.Decision, t.Decided = decision, now
	t.visits = nil
	if decision.IsTimeout() {
		e.log.Warn("transaction timed out", "xid", t.XID, "name", t.Name, "application", t.Application)
	}
	for len(t.waiters) > 0 {
		w := t.waiters[0]
		e.dequeue(w)
		e.notActive(w.replier, t.XID)
	}
	for _, h := range t.holds {
		if h.reserved {
			e.release(h)
		}
	}
	if decision.IsRollback() {
		t.eachHold(e.locks.rollingBack) // waiters that hold rows must get out of the way
	}
	// A transaction without a branch has changed nothing. But a deposed leader may not decide even that.
	if !t.stored && e.quorum == nil {
		e.decided(t)
		return
	}
	t.stored = true
	e.journal.batch.PutTransaction(&t.Transaction)
	e.afterSync(func() { e.decided(t) })
}

// decided starts phase two. A commit frees its locks only now: if a rival had
// them any sooner, a crash could take the decision back from under it.
func (e *Engine) decided(t *transaction) {
	now := time.Now()
	t.durable = true
	if t.Decision.IsCommit() {
		t.eachHold(e.release)
		e.holdCommit(t)
		e.stats.Committed++
		e.stats.Latency.add(now.Sub(t.Began))
	}
	e.drive(t, now)
}

func (t *transaction) eachHold(fn func(*hold)) {
	for _, b := range t.branches {
		fn(&b.hold)
	}
	for _, h := range t.holds {
		fn(h)
	}
}

// notify answers the listeners that have no more reason to wait.
func (e *Engine) notify(t *transaction, now time.Time) {
	if len(t.listeners) == 0 || !t.durable || t.resolving > 0 {
		return
	}
	status, reason := t.status()
	if status == protocol.GlobalAsyncCommitting {
		status = protocol.GlobalCommitted // only undo rows are left to delete
	}
	retrying := reason != ""
	final := status.IsEnded() || status.IsStuck() || retrying && t.workIsCommitted()
	t.listeners = slices.DeleteFunc(t.listeners, func(l listener) bool {
		answer := final || retrying && !l.patient || !now.Before(l.deadline)
		if answer {
			l.sendNow(protocol.Message{GlobalStatus: status, Text: reason})
		}
		return answer
	})
}

// workIsCommitted reports whether t commits, and its remaining branches only have to tidy up: AT branches
// delete their undo rows, and Saga steps mark their fence rows. Nobody needs to wait through retries of that.
func (t *transaction) workIsCommitted() bool {
	hasWork := func(b *branch) bool { return b.Type != protocol.BranchAT && !protocol.IsSagaStep(b.Resource, b.Data) }
	return t.Decision.IsCommit() && !slices.ContainsFunc(t.branches, hasWork)
}

// finish ends a transaction that has no branches left. Its removal needs no
// sync: if that is lost, phase two is merely repeated.
func (e *Engine) finish(t *transaction, now time.Time) {
	t.eachHold(e.release)
	outcome, status := byte(outcomeCommitted), protocol.GlobalCommitted
	if t.Decision.IsRollback() {
		outcome, status = outcomeRolledBack, protocol.GlobalRollbacked
		e.stats.RolledBack++
		e.stats.Latency.add(now.Sub(t.Began))
	}
	if t.Decision.IsTimeout() {
		outcome, status = outcomeTimedOut, protocol.GlobalTimeoutRollbacked
		e.stats.TimedOut++
	}
	delete(e.transactions, t.ID)
	e.remember(t.ID, outcome)
	if t.stored {
		e.journal.batch.DeleteTransaction(t.ID)
	}
	for _, l := range t.listeners {
		if t.Decision.IsCommit() {
			l.sendNow(protocol.Message{GlobalStatus: status})
		} else {
			l.send(protocol.Message{GlobalStatus: status}) // so that the next leader does not hold its locks again
		}
	}
	t.listeners = nil
}

func (e *Engine) notActive(r replier, xid string) {
	code, status := protocol.CodeNoSuchGlobal, e.pastStatusOfOwn(xid)
	if t := e.find(xid); t != nil {
		code, status = protocol.CodeNotActive, t.Decision
	}
	r.fail(code, 0, "%q has the status %v", protocol.Clip(xid, protocol.MaxXID), status)
}
