package admin

import (
	"errors"
	"net/http"
	"slices"
	"unicode/utf8"

	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const (
	maxBodyBytes = 16 << 10
	maxNote      = 1000 // characters
	maxOperator  = 100
)

// Action is what an operator does about a failing branch.
type Action string

// The actions.
const (
	Retry Action = "retry"
	Keep  Action = "keep"
	Force Action = "force"
)

func (a Action) resolution() (how protocol.Resolution, known bool) {
	how, known = map[Action]protocol.Resolution{Retry: protocol.ResolveNone, Keep: protocol.ResolveKeep, Force: protocol.ResolveForce}[a]
	return how, known
}

// actionsFor words what an operator confirms, for the console and the command line alike.
func actionsFor(branch protocol.BranchType, status protocol.GlobalStatus) map[Action]string {
	if branch == protocol.BranchAT && status.IsRollback() {
		return map[Action]string{
			Retry: "Tries the rollback again. It changes nothing while a row is neither as the branch left it nor as it found it.",
			Keep:  "Gives the branch up and frees its locks. None of its changes is undone, not even in rows that nobody else touched.",
			Force: "Writes the branch's before images over the current data. What others have since written to those columns is lost." +
				" A row that it updated and someone deleted stays deleted. Foreign keys are not checked, and triggers fire.",
		}
	}
	keep := "Gives the branch up and frees its locks. You must then commit its work by hand."
	if status.IsRollback() {
		keep = "Gives the branch up and frees its locks. You must then roll its work back by hand."
	} else if branch == protocol.BranchAT {
		keep = "Gives the branch up. Its data is committed already, and its undo row is left behind."
	}
	return map[Action]string{Retry: "Sends the branch's phase two again now.", Keep: keep}
}

// Resolution asks for an action. It names the branch that the operator looked at,
// since another one may be failing by the time it arrives.
type Resolution struct {
	Action   Action `json:"action"`
	Branch   int64  `json:"branch,string"`
	Operator string `json:"operator"` // as they name themselves
	Note     string `json:"note"`
}

// Failing returns the failing branch with that id, or the first one if id is zero, if the action applies to it.
func (t Transaction) Failing(id int64, action Action) (Branch, error) {
	i := slices.IndexFunc(t.Branches, func(b Branch) bool { return b.State.Failing() && (id == 0 || b.ID == id) })
	switch {
	case i < 0 && id != 0:
		return Branch{}, refuse(http.StatusConflict, "%s has no failing branch %d; its state is %s", t.XID, id, t.State)
	case i < 0:
		return Branch{}, refuse(http.StatusConflict, "%s has no failing branch; its state is %s", t.XID, t.State)
	case t.Branches[i].Actions[action] == "":
		return Branch{}, refuse(http.StatusConflict, "%s applies only to the rollback of an AT branch", action)
	}
	return t.Branches[i], nil
}

func readResolution(r *http.Request) (request Resolution, err error) {
	request, err = readJSON[Resolution](r, "resolution")
	if err != nil {
		return request, err
	}
	switch _, known := request.Action.resolution(); {
	case !known:
		err = refuse(http.StatusBadRequest, "the action must be retry, keep or force")
	case request.Branch == 0:
		err = refuse(http.StatusBadRequest, "the branch's id is required")
	case utf8.RuneCountInString(request.Note) > maxNote || utf8.RuneCountInString(request.Operator) > maxOperator:
		err = refuse(http.StatusBadRequest, "a note may have %d characters, and an operator's name %d", maxNote, maxOperator)
	}
	return request, err
}

func (s *Server) resolve(r request) (Transaction, error) {
	request, err := readResolution(r.Request)
	if err != nil {
		return Transaction{}, err
	}
	before, err := confirmed(s, showTransaction)(r)
	if err != nil {
		return Transaction{}, err
	}
	branch, err := before.Failing(request.Branch, request.Action)
	if err != nil {
		return Transaction{}, err
	}
	line := auditLine{Event: "requested", XID: before.XID, Resolution: request, Remote: r.RemoteAddr, Resource: branch.Resource, State: before.State, Reason: branch.Reason}
	if err := s.record(line); err != nil {
		return Transaction{}, refuse(s.auditFailure(), "nothing was done, as the audit log cannot be written: %v", err)
	}
	s.log.Warn("an operator resolves a branch", "action", request.Action, "xid", before.XID, "branch", branch.ID, "operator", request.Operator, "remote", r.RemoteAddr)

	// Not the request's context: the result belongs in the log even if the operator has gone.
	how, _ := request.Action.resolution()
	info, err := r.engine.ResolveBranch(s.ctx, before.XID, branch.ID, how)
	after := transactionOf(info)
	line.Event, line.State, line.Reason = "applied", after.State, after.Reason
	if errors.Is(err, engine.ErrCannotResolve) {
		line.Event, line.State, line.Reason = "refused", before.State, err.Error()
		err = refuse(http.StatusConflict, "%v", err)
	} else if err != nil {
		line.Event, line.State, line.Reason = "interrupted", before.State, err.Error()
		err = refuse(http.StatusServiceUnavailable, "%s: %v", s.interruption(), err)
	}
	if err := s.record(line); err != nil {
		s.log.Error("the result of a resolution is missing from the audit log", "xid", before.XID, "event", line.Event, "error", err)
	}
	return after, err
}

func (s *Server) interruption() string {
	if s.node != nil {
		return "the leader stopped leading, and the next one may yet carry out the action"
	}
	return "the coordinator stopped, and may yet carry out the action when it starts again"
}
