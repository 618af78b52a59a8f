package rowimage

import (
	"bytes"
	"encoding/hex"
	"strings"
)

// Quote returns a name as an identifier, in every SQL mode.
func Quote(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

// Read returns SQL for the image of expr. It is always a binary string, which no DSN parameter,
// character set or time zone alters on its way.
func (c Column) Read(expr string) string {
	switch c.Kind {
	case Integer, Decimal, Bits:
		expr += "+0" // drops ZEROFILL's padding
	case Float:
		expr = readFloat(expr)
	case Timestamp:
		expr = "UNIX_TIMESTAMP(" + expr + ")" // local time is ambiguous when the clocks go back
	case JSON:
		expr = readJSON(expr)
	case Printed:
		expr = "CAST(" + expr + " AS CHAR CHARACTER SET ascii)"
	}
	return "CAST(" + expr + " AS BINARY)"
}

// AppendLiteral appends SQL that stores v. For a Timestamp, the session's time zone must be UTC.
func (c Column) AppendLiteral(sql []byte, v Value) []byte {
	switch {
	case v == nil:
		return append(sql, "NULL"...)
	case c.Kind == JSON:
		return append(sql, RebuildJSON(string(AppendString(nil, "utf8mb4", c.Canonical(v))), v)...)
	case c.Kind == Enum && string(v) == InvalidEnum:
		return append(sql, '0')
	case c.Kind == Text || c.Kind == Enum:
		return AppendString(sql, c.Charset, v)
	case c.Kind == Binary:
		return AppendString(sql, "binary", v)
	case c.Kind == Temporal || c.Kind == Printed || !isNumber(v):
		return AppendString(sql, "latin1", v)
	case c.Kind == Timestamp && isZero(v):
		return append(sql, '0')
	case c.Kind == Timestamp:
		return append(append(append(sql, "FROM_UNIXTIME("...), v...), ')')
	case c.Kind == Float && !bytes.ContainsAny(v, "eE"):
		return append(append(sql, v...), "e0"...)
	}
	return append(sql, v...)
}

// AppendString appends a string literal that means the same in every SQL mode.
// The character set's name must come from the server, or have passed ValidCharset.
func AppendString(sql []byte, charset string, v []byte) []byte {
	sql = append(append(append(sql, '_'), charset...), " X'"...)
	return append(hex.AppendEncode(sql, v), '\'')
}

// String returns UTF-8 text as a literal.
func String(text string) string { return string(AppendString(nil, "utf8mb4", []byte(text))) }

// ValidCharset reports whether a name read from an undo record is safe to put into SQL.
func ValidCharset(name string) bool {
	return name != "" && strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789") == ""
}

func isNumber(v Value) bool {
	return len(v) > 0 && len(bytes.Trim(v, "0123456789.eE+-")) == 0 && !bytes.Contains(v, []byte("--"))
}

func isZero(v Value) bool { return len(bytes.Trim(v, "0.")) == 0 }
