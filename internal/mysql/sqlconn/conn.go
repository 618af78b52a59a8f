// Package sqlconn runs the driver's own statements on a go-sql-driver/mysql connection,
// in as few round trips as the connection allows.
package sqlconn

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

const (
	// batchBytes is the size past which more statements in one packet gain nothing.
	batchBytes = 256 << 10
	// packetHeader is what go-sql-driver/mysql adds to a text when it checks its size.
	packetHeader = 4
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
func (c *Conn) Run(ctx context.Context, queries ...*Query) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	for _, q := range queries {
		if limit := c.MaxPacket(); len(q.SQL) > limit {
			return refusal.New("a statement of %d bytes exceeds max_allowed_packet (%d); raise that, or change fewer rows at a time", len(q.SQL), limit)
		}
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
	return c.send(ctx, queries)
}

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

// Batches reports whether q can share a round trip with other queries.
func (c *Conn) Batches(q *Query) bool {
	text, ok := c.textOf(q)
	return ok && c.joinsBatch(q, text)
}

// joinsBatch reports whether the final text of a query can stand between semicolons, neither swallowing one nor adding one.
func (c *Conn) joinsBatch(q *Query, text string) bool {
	if !c.config.MultiStatements || q.Result != nil {
		return false
	}
	_, kind := findBoundary(text, c.session)
	return kind == closed
}

// mustBind reports whether a query would mean something else as text than the application asked for.
func (c *Conn) mustBind(q *Query) bool {
	if q.Bind && q.Exact {
		return true // even with no arguments, for the types of the binary protocol
	}
	interpolated := c.config.InterpolateParams && !q.Bind
	return !interpolated && !q.inlinable()
}

// textOf returns a query with its arguments written in, unless it has to be prepared.
func (c *Conn) textOf(q *Query) (text string, ok bool) {
	if c.mustBind(q) {
		return "", false
	}
	if len(q.args) == 0 {
		return string(q.SQL), true
	}
	sql, ok := c.appendText(make([]byte, 0, len(q.SQL)+16*len(q.args)), q)
	return string(sql), ok && len(sql) <= c.MaxPacket()
}

// appendText appends a query with a literal in the place of each marker.
func (c *Conn) appendText(sql []byte, q *Query) (_ []byte, ok bool) {
	// A marker needs no space beside it, but a literal may. The plain driver adds none, which shows in the names of columns.
	space := " "
	if q.Exact {
		space = ""
	}
	from := 0
	for i, at := range q.markers {
		sql = append(sql, q.SQL[from:at]...)
		sql = append(sql, space...)
		if sql, ok = c.appendLiteral(sql, q.args[i].Value); !ok {
			return nil, false
		}
		sql = append(sql, space...)
		from = at + 1
	}
	return append(sql, q.SQL[from:]...), true
}

// sendSome sends as many of the first queries as can share a round trip, and returns their number.
func (c *Conn) sendSome(ctx context.Context, queries []*Query) (sent int, err error) {
	first, ok := c.textOf(queries[0])
	if !ok {
		return 1, c.sendPrepared(ctx, queries[0])
	}
	if !c.joinsBatch(queries[0], first) {
		return 1, c.sendAlone(ctx, queries[0], first)
	}
	texts := []string{first}
	room := min(batchBytes, c.MaxPacket()) - len(first)
	for _, q := range queries[1:] {
		text, ok := c.textOf(q)
		room -= len(text) + 1
		if !ok || room < 0 || !c.joinsBatch(q, text) {
			break
		}
		texts = append(texts, text)
	}
	batch := strings.Join(texts, ";")
	return len(texts), deliver(queries[:len(texts)],
		func() (driver.Result, error) { return c.ExecContext(ctx, batch, nil) },
		func() (driver.Rows, error) { return c.QueryContext(ctx, batch, nil) })
}

func (c *Conn) sendAlone(ctx context.Context, q *Query, text string) error {
	exec, query := c.ExecContext, c.QueryContext
	if c.config.MultiStatements {
		exec, query = c.ExecOne, c.QueryOne
	}
	return deliver([]*Query{q},
		func() (driver.Result, error) { return exec(ctx, text, nil) },
		func() (driver.Rows, error) { return query(ctx, text, nil) })
}

// deliver sends a batch in the one of two ways that suits it, and hands each result set to its query.
func deliver(batch []*Query, exec func() (driver.Result, error), query func() (driver.Rows, error)) error {
	if !slices.ContainsFunc(batch, (*Query).returnsRows) {
		result, err := exec()
		if batch[0].Result != nil {
			*batch[0].Result = result
		}
		return err
	}
	raw, err := query()
	if err != nil {
		return err
	}
	rows, ok := raw.(Rows)
	if !ok {
		return errors.Join(fmt.Errorf("seata: the rows %T lack an interface of go-sql-driver/mysql", raw), raw.Close())
	}
	err = readSets(rows, batch)
	if closeErr := rows.Close(); err == nil {
		return closeErr // the error of a statement after the last result set
	}
	return err
}

func readSets(rows Rows, batch []*Query) error {
	first := true
	for _, q := range batch {
		if !q.returnsRows() {
			continue
		}
		if !first {
			if err := rows.NextResultSet(); errors.Is(err, io.EOF) && q.Buffer != nil {
				return nil // SELECT INTO
			} else if err != nil {
				return err
			}
		}
		first = false
		var err error
		if q.Buffer != nil {
			err = q.Buffer.fill(rows)
		} else {
			err = readImages(rows, q.Row)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func readImages(rows driver.Rows, receive func(rowimage.Row) error) error {
	cells := make([]driver.Value, len(rows.Columns()))
	for {
		if err := rows.Next(cells); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		row, err := copyImage(cells)
		if err == nil {
			err = receive(row)
		}
		if err != nil {
			return err
		}
	}
}

// copyImage copies cells out of the connection's read buffer, into one allocation.
func copyImage(cells []driver.Value) (rowimage.Row, error) {
	size := 0
	for _, cell := range cells {
		v, ok := cell.([]byte)
		if !ok && cell != nil {
			return nil, fmt.Errorf("seata: an image arrived as %T, not as bytes", cell)
		}
		size += len(v)
	}
	row, store := make(rowimage.Row, len(cells)), make([]byte, 0, size)
	for i, cell := range cells {
		if v, ok := cell.([]byte); ok {
			store = append(store, v...)
			row[i] = store[len(store)-len(v) : len(store) : len(store)]
		}
	}
	return row, nil
}
