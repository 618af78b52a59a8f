package at

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// runManaged runs a call in a global transaction or under lock.Require. It returns nil for a plain read.
func (c *conn) runManaged(ctx context.Context, q call) (out *outcome, err error) {
	defer c.recoverInto(&err)
	if xid := xidOf(ctx); xid != "" {
		if err := protocol.ValidateXID(xid); err != nil {
			return nil, fmt.Errorf("seata: %w", err)
		}
	}
	if c.tx != nil {
		if err := c.tx.join(ctx); err != nil {
			return nil, err
		}
	}
	if q.bind && q.stmt == nil && !c.bindsItself(ctx, q.query) {
		return nil, driver.ErrSkip // database/sql prepares the statement, and calls again.
	}
	plans, err := c.admit(ctx, q)
	if err != nil {
		return nil, err
	}
	if c.resource.CommittedReads {
		if out, err := c.runIfCommittedRead(ctx, q, plans); out != nil || err != nil {
			return out, err
		}
	}
	if isPlainRead(plans) {
		if c.tx != nil {
			c.tx.untouched = false
		}
		return nil, withoutRetry(c.db.SendBegin(ctx))
	}
	out = new(outcome)
	err = c.runAll(ctx, q, plans, out)
	if c.tx != nil || out.result.statements() > 0 {
		err = withoutRetry(err)
	}
	return out, err
}

// bindsItself reports whether the driver binds the arguments of a text that the application did not prepare.
// It does for one write, locking read or committed read, where its kept statements save database/sql's round trip to prepare one.
func (c *conn) bindsItself(ctx context.Context, query string) bool {
	if sqlconn.MayStack(query) {
		return false
	}
	session, err := c.db.Session(ctx)
	if err != nil {
		return false
	}
	plans, err := c.resource.plans.parse(query, session)
	return err == nil && len(plans) == 1 && (locksRows(plans[0]) || c.resource.CommittedReads && readsData(plans[0]))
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
			Home: c.resource.Home(), AllowsTriggers: c.resource.AllowsTriggers, Upgrading: c.resource.Upgrading,
		})
		if err != nil {
			return err
		}
		out.add(effect)
		if p.Kind == plan.Session && i+1 < len(plans) {
			return c.runRest(ctx, q, plans[i+1], out)
		}
	}
	return nil
}

// runRest parses a call again from one of its statements on, since after SET or USE the text may mean something else.
func (c *conn) runRest(ctx context.Context, q call, next *plan.Statement, out *outcome) error {
	used, _ := slices.BinarySearch(next.Markers, next.Outer.From)
	q.query = q.query[next.Outer.From:]
	q.args = q.args[used:]
	plans, err := c.admit(ctx, q)
	if errors.Is(err, driver.ErrSkip) { // It is too late to start the call again.
		return refusal.New("after SET or USE the rest of the text reads differently; send it in a call of its own")
	}
	if err != nil {
		return err
	}
	return c.runAll(ctx, q, plans, out)
}

// runOne runs one statement in the way that its kind needs.
func (c *conn) runOne(ctx context.Context, req *capture.Request) (*capture.Effect, error) {
	p := req.Plan
	inTx := c.tx != nil
	endsTx := inTx && (p.Kind == plan.Commit || p.Kind == plan.Rollback)
	switch {
	case endsTx:
		return new(capture.Effect), c.tx.endByStatement(ctx, p)
	case inTx && c.tx.failure != nil:
		return nil, c.tx.failure
	case locksRows(p):
		return c.runInBranch(ctx, req)
	case p.Kind == plan.Begin:
		return new(capture.Effect), c.beginByStatement(ctx, req)
	case inTx && p.SetsAutocommit:
		return nil, refusal.New("SET autocommit would commit the branch without its undo row; set it outside the transaction")
	case inTx && isAboutSavepoint(p):
		return new(capture.Effect), c.tx.runSavepoint(ctx, p, unchanged(req))
	case p.Kind == plan.Read:
		return c.runRead(ctx, req)
	}
	if p.Kind == plan.Session {
		c.beforeSessionChange(ctx, p.Of(p.Span))
	}
	defer c.forgetSession()
	return new(capture.Effect), c.db.Run(ctx, unchanged(req))
}

// runInBranch runs a write or a locking read, in the open transaction or else in one of its own.
func (c *conn) runInBranch(ctx context.Context, req *capture.Request) (*capture.Effect, error) {
	xid := xidOf(ctx)
	if c.tx != nil {
		xid = c.tx.branch.XID
	}
	req.LocksOnly = xid == ""
	if req.Plan.Kind.Writes() && !req.LocksOnly {
		if err := c.resource.Ready(ctx); err != nil {
			return nil, err
		}
	}
	if err := c.noteForcedID(ctx, req); err != nil {
		return nil, err
	}
	if req.Prepared && !req.Plan.NeedsBinding && len(req.Args) > 0 && c.mayGiveNumberToTime(req) {
		bound := *req.Plan
		bound.NeedsBinding = true
		req.Plan = &bound
	}
	if c.tx != nil {
		return c.tx.run(ctx, req)
	}
	return c.autocommit(ctx, req, xid)
}

// known returns the definition that the connection last saw of one of a statement's tables, or nil.
func (c *conn) known(req *capture.Request, name plan.Name) *schema.Table {
	name.Schema = cmp.Or(name.Schema, req.Session.Database)
	return c.db.Known(name)
}

// runRead runs a plain read that shares its text with other statements, so that its result must be buffered.
func (c *conn) runRead(ctx context.Context, req *capture.Request) (*capture.Effect, error) {
	if c.tx != nil {
		c.tx.untouched = false
	}
	q := unchanged(req)
	q.Buffer = new(sqlconn.Buffer)
	return &capture.Effect{Rows: q.Buffer}, c.db.Run(ctx, q)
}

// unchanged returns the application's statement as the plain driver would send it.
func unchanged(req *capture.Request) *sqlconn.Query {
	q := req.Statement()
	q.Exact = true
	return q
}
