package rowimage

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// AppendMatch appends a predicate for the rows whose columns, named by refs, equal one of the tuples.
// A NULL matches NULL. It holds in any time zone and SQL mode.
func AppendMatch(sql []byte, refs []string, columns []Column, tuples []Row) []byte {
	if len(tuples) == 0 {
		return append(sql, "FALSE"...)
	}
	if listable(columns, tuples) {
		return appendList(sql, refs, columns, tuples)
	}
	sql = append(sql, '(')
	for i, tuple := range tuples {
		if i > 0 {
			sql = append(sql, " OR "...)
		}
		for j, c := range columns {
			if j > 0 {
				sql = append(sql, " AND "...)
			}
			sql = c.appendEquals(sql, refs[j], tuple[j])
		}
	}
	return append(sql, ')')
}

// listable reports whether IN compares these values exactly. Inside a row constructor the servers
// do so, and use an index, only for numbers and strings.
func listable(columns []Column, tuples []Row) bool {
	for j, c := range columns {
		switch c.Kind {
		case Integer, Decimal, Text, Binary:
		case Temporal:
			if len(columns) > 1 {
				return false
			}
		default:
			return false
		}
		for _, tuple := range tuples {
			if tuple[j] == nil || c.isUnusualDate(tuple[j]) || c.mayBePadded(tuple[j]) && len(columns) > 1 {
				return false
			}
		}
	}
	return len(tuples) > 1
}

func appendList(sql []byte, refs []string, columns []Column, tuples []Row) []byte {
	open, shut := "(", ")"
	if len(columns) == 1 {
		open, shut = "", ""
	}
	sql = append(sql, open+strings.Join(refs, ",")+shut+" IN ("...)
	for _, tuple := range tuples {
		sql = append(sql, open...)
		for j, c := range columns {
			sql = append(c.appendSpellings(sql, tuple[j]), ',')
		}
		sql = append(append(sql[:len(sql)-1], shut...), ',')
	}
	sql[len(sql)-1] = ')'
	return sql
}

// widestBound is beyond every FLOAT(M,D) and DOUBLE(M,D), and short of where a DOUBLE overflows.
const widestBound = 1e300

// appendEquals appends a predicate for one value. Where = would not do, a range lets the index help.
func (c Column) appendEquals(sql []byte, ref string, v Value) []byte {
	switch {
	case v == nil:
		return append(sql, ref+" IS NULL"...)
	case c.Kind == Timestamp && isNumber(v) && isZero(v):
		return append(sql, ref+"<'1971-01-01' AND UNIX_TIMESTAMP("+ref+")=0"...)
	case c.Kind == Timestamp && isNumber(v): // The range is wider than any shift of the clocks.
		at := "FROM_UNIXTIME(" + string(v) + ")"
		return append(sql, ref+" BETWEEN "+at+"-INTERVAL 3 HOUR AND "+at+"+INTERVAL 3 HOUR AND UNIX_TIMESTAMP("+ref+")="+string(v)...)
	case c.isUnusualDate(v):
		return appendUnusualDate(sql, ref, c.Canonical(v))
	case c.Kind == Float && strings.Contains(c.Type, ",") && isNumber(v):
		// A FLOAT(M,D) can hold a value that is rounded beyond its own limit, which the server then declines to look up.
		value, _ := strconv.ParseFloat(string(v), 64)
		margin := math.Abs(value)/1e6 + 1
		sql = fmt.Appendf(sql, "%s BETWEEN %.17e AND %.17e AND ", ref, max(value-margin, -widestBound), min(value+margin, widestBound))
		return c.AppendLiteral(append(sql, ref+"*1e0="...), v)
	case c.Kind == Enum && len(v) == 0 && strings.HasPrefix(c.Type, "enum"): // The error value prints alike.
		return append(sql, ref+"+0<>0 AND LENGTH("+ref+")=0"...)
	case c.mayBePadded(v):
		return append(c.appendSpellings(append(sql, ref+" IN ("...), v), ')')
	}
	return c.AppendLiteral(append(sql, ref+"="...), v)
}

// isUnusualDate reports whether some SQL modes reject a value as a literal, as they do 0000-00-00 and 2024-02-30.
func (c Column) isUnusualDate(v Value) bool {
	if c.Kind != Temporal || len(v) < len(time.DateOnly) || v[4] != '-' {
		return false
	}
	day, err := time.Parse(time.DateOnly, string(v[:len(time.DateOnly)]))
	return err != nil || day.Year() == 0
}

// appendUnusualDate compares text. It lists the value at every scale, since ALTER TABLE may have changed that.
func appendUnusualDate(sql []byte, ref string, v Value) []byte {
	year, _ := strconv.Atoi(string(v[:4]))
	if year > 1 {
		sql = fmt.Appendf(sql, "%s>'%04d-12-31' AND ", ref, year-1)
	}
	if year < 9999 {
		sql = fmt.Appendf(sql, "%s<'%04d-01-01' AND ", ref, year+1)
	}
	sql = AppendString(append(sql, "CAST(CONVERT("+ref+" USING latin1) AS BINARY) IN ("...), "binary", v)
	const maxScale = 6
	whole, fraction, _ := strings.Cut(string(v), ".")
	for len(whole) == len(time.DateTime) && len(fraction) < maxScale {
		fraction += "0"
		sql = AppendString(append(sql, ','), "binary", []byte(whole+"."+fraction))
	}
	return append(sql, ')')
}

// mayBePadded reports whether PAD_CHAR_TO_FULL_LENGTH would make the column unequal to a value that it holds.
func (c Column) mayBePadded(v Value) bool {
	return c.PadsTo > 0 && (utf8.RuneCount(v) != c.PadsTo || !strings.HasPrefix(c.Charset, "utf8"))
}

// appendSpellings appends a value as a literal, and as it reads when it is padded.
func (c Column) appendSpellings(sql []byte, v Value) []byte {
	sql = c.AppendLiteral(sql, v)
	if !c.mayBePadded(v) {
		return sql
	}
	sql = c.AppendLiteral(append(sql, ",RPAD("...), v)
	return fmt.Appendf(sql, ",%d,' ')", c.PadsTo)
}
