package capture

import (
	"bytes"
	"context"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// What a column will store is guessed by letting the server CAST the value to the column's type. A CAST does
// not always convert as a column does, so the result only says where to look. It is proven in one case: if
// the value is of the column's own kind and the CAST left it as it was, there is nothing to convert.

// cast returns SQL that converts an expression to a column's type.
func cast(c *schema.Column, expr string) string {
	scale := strconv.Itoa(c.Scale)
	switch {
	case c.Kind == rowimage.Integer:
		return "CAST(" + expr + " AS DECIMAL(65,0))"
	case c.Kind == rowimage.Decimal:
		return "CAST(" + expr + " AS DECIMAL(" + strconv.Itoa(c.Precision) + "," + scale + "))"
	case c.Kind == rowimage.Float:
		return "((" + expr + ")*1e0)"
	case c.Kind == rowimage.Text:
		return "LEFT(CONVERT(" + expr + " USING " + c.Charset + ")," + strconv.Itoa(c.Length) + ") COLLATE " + rowimage.Quote(c.Collation)
	case c.Kind == rowimage.Enum:
		return "CONVERT(" + expr + " USING " + c.Charset + ")"
	case c.Kind == rowimage.Printed:
		return "CAST(" + expr + " AS " + c.DataType + ")"
	case c.DataType == "date":
		return "CAST(CAST(" + expr + " AS DATETIME) AS DATE)"
	case c.DataType == "time":
		return "CAST(" + expr + " AS TIME(" + scale + "))"
	case c.Kind == rowimage.Temporal, c.Kind == rowimage.Timestamp:
		return "CAST(" + expr + " AS DATETIME(" + scale + "))"
	case c.DataType == "binary":
		return "CAST(" + expr + " AS BINARY(" + strconv.Itoa(c.Length) + "))"
	case c.IsGeometry():
		return "CAST(" + expr + " AS BINARY)"
	case c.Kind == rowimage.Binary:
		return "LEFT(CAST(" + expr + " AS BINARY)," + strconv.Itoa(c.Length) + ")"
	}
	return "(" + expr + ")"
}

// guessCell returns SQL for the image that a column is likely to give an expression. Pass the result to guessed.
func guessCell(c *schema.Column, expr string) string {
	if c.Kind == rowimage.Enum { // A mere string has no number that could mark it as the error value.
		return c.Column.Read(cast(c, expr))
	}
	return c.Read(cast(c, expr))
}

// guessed brings the server's answer into the column's range.
func guessed(c *schema.Column, answer rowimage.Value) key {
	switch {
	case answer == nil:
		return nullKey(c)
	case c.Kind == rowimage.Integer:
		answer, _ = fitInteger(c, string(answer))
	case c.DataType == "float": // Older servers cannot CAST to FLOAT.
		double, err := strconv.ParseFloat(string(answer), 64)
		if err == nil && math.Abs(double) <= math.MaxFloat32 {
			answer = strconv.AppendFloat(nil, float64(float32(double)), 'g', -1, 64)
		}
	}
	return key{image: answer}
}

// nullKey guesses what a column makes of NULL: without strict mode, one that is NOT NULL takes its type's zero.
func nullKey(c *schema.Column) key {
	switch {
	case c.Nullable || c.AutoIncrement:
		return key{}
	case c.Kind <= rowimage.Bits:
		return key{image: []byte("0")}
	case c.Kind == rowimage.Text || c.DataType == "varbinary":
		return key{image: []byte{}}
	}
	return key{}
}

// proofCells returns SQL for the guess, and for the value's text before and after the CAST. Pass the results to proved.
func proofCells(c *schema.Column, expr string) []string {
	text := func(expr string) string {
		if c.Kind != rowimage.Binary {
			expr = "CONVERT(" + expr + " USING utf8mb4)"
		}
		return "CAST(" + expr + " AS BINARY)"
	}
	return []string{guessCell(c, expr), text(expr), text(cast(c, expr))}
}

// proved returns the key for a value of the column's own kind.
func proved(c *schema.Column, answers rowimage.Row) key {
	k := guessed(c, answers[0])
	given, converted := answers[1], answers[2]
	if given == nil {
		k.proven = c.Nullable || c.AutoIncrement
		return k
	}
	if converted == nil || answers[0] == nil {
		return k
	}
	switch c.Kind {
	case rowimage.Integer:
		k.proven = bytes.Equal(c.Canonical(given), k.image)
	case rowimage.Decimal, rowimage.Temporal, rowimage.Printed:
		given = c.Canonical(given)
		if c.DataType == "date" {
			given = bytes.TrimSuffix(given, []byte(" 00:00:00"))
		}
		k.proven = bytes.Equal(given, c.Canonical(converted))
	case rowimage.Timestamp:
		seconds, err := strconv.ParseFloat(string(k.image), 64)
		k.proven = c.Equal(given, converted) && err == nil && seconds >= 1 && seconds < math.MaxInt32
	case rowimage.Text:
		// The length of a TEXT is in bytes, of which a character may take four.
		fits := strings.HasSuffix(c.DataType, "char") || 4*len(given) <= c.Length
		k.proven = fits && utf8.Valid(given) && bytes.Equal(given, converted)
	case rowimage.Binary:
		k.proven = bytes.HasPrefix(converted, given)
	}
	return k
}

// ownKind reports whether the values of a result column need no conversion, beyond fitting, to go into a column.
// Such a value is also the same after it has been through a user variable.
func ownKind(c *schema.Column, resultType string, mariaDB bool) bool {
	resultType = strings.TrimPrefix(resultType, "UNSIGNED ")
	isText := strings.HasSuffix(resultType, "CHAR") || strings.HasSuffix(resultType, "TEXT")
	switch c.Kind {
	case rowimage.Integer, rowimage.Decimal:
		return strings.HasSuffix(resultType, "INT") || resultType == "DECIMAL" || resultType == "DOUBLE" || resultType == "NULL"
	case rowimage.Text, rowimage.Printed:
		return isText
	case rowimage.Binary:
		// MariaDB presents its UUID type as text, but stores it in a binary column as 16 bytes.
		return strings.HasSuffix(resultType, "BINARY") || strings.HasSuffix(resultType, "BLOB") || isText && !mariaDB
	case rowimage.Temporal:
		return strings.EqualFold(resultType, c.DataType)
	}
	return false
}

// question is some expressions for the server to evaluate, and what takes the answers.
type question struct {
	templates []string // each with a hole for the fragment
	fragment  *sqlconn.Query
	receive   func(answers rowimage.Row)
}

// questionsAtOnce keeps a query's select list within the servers' limit.
const questionsAtOnce = 300

// ask evaluates the questions. It is not ok if one of them cannot be evaluated apart from its statement.
func (a *attempt) ask(ctx context.Context, questions []question) (ok bool, err error) {
	var queries []*sqlconn.Query
	for chunk := range slices.Chunk(questions, questionsAtOnce) {
		q := a.req.query("SELECT ")
		for _, item := range chunk {
			for _, template := range item.templates {
				fill(q, template, item.fragment).Add(" AS v,")
			}
		}
		q.Add("X'00' LIMIT 1")
		q.Row = func(row rowimage.Row) error {
			for _, item := range chunk {
				item.receive(row[:len(item.templates)])
				row = row[len(item.templates):]
			}
			return nil
		}
		queries = append(queries, q)
	}
	if len(queries) == 0 {
		return true, nil
	}
	return a.tryQuery(ctx, queries...)
}

// resultTypes returns the types that the server gives some expressions, without evaluating them, or nil if it cannot.
func (a *attempt) resultTypes(ctx context.Context, expressions []*sqlconn.Query) ([]string, error) {
	var types []string
	for chunk := range slices.Chunk(expressions, questionsAtOnce) {
		q := a.req.query("SELECT ")
		for _, expression := range chunk {
			q.Add("(").AddQuery(expression).Add(") AS v,")
		}
		found, err := a.typesOf(ctx, q.Add("0 FROM DUAL WHERE 0"))
		if found == nil {
			return nil, err
		}
		types = append(types, found[:len(chunk)]...)
	}
	return types, nil
}

// typesOf returns the types of a query's columns, or nil if it fails.
func (a *attempt) typesOf(ctx context.Context, q *sqlconn.Query) ([]string, error) {
	q.Buffer = new(sqlconn.Buffer)
	if ok, err := a.tryQuery(ctx, q); !ok {
		return nil, err
	}
	types := make([]string, len(q.Buffer.Columns()))
	for i := range types {
		types[i] = q.Buffer.ColumnTypeDatabaseTypeName(i)
	}
	return types, nil
}
