package at

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/at/undecided"
	"github.com/seatamysql/seatamysql/internal/lockwait"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/view"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// localTx is an explicit local transaction. It becomes a branch when its context, or a statement's, has an xid.
type localTx struct {
	*conn
	ctx      context.Context //nolint:containedctx // Commit gets none
	inner    driver.Tx       // nil if a BEGIN statement began it
	options  driver.TxOptions
	lockWait time.Duration

	managed bool // it has joined a global transaction, or runs under lock.Require
	branch  Branch
	failure error // why it has been rolled back already
	pooled  bool  // its connection has been back in the pool, so the next caller may be a stranger

	// What it did before it joined.
	wroteWithoutImages bool
	plainReads         plainReads

	// What it holds in the database.
	untouched        bool                 // nothing has run in it, so it can begin again unnoticed
	held             map[lockkey.Key]bool // the rows that it is known to have locked
	holdsOtherRows   bool                 // it may have locked rows beyond its branch's keys, which another's rollback may need
	read             map[plan.Name]bool   // the tables and views that it has read
	isolationUnknown bool                 // its level may differ from the session's

	// For its committed reads.
	inferredLevel sql.IsolationLevel  // see txlevel.go
	view          int64               // that it is in, or zero
	snapshot      *undecided.Snapshot // nil before the first, and under READ COMMITTED
	// wroteSinceSnapshot says that it may have, without an xid.
	wroteSinceSnapshot bool

	checkpoints int         // the number of the driver's own savepoint, or zero before the first
	savepoints  []savepoint // the application's, oldest first
}

func (c *conn) BeginTx(ctx context.Context, options driver.TxOptions) (driver.Tx, error) {
	if !c.db.IsValid() {
		return nil, driver.ErrBadConn
	}
	if c.tx != nil && c.tx.managed {
		return nil, c.tx.abandon()
	}
	// A plain statement may have been SET TRANSACTION, whose effect a second BEGIN would not have.
	repeatable := !c.mayBeInTx
	begin := c.db.BeginTx
	if c.mayBeginLater(ctx) {
		begin = c.db.BeginWithNext
	}
	inner, err := begin(ctx, options)
	if err != nil {
		return nil, err
	}
	c.forgetServerTx()
	t := c.openTx(ctx)
	t.inner = inner
	t.options = options
	t.untouched = repeatable
	t.holdsOtherRows = sql.IsolationLevel(options.Isolation) == sql.LevelSerializable
	if c.managed(ctx) {
		err = t.join(ctx)
	}
	return t, err
}

// mayBeginLater reports whether a branch's BEGIN can wait for its first statement, as it has no other effect to be seen.
func (c *conn) mayBeginLater(ctx context.Context) bool {
	endsNothing := c.tx == nil && !c.mayBeInTx && !c.tablesLocked
	return endsNothing && xidOf(ctx) != "" && !c.resource.CommittedReads && view.ID(ctx) == 0
}

// beginByStatement runs BEGIN or START TRANSACTION.
func (c *conn) beginByStatement(ctx context.Context, req *capture.Request) error {
	if c.tx != nil {
		return errTxIsOpen()
	}
	if err := c.db.Run(ctx, req.Statement()); err != nil {
		return err
	}
	return c.openTx(ctx).join(ctx)
}

// endByStatement runs COMMIT or ROLLBACK, which may end only a transaction that a statement began.
func (t *localTx) endByStatement(ctx context.Context, p *plan.Statement) error {
	switch {
	case t.inner != nil:
		return errTxIsOpen()
	case p.Kind == plan.Rollback:
		return t.Rollback()
	}
	t.ctx = ctx
	return t.Commit()
}

func errTxIsOpen() error {
	return refusal.New("a statement may not end or restart the transaction that is open; use Tx.Commit or Tx.Rollback")
}

// openTx records that the server has begun a transaction, which ends any other and releases LOCK TABLES.
func (c *conn) openTx(ctx context.Context) *localTx {
	c.tx = &localTx{
		conn:             c,
		ctx:              ctx,
		lockWait:         c.resource.LockWait,
		view:             view.ID(ctx),
		held:             map[lockkey.Key]bool{},
		read:             map[plan.Name]bool{},
		isolationUnknown: c.isolationUnknown,
		inferredLevel:    c.inferredLevel,
	}
	c.db.ReleaseTables()
	c.mayBeInTx = false
	c.tablesLocked = false
	c.isolationUnknown = false
	c.inferredLevel = sql.LevelDefault
	return c.tx
}

