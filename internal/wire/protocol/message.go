// Package protocol holds Seata's messages in a neutral form, and carries them
// over Seata's native and gRPC transports.
package protocol

import (
	"strconv"
	"time"
)

// Version is the Seata release whose behaviour both of our sides announce.
const Version = "2.0.0"

// Type is a message's type code.
type Type int16

// Seata's type codes.
const (
	GlobalBegin          Type = 1
	GlobalBeginResult    Type = 2
	BranchCommit         Type = 3
	BranchCommitResult   Type = 4
	BranchRollback       Type = 5
	BranchRollbackResult Type = 6
	GlobalCommit         Type = 7
	GlobalCommitResult   Type = 8
	GlobalRollback       Type = 9
	GlobalRollbackResult Type = 10
	BranchRegister       Type = 11
	BranchRegisterResult Type = 12
	BranchReport         Type = 13
	BranchReportResult   Type = 14
	GlobalQuery          Type = 15
	GlobalQueryResult    Type = 16
	GlobalReport         Type = 17
	GlobalReportResult   Type = 18
	LockQuery            Type = 21
	LockQueryResult      Type = 22
	Merged               Type = 59
	MergedResult         Type = 60
	RegisterTM           Type = 101
	RegisterTMResult     Type = 102
	RegisterRM           Type = 103
	RegisterRMResult     Type = 104
	UndoLogDelete        Type = 111
	BatchResult          Type = 121
)

// Types that Seata has no code for.
const (
	// Unknown stands for a well-framed message that is not understood.
	Unknown Type = 0
	// Ping and Pong are heartbeats, which travel as frames without a body.
	Ping Type = -1
	Pong Type = -2
	// CancelWait withdraws the waiting lock request with the same ID. It is an
	// extension and has no reply of its own.
	CancelWait Type = 1001

	// The messages of views are extensions too, for a coordinator that has sent FlagViews. ViewClose has no reply.
	ViewOpen           Type = 1003
	ViewOpenResult     Type = 1004
	ViewClassify       Type = 1005
	ViewClassifyResult Type = 1006
	ViewClose          Type = 1007

	// IDLease asks a coordinator that has sent FlagLeases for LeaseSize ids. The result's XID has the first.
	IDLease       Type = 1009
	IDLeaseResult Type = 1010
)

// Result is the type of the reply to a request of type t.
func (t Type) Result() Type { return t + 1 }

// IsResult reports whether t answers a request.
func (t Type) IsResult() bool { return t > 0 && t%2 == 0 || t == BatchResult }

// Message is any message; its Type says which fields count.
type Message struct {
	Type Type
	ID   int32 // pairs a result with its request

	Version, Application, Group, Extra string

	XID, Name    string
	Resource     string // in RegisterRM, a comma-separated list
	Keys, Data   string
	BranchID     int64
	View         int64
	TimeoutMS    int32
	SaveDays     int16
	BranchType   BranchType
	BranchStatus BranchStatus
	GlobalStatus GlobalStatus

	OK     bool // a registration was accepted, or the keys are lockable
	Failed bool
	Code   Code
	Text   string // why it failed; on a success, it travels as an extension

	Extension

	// Unhurried lets Conn.Send hold the message for a moment, to share a write with others. It does not travel.
	Unhurried bool

	Items []Message // of Merged, MergedResult and BatchResult
}

// Extension is what our client and coordinator tell each other in a frame's
// head map, which Apache Seata ignores.
type Extension struct {
	Flags      Flags
	Resolution Resolution
	Wait       time.Duration // how long the coordinator may hold the reply back
	Token      string
	Term       uint64 // in a cluster's reply to a registration: its leader's Raft term
	Begin      *Begin
}

// Flags are the extension's switches.
type Flags uint16

// The flags. Their values are part of the wire format.
const (
	FlagHello     Flags = 1 << iota // the client understands extensions
	FlagWelcome                     // so does the coordinator
	FlagHoldsRows                   // the claimant holds database row locks
	FlagReserve                     // a LockQuery also grants the keys
	FlagDeadlock                    // the conflict is a cycle of waiters
	FlagTooLarge                    // a limit was exceeded
	FlagNotServed                   // the client lacks the branch's resource
	FlagForwarded                   // the node passes this connection's requests on to its leader
	FlagNoLeader                    // the registration is refused only because the cluster has no leader now
	FlagViews                       // the coordinator gives views
	FlagViewEnded                   // the request failed because its view has ended
	FlagLeases                      // the coordinator leases ids
)

// Has reports whether flag is set.
func (f Flags) Has(flag Flags) bool { return f&flag != 0 }

// Resolution is an operator's choice for a branch whose rollback is stuck.
type Resolution uint8

// The resolutions. Their values are part of the wire and stored formats.
const (
	ResolveNone  Resolution = iota // roll back as usual
	ResolveKeep                    // keep the current data
	ResolveForce                   // write the before image over the current data
)

// BranchType is a branch's mode.
type BranchType uint8

// Seata's branch types.
const (
	BranchAT BranchType = iota
	BranchTCC
	BranchSaga // Java's JSON state machine
	BranchXA
	BranchSagaAnnotation // Java's @CompensationBusinessAction: like TCC, but a commit does not call it
)

