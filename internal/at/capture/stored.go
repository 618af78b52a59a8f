package capture

import (
	"bytes"
	"database/sql/driver"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// A value is in stored form if its column has nothing to convert, round or cut. This file recognises the usual
// such values without asking the server. It imitates no conversion: whatever it does not know is not proven.

// constant is an integer or a string, as the statement gives it.
type constant struct {
	text   rowimage.Value // nil is NULL
	quoted bool
}

// argument returns what is bound to a marker.
func (r *Request) argument(v plan.Value) driver.Value {
	i, _ := slices.BinarySearch(r.Plan.Markers, v.Span.From)
	return r.Args[i].Value
}

// constant returns a value that is NULL, an integer or a plain string.
func (r *Request) constant(v plan.Value) (constant, bool) {
	switch v.Kind {
	case plan.Null:
		return constant{}, true
	case plan.Integer:
		return constant{text: []byte(r.Plan.Of(v.Span))}, true
	case plan.String:
		return constant{text: []byte(r.Plan.Text[v.Span.From+1 : v.Span.To-1]), quoted: true}, true
	case plan.Marker:
		return constantOf(r.argument(v))
	}
	return constant{}, false
}

func constantOf(arg driver.Value) (constant, bool) {
	switch arg := arg.(type) {
	case nil:
		return constant{}, true
	case bool:
		if arg {
			return constant{text: []byte("1")}, true
		}
		return constant{text: []byte("0")}, true
	case int64:
		return constant{text: strconv.AppendInt(nil, arg, 10)}, true
	case uint64:
		return constant{text: strconv.AppendUint(nil, arg, 10)}, true
	case string:
		return constant{text: []byte(arg), quoted: true}, true
	case []byte:
		return constant{text: bytes.Clone(arg), quoted: true}, true
	}
	return constant{}, false
}

// stored returns the image that a value has in a column, if it is NULL or in stored form.
func (r *Request) stored(c *schema.Column, v plan.Value) (rowimage.Value, bool) {
	k, ok := r.constant(v)
	if !ok || k.text == nil {
		return nil, ok
	}
	if k.quoted && !r.arrivesIntact(k.text, c) {
		return nil, false
	}
	return storedForm(c, k)
}

// arrivesIntact reports whether a string from the client reaches a column with the bytes that it was sent with.
func (r *Request) arrivesIntact(text []byte, c *schema.Column) bool {
	s := r.Session
	if s.Charset != s.ConnectionCharset || len(text) == 0 && s.Mode("EMPTY_STRING_IS_NULL") {
		return false
	}
	return c.Kind == rowimage.Binary || schema.IsASCII(string(text)) || s.Charset == "utf8mb4"
}

// storedForm is stored for a constant that is not NULL, and is in UTF-8 unless the column is binary.
func storedForm(c *schema.Column, k constant) (rowimage.Value, bool) {
	text := k.text
	switch {
	case c.Kind == rowimage.Integer:
		return fitInteger(c, string(text))
	case c.DataType == "year":
		year, err := strconv.Atoi(string(text))
		return strconv.AppendInt(nil, int64(year), 10), err == nil && year > 1900 && year <= 2155
	case c.DataType == "bit":
		n, err := strconv.ParseUint(string(text), 10, c.Precision)
		return strconv.AppendUint(nil, n, 10), err == nil && !k.quoted
	case !k.quoted:
		return nil, false
	case c.DataType == "binary" && len(text) <= c.Length:
		return append(text, make([]byte, c.Length-len(text))...), true
	case c.DataType == "varbinary":
		return text, len(text) <= c.Length
	case c.DataType == "char":
		text = append([]byte{}, bytes.TrimRight(text, " ")...)
		return text, utf8.RuneCount(text) <= c.Length && sameInCharset(text, c.Charset)
	case c.DataType == "varchar":
		return text, utf8.RuneCount(text) <= c.Length && sameInCharset(text, c.Charset)
	case c.DataType == "enum":
		return text, isMember(c, string(text)) && sameInCharset(text, c.Charset)
	case c.DataType == "date":
		day, err := time.Parse(time.DateOnly, string(text))
		return text, err == nil && day.Year() >= 1000
	case c.DataType == "uuid":
		return text, isUUID(text)
	}
	return nil, false
}

// sameInCharset reports whether UTF-8 text has the same bytes in a character set.
func sameInCharset(text []byte, charset string) bool {
	if schema.IsASCII(string(text)) {
		return strings.HasPrefix(charset, "utf8") || charset == "latin1" || charset == "ascii"
	}
	return charset == "utf8mb4" && utf8.Valid(text)
}

// isMember reports whether text spells out one of an ENUM's members, and could not be taken for a member's number.
func isMember(c *schema.Column, text string) bool {
	if strings.Trim(text, "0123456789 ") == "" || strings.ContainsAny(text, `',\`) {
		return false
	}
	members := strings.TrimSuffix(strings.TrimPrefix(c.Type, "enum("), ")")
	return slices.Contains(strings.Split(members, ","), "'"+text+"'")
}

func isUUID(text []byte) bool {
	lengths := []int{8, 4, 4, 4, 12}
	return slices.EqualFunc(bytes.Split(text, []byte("-")), lengths, func(group []byte, length int) bool {
		return len(group) == length && len(bytes.Trim(group, "0123456789abcdef")) == 0
	})
}

// fitInteger returns an integer in its usual spelling, and whether the column can hold it.
// If it is merely out of range, the result is the nearest value that the column can hold.
func fitInteger(c *schema.Column, text string) (rowimage.Value, bool) {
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
