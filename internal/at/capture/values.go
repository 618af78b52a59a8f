package capture

import (
	"bytes"
	"context"
	"database/sql/driver"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// argument returns what is bound to a marker.
func (r *Request) argument(v plan.Value) driver.Value {
	i, _ := slices.BinarySearch(r.Plan.Markers, v.Span.From)
	return r.Args[i].Value
}

// spelling returns a simple constant as text, and whether it is a string. NULL is nil.
func (r *Request) spelling(v plan.Value) (text rowimage.Value, quoted, ok bool) {
	switch v.Kind {
	case plan.Null:
		return nil, false, true
	case plan.Integer:
		return []byte(r.Plan.Of(v.Span)), false, true
	case plan.String:
		return []byte(r.Plan.Text[v.Span.From+1 : v.Span.To-1]), true, true
	case plan.Marker:
		switch arg := r.argument(v).(type) {
		case nil:
			return nil, false, true
		case int64:
			return strconv.AppendInt(nil, arg, 10), false, true
		case uint64:
			return strconv.AppendUint(nil, arg, 10), false, true
		case string:
			return []byte(arg), true, true
		case []byte:
			return bytes.Clone(arg), true, true
		}
	}
	return nil, false, false
}

// stored returns the image that a constant has in a column, where that is plain without asking the server.
func (r *Request) stored(c *schema.Column, v plan.Value) (rowimage.Value, bool) {
	text, quoted, ok := r.spelling(v)
	switch {
	case !ok || text == nil:
		return nil, ok
	case c.Kind == rowimage.Integer:
		return fit(c, string(text))
	case c.DataType == "year":
		year, err := strconv.Atoi(string(text))
		return []byte(strconv.Itoa(year)), err == nil && year > 1900 && year <= 2155
	case !quoted:
		return nil, false
	case c.Kind == rowimage.Binary:
		if len(text) > c.Length || r.Session.Charset != r.Session.ConnectionCharset {
			return nil, false
		}
		if c.DataType == "binary" {
			text = append(text, make([]byte, c.Length-len(text))...)
		}
		return text, true
	case c.Kind == rowimage.Text, c.DataType == "enum" && len(bytes.Trim(text, "0123456789 ")) > 0:
		if c.DataType == "char" {
			text = append([]byte{}, bytes.TrimRight(text, " ")...)
		}
		return text, utf8.RuneCount(text) <= c.Length && r.reaches(text, c.Charset)
	}
	return nil, false
}

// reaches reports whether text from the client has the same bytes in a character set.
func (r *Request) reaches(text []byte, charset string) bool {
	if schema.IsASCII(string(text)) {
		return strings.HasPrefix(charset, "utf8") || charset == "latin1" || charset == "ascii"
	}
	return charset == "utf8mb4" && r.Session.Charset == charset && r.Session.ConnectionCharset == charset && utf8.Valid(text)
}

// fit returns an integer in its usual spelling, if the column can hold it.
func fit(c *schema.Column, text string) (rowimage.Value, bool) {
	bits := 64
	switch c.DataType {
	case "tinyint":
		bits = 8
	case "smallint":
		bits = 16
	case "mediumint":
		bits = 24
	case "int":
		bits = 32
	}
	if c.Unsigned {
		n, err := strconv.ParseUint(text, 10, bits)
		return strconv.AppendUint(nil, n, 10), err == nil
	}
	n, err := strconv.ParseInt(text, 10, bits)
	return strconv.AppendInt(nil, n, 10), err == nil
}

// question is an expression for the server to evaluate, and where the answer goes.
type question struct {
	template string // with a hole for the fragment
	fragment *sqlconn.Query
	answer   *rowimage.Value
}

// storedTemplate returns a template for the image that a value would have in a column.
func storedTemplate(c *schema.Column) (template string, sure bool) {
	sql, sure := c.Store(hole)
	if c.Kind == rowimage.Enum {
		return c.Column.Read(sql), sure
	}
	return c.Read(sql), sure
}

func (x *execution) ask(ctx context.Context, questions []question) error {
	var queries []*sqlconn.Query
	for chunk := range slices.Chunk(questions, schema.LookupSize) {
		q := x.query("SELECT ")
		for i, item := range chunk {
			if i > 0 {
				q.Add(",")
			}
			wrap(q, item.template, item.fragment)
			q.Add(" AS v")
		}
		q.Add(" LIMIT 1").Row = func(row rowimage.Row) error {
			for i, item := range chunk {
				*item.answer = row[i]
			}
			return nil
		}
		queries = append(queries, q)
	}
	if len(queries) == 0 {
		return nil
	}
	return x.Run(ctx, queries...)
}
