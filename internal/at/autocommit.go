package at

import (
	"context"
	"database/sql"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

const (
	begin      = "BEGIN"
	commitOnly = "COMMIT AND NO CHAIN NO RELEASE"
	rollback   = "ROLLBACK AND NO CHAIN NO RELEASE"
	// abortFor bounds a local rollback whose context has ended. After it the connection is closed, to the same effect.
	abortFor = 30 * time.Second
	// maxRetries is how often a statement is run again when the driver's own reads may have made it fail.
	maxRetries = 5
)

// autocommit runs one statement as a branch of its own. It never waits for a global lock while it holds rows,
// which the lock's holder may need for its rollback: it rolls back, waits, and runs the statement again.
func (c *conn) autocommit(ctx context.Context, req *capture.Request, xid string) (*capture.Effect, error) {
	if err := c.checkNothingOpen(ctx, req.Session); err != nil {
		return nil, err
	}
	wait := waitFor(req.Plan, c.lockTimeout(ctx))
	var early *earlyBranch
	if keys := c.contendedRows(req); keys == nil {
		early = c.registerEarly(ctx, req, xid)
	} else if err := c.await(ctx, req, xid, keys, wait); err != nil {
		return nil, err
	}
	req.GapLocks = req.GapLocks && !c.isolationUnknown
	c.isolationUnknown = false
	c.inferredLevel = sql.LevelDefault

	// A rollback does not bring back the user variables that the statement has assigned.
	save, restore := req.SideEffects()
	c.db.Queue(save...)
	req.Restart = func(ctx context.Context) error {
		if err := c.abort(ctx, rollback); err != nil {
			return err
		}
		c.db.Queue(restore...)
		c.db.Queue(sqlconn.Text(begin))
		return nil
	}
	for retries := 0; ; {
		branch := Branch{XID: xid}
		effect, err := c.attempt(ctx, req, &branch, early)
		if err == nil {
			return effect, nil
		}
		aborted := c.abort(ctx, rollback) == nil
		early.withdraw()
		early = nil
		if !aborted {
			_ = c.db.Close()
			return nil, err
		}
		switch {
		case wait.outlasts(err):
			if err := c.awaitBranch(ctx, req, &branch, wait); err != nil {
				return nil, err
			}
		case mayBeOwnFault(req, err) && retries < maxRetries:
			retries++
		default:
			return nil, err
		}
		c.db.Queue(restore...)
	}
}

// attempt is a whole branch, from BEGIN to COMMIT. If it meets a global lock, the branch has the keys to wait for.
// After any error the caller must roll back.
func (c *conn) attempt(ctx context.Context, req *capture.Request, branch *Branch, early *earlyBranch) (*capture.Effect, error) {
	c.db.Queue(sqlconn.Text(begin))
	effect, err := c.runOnDecidedRows(ctx, req, branch, Wait{})
	if err != nil {
		return nil, c.preferConflict(ctx, req, branch, err)
	}
	if err := c.resource.Add(ctx, c.db, branch, effect); err != nil {
		return nil, err
	}
	id, err := c.resource.prepareEarly(ctx, branch, early)
	if err != nil {
		return nil, err
	}
	return effect, withoutRetry(c.resource.Commit(ctx, c.db.Conn, branch, id))
}

// mayBeOwnFault reports whether err has ended the transaction, and the statement alone might not have met it.
// The driver's read before a write locks the gap that a new key goes into, and two sessions can hold the same gap.
// It may also take a snapshot sooner than the statement would, after which MariaDB can refuse to lock a newer row.
func mayBeOwnFault(req *capture.Request, err error) bool {
	return sqlconn.IsError(err, sqlconn.ErrDeadlock) && req.AddsKeys() || sqlconn.IsError(err, sqlconn.ErrRowChanged)
}

// checkNothingOpen refuses a statement whose BEGIN would commit, or unlock, what the application has open.
func (c *conn) checkNothingOpen(ctx context.Context, session *sqlconn.Session) error {
	switch {
	case !session.Autocommit:
		return refusal.New("with autocommit=0 the driver cannot tell where the branch ends; use BeginTx, or autocommit=1")
	case c.tablesLocked:
		return refusal.New("a branch would release LOCK TABLES; use a transaction with SELECT ... FOR UPDATE")
	case !c.mayBeInTx:
		return nil
	}
	open, err := c.db.InTransaction(ctx)
	if err != nil {
		return err
	}
	if open {
		return refusal.New("a transaction that was begun by a statement without the xid is open; use BeginTx")
	}
	c.mayBeInTx = false
	return nil
}

// abort runs a statement that takes work back, even if ctx has ended.
func (c *conn) abort(ctx context.Context, statement string) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortFor)
	defer cancel()
	c.db.ReleaseTables()
	_ = c.db.Run(ctx) // What is still queued may fail, and must not keep the statement from running.
	return c.db.Exec(ctx, statement)
}
