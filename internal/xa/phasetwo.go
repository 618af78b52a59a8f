package xa

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/follow"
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
	r.background.Go(func() { done(r.finish(ctx, id{b.XID, b.ID}, b.Data, commit)) })
}

// Rollback implements tclink.Handler.
func (r *Resource) Rollback(ctx context.Context, b tclink.Branch) error {
	err := r.finish(ctx, id{b.XID, b.ID}, b.Data, rollback)
	if errors.Is(err, errIncomplete) {
		return fmt.Errorf("%w: %w", tclink.ErrPermanent, err)
	}
	return err
}

// finish returns nil once the server has nothing prepared under i, and never will. Data is the branch's application data.
func (r *Resource) finish(ctx context.Context, i id, data string, v verb) error {
	if len(i.xid) > maxXID {
		return nil // start refuses it
	}
	if b := r.find(i); b != nil {
		if handled, err := r.finishOwn(ctx, b, v); handled {
			return err
		}
	}
	h, err := r.chooseHost(ctx, i, data)
	if err == nil {
		err = r.finishOrphan(ctx, h, i, v)
	}
	if err != nil {
		return fmt.Errorf("%s%s: %w", v, i.sql(), err)
	}
	return nil
}

// finishOwn ends a branch on its own session, and reports whether it could. After a switchover it lets go
// of the session instead: the new primary has the prepared branch too, and that is the one that counts.
func (r *Resource) finishOwn(ctx context.Context, b *branch, v verb) (handled bool, err error) {
	if b.preparedFor() == 0 { // not prepared
		return b.finish(ctx, v)
	}
	current, err := r.hosts.Fresh(ctx)
	if err != nil || current == b.s.host || current.checkWritable(ctx) != nil {
		return b.finish(ctx, v)
	}
	replicated, err := current.has(ctx, b.id)
	if err != nil {
		return true, err
	}
	if replicated {
		b.detach()
		return false, nil
	}
	return b.finish(ctx, v)
}

// chooseHost returns a server that has the branch, or on which its absence shows that it has ended.
func (r *Resource) chooseHost(ctx context.Context, i id, data string) (*host, error) {
	origin, hasOrigin, err := follow.ParseOrigin(data)
	if err != nil {
		return nil, err
	}
	current, err := r.hosts.Fresh(ctx)
	if err != nil {
		return nil, err
	}
	if err := current.checkWritable(ctx); err != nil {
		return nil, err
	}
	if !hasOrigin || origin.Server == current.origin.Server || r.ended.Contains(i) {
		return current, nil
	}
	if found, err := current.has(ctx, i); found || err != nil {
		return current, err
	}
	// XA mode has no table to leave a mark in. Only a process that saw its address move knows the successor.
	former, sawMove := r.hosts.Find(origin.Server)
	if !sawMove {
		return nil, r.strangers.Decline(ctx, r.Client.Logger(), r.Resource, origin, current.origin)
	}
	brief, cancel := context.WithTimeout(ctx, follow.FormerServerFor)
	defer cancel()
	if former.checkWritable(brief) == nil {
		return former, nil
	}
	return current, nil
}

// finishOrphan ends a branch whose session is not this process's, or has failed.
//
// A closing session offers its branch to others a moment before InnoDB lets go of it.
// An XA COMMIT in that moment succeeds and commits nothing, on MariaDB 10.11 and MySQL
// 8.0 alike. So nothing is sent until well after the session has released its lock.
func (r *Resource) finishOrphan(ctx context.Context, h *host, i id, v verb) error {
	var found bool
	var owner string
	err := h.recovery.Do(ctx, func(c *sqlconn.Conn) (err error) {
		found, err = exists(ctx, c, i)
		if found {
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
	case <-time.After(r.timing.closeDelay):
	case <-ctx.Done():
		return ctx.Err()
	}
	r.ended.Add(i, true) // it was here, so its absence from now on means that it has ended
	return h.recovery.Do(ctx, func(c *sqlconn.Conn) error {
		err := c.Exec(ctx, string(v)+i.sql())
		switch {
		case sqlconn.IsError(err, errRolledBack):
			return nil // MariaDB's answer for a detached branch that changed nothing
		case sqlconn.IsError(err, errUnknownID):
			found, err = exists(ctx, c, i)
			if found {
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
