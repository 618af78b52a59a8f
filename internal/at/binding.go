package at

import (
	"database/sql/driver"
	"math"
	"slices"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// mayGiveNumberToTime reports whether a whole number may meet a column of a date or time type. For those types alone it
// differs as a literal: MySQL finds the year 2007 by a literal 7 but not by a bound one, and makes a bound number a date
// before it compares.
func (c *conn) mayGiveNumberToTime(req *capture.Request) bool {
	p := req.Plan
	names := p.Reads
	if p.Kind == plan.Insert || p.Kind == plan.Replace {
		names = append(slices.Clip(names), p.Rows.Tables[0].Name)
	}
	tables := make([]*schema.Table, len(names))
	for i, name := range names {
		tables[i] = c.known(req, name)
	}
	for _, operands := range p.Operands {
		from, _ := slices.BinarySearch(p.Markers, operands.Span.From)
		to, _ := slices.BinarySearch(p.Markers, operands.Span.To)
		mayBeTime := func(column string) bool { return !hasOtherType(tables, column) }
		if slices.ContainsFunc(req.Args[from:to], isWholeNumber) && slices.ContainsFunc(operands.Columns, mayBeTime) {
			return true
		}
	}
	// In VALUES the only difference is that a bound number from 2^63 on wraps around.
	return len(p.Insert.Tuples) > 0 && slices.ContainsFunc(req.Args, exceedsSigned) && slices.ContainsFunc(tables, mayHoldTimes)
}

// hasOtherType reports whether a name is known to be a column, and in none of the tables a date or a time.
func hasOtherType(tables []*schema.Table, name string) (found bool) {
	for _, t := range tables {
		if t == nil {
			return false
		}
		if column := t.Column(name); column != nil {
			if isDateOrTime(column) {
				return false
			}
			found = true
		}
	}
	return found
}

func mayHoldTimes(t *schema.Table) bool {
	return t == nil || slices.ContainsFunc(t.Columns, isDateOrTime)
}

func isDateOrTime(c *schema.Column) bool {
	return slices.Contains([]string{"year", "date", "time", "datetime", "timestamp"}, c.DataType)
}

func isWholeNumber(arg driver.NamedValue) bool {
	switch arg.Value.(type) {
	case int64, uint64, bool:
		return true
	}
	return false
}

func exceedsSigned(arg driver.NamedValue) bool {
	n, unsigned := arg.Value.(uint64)
	return unsigned && n > math.MaxInt64
}
