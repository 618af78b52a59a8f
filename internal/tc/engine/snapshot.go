package engine

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// TransactionInfo describes an unfinished transaction. Its texts come from clients.
type TransactionInfo struct {
	XID, Name, Application string
	Status                 protocol.GlobalStatus
	Reason                 string    // why phase two is retrying or stuck
	Began, Decided         time.Time // Decided is zero while it is open
	Timeout                time.Duration
	Locks                  int
	Branches               []BranchInfo // oldest first
}

// BranchInfo describes a branch. One that has been rolled back is listed until
// the coordinator restarts; one that has committed is not.
type BranchInfo struct {
	ID                    int64
	Type                  protocol.BranchType
	Resource, Application string
	Status                protocol.BranchStatus
	Reason                string // of the last failure
	Resolution            protocol.Resolution
	Registered, Finished  time.Time
	Attempts              int // of phase two that failed, since the coordinator started
	Locks                 int
}

// LockInfo describes one row lock.
type LockInfo struct {
	Resource, Table, Key string
	XID                  string
	Reserved             bool // set aside for the transaction, which has not written the row yet
}

// WaiterInfo describes a waiting lock request.
type WaiterInfo struct {
	XID                  string // empty outside a global transaction
	Application          string
	Resource, Table, Key string   // a key that it cannot have
	WaitsFor             []string // xids of holders, and of waiters ahead of it
	Since                time.Time
	HoldsRows            bool
}

// Transactions returns up to limit transactions: the stuck ones, then the oldest.
// It leaves out the commits that wait for views alone, which would crowd out the rest.
func (e *Engine) Transactions(limit int) []TransactionInfo {
	e.mu.Lock()
	defer e.unlock()
	var stuck, others []int64
	for id, t := range e.transactions {
		if status, _ := t.status(); status.IsStuck() {
			stuck = append(stuck, id)
		} else {
			others = append(others, id)
		}
	}
	slices.Sort(stuck)
	slices.Sort(others)
	var infos []TransactionInfo
	for _, id := range append(stuck, others...) {
		if len(infos) >= limit {
			break
		}
		infos = append(infos, e.transactions[id].info())
	}
	return infos
}

// Transaction describes xid. If it is not live, only XID and Status are set.
func (e *Engine) Transaction(xid string) (info TransactionInfo, live bool) {
	e.mu.Lock()
	defer e.unlock()
	if t := e.find(xid); t != nil {
		return t.info(), true
	}
	return TransactionInfo{XID: xid, Status: e.pastStatus(xid)}, false
}

func (t *transaction) info() TransactionInfo {
	info := TransactionInfo{
		XID: t.XID, Name: t.Name, Application: t.Application, Began: t.Began, Decided: t.Decided, Timeout: t.Timeout,
	}
	info.Status, info.Reason = t.status()
	t.eachHold(func(h *hold) { info.Locks += h.taken })
	for _, b := range t.branches {
		info.Branches = append(info.Branches, b.info())
	}
	for _, undone := range slices.Backward(t.undone) {
		info.Branches = append(info.Branches, undone)
	}
	return info
}

func (b *branch) info() BranchInfo {
	status := protocol.BranchRegistered
	switch commit := b.hold.owner.Decision.IsCommit(); {
	case b.Stuck && commit:
		status = protocol.BranchCommitUnretryable
	case b.Stuck:
		status = protocol.BranchRollbackUnretryable
	case b.Reason != "" && commit:
		status = protocol.BranchCommitRetryable
	case b.Reason != "":
		status = protocol.BranchRollbackRetryable
	}
	return BranchInfo{
		ID: b.ID, Type: b.Type, Resource: b.Resource, Application: b.Application, Status: status, Reason: b.Reason,
		Resolution: b.Resolution, Registered: b.Registered, Attempts: b.attempts, Locks: b.hold.taken,
	}
}

// Locks returns up to limit locks of xid, or of all transactions if xid is empty,
// oldest transaction first.
func (e *Engine) Locks(xid string, limit int) []LockInfo {
	e.mu.Lock()
	defer e.unlock()
	var infos []LockInfo
	list := func(h *hold) {
		if h.taken == 0 || len(infos) >= limit {
			return
		}
		listed := map[[2]string]bool{} // a claim may name a key twice
		e.locks.each(h.resource, h.keys, func(t *table, key string) bool {
			if row := [2]string{t.name, key}; t.holders[key] == h && !listed[row] {
				listed[row] = true
				infos = append(infos, LockInfo{Resource: h.resource, Table: t.name, Key: key, XID: h.owner.XID, Reserved: h.reserved})
			}
			return len(infos) < limit
		})
	}
	if t := e.find(xid); t != nil {
		t.eachHold(list)
	} else if xid == "" {
		for _, id := range slices.Sorted(maps.Keys(e.transactions)) {
			e.transactions[id].eachHold(list)
		}
	}
	return infos
}

// Waiters returns up to limit waiting lock requests, longest waiting first.
func (e *Engine) Waiters(limit int) []WaiterInfo {
	const maxWaitsFor = 16
	e.mu.Lock()
	defer e.unlock()
	waiters := slices.SortedFunc(maps.Keys(e.locks.waiters), func(a, b *waiter) int { return cmp.Compare(a.serial, b.serial) })
	var infos []WaiterInfo
	for _, w := range waiters[:max(min(limit, len(waiters)), 0)] {
		info := WaiterInfo{Application: w.peer.application, Resource: w.resource, Since: w.since, HoldsRows: w.holdsRows}
		if w.owner != nil {
			info.XID = w.owner.XID
		}
		e.locks.waiterObstacles(w, func(o obstacle) bool {
			if info.Key == "" {
				info.Table, info.Key = o.table, o.key
			}
			rival := o.holder
			if o.ahead != nil {
				rival = o.ahead.owner
			}
			if rival != nil && !slices.Contains(info.WaitsFor, rival.XID) {
				info.WaitsFor = append(info.WaitsFor, rival.XID)
			}
			return len(info.WaitsFor) < maxWaitsFor
		})
		infos = append(infos, info)
	}
	return infos
}
