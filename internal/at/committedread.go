package at

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/overlay"
	"github.com/seatamysql/seatamysql/internal/at/undecided"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

const (
	// A read that cannot hide some changes looks again after a pause that doubles.
	firstReadPause = 2 * time.Millisecond
	lastReadPause  = 100 * time.Millisecond
)

// errOvertaken is an attempt that others' commits got in the way of.
var errOvertaken = overlay.Obstruct("other transactions keep changing its rows while it runs; use REPEATABLE READ, or read outside the Tx")

// readCommitted runs a committed read. It needs undo_log and the tables in one snapshot, and gets that in one of several ways.
func (c *conn) readCommitted(ctx context.Context, q call, p *plan.Statement) (*outcome, error) {
	r, err := c.newRead(ctx, q, p)
	if r == nil {
		return nil, err
	}
	attempt, err := r.chooseAttempt(ctx)
	if err != nil {
		return nil, err
	}
	if c.tx != nil && !c.tx.managed {
		c.tx.keepPlainRead(q)
	}
	if c.tx != nil {
		defer func() { c.tx.untouched = r.leftTx }()
		if err := c.tx.awaitOwnRows(ctx); err != nil {
			return nil, err
		}
	}
	deadline := time.Now().Add(c.lockTimeout(ctx))
	for pause, retries := firstReadPause, 0; ; {
		out, err := attempt(ctx)
		obstacle, obstructed := errors.AsType[*overlay.ObstacleError](err)
		switch {
		case c.isPassing(err, r.view) && retries < maxRetries:
			retries++
			continue
		case !obstructed:
			return out, err
		case !r.canWait(err):
			return nil, refuseRead("the read meets changes that it must not see, and cannot be run without them: %s", obstacle.Reason)
		case time.Now().After(deadline):
			return nil, readError{tclink.ErrConflict, "the read waited in vain for undecided transactions, and cannot be run without their changes: " + obstacle.Reason}
		}
		select {
		case <-time.After(pause):
			pause = min(2*pause, lastReadPause)
		case <-ctx.Done():
			return nil, fmt.Errorf("%w: the read was waiting for undecided transactions: %s", ctx.Err(), obstacle.Reason)
		}
	}
}

// isPassing reports whether another attempt may well not meet err again. The end of the application's own view is final.
func (c *conn) isPassing(err error, view int64) bool {
	again := errors.Is(err, undecided.ErrNeedsCut) || errors.Is(err, errOvertaken)
	return again || view == 0 && errors.Is(err, tclink.ErrViewEnded) || err != nil && c.db.Stale(err)
}

// canWait reports whether a later attempt would have a later cut and a later snapshot.
func (r *read) canWait(err error) bool {
	if errors.Is(err, errOvertaken) || errors.Is(err, errCarried) {
		return true
	}
	hasSnapshot := r.tx != nil && r.tx.snapshot != nil || r.serverTx.past.Look != nil && r.keepsSnapshot(r.session)
	return r.view == 0 && !hasSnapshot
}

func (r *read) chooseAttempt(ctx context.Context) (func(context.Context) (*outcome, error), error) {
	if r.tablesLocked {
		return nil, refuseRead("under LOCK TABLES a read cannot tell what is undecided; use a transaction")
	}
	if r.tx == nil {
		open, err := r.hasUnknownTx(ctx)
		switch {
		case err != nil || !open:
			return r.inOwnSnapshot, err
		case r.view != 0:
			return nil, refuseRead("a view cannot use a transaction that a statement began, or autocommit=0; use BeginTx within the view")
		}
	}
	if err := r.vetLevel(r.session); err != nil {
		return nil, err
	}
	switch {
	case r.view != 0 && !r.tx.enterView(r.view):
		return nil, refuseRead("the transaction may have a snapshot that is older than the view; call BeginTx within the view")
	case r.tx != nil && r.tx.gapLocks(r.session):
		return r.inTxSnapshot, nil
	}
	// It must not write through a stored function. In a branch or a view, admit has seen to that.
	if !r.managed(ctx) && r.view == 0 {
		if _, err := r.checkStatement(ctx, r.Plan, r.session); err != nil {
			return nil, err
		}
	}
	r.buffers = true
	if r.tx != nil && r.tx.untouched && r.tx.inner != nil && !r.Plan.CountsRows {
		return r.outsideTx, nil
	}
	return r.betweenTwoLooks, nil
}

// hasUnknownTx reports whether a transaction is open, or would be opened by the read, that is no Tx.
func (r *read) hasUnknownTx(ctx context.Context) (open bool, err error) {
	if !r.session.Autocommit || !r.mayBeInTx {
		return !r.session.Autocommit, nil
	}
	open, err = r.db.InTransaction(ctx)
	r.mayBeInTx = open || err != nil
	return open, err
}

