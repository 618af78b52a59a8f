package schema

import (
	"regexp"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// This file finds the settings of a session that an expression reads, though the server takes it for deterministic.

// variablesAt returns the variables that the operator or function at a token reads.
func (l tokens) variablesAt(i int) []sqlconn.Variable {
	switch {
	case l.has(i, "/"):
		return []sqlconn.Variable{sqlconn.DivisionScale}
	case l.has(i, "dayname", "("), l.has(i, "monthname", "("):
		return []sqlconn.Variable{sqlconn.TimeNames}
	case l.has(i, "date_format", "("), l.has(i, "from_unixtime", "("):
		if arguments := l[i+2 : max(i+2, l.after(i+1)-1)]; arguments.maySpellNames() {
			return []sqlconn.Variable{sqlconn.TimeNames}
		}
	case l.has(i, "aes_encrypt", "("), l.has(i, "aes_decrypt", "("):
		return []sqlconn.Variable{sqlconn.EncryptionMode}
	case l.has(i, "extract", "(", "week"): // WEEK() is printed with the format that it was defined under.
		return []sqlconn.Variable{sqlconn.WeekFormat}
	}
	return nil
}

// maySpellNames reports whether arguments end in a date format that may ask for the name of a month or a day.
func (l tokens) maySpellNames() bool {
	comma := l.find(",")
	if comma < 0 {
		return false
	}
	format := l[comma+1:]
	if strings.HasPrefix(format.at(0).text, "_") { // the literal's character set
		format = format[1:]
	}
	if len(format) != 1 || !format[0].isString() {
		return true
	}
	asksFor := func(specifier string) bool { return strings.Contains(format[0].text, specifier) }
	return slices.ContainsFunc([]string{"%M", "%b", "%W", "%a"}, asksFor)
}

// mayParseTime reports whether the expression may take text for a time. MySQL converts one
// with an offset, such as '2021-01-03T10:00:00+02:00', to the session's time zone.
// The result is the column that it fills, if any.
func (e *Expression) mayParseTime(result *Column) bool {
	if e.table.mariaDB {
		return false
	}
	hasText := slices.ContainsFunc(e.Inputs, holdsText) || e.mentions(token.hasOffset)
	hasTime := result != nil && holdsTime(result) || slices.ContainsFunc(e.Inputs, e.usesTimeIn) || e.mentions(token.concernsTime)
	return hasText && hasTime
}

// usesTimeIn reports whether an input may bring a time together with text. One that is only tested for NULL does not,
// as in IF(deleted_at IS NULL, email, NULL), unless it is itself computed.
func (e *Expression) usesTimeIn(c *Column) bool {
	inFormula := func(input *Column) bool { return input.formula != nil && input.formula.usesValueOf(c) }
	return holdsTime(c) && (c.Generated || e.usesValueOf(c) || slices.ContainsFunc(e.Inputs, inFormula))
}

// usesValueOf reports whether the expression's own text does more with a column than test it for NULL.
func (e *Expression) usesValueOf(c *Column) bool {
	for i := range e.tokens {
		isTested := e.tokens.has(i-1, "(") && (e.tokens.has(i+1, "is", "null", ")") || e.tokens.has(i+1, "is", "not", "null", ")"))
		isTested = isTested || e.tokens.has(i-2, "isnull", "(") && e.tokens.has(i+1, ")") // as MySQL 5.7 prints it
		if !isTested && e.columnAt(i) == c {
			return true
		}
	}
	return false
}

// mentions reports whether a token of the expression, or of a generated column that it reads, passes a test.
func (e *Expression) mentions(test func(token) bool) bool {
	inFormula := func(c *Column) bool { return c.formula != nil && slices.ContainsFunc(c.formula.tokens, test) }
	return slices.ContainsFunc(e.tokens, test) || slices.ContainsFunc(e.Inputs, inFormula)
}

func holdsText(c *Column) bool {
	return c.Kind == rowimage.Text || c.Kind == rowimage.Binary || c.Kind == rowimage.Enum || c.Kind == rowimage.JSON
}

func holdsTime(c *Column) bool { return c.Kind == rowimage.Temporal || c.Kind == rowimage.Timestamp }

// hasOffset reports whether it is a string with something like "+02:00" in it.
func (t token) hasOffset() bool {
	return t.isString() && regexp.MustCompile(`[+-]\d\d:\d\d`).MatchString(t.text)
}

// concernsTime reports whether it is a function, a type or a unit of time. Each has one of these words in its name.
func (t token) concernsTime() bool {
	if t.isString() || t.isQuotedName() {
		return false
	}
	name := strings.ToLower(t.text)
	words := []string{"date", "time", "year", "quarter", "month", "week", "day", "hour", "minute", "second", "convert_tz"}
	return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(name, word) })
}
