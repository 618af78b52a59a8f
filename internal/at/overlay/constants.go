package overlay

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// longestHex is the most bytes whose hex form is read as a VARCHAR, which keeps the union a VARBINARY.
const longestHex = 2000

// constantRows returns a query that yields the rows, in the columns' own types. It changes the rows.
func (r *Read) constantRows(ctx context.Context, conn *sqlconn.Conn, t *schema.Table, columns []*schema.Column, rows []rowimage.Row) (string, error) {
	if err := spellOnServer(ctx, conn, t, columns, rows); err != nil {
		return "", err
	}
	document := make([][]json.RawMessage, len(rows))
	for i, row := range rows {
		for j, c := range columns {
			element, ok := r.element(c, row[j])
			if !ok {
				return "", errValue(t, c)
			}
			document[i] = append(document[i], element)
		}
	}
	text, err := json.Marshal(document)
	if err != nil {
		return "", err
	}
	if len(text) > MaxBytes {
		return "", errTooLarge(t)
	}
	var fields, definitions []string
	for i, c := range columns {
		name := "c" + strconv.Itoa(i)
		declared, field := carrier(c, name)
		fields = append(fields, field+" AS "+c.SQL)
		definitions = append(definitions, fmt.Sprintf("%s %s PATH '$[%d]' ERROR ON ERROR", name, declared, i))
	}
	return "SELECT " + strings.Join(fields, ",") + " FROM JSON_TABLE(" + rowimage.String(string(text)) +
		",'$[*]' COLUMNS(" + strings.Join(definitions, ",") + ")) AS _seata_old", nil
}

func errValue(t *schema.Table, c *schema.Column) error {
	return Obstruct("an old value of the column %s of %s cannot be written as a constant", c.SQL, t.SQL)
}

// carrier returns the type in which JSON_TABLE reads a column, and the expression that gives it its own.
func carrier(c *schema.Column, name string) (declared, field string) {
	collation := " CHARACTER SET " + c.Charset + " COLLATE " + c.Collation
	switch {
	case c.Kind == rowimage.Text:
		return c.Type + collation, name
	case c.DataType == "bit": // MySQL's JSON_TABLE garbles bits that do not fill a byte.
		return fmt.Sprintf("BIT(%d)", (c.Precision+7)/8*8), name
	case c.DataType == "enum":
		return "VARCHAR(255)" + collation, name
	case c.DataType == "set":
		return fmt.Sprintf("VARCHAR(%d)", min(len(c.Type), longestHex)) + collation, name
	case c.Kind == rowimage.Binary && c.Length <= longestHex:
		return fmt.Sprintf("VARCHAR(%d) CHARACTER SET ascii", max(2*c.Length, 1)), "UNHEX(" + name + ")"
	case c.Kind == rowimage.Binary:
		return "LONGTEXT CHARACTER SET ascii", "UNHEX(" + name + ")"
	case c.Kind == rowimage.JSON:
		return "LONGTEXT CHARACTER SET utf8mb4", "CAST(" + name + " AS JSON)"
	case c.Kind == rowimage.Printed:
		return "VARCHAR(64) CHARACTER SET ascii", "CAST(" + name + " AS " + c.DataType + ")"
	}
	return c.Type, name
}

// element returns a value as carrier expects it in the document.
func (r *Read) element(c *schema.Column, v rowimage.Value) (_ json.RawMessage, ok bool) {
	text := string(v)
	switch {
	case v == nil:
		return json.RawMessage("null"), true
	case text == rowimage.Oversize, c.Kind == rowimage.JSON && bytes.IndexByte(v, 0) >= 0: // It has types that its text lacks.
		return nil, false
	case c.Kind == rowimage.Binary:
		text = hex.EncodeToString(v)
	case c.DataType == "year":
		text = strings.Repeat("0", max(4-len(text), 0)) + text
	case c.DataType == "bit":
		bits, err := strconv.ParseUint(text, 10, 64)
		if !r.Session.MariaDB {
			return strconv.AppendUint(nil, bits, 10), err == nil
		}
		if err != nil || bits >= utf8.RuneSelf { // MariaDB takes the bytes of a string.
			return nil, false
		}
		text = string(rune(bits))
	case c.DataType == "date", c.DataType == "datetime", c.DataType == "timestamp":
		day, err := time.Parse(time.DateOnly, text[:min(len(text), len(time.DateOnly))])
		if err != nil || day.Year() == 0 { // Whether it is accepted depends on the SQL mode.
			return nil, false
		}
	}
	quoted, err := json.Marshal(text)
	return quoted, err == nil && utf8.ValidString(text)
}

// spellOnServer replaces the images that only the server can turn into UTF-8 text: of timestamps, which must be in the
// session's zone, and of text in other character sets. Each must come back unchanged, as one in a repeated hour does not.
func spellOnServer(ctx context.Context, conn *sqlconn.Conn, t *schema.Table, columns []*schema.Column, rows []rowimage.Row) error {
	var queries []*sqlconn.Query
	for i, c := range columns {
		var cells []*rowimage.Value
		for _, row := range rows {
			if needsServer(c, row[i]) {
				cells = append(cells, &row[i])
			}
		}
		queries = append(queries, replaceCells(t, c, cells, func(v rowimage.Value) string { return spelling(c, v) })...)
	}
	return conn.Run(ctx, queries...)
}

func needsServer(c *schema.Column, v rowimage.Value) bool {
	switch {
	case v == nil:
		return false
	case c.Kind == rowimage.Text, c.Kind == rowimage.Enum:
		return !strings.HasPrefix(c.Charset, "utf8")
	}
	return c.Kind == rowimage.Timestamp
}

// spelling returns SQL for a value's text, which is NULL if that text would be read as another value.
func spelling(c *schema.Column, v rowimage.Value) string {
	if c.Kind == rowimage.Timestamp {
		seconds := string(rowimage.Column{Kind: rowimage.Decimal}.AppendLiteral(nil, v))
		local := "FROM_UNIXTIME(" + seconds + ")"
		return "IF(" + seconds + ">0 AND UNIX_TIMESTAMP(" + local + ")=" + seconds + ",CONVERT(" + local + " USING utf8mb4),NULL)"
	}
	if string(v) == rowimage.InvalidEnum {
		return "NULL"
	}
	return converted(v, c.Charset, "utf8mb4")
}
