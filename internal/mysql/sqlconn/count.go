package sqlconn

import (
	"bytes"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// WithRowCount returns a SELECT that also reports, with each of its rows, how many the statement before it affected.
// It returns nil unless the query is sure to follow that statement with nothing in between.
func (c *Conn) WithRowCount(q *Query, receive func(count rowimage.Value) error) *Query {
	const verb, cell = "SELECT ", "CAST(ROW_COUNT() AS BINARY)a,"
	liftsLimits := c.session == nil || c.session.limits.lift != ""
	if liftsLimits || !bytes.HasPrefix(q.SQL, []byte(verb)) {
		return nil
	}
	counting := *q
	counting.SQL = append([]byte(verb+cell), q.SQL[len(verb):]...)
	counting.markers = make([]int, len(q.markers))
	for i, at := range q.markers {
		counting.markers[i] = at + len(cell)
	}
	counting.Row = func(row rowimage.Row) error {
		if err := receive(row[0]); err != nil {
			return err
		}
		return q.Row(row[1:])
	}
	if !c.Batches(&counting) { // To prepare it would reset the count.
		return nil
	}
	return &counting
}
