package xa

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"

	"github.com/seatamysql/seatamysql/internal/lockwait"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tm"
)

// execution is one run of one of the application's statements.
type execution struct {
	c      *conn
	global bool
	own    *branch // of a write in autocommit
	marked bool    // the savepoint precedes it
}

// savepoint lets a procedure or a stack of statements be taken back when the server refuses it halfway.
const savepoint = "_seata_xa"

func (c *conn) exec(ctx context.Context, query string, send func() (driver.Result, error)) (driver.Result, error) {
	e, err := c.enter(ctx, query)
	if err != nil {
		return nil, err
	}
	result, err := send()
	if err := e.leave(ctx, err); err != nil {
		return nil, err
	}
	return result, nil
}

func (c *conn) query(ctx context.Context, query string, send func() (driver.Rows, error)) (driver.Rows, error) {
	e, err := c.enter(ctx, query)
	if err != nil {
		return nil, err
	}
	rows, err := send()
	if err == nil && e.own != nil {
		// The caller sees no row of a write that then fails to prepare.
		rows, err = sqlconn.ReadAll(rows)
	} else if err == nil && e.global {
		rows, err = watch(rows, e.explain)
	}
	if err := e.leave(ctx, err); err != nil {
		return nil, err
	}
	return rows, nil
}

// enter puts the session into the transaction in which the query must run.
func (c *conn) enter(ctx context.Context, query string) (execution, error) {
	e, xid := execution{c: c}, tm.XID(ctx)
	err := c.s.available()
	if err == nil && c.tx != nil {
		xid, err = c.tx.xid(xid)
	} else if err == nil {
		err = c.s.restoreAutocommit(ctx)
	}
	inView := c.inView(ctx)
	if err == nil && inView {
		err = c.admitToView(ctx, query)
	}
	if err != nil {
		return e, err
	}
	e.global = xid != ""
	if !e.global {
		if !inView { // the statement has not been parsed, so it may change the dialect
			c.s.dialect = nil
		}
		return e, c.s.restoreLockWait(ctx)
	}
	if err := c.s.limitLockWait(ctx, lockwait.Timeout(ctx, c.r.LockWait)); err != nil {
		return e, err
	}
	d, err := c.s.currentDialect(ctx)
	if err != nil {
		return e, err
	}
	shape := c.r.shapeOf(query, d)
	if shape.mayChangeDialect {
		c.s.dialect = nil
	}
	if err := c.s.host.checkReach(ctx, shape.refs); err != nil {
		return e, err
	}
	if c.tx != nil {
		err = c.tx.join(ctx, xid, shape)
	} else if shape.mayWrite {
		e.own, err = c.r.start(ctx, c.s, xid, sql.LevelDefault)
	}
	inBranch := c.tx != nil && c.tx.branch != nil
	if err == nil && inBranch && shape.mayEndPlain {
		e.marked = true
		err = e.explain(c.s.Exec(ctx, "SAVEPOINT "+savepoint))
	}
	if err != nil || !shape.opaque {
		return e, err
	}
	if err := c.s.suspendAutocommit(ctx); err != nil {
		return e, e.leave(ctx, err)
	}
	return e, nil
}

// leave ends the statement's own branch, if it has one, and returns its error.
func (e execution) leave(ctx context.Context, err error) error {
	if e.c.tx != nil && !errors.Is(err, driver.ErrSkip) {
		e.c.tx.used = true
	}
	switch {
	case e.own == nil:
	case err == nil:
		return e.own.prepare(ctx)
	default:
		if incomplete := e.own.abort(ctx); incomplete != nil {
			return fmt.Errorf("%w, after: %w", incomplete, e.explain(err))
		}
	}
	return e.explain(err)
}

// explain gives the errors that XA mode causes their cause, and notes those after
// which the server may have rolled the transaction back. Others stay as they are.
func (e execution) explain(err error) error {
	if !e.global {
		return err
	}
	fatal := sqlconn.IsError(err, sqlconn.ErrDeadlock, sqlconn.ErrLockWaitTimeout, sqlconn.ErrLockTableFull, sqlconn.ErrRowChanged)
	// MySQL gives these to whatever a procedure runs after it has handled one of the above.
	fatal = fatal || sqlconn.IsError(err, errRolledBack, errTimedOut, errDeadlocked)
	switch {
	case sqlconn.IsError(err, sqlconn.ErrLockWaitTimeout):
		err = fmt.Errorf("seata: %w: a row is locked, perhaps by an earlier XA branch of this same global transaction, "+
			"which keeps its locks to the end; write each row in one sql.Tx only: %w", tclink.ErrConflict, err)
	case sqlconn.IsError(err, errWrongState) && strings.Contains(err.Error(), "ROLLBACK ONLY"):
		fatal = true // MariaDB, after a procedure has handled a deadlock
	case sqlconn.IsError(err, errWrongState) && e.marked && e.c.s.Exec(context.Background(), "ROLLBACK TO "+savepoint) != nil:
		fatal = true
	case sqlconn.IsError(err, errWrongState):
		err = refusal.New("DDL, LOCK TABLES, BEGIN, COMMIT and ROLLBACK cannot run in an XA branch; use sql.Tx, and change tables outside: %w", err)
	}
	if tx := e.c.tx; fatal && tx != nil && tx.branch != nil {
		tx.fail(err)
	}
	return err
}
