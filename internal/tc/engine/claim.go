package engine

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

type claimKind uint8

const (
	claimRegister claimKind = iota
	claimReserve
	claimCheck
)

// claim is a request for all of some keys, or none.
type claim struct {
	replier
	kind           claimKind
	owner          *transaction // nil for a check from outside any transaction
	resource, keys string
	count          int
	branchType     protocol.BranchType
	data           string
	holdsRows      bool
	overtakes      bool   // it ignores queues, since keeping to them would deadlock
	ticket, serial uint64 // its place in the queues
}

// compare orders claims for service: those that hold rows, then by arrival.
func (c *claim) compare(other *claim) int {
	if c.holdsRows != other.holdsRows {
		if c.holdsRows {
			return -1
		}
		return 1
	}
	return cmp.Or(cmp.Compare(c.ticket, other.ticket), cmp.Compare(c.serial, other.serial))
}

// respectsPromises reports whether c waits for reservations and for earlier waiters. Those are only
// promises of fairness. Whoever has one needs the row in the database next, so it cannot be put before
// a claim that holds the row; and it hides no undecided data from a check.
func (c *claim) respectsPromises() bool { return !c.holdsRows && c.kind != claimCheck }

// keepsOrder reports whether c must be first in the queue of a free key to have it.
func (c *claim) keepsOrder() bool { return c.respectsPromises() && !c.overtakes }

func (e *Engine) claim(r replier, m *protocol.Message) {
	e.locks.tickets++
	c := claim{
		replier: r, kind: claimCheck, owner: e.find(m.XID), resource: m.Resource, keys: m.Keys,
		count: protocol.CountLockKeys(m.Keys), branchType: m.BranchType, data: m.Data,
		// Seata's own clients always claim with their rows locked.
		holdsRows: m.Flags.Has(protocol.FlagHoldsRows) || !r.peer.extended,
		ticket:    e.locks.tickets, serial: e.locks.tickets,
	}
	if m.Type == protocol.BranchRegister {
		c.kind = claimRegister
	} else if m.Flags.Has(protocol.FlagReserve) {
		c.kind = claimReserve
	}
	if c.kind != claimCheck {
		if c.owner != nil {
			e.expire(c.owner, time.Now())
		}
		if c.owner == nil || !c.owner.open() {
			e.notActive(r, m.XID)
			return
		}
		c.ticket = cmp.Or(c.owner.ticket, c.ticket)
	}
	if !e.admissible(&c) {
		return
	}
	worst := worstObstacle{claim: &c}
	e.locks.obstacles(&c, worst.consider)
	switch o := worst.obstacle; {
	case !worst.found:
		e.grant(&c)
	case m.Wait <= 0 || c.mustYield(o):
		e.refuse(&c, o, 0)
	case len(e.locks.waiters) >= maxWaiters:
		e.overLimit(r, protocol.CodeRegisterFailed, "waiting lock requests", maxWaiters)
	case e.locks.queued+c.count > e.config.Limits.Locks:
		e.overLimit(r, protocol.CodeRegisterFailed, "keys in waiting lock requests", e.config.Limits.Locks)
	default:
		e.enqueue(&c, m.Wait)
	}
}

// admissible refuses a claim that the coordinator cannot take on.
func (e *Engine) admissible(c *claim) bool {
	const code = protocol.CodeRegisterFailed
	switch limits := e.config.Limits; {
	case c.branchType == protocol.BranchSaga || c.branchType > protocol.BranchSagaAnnotation:
		c.fail(code, 0, "branches of type %v are not supported", c.branchType)
	case len(c.resource) > MaxName:
		e.overLimit(c.replier, code, "bytes in a resource id", MaxName)
	case len(c.data) > maxData:
		e.overLimit(c.replier, code, "bytes of data in a branch", maxData)
	case c.count > limits.KeysPerBranch:
		e.overLimit(c.replier, code, "lock keys in a branch", limits.KeysPerBranch)
	case e.heldBytes+len(c.keys)+len(c.data) > maxHeldBytes:
		e.overLimit(c.replier, code, "bytes of lock keys and branch data in all", maxHeldBytes)
	default:
		return true
	}
	return false
}

// mustYield reports whether c holds rows that o's rollback needs.
func (c *claim) mustYield(o obstacle) bool {
	return c.holdsRows && o.holder != nil && o.holder.Decision.IsRollback()
}

// worstObstacle finds an obstacle that a claim must yield to, if there is such, or else the first.
type worstObstacle struct {
	claim    *claim
	obstacle obstacle
	found    bool
}

// consider reports whether a further obstacle could be worse.
func (w *worstObstacle) consider(o obstacle) bool {
	yields := w.claim.mustYield(o)
	if yields || !w.found {
		w.obstacle = o
		w.found = true
	}
	return w.claim.holdsRows && !yields
}

func (e *Engine) grant(c *claim) {
	switch limit := e.config.Limits.Locks; {
	case c.kind == claimCheck:
		c.send(protocol.Message{OK: true})
	case e.locks.count+c.count > limit:
		e.overLimit(c.replier, protocol.CodeRegisterFailed, "locks in all", limit)
	case c.kind == claimReserve:
		e.reserve(c)
	default:
		c.owner.ticket = 0
		e.registerBranch(c)
	}
}

func (e *Engine) reserve(c *claim) {
	t := c.owner
	// Reservations that branches have used up need not be kept.
	for last := len(t.holds) - 1; last >= 0 && t.holds[last].taken == 0; last-- {
		e.release(t.holds[last])
		t.holds = t.holds[:last]
	}
	h := &hold{owner: t, resource: c.resource, keys: c.keys, reserved: true, ticket: c.ticket}
	e.heldBytes += len(h.keys)
	e.locks.take(h)
	t.holds = append(t.holds, h)
	c.send(protocol.Message{OK: true})
}

func (e *Engine) refuse(c *claim, o obstacle, flags protocol.Flags) {
	e.stats.Conflicts++
	if c.kind == claimCheck && !c.peer.extended {
		c.send(protocol.Message{OK: false})
		return
	}
	code, why := protocol.CodeLockConflict, "is promised to an earlier waiter"
	if o.holder != nil {
		why = fmt.Sprintf("is held by %s (%q, %v)", o.holder.XID, o.holder.Name, o.holder.Decision)
	}
	// Java expects this code only in an explicit local transaction, which it marks so.
	if c.mustYield(o) && (c.peer.extended || strings.Contains(c.data, `"autoCommit":false`)) {
		code = protocol.CodeConflictFailFast
	}
	c.fail(code, flags, "%q %s", protocol.Clip(o.table, 100)+":"+protocol.Clip(o.key, 200), why)
}
