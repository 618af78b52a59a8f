package sqlconn

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"slices"

	"github.com/go-sql-driver/mysql"
)

// BeginWithNext is BeginTx, but the transaction starts in the round trip of the next Run.
// Before anything else is sent on the connection, the caller must call SendBegin.
func (c *Conn) BeginWithNext(ctx context.Context, options driver.TxOptions) (driver.Tx, error) {
	var level string
	switch sql.IsolationLevel(options.Isolation) {
	case sql.LevelDefault:
	case sql.LevelReadCommitted:
		level = "READ COMMITTED"
	case sql.LevelRepeatableRead:
		level = "REPEATABLE READ"
	default:
		return c.BeginTx(ctx, options)
	}
	mayBeOpen := c.session == nil || !c.session.Autocommit // BEGIN commits a transaction that began by itself.
	if mayBeOpen || options.ReadOnly || len(c.queue) > 0 || ctx.Err() != nil {
		return c.BeginTx(ctx, options)
	}
	if level != "" {
		c.Queue(Text("SET TRANSACTION ISOLATION LEVEL " + level))
	}
	c.begin = Text("START TRANSACTION")
	c.Queue(c.begin)
	return queuedTx{c}, nil
}

// BeginIsQueued reports whether the next Run will start a transaction before anything else.
func (c *Conn) BeginIsQueued() bool { return slices.Contains(c.queue, c.begin) }

// SendBegin starts the transaction of BeginWithNext, unless that has been done.
func (c *Conn) SendBegin(ctx context.Context) error {
	if !c.BeginIsQueued() {
		return nil
	}
	return c.Run(ctx)
}

// closeIfBeginMayBeLost follows the Run that took the BEGIN from the queue. If its context ended just before a packet
// was sent, the connection is still open, and the transaction's later statements would run outside any.
func (c *Conn) closeIfBeginMayBeLost(ctx context.Context, err error) {
	if err != nil && errors.Is(err, ctx.Err()) {
		_ = c.Close()
	}
}

// queuedTx ends a transaction that BeginWithNext began.
type queuedTx struct{ conn *Conn }

func (t queuedTx) Commit() error   { return t.end("COMMIT") }
func (t queuedTx) Rollback() error { return t.end("ROLLBACK") }

func (t queuedTx) end(statement string) error {
	if !t.conn.IsValid() {
		return mysql.ErrInvalidConn
	}
	ctx := context.Background()
	if err := t.conn.SendBegin(ctx); err != nil { // It commits whatever a chained COMMIT has left open.
		return err
	}
	_, err := t.conn.ExecContext(ctx, statement, nil)
	return err
}
