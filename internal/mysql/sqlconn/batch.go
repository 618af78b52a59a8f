package sqlconn

import (
	"context"
	"database/sql/driver"
	"strings"
)

// batchBytes is the size past which more statements in one packet gain nothing.
const batchBytes = 256 << 10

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
		sql, ok = c.appendLiteral(sql, q.args[i].Value)
		if !ok {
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

// sendAlone sends the final text of a query that cannot share a round trip, and that must stay one statement.
func (c *Conn) sendAlone(ctx context.Context, q *Query, text string) error {
	exec, query := c.ExecContext, c.QueryContext
	if c.config.MultiStatements {
		exec, query = c.ExecOne, c.QueryOne
	}
	return deliver([]*Query{q},
		func() (driver.Result, error) { return exec(ctx, text, nil) },
		func() (driver.Rows, error) { return query(ctx, text, nil) })
}
