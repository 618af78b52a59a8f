package engine

import (
	"fmt"
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/store"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

type branch struct {
	store.Branch
	hold   hold
	origin *Peer // that registered it; nil after a restart
	share  homeShare

	// Phase two.
	sentTo     *Peer // has the request; nil if none is out
	deliveryID int32
	bulkBytes  int // what its request adds to sentTo's
	lastFailed *Peer
	attempts   int       // that failed
	retryAt    time.Time // when to send again; while a request is out, when to give up on it
}

func (b *branch) failure() string {
	return fmt.Sprintf("branch %d on %s: %s", b.ID, b.Resource, b.Reason)
}

func (e *Engine) addBranch(t *transaction, record store.Branch) *branch {
	b := &branch{Branch: record, hold: hold{owner: t, resource: record.Resource, keys: record.Keys}}
	t.branches = append(t.branches, b)
	e.heldBytes += len(b.Keys) + len(b.Data)
	e.views.branchAdded(t, b)
	return b
}

// registerBranch adds the branch of a claim that nothing stands against. The
// locks are taken at once, and the reply waits for the disk.
func (e *Engine) registerBranch(c *claim) {
	t := c.owner
	if len(t.branches)+len(t.holds) >= maxBranches {
		e.overLimit(c.replier, protocol.CodeRegisterFailed, "branches in a transaction", maxBranches)
		return
	}
	b := e.addBranch(t, store.Branch{
		TransactionID: t.ID, ID: e.newID(), Type: c.branchType, Resource: c.resource,
		Application: c.peer.application, Keys: c.keys, Data: c.data, Registered: time.Now(),
	})
	b.origin = c.peer
	e.guests.noteBranch(t, &b.Branch, c.peer)
	e.locks.take(&b.hold)
	e.storeOnce(t)
	e.journal.batch.PutBranch(&b.Branch)
	e.stats.Branches++
	r := c.replier
	e.afterSync(func() { r.sendNow(protocol.Message{BranchID: b.ID}) })
}

// removeBranch forgets b, but leaves its locks to the caller. The removal needs
// no sync of its own: phase two is safe to repeat, and the record of whoever
// takes the locks next follows it to the disk.
func (e *Engine) removeBranch(b *branch) {
	t := b.hold.owner
	switch last := len(t.branches) - 1; b { // the usual cases cost nothing in a long list
	case t.branches[0]:
		t.branches[0], t.branches = nil, t.branches[1:]
	case t.branches[last]:
		t.branches[last], t.branches = nil, t.branches[:last]
	default:
		t.branches = slices.DeleteFunc(t.branches, func(other *branch) bool { return other == b })
	}
	e.forgetBranch(b)
}

// forgetBranch is removeBranch for a caller that takes b out of the list itself.
func (e *Engine) forgetBranch(b *branch) {
	b.cancelDelivery()
	e.views.branchRemoved(b)
	e.heldBytes -= len(b.Keys) + len(b.Data)
	e.journal.batch.DeleteBranch(&b.Branch)
}

func (e *Engine) report(r replier, m *protocol.Message) {
	t := e.find(m.XID)
	if t == nil {
		e.notActive(r, m.XID)
		return
	}
	i := slices.IndexFunc(t.branches, func(b *branch) bool { return b.ID == m.BranchID })
	if i < 0 {
		r.fail(protocol.CodeNoSuchBranch, 0, "%s has no branch %d", t.XID, m.BranchID)
		return
	}
	switch b := t.branches[i]; {
	case m.BranchStatus == protocol.BranchPhaseOneFailed, m.BranchStatus == protocol.BranchReadOnly:
		// A later branch may rely on a lock that b took first.
		if i < len(t.branches)-1 && b.hold.taken > 0 {
			t.holds = append(t.holds, &b.hold)
		} else {
			e.release(&b.hold)
		}
		e.removeBranch(b)
		e.drive(t, time.Now())
	case len(m.Data) > maxData:
		e.overLimit(r, protocol.CodeUnknown, "bytes of data in a branch", maxData)
		return
	case m.Data != "": // Java's TCC updates its action context this way
		e.heldBytes += len(m.Data) - len(b.Data)
		b.Data = m.Data
		e.journal.batch.PutBranch(&b.Branch)
	default:
		r.send(protocol.Message{})
		return
	}
	// If the decision is on disk already, no later sync vouches for this change.
	e.afterSync(func() { r.sendNow(protocol.Message{}) })
}
