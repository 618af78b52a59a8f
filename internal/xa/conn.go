package xa

import (
	"context"
	"database/sql/driver"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// conn is a session as database/sql sees it.
type conn struct {
	r  *Resource
	s  *session
	tx *localTx // nil in autocommit
}

var _ sqlconn.Inner = (*conn)(nil)

// txIsBranch reports whether a sql.Tx is open, and has joined a global transaction.
func (c *conn) txIsBranch() bool { return c.tx != nil && c.tx.branch != nil }

func (c *conn) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	if c.mustPrepare(args) {
		return nil, driver.ErrSkip
	}
	return c.exec(ctx, query, func() (driver.Result, error) { return c.s.ExecContext(ctx, query, args) })
}

func (c *conn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	if c.mustPrepare(args) {
		return nil, driver.ErrSkip
	}
	return c.query(ctx, query, func() (driver.Rows, error) { return c.s.QueryContext(ctx, query, args) })
}

func (c *conn) Exec(query string, args []driver.Value) (driver.Result, error) {
	return c.ExecContext(context.Background(), query, sqlconn.Numbered(args))
}

func (c *conn) Query(query string, args []driver.Value) (driver.Rows, error) {
	return c.QueryContext(context.Background(), query, sqlconn.Numbered(args))
}

// mustPrepare foresees the usual ErrSkip, before a branch is started in vain.
func (c *conn) mustPrepare(args []driver.NamedValue) bool {
	return len(args) > 0 && !c.r.MySQL.InterpolateParams
}

func (c *conn) Prepare(query string) (driver.Stmt, error) {
	return c.PrepareContext(context.Background(), query)
}

func (c *conn) PrepareContext(ctx context.Context, query string) (driver.Stmt, error) {
	if err := c.s.available(); err != nil {
		return nil, err
	}
	if c.tx != nil && c.tx.failure != nil {
		return nil, c.tx.failure
	}
	inner, err := c.s.PrepareStmt(ctx, query)
	if err != nil { // preparing takes metadata locks, so it too can lose a deadlock
		return nil, execution{c: c, global: c.txIsBranch()}.explain(err)
	}
	return &stmt{inner, c, query}, nil
}

func (c *conn) CheckNamedValue(v *driver.NamedValue) error { return c.s.CheckNamedValue(v) }

func (c *conn) Ping(ctx context.Context) error {
	c.s.mu.Lock()
	defer c.s.mu.Unlock()
	return c.s.Ping(ctx)
}

// IsValid keeps a session with a prepared branch out of the pool.
func (c *conn) IsValid() bool { return c.s.available() == nil && c.s.IsValid() && !c.s.host.pin.Lost() }

func (c *conn) ResetSession(ctx context.Context) error {
	if c.s.available() != nil {
		return driver.ErrBadConn
	}
	return c.s.ResetSession(ctx)
}

// Close leaves a session with a prepared branch open, for phase two.
func (c *conn) Close() error {
	if c.txIsBranch() {
		_ = c.tx.Rollback()
	}
	c.s.mu.Lock()
	defer c.s.mu.Unlock()
	c.s.pooled = false
	if c.s.holdsPrepared {
		return nil
	}
	return c.s.Close()
}

// stmt is a prepared statement. It reads the xid each time that it runs.
type stmt struct {
	sqlconn.Stmt
	c     *conn
	query string
}

func (s *stmt) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	return s.c.exec(ctx, s.query, func() (driver.Result, error) { return s.Stmt.ExecContext(ctx, args) })
}

func (s *stmt) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	return s.c.query(ctx, s.query, func() (driver.Rows, error) { return s.Stmt.QueryContext(ctx, args) })
}

// Close may come while phase two has the session.
func (s *stmt) Close() error {
	s.c.s.mu.Lock()
	defer s.c.s.mu.Unlock()
	return s.Stmt.Close()
}
