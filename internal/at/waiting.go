package at

import (
	"context"
	"errors"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/lockwait"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// lockTimeout returns how long a statement under ctx may wait for global locks.
func (c *conn) lockTimeout(ctx context.Context) time.Duration {
	return lockwait.Timeout(ctx, c.resource.LockWait)
}

// waitFor returns how a statement that starts now waits for global locks.
func waitFor(p *plan.Statement, timeout time.Duration) Wait {
	if len(p.Locking) > 0 && p.Locking[0].NoWait {
		return Wait{}
	}
	return Wait{Until: time.Now().Add(timeout)}
}

// outlasts reports whether err is a lock conflict, and there is time left to wait for the lock.
func (w Wait) outlasts(err error) bool { return isConflict(err) && time.Now().Before(w.Until) }

func isConflict(err error) bool { return errors.Is(err, tclink.ErrConflict) }

// contendedRows returns the rows that a statement names by key, if one of them has met a lock conflict lately.
func (c *conn) contendedRows(req *capture.Request) []lockkey.Key {
	return c.resource.contention.ifContended(func() []lockkey.Key { return capture.NamedRows(c.db, req) })
}

// await waits for keys that a statement is about to use. It keeps a place in their queue only if they are likely to be written.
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
