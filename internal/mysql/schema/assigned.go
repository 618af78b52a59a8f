package schema

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// Assigned is what stored functions may assign in their caller's session. It may list too much.
type Assigned struct {
	Variables []string // user variables, as SQL
	Names     []string // of system variables, among those of local ones; see SettingsAmong
	Bodies    []string // of the functions that the statement itself calls, at any depth

	patterns *assignmentPatterns // compiled for the first body
}

// gap matches what may stand between two tokens of a body.
const gap = `(?:\s|/\*(?s:.*?)\*/|(?:--|#).*\n)*`

// assignmentPatterns find the assignments in a function's body.
type assignmentPatterns struct{ variable, toVariable, toName *regexp.Regexp }

func newAssignmentPatterns() *assignmentPatterns {
	const variable = `@(?:[\w$.[:^ascii:]]+|\x60[^\x60]+\x60|'[^'\\]+'|"[^"\\]+")`
	const scope = `(?:@@)?(?:(?:session|local)\b` + gap + `\.?` + gap + `)?`
	return &assignmentPatterns{
		variable: regexp.MustCompile(variable),
		toVariable: regexp.MustCompile(`(\bset\b|,)` + gap + variable + gap + `=|(^|[^@])` + variable + gap + `:=|` +
			`\binto` + gap + `(\w+` + gap + `,` + gap + `)*` + variable + `(` + gap + `,` + gap + `(\w+|` + variable + `))*`),
		toName: regexp.MustCompile(`(?:\bset\b|,)` + gap + scope + `(?:[\x60"]?(\w+)[\x60"]?` + gap + `:?=|(names|char|transaction))`),
	}
}

// add takes the body of one function, in lower case.
func (a *Assigned) add(body string) {
	if a.patterns == nil {
		a.patterns = newAssignmentPatterns()
	}
	a.Variables = append(a.Variables, a.patterns.variables(body)...)
	a.Names = append(a.Names, a.patterns.names(body)...)
}

// variables returns the user variables that a body may assign, and perhaps some that it only reads.
func (p *assignmentPatterns) variables(body string) []string {
	return p.variable.FindAllString(strings.Join(p.toVariable.FindAllString(body, -1), " "), -1)
}

// names returns the system variables that a body may set, among many other words.
func (p *assignmentPatterns) names(body string) (names []string) {
	for _, match := range p.toName.FindAllStringSubmatch(body, -1) {
		switch match[2] {
		case "":
			names = append(names, match[1])
		case "transaction":
			names = append(names, "transaction_isolation", "transaction_read_only", "tx_isolation", "tx_read_only")
		default:
			names = append(names, "character_set_client", "character_set_results", "collation_connection")
		}
	}
	return names
}

// AddAssignedByViews adds what reading some views may assign. The account need not be allowed to see which
// functions a view calls, and they can be in any database. So it takes all functions but those of the
// server's own database sys, which every MySQL has, unless a view is in that.
func (c *Catalog) AddAssignedByViews(ctx context.Context, views []plan.Name, assigned *Assigned) error {
	if len(views) == 0 {
		return nil
	}
	assigned.Names = append(assigned.Names, "time_zone") // The likeliest, in case a body is hidden too.
	databases := make([]string, len(views))
	for i, view := range views {
		databases[i] = rowimage.String(view.Schema)
	}
	bodies := "SELECT " + sqlconn.AsBinary("routine_definition") + " FROM information_schema.routines" +
		" WHERE routine_type='FUNCTION' AND (routine_definition LIKE '%@%' OR LOWER(routine_definition) LIKE '%set%')" +
		" AND (routine_schema<>'sys' OR routine_schema IN (" + strings.Join(databases, ",") + "))"
	return c.pool.Do(ctx, func(conn *sqlconn.Conn) error {
		return conn.Run(ctx, sqlconn.Select(bodies, func(row rowimage.Row) error {
			assigned.add(strings.ToLower(string(row[0])))
			return nil
		}))
	})
}

// SettingsAmong returns those names that are system variables, but for the ones that statements change by running.
func (c *Catalog) SettingsAmong(ctx context.Context, names []string) (settings []string, err error) {
	if len(names) == 0 {
		return nil, nil
	}
	changing := []string{"error_count", "identity", "in_transaction", "last_insert_id", "rand_seed1", "rand_seed2", "warning_count"}
	var literals []string
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		if !slices.Contains(changing, name) {
			literals = append(literals, rowimage.String(name))
		}
	}
	if len(literals) == 0 {
		return nil, nil
	}
	show := "SHOW SESSION VARIABLES WHERE Variable_name IN (" + strings.Join(literals, ",") + ")"
	err = c.pool.Do(ctx, func(conn *sqlconn.Conn) error { return conn.Run(ctx, collectText(show, &settings)) })
	return settings, err
}
