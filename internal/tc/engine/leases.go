package engine

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// A lease gives a client ids for its next transactions, so that it need not wait for a begin. The begin
// rides on the transaction's first request instead. Leases are in memory only. The client that ends a
// transaction can still begin it after its lease is gone, since an id that has left no trace has had no branch.

const (
	maxLeases = 10_000
	// leaseRoom is how far below the limit on transactions the engine must be to give a lease.
	// Nearer to it, clients wait for each begin, and so hear of the limit before they do any work.
	leaseRoom = 16 * protocol.LeaseSize
	// beginPatience is how long a request waits for the begin that it has overtaken.
	beginPatience = 5 * time.Second
	// maxBarred bounds the ids that have been ended before their begin.
	maxBarred = 100_000
)

type leases struct {
	byBlock       map[int64]*lease // by id / LeaseSize
	earlyRequests map[int64][]earlyRequest
	earlyCount    int            // the number of requests in earlyRequests
	barred        map[int64]bool // ids that were ended before their begin came
}

type lease struct {
	xidPrefix, application string
	expires                time.Time
	unused                 int
}

// earlyRequest is a request that came before its transaction's begin, as from another service.
type earlyRequest struct {
	replier
	request  protocol.Message
	deadline time.Time
}

func newLeases() leases {
	return leases{byBlock: map[int64]*lease{}, earlyRequests: map[int64][]earlyRequest{}, barred: map[int64]bool{}}
}

func (e *Engine) grantLease(r replier) {
	nearLimit := len(e.transactions)+leaseRoom > e.config.Limits.Transactions
	if nearLimit || len(e.leases.byBlock) >= maxLeases || e.handingOver {
		r.sendNow(protocol.Message{Failed: true, Code: protocol.CodeBeginFailed, Text: "no lease now"})
		return
	}
	first := e.newIDBlock(protocol.LeaseSize)
	e.leases.byBlock[first/protocol.LeaseSize] = &lease{
		xidPrefix: r.peer.xidPrefix, application: r.peer.application,
		expires: time.Now().Add(2 * protocol.LeaseLife), unused: protocol.LeaseSize,
	}
	r.sendNow(protocol.Message{XID: r.peer.xidPrefix + strconv.FormatInt(first, 10)})
}

// leaseOf returns the lease that an xid is from, or nil.
func (ls *leases) leaseOf(xid string) *lease {
	node, id, ok := protocol.SplitXID(xid)
	if l := ls.byBlock[id/protocol.LeaseSize]; ok && l != nil && l.xidPrefix == xid[:len(node)+1] {
		return l
	}
	return nil
}

// mayYetBegin reports whether id is this store's, and nobody has heard from it that the transaction has begun or ended.
func (e *Engine) mayYetBegin(xid string, id int64) bool {
	return e.leftNoTrace(xid) && !e.leases.barred[id] && e.leases.canBar(xid)
}

// canBar reports whether there is room to note that xid must not begin. Where there is none, it might
// have been ended without a note, so it may not begin either. A live lease's ids always have room.
func (ls *leases) canBar(xid string) bool {
	return len(ls.barred) < maxBarred || ls.leaseOf(xid) != nil
}

// barBegin keeps a transaction from beginning once someone has been told that it is rolled back.
func (e *Engine) barBegin(xid string) {
	_, id, _ := protocol.SplitXID(xid)
	if e.leftNoTrace(xid) && e.leases.canBar(xid) {
		e.leases.barred[id] = true
	}
}

// awaitBegin begins the transaction of a request that carries its begin, and puts off a request that has overtaken it.
// It reports whether the request is to be served now.
func (e *Engine) awaitBegin(r replier, m *protocol.Message) (serve bool) {
	_, id, _ := protocol.SplitXID(m.XID)
	if !e.mayYetBegin(m.XID, id) {
		return true
	}
	l := e.leases.leaseOf(m.XID)
	isClaim := m.Type == protocol.BranchRegister || m.Type == protocol.LockQuery
	switch {
	case m.Begin == nil:
		return l == nil || !e.putOff(id, r, m)
	case l != nil:
		return e.beginLeased(id, l.application, r, m)
	case isClaim: // its DSN may name another coordinator than the one that will decide
		return true
	}
	return e.beginLeased(id, r.peer.application, r, m)
}

// beginLeased adds the transaction whose begin m carries, or refuses m.
func (e *Engine) beginLeased(id int64, application string, r replier, m *protocol.Message) (begun bool) {
	// A transaction that ends at once takes no room, and its client must learn the outcome.
	ends := m.Type == protocol.GlobalCommit || m.Type == protocol.GlobalRollback
	if !ends && !e.hasRoomForTransaction(r) {
		return false
	}
	if !e.admitsName(r, m.Begin.Name) {
		return false
	}
	t := e.addTransaction(id, strings.Clone(m.XID), m.Begin.Name, application)
	t.Began = t.Began.Add(-m.Begin.Age)
	t.Timeout = m.Begin.Timeout
	if l := e.leases.leaseOf(m.XID); l != nil {
		l.unused--
	}
	if e.handingOver {
		e.storeOnce(t) // and the reply waits for that, as every reply of a leader does
	}
	e.serveEarlyRequests(id)
	return true
}

// putOff keeps a request until the begin of transaction id comes, and reports whether there was room for it.
func (e *Engine) putOff(id int64, r replier, m *protocol.Message) (ok bool) {
	size := len(m.Keys) + len(m.Data)
	if e.leases.earlyCount >= maxWaiters || e.heldBytes+size > maxHeldBytes {
		return false
	}
	e.leases.earlyRequests[id] = append(e.leases.earlyRequests[id], earlyRequest{r, *m, time.Now().Add(beginPatience)})
	e.leases.earlyCount++
	e.heldBytes += size
	return true
}

func (e *Engine) serveEarlyRequests(id int64) {
	earlyRequests := e.leases.earlyRequests[id]
	delete(e.leases.earlyRequests, id)
	e.leases.earlyCount -= len(earlyRequests)
	for i := range earlyRequests {
		o := &earlyRequests[i]
		e.heldBytes -= len(o.request.Keys) + len(o.request.Data)
		if !o.peer.leaving {
			e.serve(o.replier, &o.request)
		}
	}
}

// expireLeases forgets the leases that are of no more use, and answers the requests whose begin has not come.
func (e *Engine) expireLeases(now time.Time) {
	for block, l := range e.leases.byBlock {
		if l.unused == 0 || now.After(l.expires) {
			delete(e.leases.byBlock, block)
		}
	}
	for id, earlyRequests := range e.leases.earlyRequests {
		if slices.ContainsFunc(earlyRequests, func(o earlyRequest) bool { return now.After(o.deadline) }) {
			e.serveEarlyRequests(id)
		}
	}
}
