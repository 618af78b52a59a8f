package at

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

// run runs a write or a locking read. A write's locks are won at the commit; a read must have its own before it returns.
//
// The transaction's first statement has a choice that later ones lack. If it meets a global lock, the
// transaction can roll back, wait with no rows held, and begin again, and the application never knows.
// So it can after a deadlock, or the like, that the driver may have caused.
func (t *localTx) run(ctx context.Context, req *capture.Request) (*capture.Effect, error) {
	first := t.untouched
	t.untouched = false
	req.Used = t.branch.Size
	req.Wrote = t.branch.wrote
	req.GapLocks = t.gapLocks(req.Session)
	req.Snapshot = !first
	req.ReadOnly = t.options.ReadOnly

	wait := waitFor(req.Plan, t.lockWait)
	if err := t.queueForContendedRows(ctx, req, wait); err != nil {
		if isConflict(err) {
			t.fail(ctx, err)
		}
		return nil, err
	}

	// A rollback does not bring back the user variables that the statement has assigned.
	save, restore := req.SideEffects()
	t.db.Queue(save...)
	req.Restart = func(ctx context.Context) error {
		if err := t.checkReturn(req); err != nil {
			return err
		}
		if err := t.returnToCheckpoint(ctx); err != nil {
			return err
		}
		t.db.Queue(restore...)
		return nil
	}
	for retries := 0; ; {
		t.checkpoint()
		t.db.FollowStatement()
		blocked := Branch{XID: t.branch.XID}
		effect, err := t.try(ctx, req, &blocked, first, wait)
		if err == nil {
			t.db.KeepTables()
			return effect, nil
		}
		switch {
		case first && wait.outlasts(err):
		case first && mayBeOwnFault(req, err) && retries < maxRetries:
			retries++
		default:
			return nil, t.takeBack(ctx, req, err)
		}
		if err := t.beginAgain(ctx, req, &blocked, wait); err != nil {
			t.fail(ctx, err)
			return nil, err
		}
		t.db.Queue(restore...)
	}
}

// try runs the statement once, and adds its effect to the branch. After a lock conflict, blocked has the keys to wait for.
func (t *localTx) try(ctx context.Context, req *capture.Request, blocked *Branch, first bool, wait Wait) (*capture.Effect, error) {
	wait.HoldsRows = true
	if first {
		wait = Wait{} // It can let go of its rows before it waits.
	}
	effect, err := t.runOnDecidedRows(ctx, req, blocked, wait)
	if err != nil && first {
		return nil, t.preferConflict(ctx, req, blocked, err)
	}
	if err != nil {
		return nil, err
	}
	if effect.Unmatched || !capture.Keyed(t.db, req) {
		t.holdsOtherRows = true
	}

	locked := effect.Locks.Take
	switch {
	case req.Plan.Kind == plan.LockingRead:
		locked = effect.Locks.Check
		blocked.Locks = effect.Locks
		effect.Locks = lockkey.Set{} // They are checked here, so the commit need not.
		err = t.checkRead(ctx, locked, wait)
	case first:
		// The row may have turned out to be contended while the statement waited for it in the database.
		blocked.Locks = effect.Locks
		err = t.resource.Check(ctx, blocked.XID, t.resource.contention.ifContended(blocked.Keys), wait)
	}
	if err != nil {
		return nil, err
	}
	if err := t.resource.Add(ctx, t.db, &t.branch, effect); err != nil {
		return nil, err
	}
	for _, key := range locked {
		t.held[key] = true
	}
	return effect, nil
}

// checkRead returns nil once no other global transaction holds the rows of a locking read.
func (t *localTx) checkRead(ctx context.Context, rows []lockkey.Key, wait Wait) error {
	err := t.resource.Check(ctx, t.branch.XID, rows, Wait{})
	if !wait.outlasts(err) {
		return err
	}
	// With the rows that it has written, so that the wait ends if one of their holders needs them back.
	return t.resource.Check(ctx, t.branch.XID, slices.Concat(rows, t.branch.Keys()), wait)
}

// takeBack undoes a statement that failed, and returns its error.
// After a lock conflict it ends the whole transaction: only that frees the rows that the lock's holder may need.
func (t *localTx) takeBack(ctx context.Context, req *capture.Request, err error) error {
	err = explainLost(err)
	if barred := t.checkReturn(req); barred != nil && !isConflict(err) {
		if !errors.Is(err, errFragileFullText) {
			barred = fmt.Errorf("%w; the statement had failed with: %s", barred, err.Error()) // A refusal would promise a usable Tx.
		}
		t.fail(ctx, barred)
		return t.failure
	}
	t.holdsOtherRows = true // The statement's rows stay locked.
	if isConflict(err) || t.returnToCheckpoint(ctx) != nil {
		t.fail(ctx, err)
	}
	return err
}

// beginAgain waits for locks with no rows held, in a transaction that has done nothing else yet.
func (t *localTx) beginAgain(ctx context.Context, req *capture.Request, blocked *Branch, wait Wait) (err error) {
	if err := t.abort(ctx, rollback); err != nil {
		return err
	}
	if err := t.awaitBranch(ctx, req, blocked, wait); err != nil {
		return err
	}
	t.checkpoints = 0
	t.inner, err = t.db.BeginTx(ctx, t.options)
	return err
}

// queueForContendedRows waits for contended rows before it touches them, so that their holder's rollback does not end this transaction.
func (t *localTx) queueForContendedRows(ctx context.Context, req *capture.Request, wait Wait) error {
	// Whoever is ahead in the queue for a row that this transaction holds is waiting for this transaction.
	keys := slices.DeleteFunc(t.contendedRows(req), func(key lockkey.Key) bool { return t.held[key] })
	if len(keys) == 0 {
		return nil
	}
	// The coordinator can find a deadlock only if it knows what the waiter has written.
	if err := t.resource.Reserve(ctx, t.branch.XID, t.branch.Keys(), Wait{Until: wait.Until, HoldsRows: true}); err != nil {
		return err
	}
	wait.HoldsRows = t.holdsOtherRows
	return t.await(ctx, req, t.branch.XID, keys, wait)
}
