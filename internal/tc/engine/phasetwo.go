package engine

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const (
	maxDeliveries = 1 << 15 // unanswered on one connection
	// Unanswered requests must fit in the 64 MiB that may wait for a connection. Small ones are bounded by
	// their number, and have no share in maxBulkBytes, so that slow large ones cannot hold them up.
	smallRequest = 1 << 10
	maxBulkBytes = 16 << 20

	minBackoff = 25 * time.Millisecond
	maxBackoff = 2 * time.Second
)

// due returns the branches whose turn it is: all of a commit's, and the newest of a rollback's.
func (t *transaction) due() []*branch {
	switch {
	case !t.durable:
		return nil
	case t.Decision.IsCommit():
		return t.branches
	}
	return t.branches[max(len(t.branches)-1, 0):]
}

// drive takes a decided transaction as far as it can go now.
func (e *Engine) drive(t *transaction, now time.Time) {
	if t.resolving > 0 {
		return
	}
	if t.durable && t.Decision.IsCommit() {
		e.dropNeedlessCommits(t)
	}
	if t.durable && len(t.branches) == 0 && !t.held {
		e.finish(t, now)
		return
	}
	if due := t.due(); len(due) == 1 && due[0].Data == protocol.LocksOnly {
		e.complete(due[0], now)
		return
	}
	for _, b := range t.due() {
		if b.sentTo != nil && now.After(b.retryAt) {
			e.retryLater(b, "the request was not answered in time", now)
		}
		e.deliver(b, now)
	}
	e.notify(t, now)
	if t.held {
		e.parkIfIdle(t)
	}
}

// dropNeedlessCommits ends, in one pass, the branches of a commit that have nothing to deliver.
func (e *Engine) dropNeedlessCommits(t *transaction) {
	t.branches = slices.DeleteFunc(t.branches, func(b *branch) bool {
		if b.hearsOfCommit() {
			return false
		}
		e.forgetBranch(b)
		e.release(&b.hold)
		return true
	})
}

// hearsOfCommit reports whether b has anything to do when its transaction commits.
func (b *branch) hearsOfCommit() bool {
	return b.Data != protocol.LocksOnly && b.Type != protocol.BranchSagaAnnotation
}

// isAction reports whether b's resource is the name of some code in an application, and not a database.
func (b *branch) isAction() bool {
	return b.Type == protocol.BranchTCC || b.Type == protocol.BranchSagaAnnotation
}

// maySend reports whether the phase-two request of a branch that is due can go out now.
func (b *branch) maySend(now time.Time) bool {
	t := b.hold.owner
	inFlight := b.sentTo != nil
	backingOff := now.Before(b.retryAt)
	awaitsOperator := b.Stuck || t.resolving > 0
	heldForView := b.Type == protocol.BranchAT && t.held
	return !inFlight && !backingOff && !awaitsOperator && !heldForView
}

// deliver sends the phase-two request of a branch that is due, if it may be sent and a connection can take it.
func (e *Engine) deliver(b *branch, now time.Time) {
	if !b.maySend(now) {
		return
	}
	p := e.choosePeer(b)
	if p == nil {
		if !slices.ContainsFunc(e.servers[b.Resource], b.mayGoTo) {
			b.Reason = b.unservedReason()
		}
		return
	}
	t := b.hold.owner
	p.lastID++
	b.sentTo, b.deliveryID = p, p.lastID
	b.retryAt = now.Add(e.config.DeliveryTimeout)
	b.bulkBytes = b.bulk()
	p.bulkBytes += b.bulkBytes
	p.deliveries[b.deliveryID] = b
	m := protocol.Message{
		Type: protocol.BranchCommit, ID: b.deliveryID, XID: t.XID, BranchID: b.ID,
		BranchType: b.Type, Resource: b.Resource, Data: b.Data,
	}
	if t.Decision.IsRollback() {
		m.Type, m.Resolution = protocol.BranchRollback, b.Resolution
	}
	if m.Type == protocol.BranchRollback && b.Type == protocol.BranchAT {
		e.views.undoSent(b)
	}
	m.Unhurried = m.Type == protocol.BranchCommit && b.Type == protocol.BranchAT // nobody waits for an undo row to go
	p.send(m)
}

// choosePeer prefers the connection that registered b, then another of its
// application. After a failure, the connections that serve the resource take turns.
func (e *Engine) choosePeer(b *branch) *Peer {
	able := func(p *Peer) bool { return p.hasRoomFor(b) && b.mayGoTo(p) }
	if p := b.origin; b.attempts == 0 && p != nil && p.resources[b.Resource] && able(p) {
		return p
	}
	peers := e.servers[b.Resource]
	preferOwn := b.attempts == 0 || b.Type != protocol.BranchAT
	start := slices.Index(peers, b.lastFailed) + 1
	var fallback *Peer
	for i := range peers {
		if p := peers[(start+i)%len(peers)]; able(p) {
			if !preferOwn || p.application == b.Application {
				return p
			}
			fallback = cmp.Or(fallback, p)
		}
	}
	return fallback
}

