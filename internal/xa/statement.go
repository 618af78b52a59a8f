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
	c            *conn
	global       bool    // it runs in a global transaction
	own          *branch // of a write in autocommit
	hasSavepoint bool    // the savepoint precedes it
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

// enter puts the session into the transaction in which the query must run. After it has succeeded,
// the caller must call leave.
func (c *conn) enter(ctx context.Context, query string) (execution, error) {
	e := execution{c: c}
	xid, err := c.statementXID(ctx)
	if err != nil {
		return e, err
	}
	inView := c.inView(ctx)
	if inView {
		if err := c.admitToView(ctx, query); err != nil {
			return e, err
		}
	}
	if xid != "" {
		return c.enterGlobal(ctx, xid, query)
	}
	if !inView { // the statement has not been parsed, so it may change the dialect
		c.s.dialect = nil
	}
	return e, c.s.restoreLockWait(ctx)
}

// statementXID returns the global transaction of the next statement, or "" for none.
// Outside a sql.Tx, it also gives the session its autocommit back.
func (c *conn) statementXID(ctx context.Context) (string, error) {
	xid := tm.XID(ctx)
	if err := c.s.available(); err != nil {
		return "", err
	}
	if c.tx != nil {
		return c.tx.xid(xid)
	}
	return xid, c.s.restoreAutocommit(ctx)
}

// enterGlobal is enter for a statement of the global transaction xid. A sql.Tx is one branch.
// In autocommit, each statement that may write is a branch of its own, and a read needs none.
func (c *conn) enterGlobal(ctx context.Context, xid, query string) (execution, error) {
	e := execution{c: c, global: true}
	if err := c.s.limitLockWait(ctx, lockwait.Timeout(ctx, c.r.LockWait)); err != nil {
		return e, err
	}
	shape, err := c.checkStatement(ctx, query)
	if err != nil {
		return e, err
	}
	if c.tx != nil {
		err = c.tx.join(ctx, xid, shape)
	} else if shape.mayWrite {
		e.own, err = c.r.start(ctx, c.s, xid, sql.LevelDefault)
	}
	if err != nil {
		return e, err
	}
	if c.txIsBranch() && shape.mayEndPlain {
		e.hasSavepoint = true
		if err := c.s.Exec(ctx, "SAVEPOINT "+savepoint); err != nil {
			return e, e.explain(err)
		}
	}
	if shape.opaque {
		if err := c.s.suspendAutocommit(ctx); err != nil {
			return e, e.leave(ctx, err)
		}
	}
	return e, nil
}

// checkStatement returns the query's shape, or refuses a query whose changes XA ROLLBACK might not take back.
func (c *conn) checkStatement(ctx context.Context, query string) (shape, error) {
	d, err := c.s.currentDialect(ctx)
	if err != nil {
		return shape{}, err
	}
	s := c.r.shapeOf(query, d)
	if s.mayChangeDialect {
		c.s.dialect = nil
	}
	return s, c.s.host.checkReach(ctx, s.refs)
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
	fatal := mayHaveRolledBack(err)
	switch {
	case sqlconn.IsError(err, sqlconn.ErrLockWaitTimeout):
		err = fmt.Errorf("seata: %w: a row is locked, perhaps by an earlier XA branch of this same global transaction, "+
			"which keeps its locks to the end; write each row in one sql.Tx only: %w", tclink.ErrConflict, err)
	case sqlconn.IsError(err, errWrongState) && strings.Contains(err.Error(), "ROLLBACK ONLY"):
		fatal = true // MariaDB, after a procedure has handled a deadlock
	case sqlconn.IsError(err, errWrongState):
		if !e.takeBack() {
			fatal = true
			break
		}
		err = refusal.New("DDL, LOCK TABLES, BEGIN, COMMIT and ROLLBACK cannot run in an XA branch; use sql.Tx, and change tables outside: %w", err)
	}
	if fatal && e.c.txIsBranch() {
		e.c.tx.fail(err)
	}
	return err
}

// takeBack undoes the part of a refused statement that has run, and reports whether none is left.
// Only a statement with a savepoint can have run in part.
func (e execution) takeBack() bool {
	return !e.hasSavepoint || e.c.s.Exec(context.Background(), "ROLLBACK TO "+savepoint) == nil
}

// mayHaveRolledBack reports whether the server may have rolled back the whole transaction with err.
func mayHaveRolledBack(err error) bool {
	lockFailure := sqlconn.IsError(err, sqlconn.ErrDeadlock, sqlconn.ErrLockWaitTimeout, sqlconn.ErrLockTableFull, sqlconn.ErrRowChanged)
	// MySQL gives these to whatever a procedure runs after it has handled one of the above.
	handledEarlier := sqlconn.IsError(err, errRolledBack, errTimedOut, errDeadlocked)
	return lockFailure || handledEarlier
}
