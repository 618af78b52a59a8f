package xa

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// verb is the statement of phase two, up to the id.
type verb string

const (
	commit   verb = "XA COMMIT "
	rollback verb = "XA ROLLBACK "
)

var errAttached = errors.New("the XA branch is still attached to another session")

// Commit implements tclink.Handler.
func (r *Resource) Commit(ctx context.Context, b tclink.Branch, done func(error)) {
	r.background.Go(func() { done(r.finish(ctx, id{b.XID, b.ID}, commit)) })
}

// Rollback implements tclink.Handler.
func (r *Resource) Rollback(ctx context.Context, b tclink.Branch) error {
	err := r.finish(ctx, id{b.XID, b.ID}, rollback)
	if errors.Is(err, errIncomplete) {
		return fmt.Errorf("%w: %w", tclink.ErrPermanent, err)
	}
	return err
}

// finish returns nil once the server has nothing prepared under i, and never will.
func (r *Resource) finish(ctx context.Context, i id, v verb) error {
	if len(i.xid) > maxXID {
		return nil // start refuses it
	}
	if b := r.find(i); b != nil {
		if handled, err := b.finish(ctx, v); handled {
			return err
		}
	}
	if err := r.finishOrphan(ctx, i, v); err != nil {
		return fmt.Errorf("%s%s: %w", v, i.sql(), err)
	}
	return nil
}

// finishOrphan ends a branch whose session is not this process's, or has failed.
//
// A closing session offers its branch to others a moment before InnoDB lets go of it.
// An XA COMMIT in that moment succeeds and commits nothing, on MariaDB 10.11 and MySQL
// 8.0 alike. So nothing is sent until well after the session has released its lock.
func (r *Resource) finishOrphan(ctx context.Context, i id, v verb) error {
	var found bool
	var owner string
	err := r.recovery.Do(ctx, func(c *sqlconn.Conn) (err error) {
		if found, err = exists(ctx, c, i); found {
			owner, err = value(ctx, c, "IS_USED_LOCK("+i.ownerLock()+")")
		}
		return err
	})
	if err != nil || !found {
		return err
	}
	if owner != "" {
		return fmt.Errorf("%w, connection %s", errAttached, owner)
	}
	select {
	case <-time.After(r.timing.farewell):
	case <-ctx.Done():
		return ctx.Err()
	}
	return r.recovery.Do(ctx, func(c *sqlconn.Conn) error {
		err := c.Exec(ctx, string(v)+i.sql())
		switch {
		case sqlconn.IsError(err, errRolledBack):
			return nil // MariaDB's answer for a detached branch that changed nothing
		case sqlconn.IsError(err, errUnknownID):
			if found, err = exists(ctx, c, i); found {
				return errAttached
			}
		}
		return err
	})
}

// exists reports whether the server has a transaction i, in any state. Only XA START
// tells: XA COMMIT also calls another session's branch unknown, and XA RECOVER leaves
// out one that is about to be prepared.
func exists(ctx context.Context, c *sqlconn.Conn, i id) (bool, error) {
	err := c.Exec(ctx, "XA START "+i.sql(), "XA END "+i.sql(), "XA ROLLBACK "+i.sql())
	if sqlconn.IsError(err, errDuplicateID) {
		return true, nil
	}
	return false, err
}
