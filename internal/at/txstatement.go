package at

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// markName returns the name of the driver's savepoint, which is always the transaction's newest.
// Unquoted, MariaDB would look it up among the character sets.
func (t *localTx) markName() string { return "`_seata_" + strconv.Itoa(t.marks) + "`" }

// mark queues a new savepoint, to which a failed statement can return. Releasing the last one fails, and stops
// the batch, if the server has rolled the transaction back, after which a write would commit by itself.
func (t *localTx) mark() {
	if t.marks == 0 {
		t.db.Queue(sqlconn.Text("SAVEPOINT " + t.markName()))
	}
	t.db.Queue(sqlconn.Text("RELEASE SAVEPOINT " + t.markName()))
	t.marks++
	t.db.Queue(sqlconn.Text("SAVEPOINT " + t.markName()))
}

func explainLost(err error) error {
	if sqlconn.IsError(err, sqlconn.ErrNoSuchSavepoint) && strings.Contains(err.Error(), "_seata_") {
		return fmt.Errorf("seata: the server rolled the local transaction back earlier, as it does after a deadlock: %w", err)
	}
	return err
}

// run runs a write or a locking read. A write's locks are won at the commit; a read must have its own before it returns.
func (t *localTx) run(ctx context.Context, req *capture.Request) (*capture.Effect, error) {
	fresh := t.fresh
	t.fresh = false
	req.Used, req.GapLocks, req.Snapshot, req.ReadOnly = t.branch.Size, t.gapLocks(req.Session), !fresh, t.options.ReadOnly
	req.Wrote = t.branch.wrote
	wait := Wait{Until: time.Now().Add(t.lockWait)}
	if t.lockDeadline(ctx, req.Plan).IsZero() {
		wait.Until = time.Time{}
	}
	if err := t.queueIfHot(ctx, req, wait); err != nil {
		return nil, t.settle(ctx, err)
	}
	save, restore := capture.SideEffects(req.Plan)
	t.db.Queue(save...)
	req.Restart = func(ctx context.Context) error {
		err := t.abort(ctx, "ROLLBACK TO "+t.markName())
		if err == nil {
			t.db.Queue(restore...)
		}
		return err
	}
	for {
		t.mark()
		blocked := Branch{XID: t.branch.XID}
		effect, err := t.try(ctx, req, &blocked, fresh, wait)
		if err == nil {
			err = t.resource.Add(ctx, t.db, &t.branch, effect)
		}
		if err == nil {
			t.hold(effect.Locks.Take)
			if req.Plan.Kind == plan.LockingRead {
				t.hold(blocked.Locks.Check)
			}
			return effect, nil
		}
		if !fresh || !errors.Is(err, tclink.ErrConflict) || !time.Now().Before(wait.Until) {
			t.scanned = true
			if !errors.Is(err, tclink.ErrConflict) && t.abort(ctx, "ROLLBACK TO "+t.markName()) != nil {
				t.fail(ctx, explainLost(err))
			}
			return nil, t.settle(ctx, explainLost(err))
		}
		if err := t.beginAgain(ctx, req, &blocked, wait); err != nil {
			t.fail(ctx, err)
			return nil, err
		}
		t.db.Queue(restore...)
	}
}

func (t *localTx) hold(keys []lockkey.Key) {
	if t.held == nil {
		t.held = make(map[lockkey.Key]bool, len(keys))
	}
	for _, key := range keys {
		t.held[key] = true
	}
}

// settle ends the transaction after a lost lock: only that frees the rows that the holder may need.
func (t *localTx) settle(ctx context.Context, err error) error {
	if errors.Is(err, tclink.ErrConflict) {
		t.fail(ctx, err)
	}
	return err
}