// join makes the transaction part of the global one in ctx, if there is one.
func (t *localTx) join(ctx context.Context) error {
	t.lockWait = lockwait.Timeout(ctx, t.lockWait)
	t.shareUnlessCarried(ctx)
	xid := xidOf(ctx)
	switch {
	case t.pooled && xid != t.branch.XID:
		return t.abandon()
	case t.managed && (xid == "" || xid == t.branch.XID):
		return nil
	case t.branch.XID != "":
		return refusal.New("the local transaction belongs to %q, and cannot join %q too; begin another one", t.branch.XID, xid)
	case xid != "":
		if err := t.vetPast(ctx); err != nil {
			return withoutRetry(err)
		}
	}
	t.managed = true
	t.branch.XID = xid
	return nil
}

// shareUnlessCarried counts the xid as shared if a request about it might be made under a context that lacks it.
func (t *localTx) shareUnlessCarried(ctx context.Context) {
	if began, now := tclink.GlobalOf(t.ctx), tclink.GlobalOf(ctx); began != now {
		began.Share()
		now.Share()
	}
}

// abandon ends a transaction that a BEGIN statement left open, so that its xid does not pass to another caller.
func (t *localTx) abandon() error {
	return errors.Join(errors.New("seata: a BEGIN statement left a transaction open on this connection; it is now rolled back; use BeginTx"), t.Rollback())
}

// gapLocks reports whether the transaction is known to run at REPEATABLE READ or above.
func (t *localTx) gapLocks(session *sqlconn.Session) bool {
	if level := sql.IsolationLevel(t.options.Isolation); level != sql.LevelDefault {
		return level >= sql.LevelRepeatableRead
	}
	return session.GapLocks && !t.isolationUnknown
}

// fail rolls the whole transaction back at once, so that it holds no rows, and makes all that follows fail.
func (t *localTx) fail(ctx context.Context, cause error) {
	t.failure = fmt.Errorf("seata: the local transaction has been rolled back: %w", withoutRetry(cause))
	if t.abort(ctx, rollback) != nil {
		_ = t.db.Close()
	}
}

// detach takes the transaction off its connection, which is about to get COMMIT or ROLLBACK.
// A sql.Conn lets a second transaction begin before the first has ended. The first must not then end a branch.
func (t *localTx) detach() error {
	current := t.tx
	if current != nil && current != t && current.managed {
		return errors.New("seata: a later BeginTx on this connection has committed this transaction already")
	}
	t.tx = nil
	t.forgetServerTx()
	t.db.ReleaseTables()
	return nil
}

func (t *localTx) Commit() (err error) {
	if err := t.detach(); err != nil {
		return err
	}
	if t.failure != nil {
		return t.failure
	}
	if t.checkpoints == 0 && t.inner != nil { // The driver has run no statement in it.
		return t.inner.Commit()
	}
	defer t.recoverInto(&err)
	err = t.commitBranch()
	if err != nil {
		t.fail(t.ctx, err)
	}
	return withoutRetry(explainLost(err))
}

// commitBranch wins the global locks, stores the undo record and commits.
func (t *localTx) commitBranch() error {
	// Asking without a wait first lets other transactions learn of a contended row now, and queue before they touch it.
	id, err := t.resource.Prepare(t.ctx, &t.branch, Wait{})
	if isConflict(err) && t.lockWait > 0 {
		id, err = t.resource.Prepare(t.ctx, &t.branch, Wait{Until: time.Now().Add(t.lockWait), HoldsRows: true})
	}
	if err != nil {
		return err
	}
	if t.checkpoints > 0 {
		t.releaseCheckpoint()
	}
	// As with the plain driver, the context does not interrupt a commit.
	return t.resource.Commit(context.WithoutCancel(t.ctx), t.db.Conn, &t.branch, id)
}

func (t *localTx) Rollback() error {
	if err := t.detach(); err != nil {
		return err
	}
	switch {
	case t.failure != nil:
		return nil
	case t.inner != nil:
		return t.inner.Rollback()
	}
	return t.abort(t.ctx, rollback)
}