// mayGoTo reports whether p, which serves b's resource, is fit for b's phase two. A database is
// the same for every application, but the name of an action may mean something else in another.
func (b *branch) mayGoTo(p *Peer) bool {
	if b.isAction() && p.application != b.Application {
		return false
	}
	return p.extended || b.Resolution == protocol.ResolveNone
}

func (b *branch) unservedReason() string {
	if b.isAction() {
		return "no connected service of the application " + strconv.Quote(b.Application) + " serves this action"
	}
	return "no connected service serves this resource"
}

// bulk returns about the size of b's request, or zero if that is small.
func (b *branch) bulk() int {
	const framing = 64
	size := framing + len(b.hold.owner.XID) + len(b.Resource) + len(b.Data)
	if size <= smallRequest {
		return 0
	}
	return size
}

func (p *Peer) hasRoomFor(b *branch) bool {
	return len(p.deliveries) < maxDeliveries && (p.bulkBytes < maxBulkBytes || b.bulk() == 0)
}

// cancelDelivery stops waiting for the answer to b's request.
func (b *branch) cancelDelivery() {
	if b.sentTo != nil {
		delete(b.sentTo.deliveries, b.deliveryID)
		b.sentTo.bulkBytes -= b.bulkBytes
		b.sentTo, b.retryAt = nil, time.Time{}
	}
}

// retryLater notes a failed attempt at b's phase two, and doubles the pause before the next.
func (e *Engine) retryLater(b *branch, reason string, now time.Time) {
	b.lastFailed = b.sentTo
	b.cancelDelivery()
	b.Reason = reason
	b.retryAt = now.Add(min(minBackoff<<min(b.attempts, 16), maxBackoff))
	b.attempts++
	e.stats.Retries++
	// A reason may name a row's key, so it is shown to operators but not logged.
	if isPowerOfTwo := b.attempts&(b.attempts-1) == 0; isPowerOfTwo {
		e.log.Warn("phase two will be retried", "xid", b.hold.owner.XID, "branch", b.ID, "resource", b.Resource, "attempts", b.attempts)
	}
}

// delivered acts on the answer to a phase-two request.
func (e *Engine) delivered(p *Peer, m *protocol.Message) {
	b := p.deliveries[m.ID]
	// A connection that outlives a leader may answer that one's request, whose id has been used again.
	if b == nil || m.BranchID != 0 && m.BranchID != b.ID {
		return
	}
	t, now := b.hold.owner, time.Now()
	done, permanent, unknownXA := protocol.BranchRollbacked, protocol.BranchRollbackUnretryable, protocol.BranchRollbackUnknownXA
	if t.Decision.IsCommit() {
		done, permanent, unknownXA = protocol.BranchCommitted, protocol.BranchCommitUnretryable, protocol.BranchCommitUnknownXA
	}
	// As in Seata: an XA branch that the database still does not know long after the timeout has ended.
	longAfterTimeout := now.Sub(t.Began) > t.Timeout+max(t.Timeout, time.Minute)
	if m.BranchStatus == done || m.BranchStatus == unknownXA && longAfterTimeout {
		e.complete(b, now)
		return
	}
	reason := cmp.Or(protocol.Clip(m.Text, protocol.MaxText), m.BranchStatus.String())
	switch {
	case m.Flags.Has(protocol.FlagNotServed):
		b.cancelDelivery()
		e.withdraw(p, b.Resource)
	case m.BranchStatus == permanent && (t.Decision.IsRollback() || b.Type != protocol.BranchAT):
		b.cancelDelivery()
		b.Stuck, b.Reason, b.Resolution = true, reason, protocol.ResolveNone
		e.journal.batch.PutBranch(&b.Branch)
		e.log.Error("phase two is stuck and needs an operator", "xid", t.XID, "branch", b.ID, "resource", b.Resource)
	default:
		e.retryLater(b, reason, now)
	}
	e.views.undoAnswered(b)
	e.deliver(b, now)
	e.notify(t, now)
}

// complete ends b's phase two.
func (e *Engine) complete(b *branch, now time.Time) {
	t := b.hold.owner
	e.removeBranch(b)
	e.release(&b.hold)
	if t.Decision.IsRollback() && len(t.branches) > 0 {
		info := b.info()
		info.Status, info.Finished = protocol.BranchRollbacked, now
		t.undone = append(t.undone, info)
	}
	if t.Decision.IsRollback() || len(t.branches) == 0 {
		e.drive(t, now)
	} else if b.Type != protocol.BranchAT {
		e.notify(t, now)
	}
}
