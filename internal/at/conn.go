package at

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"

	"github.com/seatamysql/seatamysql/internal/lockwait"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// conn forwards all that go-sql-driver/mysql's connection offers, and takes over the statements that are managed:
// those in a global transaction, or under lock.Require. database/sql uses it from one goroutine at a time.
type conn struct {
	resource *Resource
	db       *schema.Guard
	tx       *localTx
	origin   *origin      // of the statements that are prepared now
	onClose  func() error // may be nil

	// What statements that the driver did not follow may have left behind.
	mayBeInTx        bool // a transaction other than tx
	tablesLocked     bool
	isolationUnknown bool // a level for the next transaction that differs from the session's
	mayHaveSetID     bool // SET insert_id, perhaps to zero

	// For committed reads.
	inferredLevel sql.IsolationLevel // of the next transaction, or of one that is no Tx; see txlevel.go
	serverTx      serverTx
	sawAutocommit bool // was on, and no statement has set it since
}

// Manage returns a connection that runs in AT mode. If onClose is not nil, closing the connection calls it.
func (r *Resource) Manage(inner *sqlconn.Conn, onClose func() error) driver.Conn {
	return &conn{resource: r, db: r.Catalog.Guard(inner), origin: new(origin), onClose: onClose}
}

// call is a query string on its way, from a connection or from a prepared statement.
type call struct {
	query     string
	args      []driver.NamedValue
	stmt      *stmt // nil unless the application prepared it
	bind      bool  // the plain driver would send the arguments apart from the text
	wantsRows bool  // it is a Query, and no Exec
}

// xidOf is tm.XID for the driver itself, which does not count as sharing the xid.
func xidOf(ctx context.Context) string { return tclink.GlobalOf(ctx).XID() }

// managed reports whether the driver must run a statement itself.
func (c *conn) managed(ctx context.Context) bool {
	return c.tx != nil && c.tx.managed || xidOf(ctx) != "" || lockwait.Required(ctx)
}

func (c *conn) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	return c.exec(ctx, call{query: query, args: args})
}

func (c *conn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	return c.query(ctx, call{query: query, args: args})
}

func (c *conn) exec(ctx context.Context, q call) (driver.Result, error) {
	out, err := c.intercept(ctx, q)
	switch {
	case err != nil:
		return nil, err
	case out != nil:
		return &out.result, nil
	case q.stmt != nil:
		return q.stmt.Stmt.ExecContext(ctx, q.args)
	case c.stacksForDriverOnly():
		return c.db.ExecOne(ctx, q.query, q.args)
	}
	return c.db.ExecContext(ctx, q.query, q.args)
}

func (c *conn) query(ctx context.Context, q call) (driver.Rows, error) {
	q.wantsRows = true
	out, err := c.intercept(ctx, q)
	switch {
	case err != nil:
		return nil, err
	case out != nil && out.stream != nil:
		return out.stream, nil
	case out != nil:
		return &out.rows, nil
	case q.stmt != nil:
		return q.stmt.Stmt.QueryContext(ctx, q.args)
	case c.stacksForDriverOnly():
		return c.db.QueryOne(ctx, q.query, q.args)
	}
	return c.db.QueryContext(ctx, q.query, q.args)
}

// intercept runs a call if the driver must. Otherwise it returns nil, and the plain driver gets the call.
func (c *conn) intercept(ctx context.Context, q call) (*outcome, error) {
	if q.stmt == nil {
		q.bind = len(q.args) > 0 && !c.resource.config.InterpolateParams
	}
	if c.resource.CommittedReads && c.viewOf(ctx) == 0 {
		c.followSnapshot(ctx, q)
	}
	var out *outcome
	var err error
	switch {
	case c.viewOf(ctx) != 0:
		if err := c.db.SendBegin(ctx); err != nil {
			return nil, err
		}
		out, err = c.runInView(ctx, q)
	case c.managed(ctx):
		return c.runManaged(ctx, q)
	case c.resource.CommittedReads:
		out, err = c.runOutsideBranch(ctx, q)
	}
	if out != nil || err != nil {
		return out, err
	}
	sentNow := q.stmt != nil || !q.bind // Else the plain driver has database/sql prepare it, and it comes again.
	if sentNow {
		c.notePlain(ctx, q)
	}
	return nil, nil //nolint:nilnil // see above
}

func (c *conn) Exec(query string, args []driver.Value) (driver.Result, error) {
	return c.ExecContext(context.Background(), query, sqlconn.Numbered(args))
}

func (c *conn) Query(query string, args []driver.Value) (driver.Rows, error) {
	return c.QueryContext(context.Background(), query, sqlconn.Numbered(args))
}

func (c *conn) Begin() (driver.Tx, error) { return c.BeginTx(context.Background(), driver.TxOptions{}) }

func (c *conn) Ping(ctx context.Context) error { return c.db.Ping(ctx) }

func (c *conn) CheckNamedValue(value *driver.NamedValue) error { return c.db.CheckNamedValue(value) }

func (c *conn) ResetSession(ctx context.Context) error { return c.db.ResetSession(ctx) }

// IsValid is called when the connection returns to the pool, where a BEGIN statement may leave a transaction open.
func (c *conn) IsValid() bool {
	if c.tx != nil {
		c.tx.pooled = true
	}
	return c.db.IsValid() && !c.resource.pin.Lost()
}

func (c *conn) Close() error {
	c.forgetServerTx()
	if c.onClose != nil {
		return errors.Join(c.db.Close(), c.onClose())
	}
	return c.db.Close()
}