// cut returns the application's view, or else opens one for a moment. Call end when the snapshot has been classified.
func (r *read) cut(ctx context.Context) (view int64, end func(), err error) {
	if r.view != 0 {
		return r.view, func() {}, nil
	}
	link := r.resource.link
	view, err = link.OpenView(ctx)
	if err != nil {
		return 0, nil, fmt.Errorf("seata: %w", err)
	}
	return view, func() { link.CloseView(view) }, nil
}

// inOwnSnapshot runs the read in a transaction of its own. Most reads meet nothing undecided, so the first attempt opens no view.
func (r *read) inOwnSnapshot(ctx context.Context) (out *outcome, err error) {
	r.forgetServerTx()
	view := r.view
	if r.attempts++; r.attempts > 1 {
		var end func()
		view, end, err = r.cut(ctx)
		if err != nil {
			return nil, err
		}
		defer end()
	}
	snapshot := r.resource.undecided.Begin(r.db, view)
	if levelOf(r.session) != sql.LevelRepeatableRead || r.isolationUnknown || r.inferredLevel != sql.LevelDefault {
		r.db.Queue(sqlconn.Text("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"))
		r.isolationUnknown = false
		r.inferredLevel = sql.LevelDefault
	}
	if r.view != 0 {
		r.db.Queue(sqlconn.Text("START TRANSACTION READ ONLY"))
	} else {
		r.db.Queue(sqlconn.Text(begin))
	}
	if err = r.findSources(ctx); err == nil {
		out, err = r.answerAndCommit(ctx, snapshot)
	}
	if unconfirmed := snapshot.Confirm(); unconfirmed != nil {
		out, err = nil, unconfirmed
	}
	if err != nil && r.abort(ctx, rollback) != nil {
		_ = r.db.Close()
	}
	return out, err
}

func (r *read) answerAndCommit(ctx context.Context, snapshot *undecided.Snapshot) (*outcome, error) {
	if snapshot.View == 0 && r.fitsOneTrip() && snapshot.NeedsOnlyHome(r.Databases()) {
		return r.answerInOneTrip(ctx, snapshot)
	}
	rewrite, _, err := r.hide(ctx, snapshot)
	if err != nil {
		return nil, err
	}
	return r.answer(ctx, rewrite, commitOnly)
}

// outsideTx runs the read of a Tx at READ COMMITTED that holds nothing yet. That can end and begin again
// unnoticed, so the read gets a snapshot of its own, which no writer can disturb.
func (r *read) outsideTx(ctx context.Context) (*outcome, error) {
	r.db.Queue(sqlconn.Text(rollback))
	out, err := r.inOwnSnapshot(ctx)
	if failure := r.tx.reopen(ctx); failure != nil {
		return nil, withoutRetry(cmp.Or(err, failure))
	}
	r.leftTx = true
	return out, err
}

// inTxSnapshot runs the read in a Tx at REPEATABLE READ. The first read fixes the cut along with the snapshot.
func (r *read) inTxSnapshot(ctx context.Context) (*outcome, error) {
	t := r.tx
	snapshot := t.snapshot
	if snapshot == nil {
		view, end, err := r.cut(ctx)
		if err != nil {
			return nil, err
		}
		defer end()
		snapshot = r.resource.undecided.Begin(r.db, view)
		snapshot.Lasting = true
		t.wroteSinceSnapshot = false
		if r.view == 0 && !t.untouched {
			snapshot.MayBeOlder(ctx, r.serverTx.past, r.Databases())
		}
	}
	rewrite, err := r.hideInTx(ctx, snapshot)
	if sqlconn.IsError(err, sqlconn.ErrNoSuchSavepoint) {
		return nil, refuseRead("the server's transaction has ended, as after a deadlock or DDL, and its snapshot with it; begin another")
	}
	if err != nil && t.untouched && t.inner != nil && r.view == 0 {
		return nil, t.dropSnapshot(ctx, err)
	}
	if snapshot.IsClassified() { // If not, the next read starts afresh.
		t.snapshot = snapshot
		r.noteLook(snapshot)
	}
	if err != nil {
		return nil, err
	}
	return r.answer(ctx, rewrite, "")
}

func (r *read) hideInTx(ctx context.Context, snapshot *undecided.Snapshot) (*overlay.Rewrite, error) {
	r.db.Queue(sqlconn.TransactionProbe()...)
	if err := r.findSources(ctx); err != nil {
		return nil, err
	}
	// The view of the first read has been closed, so that an idle transaction holds nothing back.
	if r.view == 0 && r.tx.snapshot != nil && !snapshot.Covers(r.Databases()) {
		view, end, err := r.cut(ctx)
		if err != nil {
			return nil, cmp.Or(r.db.Run(ctx), err) // which leaves nothing queued
		}
		defer end()
		snapshot.ReplaceView(view)
	}
	rewrite, _, err := r.hide(ctx, snapshot)
	return rewrite, err
}

