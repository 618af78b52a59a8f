package xa

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

const (
	// endTimeout bounds the statements that end a branch, which outlive the caller's context.
	endTimeout    = 30 * time.Second
	reportTimeout = time.Second
)

// state is how far a branch has come. It starts active, and is prepared by the local commit. Phase two,
// which runs on another goroutine, may come before that: the session's mutex decides which was first.
type state int

const (
	active    state = iota
	overtaken       // phase two has come and been answered, so it must never be prepared
	prepared
	damaged // rolled back in part only, which phase two must report
	gone    // from its session: ended, or detached
)

// branch is an XA transaction on one of this process's sessions.
type branch struct {
	id id
	r  *Resource
	s  *session

	state      state // guarded by s.mu, like preparedAt
	preparedAt time.Time
}

// start registers a branch and opens its XA transaction.
func (r *Resource) start(ctx context.Context, s *session, xid string, level sql.IsolationLevel) (*branch, error) {
	if len(xid) > maxXID {
		return nil, refusal.New("an xid of %d bytes does not fit an XA id, which holds %d; give the coordinator a shorter name", len(xid), maxXID)
	}
	var statements []string
	switch level {
	case sql.LevelDefault:
	case sql.LevelReadUncommitted, sql.LevelReadCommitted, sql.LevelRepeatableRead, sql.LevelSerializable:
		statements = append(statements, "SET TRANSACTION ISOLATION LEVEL "+level.String())
	default:
		return nil, fmt.Errorf("seata: the server has no isolation level %v", level)
	}
	if err := s.checkServer(ctx); err != nil {
		return nil, err
	}
	branchID, err := r.Client.Register(ctx, protocol.BranchXA, tclink.Claim{XID: xid, Resource: r.Resource}, s.host.origin.Data())
	if err != nil {
		return nil, fmt.Errorf("seata: register the branch: %w", err)
	}
	b := &branch{id: id{xid, branchID}, r: r, s: s}
	r.track(b)
	if err = s.takeOwnerLock(ctx, b.id); err == nil {
		err = s.Exec(ctx, append(statements, "XA START "+b.id.sql())...)
	}
	if sqlconn.IsError(err, errOutside, errInTransaction) {
		b.drop(ctx)
		return nil, refusal.New("the connection is in a transaction that SQL text began; use sql.Tx")
	}
	if err == nil {
		err = b.checkUndecided(ctx)
	}
	if err != nil {
		_ = b.abort(ctx) // nothing has run in it
		return nil, err
	}
	return b, nil
}

// checkUndecided must follow XA START. A phase two that came before it found nothing,
// and will not come again; one that comes after it sees the id in use.
func (b *branch) checkUndecided(ctx context.Context) error {
	status, err := b.r.Client.Status(ctx, b.id.xid)
	if err == nil && status != protocol.GlobalBegun {
		err = fmt.Errorf("%w: its status is %v", tclink.ErrNotActive, status)
	}
	if err != nil {
		return fmt.Errorf("seata: start the branch: %w", err)
	}
	return nil
}

// withoutCancel gives work that must outlive the caller's context a limit of its own.
func withoutCancel(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), limit)
}

// prepare ends phase one. After it has succeeded the session is phase two's.
func (b *branch) prepare(ctx context.Context) error {
	ctx, cancel := withoutCancel(ctx, endTimeout)
	defer cancel()
	if err := b.s.Exec(ctx, "XA END "+b.id.sql()); err != nil {
		return errors.Join(err, b.abort(ctx))
	}
	sent, err := b.sendPrepare(ctx)
	if !sent {
		return errors.Join(err, b.abort(ctx))
	}
	return err
}

