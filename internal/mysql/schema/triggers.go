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

// Trigger is one of a table's triggers.
type Trigger struct {
	Name   string
	Event  Event
	before bool
	body   string // empty if the account may not read it
}

// hiddenTrigger stands for the name of a trigger that the account may not see.
const hiddenTrigger = "(hidden; GRANT TRIGGER shows it)"

func fromTriggers(name plan.Name) string {
	return " FROM information_schema.triggers" + where("event_object_schema", "event_object_table", name)
}

func (t *Table) readTriggers() *sqlconn.Query {
	cells := sqlconn.AsBinary("event_manipulation", "trigger_name", "action_timing", "action_statement")
	return sqlconn.Select("SELECT "+cells+fromTriggers(t.Name)+" ORDER BY 1,2", func(row rowimage.Row) error {
		for event := range strings.SplitSeq(string(row[0]), ",") { // MariaDB 11.8 lets one trigger serve several.
			t.Triggers = append(t.Triggers, Trigger{Name: string(row[1]), Event: Event(event), before: string(row[2]) == "BEFORE", body: string(row[3])})
		}
		return nil
	})
}

func sumTriggers(name plan.Name, receive func(string) error) *sqlconn.Query {
	return selectText(checksum("trigger_name,event_manipulation,action_timing"), fromTriggers(name), receive)
}

// Fired returns the triggers that a write fires. Of hidden ones it finds those that use a table, as the server opens
// that table with the write's own. HidesTrigger looks for the others.
func (g *Guard) Fired(ctx context.Context, t *Table, a Access) ([]Trigger, error) {
	if !t.Blind {
		return slices.DeleteFunc(slices.Clone(t.Triggers), func(trigger Trigger) bool { return trigger.Event != a.Verb }), nil
	}
	more, err := g.opensMoreThan(ctx, t, a, false, 1)
	if !more {
		return nil, err
	}
	return []Trigger{{Name: hiddenTrigger, Event: a.Verb}}, nil
}

// grantsTrigger reports whether MySQL is sure to show the account a table's triggers. No statement tests for that
// privilege, so this reads the lines of SHOW GRANTS, which include those of the active roles. Doubt costs only speed.
//
// Of the grants whose patterns match a database the server applies just one, and whether a pattern is one depends on
// partial_revokes. So a grant on the database counts only if it spells the name out, and no matching one lacks TRIGGER.
func grantsTrigger(grants []string, table plan.Name) bool {
	const name = "(\\*|`(?:[^`]|``)*`)"
	line := regexp.MustCompile(`^(GRANT|REVOKE) (.*?) ON ` + name + `\.` + name + ` (?:TO|FROM) `)
	database := rowimage.Quote(table.Schema)
	var global, onDatabase, shadowed bool
	for _, grant := range grants {
		match := line.FindStringSubmatch(grant)
		if match == nil {
			continue
		}
		includes := match[2] == "ALL PRIVILEGES" || slices.Contains(strings.Split(match[2], ", "), "TRIGGER")
		switch {
		case match[1] == "REVOKE": // A partial revoke follows the grant that it cuts.
			global = global && (!includes || match[3] != database)
		case match[3] == "*":
			global = global || includes
		case match[4] == "*" && like(match[3], database):
			onDatabase = onDatabase || strings.ReplaceAll(match[3], `\`, "") == database
			shadowed = shadowed || !includes
		case includes && match[3] == database && match[4] == rowimage.Quote(table.Name):
			return true
		}
	}
	return global || onDatabase && !shadowed
}

func like(pattern, text string) bool {
	wildcards := strings.NewReplacer(`\\_`, "_", `\\%`, "%", "_", ".", "%", ".*")
	matched, _ := regexp.MatchString("^"+wildcards.Replace(regexp.QuoteMeta(pattern))+"$", text)
	return matched
}