func (t BranchType) String() string {
	return enumName(uint8(t), "AT", "TCC", "SAGA", "XA", "SAGA_ANNOTATION")
}

// GlobalStatus is the state of a global transaction.
type GlobalStatus uint8

// Seata's global statuses.
const (
	GlobalUnknown GlobalStatus = iota
	GlobalBegun
	GlobalCommitting
	GlobalCommitRetrying
	GlobalRollbacking
	GlobalRollbackRetrying
	GlobalTimeoutRollbacking
	GlobalTimeoutRollbackRetrying
	GlobalAsyncCommitting
	GlobalCommitted
	GlobalCommitFailed
	GlobalRollbacked
	GlobalRollbackFailed
	GlobalTimeoutRollbacked
	GlobalTimeoutRollbackFailed
	GlobalFinished // the coordinator does not know the xid, whichever way it ended
	GlobalCommitRetryTimeout
	GlobalRollbackRetryTimeout
)

func (s GlobalStatus) String() string {
	return enumName(uint8(s), "Unknown", "Begin", "Committing", "CommitRetrying", "Rollbacking",
		"RollbackRetrying", "TimeoutRollbacking", "TimeoutRollbackRetrying", "AsyncCommitting",
		"Committed", "CommitFailed", "Rollbacked", "RollbackFailed", "TimeoutRollbacked",
		"TimeoutRollbackFailed", "Finished", "CommitRetryTimeout", "RollbackRetryTimeout")
}

// IsCommit reports whether the decision was to commit.
func (s GlobalStatus) IsCommit() bool {
	return s == GlobalCommitting || s == GlobalCommitRetrying || s == GlobalAsyncCommitting ||
		s == GlobalCommitted || s == GlobalCommitFailed || s == GlobalCommitRetryTimeout
}

// IsRollback reports whether the decision was to roll back.
func (s GlobalStatus) IsRollback() bool {
	return s.IsTimeout() || s == GlobalRollbacking || s == GlobalRollbackRetrying ||
		s == GlobalRollbacked || s == GlobalRollbackFailed || s == GlobalRollbackRetryTimeout
}

// IsTimeout reports whether the transaction's timeout decided the rollback.
func (s GlobalStatus) IsTimeout() bool {
	return s == GlobalTimeoutRollbacking || s == GlobalTimeoutRollbackRetrying ||
		s == GlobalTimeoutRollbacked || s == GlobalTimeoutRollbackFailed
}

// IsStuck reports whether phase two has stopped and needs an operator.
func (s GlobalStatus) IsStuck() bool {
	return s == GlobalCommitFailed || s == GlobalRollbackFailed || s == GlobalTimeoutRollbackFailed ||
		s == GlobalCommitRetryTimeout || s == GlobalRollbackRetryTimeout
}

// IsEnded reports whether the coordinator has no work left for the transaction.
func (s GlobalStatus) IsEnded() bool {
	return s == GlobalCommitted || s == GlobalRollbacked || s == GlobalTimeoutRollbacked || s == GlobalFinished
}

// BranchStatus is the state of a branch.
type BranchStatus uint8

// Seata's branch statuses.
const (
	BranchUnknown BranchStatus = iota
	BranchRegistered
	BranchPhaseOneDone
	BranchPhaseOneFailed
	BranchPhaseOneTimeout
	BranchCommitted
	BranchCommitRetryable
	BranchCommitUnretryable
	BranchRollbacked
	BranchRollbackRetryable
	BranchRollbackUnretryable
	BranchCommitUnknownXA
	BranchRollbackUnknownXA
	BranchReadOnly
)

func (s BranchStatus) String() string {
	return enumName(uint8(s), "Unknown", "Registered", "PhaseOne_Done", "PhaseOne_Failed", "PhaseOne_Timeout",
		"PhaseTwo_Committed", "PhaseTwo_CommitFailed_Retryable", "PhaseTwo_CommitFailed_Unretryable",
		"PhaseTwo_Rollbacked", "PhaseTwo_RollbackFailed_Retryable", "PhaseTwo_RollbackFailed_Unretryable",
		"PhaseTwo_CommitFailed_XAER_NOTA_Retryable", "PhaseTwo_RollbackFailed_XAER_NOTA_Retryable", "PhaseOne_RDONLY")
}

// Code is Seata's TransactionExceptionCode, in its native numbering.
type Code uint8

// The codes that either of our sides sends or acts on.
const (
	CodeUnknown          Code = 0
	CodeBeginFailed      Code = 1
	CodeLockConflict     Code = 2
	CodeRegisterFailed   Code = 6
	CodeNoSuchBranch     Code = 9
	CodeNoSuchGlobal     Code = 10
	CodeNotActive        Code = 11
	CodeStatusInvalid    Code = 12
	CodeFailedStore      Code = 18
	CodeNotLeader        Code = 19
	CodeConflictFailFast Code = 20
	CodeTimeout          Code = 21
)

func enumName(value uint8, names ...string) string {
	if int(value) < len(names) {
		return names[value]
	}
	return strconv.Itoa(int(value))
}
