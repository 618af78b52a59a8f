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

	"github.com/go-sql-driver/mysql"
	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

const (
	// maxPrepared bounds the statements kept prepared on one connection.
	maxPrepared = 16
	// maxPreparedText bounds the text of one of them.
	maxPreparedText = 4 << 10
	// batchBytes is the size past which more statements in one packet gain nothing.
	batchBytes = 256 << 10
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
	config   *mysql.Config
	queue    []*Query
	prepared *simplelru.LRU[string, Stmt]
	session  *Session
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
	return &Conn{Inner: inner, config: config, prepared: prepared}, err
}

// FoundRows reports whether affected rows count matched rows rather than changed ones.
func (c *Conn) FoundRows() bool { return c.config.ClientFoundRows }

// PrepareStmt prepares a statement.
func (c *Conn) PrepareStmt(ctx context.Context, sql string) (Stmt, error) {
	raw, err := c.PrepareContext(ctx, sql)
	if err != nil {
		return nil, err
	}
	stmt, ok := raw.(Stmt)
	if !ok {
		return nil, errors.Join(fmt.Errorf("seata: the statement %T lacks an interface of go-sql-driver/mysql", raw), raw.Close())
	}
	return stmt, nil
}

// Judge returns the server's objection to a text, without running it. The server accepts one statement only.
func (c *Conn) Judge(ctx context.Context, sql string) error {
	stmt, err := c.PrepareContext(ctx, sql)
	if err == nil {
		return stmt.Close()
	}
	if IsError(err, ErrNotPreparable, ErrTooManyMarkers) { // both come after the text has parsed
		return nil
	}
	return err
}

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
		queries, c.queue = append(c.queue, queries...), nil
	}
	for len(queries) > 0 {
		n := c.batchLen(queries)
		if err := c.send(ctx, queries[:n]); err != nil {
			return err
		}
		queries = queries[n:]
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
	return c.config.MultiStatements && q.Result == nil && c.asText(q)
}

func (c *Conn) asText(q *Query) bool {
	if q.Bind && q.Exact {
		return false // even with no arguments, for the types of the binary protocol
	}
	return q.inlinable() || c.config.InterpolateParams && !q.Bind
}

func (c *Conn) batchLen(queries []*Query) int {
	size := 0
	for i, q := range queries {
		size += len(q.SQL) + 1
		for _, arg := range q.args {
			size += argumentSize(arg.Value)
		}
		if !c.Batches(q) || size > min(batchBytes, c.MaxPacket()) {
			return max(i, 1)
		}
	}
	return len(queries)
}

// argumentSize bounds the length of an argument as a literal.
func argumentSize(value driver.Value) int {
	const longestScalar = 32
	switch v := value.(type) {
	case string:
		return 2*len(v) + longestScalar
	case []byte:
		return 2*len(v) + longestScalar
	}
	return longestScalar
}

func (c *Conn) send(ctx context.Context, batch []*Query) error {
	if !c.asText(batch[0]) {
		return c.sendPrepared(ctx, batch[0])
	}
	size := 0
	for _, q := range batch {
		size += len(q.SQL) + 1 + 8*len(q.args)
	}
	sql := make([]byte, 0, size)
	var args []driver.NamedValue
	for _, q := range batch {
		if q.inlinable() {
			sql = q.appendInlined(sql)
		} else {
			sql, args = append(sql, q.SQL...), append(args, q.args...)
		}
		sql = append(sql, ';')
	}
	text := string(sql[:len(sql)-1])
	err := deliver(batch,
		func() (driver.Result, error) { return c.ExecContext(ctx, text, args) },
		func() (driver.Rows, error) { return c.QueryContext(ctx, text, args) })
	if !errors.Is(err, driver.ErrSkip) {
		return err
	}
	for _, q := range batch { // the driver would not interpolate, and has sent nothing
		if err := c.sendPrepared(ctx, q); err != nil {
			return err
		}
	}
	return nil
}

func (c *Conn) sendPrepared(ctx context.Context, q *Query) error {
	if len(q.args) == 0 && c.asText(q) {
		return c.send(ctx, []*Query{q})
	}
	sql := string(q.SQL)
	stmt, kept := c.prepared.Get(sql)
	if !kept {
		var err error
		if stmt, err = c.PrepareStmt(ctx, sql); err != nil {
			return err
		}
		if q.Reuse && len(sql) <= maxPreparedText {
			c.prepared.Add(sql, stmt)
		} else {
			defer func() { _ = stmt.Close() }()
		}
	}
	return deliver([]*Query{q},
		func() (driver.Result, error) { return stmt.ExecContext(ctx, q.args) },
		func() (driver.Rows, error) { return stmt.QueryContext(ctx, q.args) })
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
