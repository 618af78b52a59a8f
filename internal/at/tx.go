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
	"github.com/seatamysql/seatamysql/internal/lockwait"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tm"
)

// maxUnread bounds the statements that are kept in case a transaction joins later.
const maxUnread = 16

// localTx is an explicit local transaction. It becomes a branch when its context, or a statement's, has an xid.
type localTx struct {
	*conn
	ctx     context.Context //nolint:containedctx // Commit gets none
	inner   driver.Tx       // nil if a BEGIN statement began it
	options driver.TxOptions

	managed  bool
	branch   Branch
	lockWait time.Duration
	fresh    bool     // nothing has run in it, so it can begin again unnoticed
	scanned  bool     // it may hold rows beyond its branch's keys, which another transaction's rollback may need
	unimaged bool     // it has written without images
	unread   []string // statements that may have
	pooled   bool     // its connection has been back in the pool, so the next caller may be a stranger
	failure  error    // why it has been rolled back already

	held map[lockkey.Key]bool // the rows that it has locked in the database

	marks      int // the number of the driver's own savepoint
	savepoints []savepoint
}

func (c *conn) BeginTx(ctx context.Context, options driver.TxOptions) (driver.Tx, error) {
	if !c.db.IsValid() {
		return nil, driver.ErrBadConn
	}
	if c.tx != nil && c.tx.managed {
		return nil, c.tx.abandon()
	}
	inner, err := c.db.BeginTx(ctx, options)
	if err != nil {
		return nil, err
	}
	// After some plain statement, SET TRANSACTION may have chosen a level for this transaction alone.
	c.tx = &localTx{conn: c, ctx: ctx, inner: inner, options: options, lockWait: c.resource.LockWait, fresh: c.outside}
	c.tx.scanned = sql.IsolationLevel(options.Isolation) == sql.LevelSerializable
	c.outside, c.tablesLocked = true, false
	if c.managed(ctx) {
		err = c.tx.join(ctx)
	}
	return c.tx, err
}

// control runs BEGIN, COMMIT or ROLLBACK given as a statement.
func (c *conn) control(ctx context.Context, req *capture.Request) error {
	switch {
	case c.tx != nil && (c.tx.inner != nil || req.Plan.Kind == plan.Begin):
		return refusal.New("a statement may not end or restart the transaction that is open; use Tx.Commit or Tx.Rollback")
	case req.Plan.Kind == plan.Commit:
		c.tx.ctx = ctx
		return c.tx.Commit()
	case req.Plan.Kind == plan.Rollback:
		return c.tx.Rollback()
	}
	if err := c.db.Run(ctx, req.Statement()); err != nil {
		return err
	}
	c.tx = &localTx{conn: c, ctx: ctx, lockWait: c.resource.LockWait}
	c.outside, c.tablesLocked = true, false
	return c.tx.join(ctx)
}

// join makes the transaction part of the global one in ctx, if there is one.
func (t *localTx) join(ctx context.Context) error {
	t.lockWait = lockwait.Timeout(ctx, t.lockWait)
	xid := tm.XID(ctx)
	if t.pooled && xid != t.branch.XID {
		return t.abandon()
	}
	if t.managed && (xid == "" || xid == t.branch.XID) {
		return nil
	}
	if t.branch.XID != "" {
		return refusal.New("the local transaction belongs to %q, and cannot join %q too; begin another one", t.branch.XID, xid)
	}
	if xid != "" && t.hasWritten(ctx) {
		return refusal.New("the local transaction has written without an xid, which cannot be undone; pass the context to BeginTx")
	}
	t.managed, t.branch.XID = true, xid
	return nil
}

// abandon ends a transaction that a BEGIN statement left open, so that its xid does not pass to another caller.
func (t *localTx) abandon() error {
	return errors.Join(errors.New("seata: a BEGIN statement left a transaction open on this connection; it is now rolled back; use BeginTx"), t.Rollback())
}

func (t *localTx) hasWritten(ctx context.Context) bool {
	for _, query := range t.unread {
		session, err := t.db.Session(ctx)
		if err != nil {
			return true
		}
		if plans, err := t.resource.plans.parse(query, session); err != nil || plans[0].Kind.Writes() {
			return true
		}
	}
	return t.unimaged || len(t.branch.Locks.Take) > 0
}

func (t *localTx) gapLocks(session *sqlconn.Session) bool {
	if level := sql.IsolationLevel(t.options.Isolation); level != sql.LevelDefault {
		return level >= sql.LevelRepeatableRead
	}
	return session.GapLocks
}

// fail rolls the whole transaction back at once, so that it holds no rows, and makes all that follows fail.
func (t *localTx) fail(ctx context.Context, cause error) {
	t.failure = fmt.Errorf("seata: the local transaction has been rolled back: %w", withoutRetry(cause))
	if t.abort(ctx, rollback) != nil {
		_ = t.db.Close()
	}
}

func (t *localTx) Commit() (err error) {
	t.tx = nil
	if t.failure != nil {
		return t.failure
	}
	if t.marks == 0 && t.inner != nil {
		return t.inner.Commit()
	}
	defer t.recoverInto(&err)
	// Asking without a wait first lets other transactions learn of a contended row now, and queue before they touch it.
	id, err := t.resource.Prepare(t.ctx, &t.branch, Wait{})
	if errors.Is(err, tclink.ErrConflict) && t.lockWait > 0 {
		id, err = t.resource.Prepare(t.ctx, &t.branch, Wait{Until: time.Now().Add(t.lockWait), HoldsRows: true})
	}
	if err == nil {
		if t.marks > 0 {
			t.db.Queue(sqlconn.Text("RELEASE SAVEPOINT " + t.markName()))
		}
		// As with the plain driver, the context does not interrupt a commit.
		err = t.resource.Commit(context.WithoutCancel(t.ctx), t.db.Conn, &t.branch, id)
	}
	if err != nil {
		t.fail(t.ctx, err)
	}
	return withoutRetry(explainLost(err))
}

func (t *localTx) Rollback() error {
	t.tx = nil
	switch {
	case t.failure != nil:
		return nil
	case t.inner != nil:
		return t.inner.Rollback()
	}
	return t.abort(t.ctx, rollback)
}
