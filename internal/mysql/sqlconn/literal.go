package sqlconn

import (
	"bytes"
	"database/sql/driver"
	"encoding/json"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"
)

// appendLiteral appends the literal that go-sql-driver/mysql's interpolateParams makes of an argument. The driver
// writes literals itself because it has to see the bytes that it sends. If ok is false, the argument must be bound.
func (c *Conn) appendLiteral(sql []byte, value driver.Value) (_ []byte, ok bool) {
	if isNull(value) {
		return append(sql, "NULL"...), true
	}
	switch v := value.(type) {
	case int64:
		return strconv.AppendInt(sql, v, 10), true
	case uint64:
		return strconv.AppendUint(sql, v, 10), true
	case float64:
		return strconv.AppendFloat(sql, v, 'g', -1, 64), true
	case bool: // Not TRUE or FALSE, which JSON functions tell from the number that the plain driver sends.
		if v {
			return append(sql, '1'), true
		}
		return append(sql, '0'), true
	case time.Time:
		return c.appendTime(sql, v)
	case string:
		return appendQuoted(sql, v, c.session)
	case json.RawMessage:
		return appendQuoted(sql, v, c.session)
	case []byte:
		return appendQuoted(append(sql, "_binary"...), v, c.session)
	}
	return sql, false
}

func isNull(value driver.Value) bool {
	switch v := value.(type) {
	case []byte:
		return v == nil
	case json.RawMessage:
		return v == nil
	}
	return value == nil
}

// appendQuoted doubles each quote, which means the same in every SQL mode and character set. Only a backslash
// depends on the session, and one that may be the second half of a character cannot be written safely at all.
func appendQuoted[T ~string | ~[]byte](sql []byte, text T, session *Session) (_ []byte, ok bool) {
	sql = append(sql, '\'')
	for i := range len(text) {
		switch c := text[i]; {
		case c == '\'':
			sql = append(sql, c)
		case c != '\\':
		case session == nil:
			return sql, false
		case !session.escapesWithin('\''):
		case i > 0 && text[i-1] >= 0x80 && session.doubleByte():
			return sql, false
		default:
			sql = append(sql, c)
		}
		sql = append(sql, text[i])
	}
	return append(sql, '\''), true
}

func (c *Conn) appendTime(sql []byte, t time.Time) (_ []byte, ok bool) {
	if t.IsZero() {
		return append(sql, "'0000-00-00'"...), true
	}
	t = t.In(c.config.Loc).Truncate(c.timeTruncate)
	layout := "'2006-01-02 15:04:05.999999999'"
	if hour, minute, second := t.Clock(); hour+minute+second+t.Nanosecond() == 0 {
		layout = "'2006-01-02'"
	}
	return t.AppendFormat(sql, layout), t.Year() >= 1 && t.Year() <= 9999
}

// timeTruncateOf returns the setting timeTruncate, which a Config shows only in its DSN.
func timeTruncateOf(config *mysql.Config) time.Duration {
	config = config.Clone()
	config.Params = nil
	dsn := config.FormatDSN()
	_, query, _ := strings.Cut(dsn[strings.LastIndexByte(dsn, '/'):], "?")
	params, _ := url.ParseQuery(query)
	truncate, _ := time.ParseDuration(params.Get("timeTruncate")) // It is zero if absent.
	return truncate
}

// holds reports whether an argument is text or bytes with a certain byte in it.
func holds(value driver.Value, c byte) bool {
	switch v := value.(type) {
	case string:
		return strings.IndexByte(v, c) >= 0
	case []byte:
		return bytes.IndexByte(v, c) >= 0
	case json.RawMessage:
		return bytes.IndexByte(v, c) >= 0
	}
	return false
}
