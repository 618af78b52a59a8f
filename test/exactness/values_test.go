package exactness

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// marker is a ? in the statement that is being drawn.
type marker struct {
	arg any
	// alike are other literals that could stand there. unlike are those of other types, where the
	// server has no choice about what they mean.
	alike, unlike []string
}

// argumentFor returns the argument that stands for a literal, if there is one.
func argumentFor(literal string) (arg any, ok bool) {
	if n, err := strconv.ParseInt(literal, 10, 64); err == nil {
		return n, true
	}
	if n, err := strconv.ParseUint(literal, 10, 64); err == nil {
		return n, true
	}
	if f, err := strconv.ParseFloat(literal, 64); err == nil {
		return f, true
	}
	if stamp, err := time.Parse("TIMESTAMP'2006-01-02 15:04:05.999'", literal); err == nil {
		return stamp, true
	}
	switch {
	case strings.HasPrefix(literal, "X'"):
		bytes, err := hex.DecodeString(literal[2 : len(literal)-1])
		return bytes, err == nil
	case strings.HasPrefix(literal, "'"):
		return literal[1 : len(literal)-1], true
	case literal == "TRUE":
		return true, true
	}
	return nil, literal == "NULL"
}

// constant returns a literal, or a marker for it.
func (a *author) constant(literal string) string { return a.bind(literal, marker{}) }

func (a *author) bind(literal string, m marker) string {
	if offset, far := strings.CutPrefix(literal, "$FAR"); far {
		literal = strconv.Itoa(a.floor + 10*int(offset[0]-'0'))
	}
	a.leaveToServer(isVolatile(literal))
	arg, ok := argumentFor(literal)
	if !ok || !a.bindAll && a.oneIn(2) {
		return literal
	}
	m.arg = arg
	a.markers = append(a.markers, m)
	return "?"
}

// held returns a value that a column may hold, for a comparison.
func (a *author) held(c column) string {
	return a.bind(pick(a.dice, c.values...), marker{alike: c.values})
}

// value returns something to store in a column.
func (a *author) value(c column) string {
	m := marker{alike: c.values, unlike: []string{"5", "'00501'", "'1.50'", "25e-1", "'a'", "X'31'", "TRUE", "'3'", "0"}}
	if !c.auto {
		m.unlike = append(m.unlike, "TIMESTAMP'2024-02-28 23:59:59.999'", "18446744073709551615", "'2024-02-29'")
	}
	unusual := a.exotic && (a.oneIn(6) || c.constrains && a.oneIn(3))
	switch {
	case unusual && len(c.odd) > 0 && (c.auto || a.oneIn(2)):
		return a.bind(pick(a.dice, c.odd...), m)
	case unusual:
		return a.foreign(m)
	case c.auto && a.oneIn(4), c.nullable && a.oneIn(12):
		return a.bind("NULL", m)
	case c.defaulted && a.oneIn(12):
		return "DEFAULT"
	case a.exotic && a.oneIn(6):
		return fmt.Sprintf(pick(a.dice, "COALESCE(%s)", "IF(1,%s,NULL)", a.subquery()), a.bind(pick(a.dice, c.values...), m))
	}
	return a.bind(pick(a.dice, c.values...), m)
}

// foreign returns a value of any type, as a literal, an argument or an expression.
func (a *author) foreign(m marker) string {
	kind := pick(a.dice, keyTypes(a.version.MariaDB)...)
	value := a.bind(pick(a.dice, slices.Concat(kind.values, kind.odd)...), m)
	if a.oneIn(2) {
		return value
	}
	return fmt.Sprintf(pick(a.dice,
		"CAST(%s AS DATE)", "CAST(%s AS DATETIME(3))", "CAST(%s AS TIME(2))", "CAST(%s AS DECIMAL(12,3))", "CAST(%s AS SIGNED)",
		"CAST(%s AS CHAR)", "CAST(%s AS BINARY)", "CONCAT(%s)", "(%s)+0e0", "NULLIF(%s,0)", "COALESCE(%s)", a.subquery()), value)
}

// otherArguments returns arguments for another run of the statement. One marker may get another type.
func (a *author) otherArguments() []any {
	args := make([]any, len(a.markers))
	focus := a.IntN(len(a.markers))
	for i, m := range a.markers {
		args[i] = m.arg
		literals := m.alike
		if len(m.unlike) > 0 && (i == focus || a.oneIn(4)) {
			literals = m.unlike
		}
		if len(literals) == 0 {
			continue
		}
		if arg, ok := argumentFor(pick(a.dice, literals...)); ok {
			args[i] = arg
		}
	}
	return args
}

// subquery returns the format of a query for one value. MySQL 8.0.33 crashes as it prepares
// an INSERT with (SELECT ?) in its VALUES, whichever driver sends that.
func (a *author) subquery() string {
	if a.version.MySQLAtLeast("8") && a.version.MySQLBefore("8.4") {
		return "IFNULL(%s,NULL)"
	}
	return "(SELECT %s)"
}
