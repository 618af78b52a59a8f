// Package sqlparse reads SQL text as the driver does inside a global transaction. It does no I/O.
//
// A scanner that follows the session's SQL mode cuts each statement into clauses. The TiDB parser
// then reads the statement's outline, with the expressions left out, and names its tables and
// columns. Expressions are thus the server's business alone, in whichever dialect they are written.
//
// Applications can use [Parse] in their own tests, to find statements that would be refused
// whatever the schema.
package sqlparse

import (
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
)

// Session holds the settings that decide how the server reads SQL text. The zero value is the default.
type Session struct {
	// SQLMode is the value of @@sql_mode.
	SQLMode string
	// Charset is the value of @@character_set_client.
	Charset string
}

// Statement is a parsed statement. It is safe for concurrent use.
type Statement plan.Handle

// Writes reports whether the statement is an INSERT, REPLACE, UPDATE or DELETE.
func (s Statement) Writes() bool {
	p := plan.Handle(s).Plan()
	return p != nil && p.Kind.Writes()
}

// String returns the statement's own text.
func (s Statement) String() string {
	if p := plan.Handle(s).Plan(); p != nil {
		return p.Of(p.Span)
	}
	return ""
}

// Parse returns the statements of a query string. Its errors match driver.ErrUnsupported.
func Parse(query string, session Session) ([]Statement, error) {
	modes := strings.Split(strings.ToUpper(session.SQLMode), ",")
	if slices.Contains(modes, "ORACLE") || slices.Contains(modes, "MSSQL") {
		return nil, refusal.New("sql_mode ORACLE and MSSQL change the grammar; use another mode")
	}
	m := mode{
		ansiQuotes:         slices.Contains(modes, "ANSI_QUOTES"),
		noBackslashEscapes: slices.Contains(modes, "NO_BACKSLASH_ESCAPES"),
		pipesAsConcat:      slices.Contains(modes, "PIPES_AS_CONCAT"),
		charset:            session.Charset,
	}
	plans, conditional, err := parseText(query, m)
	if err != nil {
		return nil, err
	}
	if err := addOtherReadings(plans, query, conditional, m); err != nil {
		return nil, err
	}
	var statements []Statement
	for _, p := range plans {
		statements = append(statements, Statement(plan.Wrap(p)))
	}
	return statements, nil
}

// parseText reads a query string as a server would that runs every conditional comment. It returns the offsets of those too.
func parseText(query string, m mode) (plans []*plan.Statement, conditional []int, err error) {
	s, err := scan(query, m)
	if err != nil {
		return nil, nil, unreadable(err)
	}
	var markers []int
	for _, t := range s.tokens {
		if t.kind == marker {
			markers = append(markers, t.from)
		}
	}
	all := run{query, s.tokens}
	used := 0 // the tokens of the statements so far, with their semicolons
	from := 0 // the offset after the last semicolon
	for _, r := range all.split(";") {
		p := &plan.Statement{Text: query, Markers: markers, Span: r.span(), Outer: plan.Span{From: from, To: len(query)}}
		used += r.len() + 1
		if used <= all.len() {
			from = all.endOf(used)
			p.Outer.To = from - 1
		}
		if err := classify(p, r); err != nil {
			return nil, nil, err
		}
		if len(s.conditional) > 0 && !readWhateverRuns(p, r, s.conditional) {
			return nil, nil, errConditional()
		}
		plans = append(plans, p)
	}
	return plans, s.conditional, nil
}

func unreadable(cause error) error {
	return refusal.New("the statement cannot be read (%w); write it in a form that MySQL and MariaDB share", cause)
}