// try runs the statement once. A fresh transaction does not wait here, as it can let go of its rows first.
func (t *localTx) try(ctx context.Context, req *capture.Request, blocked *Branch, fresh bool, wait Wait) (*capture.Effect, error) {
	if wait.HoldsRows = !fresh; fresh {
		wait.Until = time.Time{}
	}
	effect, err := t.runDecided(ctx, req, blocked, wait)
	t.scanned = t.scanned || err == nil && (effect.Unmatched || !capture.Keyed(t.db, req))
	switch {
	case err != nil && fresh:
		return nil, t.blameUndecided(ctx, req, blocked, err)
	case err != nil:
		return nil, err
	case req.Plan.Kind != plan.LockingRead && fresh:
		// The row may have turned out to be contended while the statement waited for it in the database.
		blocked.Locks = effect.Locks
		return effect, t.resource.Check(ctx, blocked.XID, t.resource.Heat.Hot(blocked.Keys), wait)
	case req.Plan.Kind != plan.LockingRead:
		return effect, nil
	}
	blocked.Locks, effect.Locks = effect.Locks, lockkey.Set{}
	return effect, t.resource.Check(ctx, blocked.XID, slices.Concat(blocked.Locks.Check, t.branch.Keys()), wait)
}

// beginAgain waits for locks with no rows held, in a transaction that has done nothing else yet.
func (t *localTx) beginAgain(ctx context.Context, req *capture.Request, blocked *Branch, wait Wait) (err error) {
	if err := t.abort(ctx, rollback); err != nil {
		return err
	}
	if err := t.awaitBranch(ctx, req, blocked, wait); err != nil {
		return err
	}
	t.marks = 0
	t.inner, err = t.db.BeginTx(ctx, t.options)
	return err
}

// queueIfHot waits for contended rows before touching them, so that their holder's rollback does not end this transaction.
func (t *localTx) queueIfHot(ctx context.Context, req *capture.Request, wait Wait) error {
	// Whoever is ahead in the queue for a row that this transaction holds is waiting for this transaction.
	hot := slices.DeleteFunc(t.hotRows(req), func(key lockkey.Key) bool { return t.held[key] })
	if len(hot) == 0 {
		return nil
	}
	if err := t.resource.Reserve(ctx, t.branch.XID, t.branch.Keys(), Wait{Until: wait.Until, HoldsRows: true}); err != nil {
		return err
	}
	wait.HoldsRows = t.scanned
	return t.await(ctx, req, t.branch.XID, hot, wait)
}

// savepoint is one of the application's, with the branch as it was then.
type savepoint struct {
	name   string
	branch Branch
}

func isPlainName(name string) bool {
	return !strings.HasSuffix(name, " ") && !strings.ContainsFunc(name, func(r rune) bool { return r < ' ' || r > '~' })
}

// savepoint runs SAVEPOINT, ROLLBACK TO or RELEASE, and keeps the images in step.
func (t *localTx) savepoint(ctx context.Context, p *plan.Statement, q *sqlconn.Query) error {
	// Servers differ on accents and final spaces in these names, so the driver could not tell which of them are the same.
	if strings.HasPrefix(strings.ToLower(p.Savepoint), "_seata_") || !isPlainName(p.Savepoint) {
		return refusal.New("a savepoint's name must be printable ASCII, not end in a space, and not start with _seata_; choose another")
	}
	t.fresh = false
	t.mark()
	if err := t.db.Run(ctx, q, sqlconn.Text("SAVEPOINT "+t.markName())); err != nil {
		if t.abort(ctx, "ROLLBACK TO "+t.markName()) != nil {
			t.fail(ctx, explainLost(err))
		}
		return explainLost(err)
	}
	at := slices.IndexFunc(t.savepoints, func(s savepoint) bool {
		return strings.EqualFold(s.name, p.Savepoint)
	})
	switch {
	case p.Kind == plan.Savepoint:
		if at >= 0 {
			t.savepoints = slices.Delete(t.savepoints, at, at+1)
		}
		t.savepoints = append(t.savepoints, savepoint{p.Savepoint, t.branch})
	case p.Kind == plan.Release:
		t.savepoints = t.savepoints[:max(at, 0)]
	case at >= 0:
		t.scanned = true // the rows stay locked
		t.savepoints[at].branch.XID = t.branch.XID
		t.branch, t.savepoints = t.savepoints[at].branch, t.savepoints[:at+1]
	default: // it was set before the transaction joined
		t.branch, t.savepoints = Branch{XID: t.branch.XID}, nil
	}
	return nil
}
