package sqlconn

import (
	"bytes"
	"database/sql/driver"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// Query is one statement to send, and where its results go.
type Query struct {
	SQL []byte
	// Row receives each row of a result set made of binary strings. It may keep the row.
	Row func(rowimage.Row) error
	// Buffer receives a result set that is meant for the application.
	Buffer *Buffer
	// Result receives the server's answer to a write, which makes the query travel alone.
	Result *driver.Result

	Bind  bool // arguments must be bound, as the application prepared the statement
	Exact bool // arguments must travel as the plain driver would send them
	Reuse bool // the text will come again, so it is worth keeping prepared
	// Diagnoses says that it asks about the statement before it, so that no other may come between them.
	Diagnoses bool

	args    []driver.NamedValue
	markers []int
}

// Text returns a query with no arguments.
func Text(sql string) *Query { return &Query{SQL: []byte(sql)} }

// Select returns a query whose rows go to a function.
func Select(sql string, row func(rowimage.Row) error) *Query {
	return &Query{SQL: []byte(sql), Row: row}
}

// Collect returns a query whose rows are appended to a slice.
func Collect(sql string, rows *[]rowimage.Row) *Query {
	return Select(sql, func(row rowimage.Row) error {
		*rows = append(*rows, row)
		return nil
	})
}

// Add appends SQL text.
func (q *Query) Add(parts ...string) *Query {
	for _, part := range parts {
		q.SQL = append(q.SQL, part...)
	}
	return q
}

// AddArg appends a marker with its argument.
func (q *Query) AddArg(value driver.Value) {
	q.markers = append(q.markers, len(q.SQL))
	q.args = append(q.args, driver.NamedValue{Ordinal: len(q.args) + 1, Value: value})
	q.SQL = append(q.SQL, '?')
}

// AddQuery appends the text and the arguments of a fragment.
func (q *Query) AddQuery(fragment *Query) *Query {
	from := 0
	for i, at := range fragment.markers {
		q.SQL = append(q.SQL, fragment.SQL[from:at]...)
		q.AddArg(fragment.args[i].Value)
		from = at + 1
	}
	q.SQL = append(q.SQL, fragment.SQL[from:]...)
	return q
}

func (q *Query) returnsRows() bool { return q.Row != nil || q.Buffer != nil }

// inlinable reports whether every argument means the same when written into the text.
func (q *Query) inlinable() bool {
	if q.Exact {
		return len(q.args) == 0
	}
	for i, arg := range q.args {
		switch arg.Value.(type) {
		case nil, bool, int64:
		case uint64: // Bound, it makes a sum unsigned, which a small literal does not.
			if !q.isWholeOperand(q.markers[i]) {
				return false
			}
		default:
			return false
		}
	}
	return true
}

// isWholeOperand reports whether the marker at an offset follows a comparison, or starts an item of a list.
func (q *Query) isWholeOperand(marker int) bool {
	before := bytes.TrimRight(q.SQL[:marker], " \t")
	return len(before) > 0 && strings.ContainsRune("=<>(,", rune(before[len(before)-1]))
}
