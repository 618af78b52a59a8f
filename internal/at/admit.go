package at

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// admit parses a call, and returns its plans once it is known that none of its statements must be refused for its text.
// A call that the plain driver would fail gets the plain driver's error.
func (c *conn) admit(ctx context.Context, q call) ([]*plan.Statement, error) {
	session, current, err := c.sessionsOf(ctx, q)
	if err != nil {
		return nil, err
	}
	plans, err := c.parse(ctx, q, session)
	if err != nil {
		return nil, err
	}
	// The driver runs anything but a read from its text, which the server would now take another way.
	if session != current && !isPlainRead(plans) {
		return nil, errPreparedElsewhere()
	}
	admitted := make([]*plan.Statement, len(plans))
	for i, p := range plans {
		if err := c.checkArguments(ctx, q, p); err != nil {
			return nil, err
		}
		admitted[i], err = c.checkStatement(ctx, p, session)
		if err != nil {
			return nil, err
		}
	}
	return admitted, nil
}

// sessionsOf returns the session in which the server reads a call's text, and the connection's current one.
func (c *conn) sessionsOf(ctx context.Context, q call) (session, current *sqlconn.Session, err error) {
	current, err = c.db.Session(ctx)
	if err != nil || q.stmt == nil {
		return current, current, err
	}
	session, err = q.stmt.session(current)
	return session, current, err
}

func (c *conn) parse(ctx context.Context, q call, session *sqlconn.Session) ([]*plan.Statement, error) {
	plans, err := c.resource.plans.parse(q.query, session)
	if err != nil {
		return nil, c.preferSyntaxError(ctx, q, err)
	}
	if c.resource.MySQL.MultiStatements {
		return plans, nil
	}
	plans = withoutTrailingEmpty(plans)
	if len(plans) > 1 {
		return nil, c.preferSyntaxError(ctx, q, refusal.New("the text holds several statements; set multiStatements=true"))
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
	case q.stmt != nil: // The server has accepted the text already.
		return refused
	case c.resource.MySQL.MultiStatements && sqlconn.MayStack(q.query): // It can check one statement only.
		return refused
	case len(q.args) > 0: // It sees the text when database/sql prepares it.
		return driver.ErrSkip
	}
	if err := c.db.CheckSyntax(ctx, q.query); sqlconn.IsError(err, sqlconn.ErrSyntax) {
		return err
	}
	return refused
}

// checkArguments fails a call whose arguments do not fit its markers.
func (c *conn) checkArguments(ctx context.Context, q call, p *plan.Statement) error {
	isNamed := func(arg driver.NamedValue) bool { return arg.Name != "" }
	switch {
	case slices.ContainsFunc(q.args, isNamed):
		return errors.New("mysql: driver does not support the use of Named Parameters")
	case len(p.Markers) == len(q.args):
		return nil
	case q.stmt == nil && len(q.args) > 0: // database/sql says what is wrong.
		return driver.ErrSkip
	case p.Kind == plan.Read: // The plain driver does.
		return nil
	case len(q.args) == 0: // A bare ? is a syntax error in a text, though not in a prepared statement.
		return cmp.Or(c.db.Exec(ctx, "?"), errors.New("seata: the statement needs arguments"))
	}
	return fmt.Errorf("seata: expected %d arguments, got %d", len(p.Markers), len(q.args))
}

// checkStatement refuses a statement whose effects no image of its tables would show.
// It returns the plan, completed with what the stored functions do to the session.
func (c *conn) checkStatement(ctx context.Context, p *plan.Statement, session *sqlconn.Session) (*plan.Statement, error) {
	if p.Kind == plan.Session && len(p.Locking) > 0 {
		return nil, refusal.New("SET with a locking read is not checked for global locks; use SELECT ... INTO")
	}
	if locksRows(p) && sqlconn.IsWide(session.ConnectionCharset) {
		return nil, refusal.New("with character_set_connection=%s the server garbles the numbers in images; use utf8mb4", session.ConnectionCharset)
	}
	if session.AutoIsNull && p.Kind.Writes() && p.Rows.TestsNull {
		return nil, refusal.New("with sql_auto_is_null=1, IS NULL may mean the last new row to the first query that asks, which would be the driver's; use LAST_INSERT_ID()")
	}
	if !session.UTF8() && slices.ContainsFunc(p.Calls, isOutsideASCII) {
		return nil, refusal.New("a function has a name outside ASCII, and the connection's character set is %s; use charset=utf8mb4", session.Charset)
	}
	var assigned schema.Assigned
	if len(p.Calls) > 0 {
		var err error
		assigned, err = c.db.Catalog.VetCalls(ctx, session.Database, p.Calls)
		if err != nil {
			return nil, err
		}
		c.noteAssigned(assigned)
	}
	if err := c.checkViews(ctx, p, session); err != nil || !locksRows(p) {
		return p, err
	}
	if err := c.db.Catalog.AddAssignedByViews(ctx, c.viewsOf(p, session), &assigned); err != nil {
		return nil, err
	}
	c.noteAssigned(assigned)
	settings, err := c.db.Catalog.SettingsAmong(ctx, assigned.Names)
	return p.WithCallsAssigning(assigned.Variables).WithCallsSetting(settings).WithCallBodies(assigned.Bodies), err
}

func isOutsideASCII(name plan.Name) bool { return !schema.IsASCII(name.Schema + name.Name) }

// viewsOf returns the names in a statement that checkViews has not found to be tables.
func (c *conn) viewsOf(p *plan.Statement, session *sqlconn.Session) (views []plan.Name) {
	for _, written := range p.Reads {
		name := plan.Name{Schema: cmp.Or(written.Schema, session.Database), Name: written.Name}
		if !p.MustBeTable(written) && !c.db.Catalog.WasTable(name, session.Charset) {
			views = append(views, name)
		}
	}
	return views
}

// checkViews refuses a statement that reads a view which may write.
//
// A transaction asks about each name once. Its metadata lock then keeps the view as it is, and
// a second question, from another connection, would queue behind any DDL that waits for that lock.
func (c *conn) checkViews(ctx context.Context, p *plan.Statement, session *sqlconn.Session) error {
	var names []plan.Name
	for _, written := range p.Reads {
		name := plan.Name{Schema: cmp.Or(written.Schema, session.Database), Name: written.Name}
		asked := c.tx != nil && c.tx.read[name] || slices.Contains(names, name)
		if !asked && !p.MustBeTable(written) {
			names = append(names, name)
		}
	}
	vet := c.db.VetViews
	if p.ReadsFoundRows { // Any query on this connection would change its answer.
		vet = c.db.VetViewsElsewhere
	}
	if err := vet(ctx, names, session); err != nil || c.tx == nil {
		return err
	}
	for _, name := range names {
		c.tx.read[name] = true
	}
	return nil
}

// locksRows reports whether a statement is a write or a locking read.
func locksRows(p *plan.Statement) bool { return p.Kind.Writes() || p.Kind == plan.LockingRead }

// isPlainRead reports whether a call can be left to the plain driver even in a global transaction.
func isPlainRead(plans []*plan.Statement) bool {
	return len(plans) == 0 || len(plans) == 1 && plans[0].Kind == plan.Read
}
