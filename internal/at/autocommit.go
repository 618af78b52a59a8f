package at

import (
	"context"
	"errors"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

const (
	begin    = "BEGIN"
	rollback = "ROLLBACK AND NO CHAIN NO RELEASE"
	// abortFor bounds a local rollback whose context has ended. After it the connection is closed, to the same effect.
	abortFor = 30 * time.Second
	// maxDeadlocks is how often an INSERT or a REPLACE is run again when the driver's own reads may have caused a deadlock.
	maxDeadlocks = 5
)

// autocommit runs one statement as a branch of its own. It never waits for a global lock while it holds rows:
// it rolls back, waits, and runs the statement again.
func (c *conn) autocommit(ctx context.Context, req *capture.Request, xid string) (*capture.Effect, error) {
	if err := c.checkOutside(ctx, req.Session); err != nil {
		return nil, err
	}
	wait := Wait{Until: c.lockDeadline(ctx, req.Plan)}
	if hot := c.hotRows(req); hot != nil {
		if err := c.await(ctx, req, xid, hot, wait); err != nil {
			return nil, err
		}
	}
	save, restore := capture.SideEffects(req.Plan)
	c.db.Queue(save...)
	req.Restart = func(ctx context.Context) error {
		err := c.abort(ctx, rollback)
		if err == nil {
			c.db.Queue(append(restore, sqlconn.Text(begin))...)
		}
		return err
	}
	for deadlocks := 0; ; {
		c.db.Queue(sqlconn.Text(begin))
		branch := Branch{XID: xid}
		effect, err := c.attempt(ctx, req, &branch)
		if err == nil {
			return effect, nil
		}
		if c.abort(ctx, rollback) != nil {
			_ = c.db.Close()
			return nil, err
		}
		if deadlocks++; errors.Is(err, tclink.ErrConflict) && time.Now().Before(wait.Until) {
			err = c.awaitBranch(ctx, req, &branch, wait)
		} else if sqlconn.IsError(err, sqlconn.ErrDeadlock) && req.Plan.Kind <= plan.Replace && req.Plan.Kind.Writes() && deadlocks <= maxDeadlocks {
			err = nil
		}
		if err != nil {
			return nil, err
		}
		c.db.Queue(restore...)
	}
}

// attempt runs the statement and commits it, unless it meets a global lock. The branch then has the keys to wait for.
func (c *conn) attempt(ctx context.Context, req *capture.Request, branch *Branch) (*capture.Effect, error) {
	effect, err := c.runDecided(ctx, req, branch, Wait{})
	if err != nil {
		return nil, c.blameUndecided(ctx, req, branch, err)
	}
	if err := c.resource.Add(ctx, c.db, branch, effect); err != nil {
		return nil, err
	}
	id, err := c.resource.Prepare(ctx, branch, Wait{})
	if err != nil {
		return nil, err
	}
	return effect, withoutRetry(c.resource.Commit(ctx, c.db.Conn, branch, id))
}

// checkOutside refuses a statement whose BEGIN would commit, or unlock, what the application has open.
func (c *conn) checkOutside(ctx context.Context, session *sqlconn.Session) error {
	switch {
	case !session.Autocommit:
		return refusal.New("with autocommit=0 the driver cannot tell where the branch ends; use BeginTx, or autocommit=1")
	case c.tablesLocked:
		return refusal.New("a branch would release LOCK TABLES; use a transaction with SELECT ... FOR UPDATE")
	case c.outside:
		return nil
	}
	open, err := c.db.InTransaction(ctx)
	if c.outside = err == nil && !open; open {
		return refusal.New("a transaction that was begun by a statement without the xid is open; use BeginTx")
	}
	return err
}

func (c *conn) lockDeadline(ctx context.Context, p *plan.Statement) time.Time {
	if len(p.Locking) > 0 && p.Locking[0].NoWait {
		return time.Time{}
	}
	return c.deadline(ctx)
}

func (c *conn) hotRows(req *capture.Request) []lockkey.Key {
	return c.resource.Heat.Hot(func() []lockkey.Key { return capture.NamedRows(c.db, req) })
}

// await waits for keys that a statement is about to use. Only what is likely to be written is reserved.
func (c *conn) await(ctx context.Context, req *capture.Request, xid string, keys []lockkey.Key, wait Wait) error {
	if req.Plan.Kind == plan.LockingRead && c.tx == nil {
		return c.resource.Check(ctx, xid, keys, wait)
	}
	return c.resource.Reserve(ctx, xid, keys, wait)
}

// awaitBranch waits, with no rows held, for the keys of an attempt that met a global lock.
func (c *conn) awaitBranch(ctx context.Context, req *capture.Request, branch *Branch, wait Wait) error {
	if req.Plan.Kind == plan.LockingRead {
		return c.await(ctx, req, branch.XID, branch.Locks.Check, wait)
	}
	if err := c.resource.Check(ctx, branch.XID, branch.Locks.Check, wait); err != nil {
		return err
	}
	return c.resource.Reserve(ctx, branch.XID, branch.Locks.Take, wait)
}

// abort runs a statement that takes work back, even if ctx has ended.
func (c *conn) abort(ctx context.Context, statement string) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortFor)
	defer cancel()
	_ = c.db.Run(ctx) // what is still queued may fail, and must not keep the statement from running
	return c.db.Exec(ctx, statement)
}
