package saga

import (
	"context"
	"errors"
	"time"

	"github.com/seatamysql/seatamysql/internal/action"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/tm"
)

const (
	// statusTimeout bounds the question whether a rollback has overtaken a step.
	statusTimeout = 2 * time.Second

	// The coordinator may no longer ask for a late step's Undo, so Do tries a few times itself.
	lateUndoTries = 5
	lateUndoPause = 50 * time.Millisecond // and twice that each time
)

// Do adds a branch to the global transaction in ctx and runs the Do function, whose error it returns as
// it is. After any error, roll the transaction back.
//
// The function gets params after a round trip through JSON, as Undo will.
func (s *Step[P]) Do(ctx context.Context, params P) error {
	xid, start, core := tm.XID(ctx), time.Now(), s.core
	here, err := core.Admit(ctx)
	if err != nil {
		return err
	}
	r := record{Version: recordVersion, Fenced: core.Fenced(), Origin: here}
	err = core.Guard(ctx, "encoding them", func() (err error) {
		r.Params, err = marshal(params)
		return err
	})
	if err != nil {
		return core.Errorf("the parameters: %w", err)
	}
	params, err = s.params(ctx, r)
	if err != nil {
		return err
	}
	// The branch comes before the work, so that no crash can leave work that the coordinator does not know of.
	registered, err := core.Client.RegisterStep(ctx, xid, protocol.SagaPrefix+core.Name, r.encode)
	if err != nil {
		return core.Refused(err)
	}

	ctx = tm.WithXID(ctx, "")
	branch := action.Branch{XID: xid, ID: registered.ID}
	result := &result{core: core, record: r, step: registered}
	do := func(b action.Branch) error {
		err := core.Guard(ctx, "saga: "+core.Name+": Do", func() error { return s.steps.Do(ctx, newBranch(b, result), params) })
		// A result that was not stored fails the step, even if the function made nothing of it.
		if lost := result.seal(); err == nil {
			return lost
		}
		return err
	}
	if core.Fenced() {
		_, err = core.Fence.Run(ctx, branch, start, do)
		return err
	}
	return s.settleUnfenced(ctx, branch, result, do(branch))
}

// settleUnfenced runs Undo here if the coordinator's call of it cannot be relied on: that would lack the
// result, or may have come before the work. A fence takes such work back by itself.
func (s *Step[P]) settleUnfenced(ctx context.Context, b action.Branch, result *result, doErr error) error {
	ctx = context.WithoutCancel(ctx)
	cause := result.seal()
	if cause == nil {
		cause = s.checkNotOvertaken(ctx, b.XID)
	}
	if cause == nil {
		return doErr
	}
	if errors.Is(doErr, cause) {
		cause = nil // it is reported once
	}
	return errors.Join(doErr, cause, s.undoLate(ctx, b, result))
}

// checkNotOvertaken returns ErrTooLate if the transaction is known to have ended without a commit.
func (s *Step[P]) checkNotOvertaken(ctx context.Context, xid string) error {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	status, err := s.core.Client.Status(ctx, xid)
	if overtaken := err == nil && status != protocol.GlobalBegun && !status.IsCommit(); overtaken {
		return s.core.Errorf("%w: %s has the status %v", ErrTooLate, xid, status)
	}
	return nil
}

func (s *Step[P]) undoLate(ctx context.Context, b action.Branch, result *result) error {
	ctx, cancel := context.WithTimeout(ctx, action.StepTimeout)
	defer cancel()
	err := s.undo(ctx, b, result.record)
	for try := 1; err != nil && try < lateUndoTries && ctx.Err() == nil; try++ {
		time.Sleep(lateUndoPause << (try - 1))
		err = s.undo(ctx, b, result.record)
	}
	if err != nil {
		s.core.Client.Logger().ErrorContext(ctx, "a late Saga step could not be undone", "action", s.core.Name, "xid", b.XID, "branch", b.ID)
	}
	return err
}