// betweenTwoLooks runs the read where each statement may have a snapshot of its own. The answer stands if the same
// branches are to be hidden before and after it, and none can have come and gone in between, which takes a rollback.
func (r *read) betweenTwoLooks(ctx context.Context) (*outcome, error) {
	runsOnce := r.keepsSnapshot(r.session)
	if !runsOnce && (len(r.Plan.Variables) > 0 || r.Plan.CountsRows) {
		return nil, refuseRead("in this transaction a read may have to run twice, so it cannot assign variables or count rows; use REPEATABLE READ")
	}
	if r.hasRun && !r.isRepeatable() {
		return nil, refuseRead("other transactions changed its rows while it ran, and a second run could repeat what its functions or SQL views do; use REPEATABLE READ")
	}
	link := r.resource.link
	watch, err := link.OpenView(ctx)
	if err != nil {
		return nil, fmt.Errorf("seata: %w", err)
	}
	defer func() {
		if r.serverTx.past.Hold != watch {
			link.CloseView(watch)
		}
	}()
	first := r.resource.undecided.Begin(r.db, cmp.Or(r.view, watch))
	rewrite, before, err := r.lookFirst(ctx, first)
	if err != nil {
		return nil, overtakenIfGone(err)
	}
	r.hasRun = true
	out, failure := r.answer(ctx, rewrite, "")
	if runsOnce { // A second look would be in the same snapshot.
		return out, failure
	}
	if failure != nil && (!sqlconn.IsError(failure) || sqlconn.IsError(failure, sqlconn.ErrDeadlock)) {
		return nil, failure
	}
	second := first.Again()
	after, err := second.Hidden(ctx, r)
	if err == nil && r.isOpaque() {
		err = second.VetUnseen(ctx, r.resource.pin.Server.ID)
	}
	if err != nil {
		return nil, overtakenIfGone(err)
	}
	disturbed, err := second.WasUndoing(ctx, watch)
	switch {
	case err != nil:
		return nil, err
	case disturbed || !slices.Equal(before.Branches, after.Branches):
		return nil, errOvertaken
	}
	return out, failure
}

// lookFirst finds what to hide. Under autocommit=0 or after BEGIN, the snapshot may be that of an earlier statement.
func (r *read) lookFirst(ctx context.Context, look *undecided.Snapshot) (*overlay.Rewrite, *undecided.Hidden, error) {
	past := r.serverTx.past
	lasts := r.view == 0 && r.mayKeepSnapshot(r.session)
	if lasts {
		past.Continues = past.Continues && r.keepsSnapshot(r.session)
		look.MayBeOlder(ctx, past, r.Databases())
	}
	if err := r.findSources(ctx); err != nil {
		return nil, nil, err
	}
	rewrite, hidden, err := r.hide(ctx, look)
	_, obstructed := errors.AsType[*overlay.ObstacleError](err)
	switch {
	case !lasts:
	case obstructed && past.Look == nil && !look.IsOld():
		// Nothing has been answered yet, so the read can wait for commits, as long as their records stay.
		r.serverTx.past.Hold = cmp.Or(past.Hold, look.View)
		r.serverTx.triedHold = true
	default:
		r.noteLook(look)
	}
	return rewrite, hidden, err
}

func overtakenIfGone(err error) error {
	if errors.Is(err, undecided.ErrGone) {
		return errOvertaken
	}
	return err
}

// enterView reports whether any snapshot of the transaction is younger than a view, and if so ties it to that.
func (t *localTx) enterView(view int64) bool {
	if t.untouched {
		t.view = view
	}
	return t.view == view
}

// dropSnapshot begins a transaction again that has done nothing but fail with err, so that its read can wait.
func (t *localTx) dropSnapshot(ctx context.Context, err error) error {
	if failure := t.abort(ctx, rollback); failure != nil {
		t.fail(ctx, failure)
		return failure
	}
	return cmp.Or(t.reopen(ctx), err)
}

// reopen follows the end of an untouched transaction. If it fails it closes the connection, where a write would commit by itself.
func (t *localTx) reopen(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortFor)
	defer cancel()
	inner, err := t.db.BeginTx(ctx, t.options)
	if err != nil {
		t.fail(ctx, err)
		_ = t.db.Close()
		return err
	}
	t.inner = inner
	clear(t.read) // Its metadata locks are gone.
	return nil
}

// awaitOwnRows waits until the rows that the transaction has written have no other undecided change. It sees those
// rows as they are now, and not in its snapshot, so it could not hide one. Its commit would wait for the same.
func (t *localTx) awaitOwnRows(ctx context.Context) error {
	if t.failure != nil || len(t.branch.Locks.Take) == t.branch.decided {
		return t.failure
	}
	err := t.resource.Check(ctx, t.branch.XID, t.branch.Keys(), Wait{Until: time.Now().Add(t.lockWait), HoldsRows: true})
	if isConflict(err) {
		t.fail(ctx, err)
	}
	if err == nil {
		t.branch.decided = len(t.branch.Locks.Take)
	}
	return err
}
