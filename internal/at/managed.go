package at

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/lockwait"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/tm"
)

// runManaged runs a call in a global transaction or under lock.Require. It returns nil for a plain read.
func (c *conn) runManaged(ctx context.Context, q call) (out *outcome, err error) {
	defer c.recoverInto(&err)
	if xid := tm.XID(ctx); xid != "" {
		if err := protocol.ValidateXID(xid); err != nil {
			return nil, fmt.Errorf("seata: %w", err)
		}
	}
	if c.tx != nil {
		if err := c.tx.join(ctx); err != nil {
			return nil, err
		}
	}
	plans, err := c.parse(ctx, q)
	// For a write, the connection's own prepared statements save database/sql's round trip to prepare one.
	if q.bind && q.stmt == nil && (err != nil || len(plans) != 1 || !plans[0].Kind.Writes() && plans[0].Kind != plan.LockingRead) {
		return nil, driver.ErrSkip
	}
	if err != nil {
		return nil, err
	}
	if len(plans) == 0 || len(plans) == 1 && plans[0].Kind == plan.Read {
		if c.tx != nil {
			c.tx.fresh = false
		}
		return nil, nil
	}
	out = new(outcome)
	err = c.runAll(ctx, q, plans, out)
	if errors.Is(err, driver.ErrBadConn) && (c.tx != nil || len(out.result.ids) > 0) {
		err = withoutRetry(err)
	}
	return out, err
}

// recoverInto turns a panic into an error. Closing the connection rolls back whatever was under way.
func (c *conn) recoverInto(err *error) {
	if failure := recover(); failure != nil {
		_ = c.db.Close()
		*err = fmt.Errorf("seata: internal error; the local transaction was rolled back: %v", failure)
	}
}

// withoutRetry hides driver.ErrBadConn, on which database/sql would run the statement again.
func withoutRetry(err error) error {
	if errors.Is(err, driver.ErrBadConn) {
		return fmt.Errorf("seata: the connection was lost: %v", err) //nolint:errorlint // see above
	}
	return err
}

// parse returns a call's plans, once it is known that none of them must be refused for its text.
func (c *conn) parse(ctx context.Context, q call) ([]*plan.Statement, error) {
	session, err := c.db.Session(ctx)
	if err != nil {
		return nil, err
	}
	if q.stmt != nil {
		if err := q.stmt.checkOrigin(session); err != nil {
			return nil, err
		}
	}
	plans, err := c.resource.plans.parse(q.query, session)
	if err != nil {
		return nil, c.preferSyntaxError(ctx, q, err)
	}
	if !c.resource.MySQL.MultiStatements {
		plans = withoutTrailingEmpty(plans)
	}
	if len(plans) > 1 && !c.resource.MySQL.MultiStatements {
		return nil, c.preferSyntaxError(ctx, q, refusal.New("the text holds several statements; set multiStatements=true"))
	}
	for _, p := range plans {
		if err := c.vet(ctx, q, p, session); err != nil {
			return nil, err
		}
	}
	return plans, nil
}

// withoutTrailingEmpty drops the empty statements that extra semicolons at the end make, as the server does.
func withoutTrailingEmpty(plans []*plan.Statement) []*plan.Statement {
	for len(plans) > 1 && plans[len(plans)-1].Span.Empty() {
		plans = plans[:len(plans)-1]
	}
	return plans
}

// preferSyntaxError returns the server's syntax error, if it finds one, in place of the refusal of a text.
func (c *conn) preferSyntaxError(ctx context.Context, q call, refused error) error {
	switch {
	case q.stmt != nil, c.resource.MySQL.MultiStatements && sqlconn.MayStack(q.query):
		return refused
	case len(q.args) > 0:
		return driver.ErrSkip // The server sees the text when database/sql prepares it.
	}
	if err := c.db.Judge(ctx, q.query); sqlconn.IsError(err, sqlconn.ErrSyntax) {
		return err
	}
	return refused
}

