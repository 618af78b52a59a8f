package rowimage

import (
	"encoding/hex"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// shownBytes is how much of a long value is shown.
const shownBytes = 64

// Format returns a value for people to read, on one line.
func (c Column) Format(v Value) string { return c.format(v, false) }

// FormatWhole is Format without the cut of a long value.
func (c Column) FormatWhole(v Value) string { return c.format(v, true) }

func (c Column) format(v Value, whole bool) string {
	if v == nil {
		return "NULL"
	}
	if c.Kind == JSON {
		v = c.Canonical(v)
	}
	more := ""
	if !whole && len(v) > shownBytes && c.Kind != Decimal {
		cut := shownBytes
		for cut > shownBytes-utf8.UTFMax && !utf8.RuneStart(v[cut]) {
			cut--
		}
		v, more = v[:cut], "... ("+strconv.Itoa(len(v))+" bytes)"
	}
	switch {
	case c.Kind == Timestamp && isNumber(v) && !isZero(v):
		digits, _, _ := strings.Cut(string(v), ".")
		seconds, _ := strconv.ParseInt(digits, 10, 64)
		return time.Unix(seconds, 0).UTC().Format(time.DateTime) + string(v[len(digits):]) + " UTC"
	case c.Kind <= Timestamp && isNumber(v):
		return string(v)
	case c.Kind == Binary || !utf8.Valid(v):
		return "0x" + hex.EncodeToString(v) + more
	}
	return strconv.Quote(string(v)) + more
}

// Name returns the table's name, with its database if that is another one.
func (c *Change) Name() string {
	if c.Schema == "" {
		return c.Table
	}
	return c.Schema + "." + c.Table
}

// FormatKey returns a row's key as "a=1, b=2".
func (c *Change) FormatKey(row Row) string {
	parts := make([]string, c.KeyLen)
	for i := range parts {
		parts[i] = c.Columns[i].Name + "=" + c.Columns[i].Format(row[i])
	}
	return strings.Join(parts, ", ")
}