// sendPrepare prepares the branch unless phase two has overtaken it. Once the statement is sent, the
// branch may be prepared whatever the answer, and only phase two may end it.
func (b *branch) sendPrepare(ctx context.Context) (sent bool, err error) {
	b.s.mu.Lock()
	defer b.s.mu.Unlock()
	switch {
	case b.state == overtaken:
		return false, fmt.Errorf("seata: %w: it ended before this branch did", tclink.ErrNotActive)
	case b.r.isClosed():
		return false, errors.New("seata: the database is closed")
	}
	if err := b.s.Exec(ctx, "XA PREPARE "+b.id.sql()); err != nil {
		// It may be prepared all the same, so the coordinator must keep it. The cause is
		// not wrapped, lest database/sql take it for a reason to run the work again.
		b.leave(false)
		return true, fmt.Errorf("seata: XA PREPARE failed, so roll the global transaction back: %s", err.Error())
	}
	b.state = prepared
	b.preparedAt = time.Now()
	b.s.holdsPrepared = true
	return true, nil
}

// abort rolls back a branch that was never prepared. If the server does not confirm
// that, closing the session does it. Its only error is errIncomplete.
func (b *branch) abort(ctx context.Context) error {
	ctx, cancel := withoutCancel(ctx, endTimeout)
	defer cancel()
	_ = b.s.Exec(ctx, "XA END "+b.id.sql()) // fails if it has ended, or lost a deadlock
	if b.s.Exec(ctx, "XA ROLLBACK "+b.id.sql()) != nil {
		_ = b.s.Close()
	} else if b.s.leftChanges(ctx) {
		b.s.mu.Lock()
		defer b.s.mu.Unlock()
		if b.state == overtaken {
			b.leave(false)
		} else {
			b.keepDamaged()
		}
		return errIncomplete
	}
	b.drop(ctx)
	return nil
}

// keepDamaged closes the session, whose warning would otherwise outlast the branch,
// and keeps the branch for phase two. The caller holds s.mu.
func (b *branch) keepDamaged() {
	b.state = damaged
	b.s.holdsPrepared = false
	_ = b.s.Close()
}

// drop forgets a branch that has left nothing in the server.
func (b *branch) drop(ctx context.Context) {
	b.s.mu.Lock()
	b.leave(true)
	b.s.mu.Unlock()
	ctx, cancel := withoutCancel(ctx, reportTimeout)
	defer cancel()
	// If this is lost, phase two finds nothing to do.
	_ = b.r.Client.ReportFailed(ctx, protocol.BranchXA, tclink.Branch{XID: b.id.xid, ID: b.id.branch, Resource: b.r.Resource})
}

// finish carries out phase two on the branch's own session, and reports whether it could.
func (b *branch) finish(ctx context.Context, v verb) (handled bool, err error) {
	b.s.mu.Lock()
	defer b.s.mu.Unlock()
	switch b.state {
	case active, overtaken:
		b.state = overtaken
		return true, nil
	case damaged:
		if v == commit {
			b.r.forget(b.id)
			return true, nil
		}
		return true, errIncomplete
	case prepared:
		ctx, cancel := context.WithTimeout(ctx, endTimeout)
		defer cancel()
		err := b.s.Exec(ctx, string(v)+b.id.sql())
		if err == nil && v == rollback && b.s.leftChanges(ctx) {
			b.keepDamaged()
			return true, errIncomplete
		}
		b.leave(err == nil)
		return err == nil, nil
	default:
		return false, nil
	}
}

// detach closes a prepared branch's session, so that any process can end the branch.
func (b *branch) detach() {
	b.s.mu.Lock()
	defer b.s.mu.Unlock()
	if b.state == prepared {
		b.leave(false)
	}
}

// preparedFor returns how long the branch has been prepared, or 0 if it is not.
func (b *branch) preparedFor() time.Duration {
	b.s.mu.Lock()
	defer b.s.mu.Unlock()
	if b.state != prepared {
		return 0
	}
	return time.Since(b.preparedAt)
}

// leave parts the branch from its session, which is closed unless it is known to be
// in no XA state. The caller holds s.mu.
func (b *branch) leave(clean bool) {
	b.state = gone
	b.s.holdsPrepared = false
	b.r.forget(b.id)
	if !clean {
		_ = b.s.Close()
	} else if !b.s.pooled {
		b.r.putSpare(b.s)
	}
}
