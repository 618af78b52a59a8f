package sqlparse

import (
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

// parseSession reads SET or USE. It refuses a SET list with an item that commits, or that acts beyond the session.
func parseSession(p *plan.Statement, r run) (err error) {
	p.Kind = plan.Session
	if r.is(0, "USE") {
		return nil
	}
	for _, item := range r.tail(1).split(",") {
		if item.is(0, "STATEMENT", "PASSWORD", "DEFAULT", "RESOURCE") { // MariaDB takes these anywhere in the list.
			return refuseKind("SET " + item.at(0))
		}
		target := item.settingName()
		if item.is(0, "GLOBAL", "PERSIST", "PERSIST_ONLY") || isGlobalVariable(target) {
			return refuseKind("SET GLOBAL")
		}
		if !isUserVariable(target) && strings.Contains(target, "autocommit") {
			p.SetsAutocommit = true
		}
	}
	p.Locking, err = lockingBlocks(r, nil, false)
	return err
}

// settingName returns what an item of a SET list assigns to, in lower case and without quotes, escapes or spaces.
func (r run) settingName() string {
	var name strings.Builder
	for i := range r.find(0, "=", ":=") {
		name.WriteString(r.at(i))
	}
	return strings.ToLower(strings.NewReplacer("`", "", `"`, "", "'", "", `\`, "").Replace(name.String()))
}

func isGlobalVariable(name string) bool {
	scope, _, scoped := strings.Cut(name, ".")
	return scoped && (scope == "@@global" || scope == "@@persist" || scope == "@@persist_only")
}

func isUserVariable(name string) bool {
	return strings.HasPrefix(name, "@") && !strings.HasPrefix(name, "@@")
}