func (c *conn) vet(ctx context.Context, q call, p *plan.Statement, session *sqlconn.Session) error {
	switch {
	case slices.ContainsFunc(q.args, func(arg driver.NamedValue) bool { return arg.Name != "" }):
		return errors.New("mysql: driver does not support the use of Named Parameters")
	case len(p.Markers) != len(q.args) && q.stmt == nil && len(q.args) > 0:
		return driver.ErrSkip // database/sql says what is wrong
	case len(p.Markers) != len(q.args) && p.Kind != plan.Read:
		if len(q.args) == 0 { // a bare ? is a syntax error, which Judge would not see
			return cmp.Or(c.db.Exec(ctx, "?"), errors.New("seata: the statement needs arguments"))
		}
		return fmt.Errorf("seata: expected %d arguments, got %d", len(p.Markers), len(q.args))
	case p.Kind == plan.Session && len(p.Locking) > 0:
		return refusal.New("SET with a locking read is not checked for global locks; use SELECT ... INTO")
	case (p.Kind.Writes() || p.Kind == plan.LockingRead) && sqlconn.IsWide(session.ConnectionCharset):
		return refusal.New("with character_set_connection=%s the server garbles the numbers in images; use utf8mb4", session.ConnectionCharset)
	case len(p.Calls) > 0:
		if err := c.db.Catalog.VetCalls(ctx, session.Database, p.Calls); err != nil {
			return err
		}
	}
	return c.db.Catalog.VetViews(ctx, session.Database, p.Of(p.Span))
}

// runAll runs the statements of a call in turn, and stops at the first error as the server would.
func (c *conn) runAll(ctx context.Context, q call, plans []*plan.Statement, out *outcome) error {
	session, err := c.db.Session(ctx)
	if err != nil {
		return err
	}
	for i, p := range plans {
		if p.Span.Empty() && i > 0 {
			continue
		}
		effect, err := c.runOne(ctx, &capture.Request{
			Plan: p, Args: q.args, Prepared: q.bind, Session: session, GapLocks: session.GapLocks,
			Home: c.resource.Home(), AllowsTriggers: c.resource.AllowsTriggers,
		})
		if err != nil {
			return err
		}
		out.add(effect)
		if p.Kind == plan.Session && i+1 < len(plans) { // the rest may now mean something else
			from := plans[i+1].Outer.From
			used, _ := slices.BinarySearch(p.Markers, from)
			q.query, q.args = q.query[from:], q.args[used:]
			if plans, err = c.parse(ctx, q); err != nil {
				return err
			}
			return c.runAll(ctx, q, plans, out)
		}
	}
	return nil
}

func (c *conn) runOne(ctx context.Context, req *capture.Request) (*capture.Effect, error) {
	p := req.Plan
	if c.tx != nil && c.tx.failure != nil && (p.Kind != plan.Commit && p.Kind != plan.Rollback) {
		return nil, c.tx.failure
	}
	switch {
	case p.Kind.Writes() || p.Kind == plan.LockingRead:
		xid := tm.XID(ctx)
		if c.tx != nil {
			xid = c.tx.branch.XID
		}
		if req.LocksOnly = xid == ""; p.Kind.Writes() && !req.LocksOnly {
			if err := c.resource.Ready(ctx); err != nil {
				return nil, err
			}
		}
		if c.tx != nil {
			return c.tx.run(ctx, req)
		}
		return c.autocommit(ctx, req, xid)
	case p.Kind == plan.Begin, c.tx != nil && (p.Kind == plan.Commit || p.Kind == plan.Rollback):
		return &capture.Effect{}, c.control(ctx, req)
	case p.SetsAutocommit && c.tx != nil:
		return nil, refusal.New("SET autocommit would commit the branch without its undo row; set it outside the transaction")
	}
	return c.pass(ctx, req)
}

// pass runs a statement that needs no images.
func (c *conn) pass(ctx context.Context, req *capture.Request) (*capture.Effect, error) {
	effect, q := new(capture.Effect), req.Statement()
	if q.Exact = true; req.Plan.Kind == plan.Read {
		effect.Rows = new(sqlconn.Buffer)
		q.Buffer = effect.Rows
	}
	if c.tx != nil && req.Plan.Savepoint != "" {
		return effect, c.tx.savepoint(ctx, req.Plan, q)
	}
	if req.Plan.Kind == plan.Session {
		c.keepOrigin(ctx, req.Plan.Of(req.Plan.Span))
	}
	err := c.db.Run(ctx, q)
	if c.tx != nil && req.Plan.Kind == plan.Read {
		c.tx.fresh = false
	} else if req.Plan.Kind != plan.Read {
		c.db.ForgetSession()
		c.outside = false
	}
	return effect, err
}

// deadline returns when a wait for global locks that starts now must end.
func (c *conn) deadline(ctx context.Context) time.Time {
	return time.Now().Add(lockwait.Timeout(ctx, c.resource.LockWait))
}
