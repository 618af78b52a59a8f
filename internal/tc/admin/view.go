package admin

import (
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// State says in one word where a transaction or a branch stands.
type State string

// The states.
const (
	Open        State = "open"
	Committing  State = "committing"
	RollingBack State = "rolling-back"
	Retrying    State = "retrying" // phase two fails, and is tried again
	Stuck       State = "stuck"    // phase two waits for an operator
	Committed   State = "committed"
	RolledBack  State = "rolled-back"
)

// Failing reports whether an operator can act on it.
func (s State) Failing() bool { return s == Retrying || s == Stuck }

// Status holds the coordinator's gauges, its totals since it started, and its last minutes.
// In a cluster they are the leader's.
type Status struct {
	Now          time.Time `json:"now"`
	Transactions int       `json:"transactions"`
	Stuck        int       `json:"stuck"`
	Locks        int       `json:"locks"`
	Waiters      int       `json:"waiters"`
	Connections  int       `json:"connections"`
	Committed    uint64    `json:"committed"`
	RolledBack   uint64    `json:"rolled_back"`
	History      []Sample  `json:"history"`
	Cluster      *Cluster  `json:"cluster,omitempty"` // nil for a single coordinator
}

// TransactionList holds unfinished transactions: the stuck ones, then the oldest.
type TransactionList struct {
	Transactions []Summary `json:"transactions"`
	More         bool      `json:"more"` // than the limit
}

// Summary describes a transaction. Of one that has ended, only the xid and the outcome are known.
type Summary struct {
	XID            string    `json:"xid"`
	Name           string    `json:"name"`
	Application    string    `json:"application"`
	State          State     `json:"state"`
	Decision       string    `json:"decision,omitempty"` // commit, rollback or timeout
	Reason         string    `json:"reason,omitempty"`
	Began          time.Time `json:"began,omitzero"`
	Decided        time.Time `json:"decided,omitzero"`
	TimeoutSeconds float64   `json:"timeout_seconds,omitzero"`
	BranchCount    int       `json:"branch_count"`
	LockCount      int       `json:"lock_count"`
}

// Transaction is a transaction with its branches, oldest first.
type Transaction struct {
	Summary
	Branches []Branch `json:"branches"`
}

// Branch describes a branch. Its id is a string in JSON, whose numbers are too short.
type Branch struct {
	ID          int64     `json:"id,string"`
	Type        string    `json:"type"`
	Resource    string    `json:"resource"`
	Application string    `json:"application"`
	State       State     `json:"state"`
	Reason      string    `json:"reason,omitempty"`
	Registered  time.Time `json:"registered"`
	Finished    time.Time `json:"finished,omitzero"`
	Failures    int       `json:"failures"`
	LockCount   int       `json:"lock_count"`
	// Actions says what each resolution that applies would do.
	Actions map[Action]string `json:"actions,omitempty"`
}

// LockList holds locks, oldest transaction first, and waiters, longest waiting first.
type LockList struct {
	Locks   []Lock   `json:"locks"`
	Waiters []Waiter `json:"waiters"`
	More    bool     `json:"more"` // of either than the limit
}

// Lock is one row lock.
type Lock struct {
	Resource string `json:"resource"`
	Table    string `json:"table"`
	Key      string `json:"key"`
	XID      string `json:"xid"`
	Reserved bool   `json:"reserved"`
}

// Waiter is a lock request that waits, with the first key that it cannot have.
type Waiter struct {
	XID         string    `json:"xid"` // empty outside a global transaction
	Application string    `json:"application"`
	Resource    string    `json:"resource"`
	Table       string    `json:"table"`
	Key         string    `json:"key"`
	WaitsFor    []string  `json:"waits_for"`
	Since       time.Time `json:"since"`
}

func lockOf(l engine.LockInfo) Lock {
	return Lock{Resource: l.Resource, Table: l.Table, Key: l.Key, XID: l.XID, Reserved: l.Reserved}
}

func waiterOf(w engine.WaiterInfo) Waiter {
	return Waiter{
		XID: w.XID, Application: w.Application, Resource: w.Resource, Table: w.Table, Key: w.Key,
		WaitsFor: append([]string{}, w.WaitsFor...), Since: w.Since.UTC(),
	}
}

func summaryOf(t engine.TransactionInfo) Summary {
	s := Summary{
		XID: t.XID, Name: t.Name, Application: t.Application, State: progress(t.Status), Reason: t.Reason,
		Began: t.Began.UTC(), Decided: t.Decided.UTC(), TimeoutSeconds: t.Timeout.Seconds(), BranchCount: len(t.Branches), LockCount: t.Locks,
	}
	switch {
	case t.Status.IsTimeout():
		s.Decision = "timeout"
	case t.Status.IsRollback():
		s.Decision = "rollback"
	case t.Status.IsCommit():
		s.Decision = "commit"
	}
	switch {
	case t.Status.IsStuck():
		s.State = Stuck
	case t.Reason != "":
		s.State = Retrying
	case t.Status == protocol.GlobalCommitted:
		s.State = Committed
	case t.Status == protocol.GlobalRollbacked || t.Status == protocol.GlobalTimeoutRollbacked:
		s.State = RolledBack
	}
	return s
}

// progress is the state of whatever has neither failed nor ended.
func progress(status protocol.GlobalStatus) State {
	switch {
	case status.IsCommit():
		return Committing
	case status.IsRollback():
		return RollingBack
	}
	return Open
}

func transactionOf(t engine.TransactionInfo) Transaction {
	return Transaction{Summary: summaryOf(t), Branches: views(t.Branches, len(t.Branches), func(b engine.BranchInfo) Branch {
		view := Branch{
			ID: b.ID, Type: b.Type.String(), Resource: b.Resource, Application: b.Application, State: progress(t.Status), Reason: b.Reason,
			Registered: b.Registered.UTC(), Finished: b.Finished.UTC(), Failures: b.Attempts, LockCount: b.Locks,
		}
		switch b.Status {
		case protocol.BranchCommitUnretryable, protocol.BranchRollbackUnretryable:
			view.State = Stuck
		case protocol.BranchCommitRetryable, protocol.BranchRollbackRetryable:
			view.State = Retrying
		case protocol.BranchRollbacked:
			view.State, view.Reason = RolledBack, ""
		}
		if view.State.Failing() {
			view.Actions = actionsFor(b.Type, t.Status)
		}
		return view
	})}
}
