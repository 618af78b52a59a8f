// Package sqlconn runs the driver's own statements on a go-sql-driver/mysql connection,
// in as few round trips as the connection allows.
package sqlconn

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
)

// Inner is all that go-sql-driver/mysql's connection offers.
type Inner interface {
	driver.Conn
	driver.ConnBeginTx
	driver.ConnPrepareContext
	driver.ExecerContext
	driver.QueryerContext
	driver.Pinger
	driver.NamedValueChecker
	driver.SessionResetter
	driver.Validator
}

// Legacy is the methods without a context that go-sql-driver/mysql's connection still offers to sql.Conn.Raw.
type Legacy interface {
	Exec(query string, args []driver.Value) (driver.Result, error)
	Query(query string, args []driver.Value) (driver.Rows, error)
}

// Numbered returns the arguments of a method without a context in the form of one with it.
func Numbered(values []driver.Value) []driver.NamedValue {
	args := make([]driver.NamedValue, len(values))
	for i, v := range values {
		args[i] = driver.NamedValue{Ordinal: i + 1, Value: v}
	}
	return args
}

// Stmt is all that go-sql-driver/mysql's prepared statement offers.
type Stmt interface {
	driver.Stmt
	driver.StmtExecContext
	driver.StmtQueryContext
	driver.NamedValueChecker
	ColumnConverter(index int) driver.ValueConverter
}

// Conn is one connection. It is not safe for concurrent use.
type Conn struct {
	Inner
	config       *mysql.Config
	timeTruncate time.Duration
	queue        []*Query
	begin        *Query // the latest that BeginWithNext has queued
	hasFailed    bool   // a Run has, since the transaction was last known to be open
	server       *Server
	session      *Session // nil if it must be read again

	prepared  *simplelru.LRU[string, Stmt] // by reuseKey
	named     map[string]bool              // statements made by PREPARE
	allowance allowance                    // for both kinds together
}

// Connect opens a connection with a connector that was made from config.
func Connect(ctx context.Context, connector driver.Connector, config *mysql.Config) (*Conn, error) {
	raw, err := connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	inner, ok := raw.(Inner)
	if !ok {
		return nil, errors.Join(fmt.Errorf("seata: the connection %T lacks an interface of go-sql-driver/mysql", raw), raw.Close())
	}
	prepared, err := simplelru.NewLRU(maxPrepared, func(_ string, s Stmt) { _ = s.Close() })
	return &Conn{Inner: inner, config: config, prepared: prepared, named: map[string]bool{}, timeTruncate: timeTruncateOf(config)}, err
}

// FoundRows reports whether affected rows count matched rows rather than changed ones.
func (c *Conn) FoundRows() bool { return c.config.ClientFoundRows }

// Queue holds queries back until the next Run, which sends them first.
func (c *Conn) Queue(queries ...*Query) { c.queue = append(c.queue, queries...) }

// Idle reports whether all that was queued has been sent.
func (c *Conn) Idle() bool { return len(c.queue) == 0 }

// Exec runs statements that return no rows.
func (c *Conn) Exec(ctx context.Context, statements ...string) error {
	queries := make([]*Query, len(statements))
	for i, sql := range statements {
		queries[i] = Text(sql)
	}
	return c.Run(ctx, queries...)
}

// Run sends the queued queries and then the given ones, and stops at the first error.
// If ctx has ended already, or a query is too large, nothing is sent and the queue stays.
func (c *Conn) Run(ctx context.Context, queries ...*Query) (err error) {
	if err := ctx.Err(); err != nil {
		return err
	}
	for _, q := range queries {
		if limit := c.MaxPacket(); len(q.SQL) > limit {
			return refusal.New("a statement of %d bytes exceeds max_allowed_packet (%d); raise that, or change fewer rows at a time", len(q.SQL), limit)
		}
	}
	if c.BeginIsQueued() {
		defer func() { c.closeIfBeginMayBeLost(ctx, err) }()
	}
	if len(c.queue) > 0 {
		queries = append(c.queue, queries...)
		c.queue = nil
	}
	if slices.ContainsFunc(queries, c.wouldKeep) && c.allowance.expired() {
		if err := c.renewAllowance(ctx); err != nil {
			return err
		}
	}
	err = c.send(ctx, queries)
	c.hasFailed = c.hasFailed || err != nil
	return err
}

// send is Run without the queue and the checks.
func (c *Conn) send(ctx context.Context, queries []*Query) error {
	if c.session != nil && c.session.limits.lift != "" {
		return c.sendUnlimited(ctx, queries, c.session.limits)
	}
	return c.sendAll(ctx, queries)
}

func (c *Conn) sendAll(ctx context.Context, queries []*Query) error {
	for len(queries) > 0 {
		sent, err := c.sendSome(ctx, queries)
		if err != nil {
			return err
		}
		queries = queries[sent:]
	}
	return nil
}

// MaxPacket returns the size of the largest statement that can be sent.
func (c *Conn) MaxPacket() int {
	const header = 16
	limit := 1 << 30
	if c.config.MaxAllowedPacket > 0 {
		limit = c.config.MaxAllowedPacket
	}
	if c.session != nil {
		limit = min(limit, c.session.maxPacket)
	}
	return limit - header
}
