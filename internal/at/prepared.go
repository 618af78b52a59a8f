package at

import (
	"context"
	"database/sql/driver"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// stmt is a statement that the application prepared. It reads the xid when it runs: it outlives the context that prepared it.
type stmt struct {
	sqlconn.Stmt
	conn   *conn
	query  string
	origin *origin
}

// origin is the session in which some statements were prepared. The server goes on reading them in its
// settings, those of prepareAlike. It is read only when a statement is about to change one of those.
type origin struct {
	open    int              // the statements that are not closed yet
	session *sqlconn.Session // nil while it is the connection's current one, or if it could not be read
}

func (c *conn) Prepare(query string) (driver.Stmt, error) {
	return c.PrepareContext(context.Background(), query)
}

func (c *conn) PrepareContext(ctx context.Context, query string) (driver.Stmt, error) {
	inner, err := c.db.PrepareStmt(ctx, query)
	if err != nil {
		return nil, err
	}
	c.origin.open++
	return &stmt{Stmt: inner, conn: c, query: query, origin: c.origin}, nil
}

// keepOrigin must be called before a statement that may change the session.
func (c *conn) keepOrigin(ctx context.Context, query string) {
	if c.origin.open == 0 || !mayChangeDialect(query) {
		return
	}
	c.origin.session, _ = c.db.Session(ctx) // Without it, the statements are refused.
	c.origin = new(origin)
}

func mayChangeDialect(query string) bool {
	return mentions(query, "USE", "EXECUTE", "MODE", "NAMES", "CHARSET", "CHARACTER", "CHAR", "COLLATION", "PRECISION")
}

// session returns the session by which the server reads the statement. That is current unless they differ in a way that matters.
func (s *stmt) session(current *sqlconn.Session) (*sqlconn.Session, error) {
	then := s.origin.session
	switch {
	case s.origin == s.conn.origin:
		return current, nil
	case then == nil:
		return nil, errPreparedElsewhere()
	case prepareAlike(then, current):
		return current, nil
	}
	return then, nil
}

// prepareAlike reports whether two sessions agree in the settings that the server fixes when it prepares a statement.
func prepareAlike(a, b *sqlconn.Session) bool {
	return a.Database == b.Database && dialect(a) == dialect(b) && a.Collation == b.Collation && a.DivisionScale == b.DivisionScale
}

func errPreparedElsewhere() error {
	return refusal.New("the connection's database, SQL mode, character set, collation or div_precision_increment has changed since the statement was prepared; prepare it again")
}

func (s *stmt) Close() error {
	s.origin.open--
	return s.Stmt.Close()
}

func (s *stmt) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	return s.conn.exec(ctx, call{query: s.query, args: args, stmt: s, bind: true})
}

func (s *stmt) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	return s.conn.query(ctx, call{query: s.query, args: args, stmt: s, bind: true})
}

func (s *stmt) Exec(args []driver.Value) (driver.Result, error) {
	return s.ExecContext(context.Background(), sqlconn.Numbered(args))
}

func (s *stmt) Query(args []driver.Value) (driver.Rows, error) {
	return s.QueryContext(context.Background(), sqlconn.Numbered(args))
}
