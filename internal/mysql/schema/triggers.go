package schema

import (
	"context"
	"regexp"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// hiddenTrigger stands for the name of a trigger that the user may not see.
const hiddenTrigger = "(hidden; GRANT TRIGGER shows it)"

// inferTriggers finds the triggers that use other tables, for a user from whom MySQL hides them:
// to prepare a write, the server opens every table that its triggers use.
func inferTriggers(ctx context.Context, conn *sqlconn.Conn, t *Table) error {
	t.blind, t.fingerprint = true, t.fingerprint+hiddenTrigger
	column := regexp.MustCompile("`([^`]|``)+`").FindString(t.fingerprint[strings.Index(t.fingerprint, "\n")+1:])
	for _, write := range []string{"INSERT INTO " + t.SQL + " VALUES ()", "UPDATE " + t.SQL + " SET " + column + "=DEFAULT", "DELETE FROM " + t.SQL} {
		const attempts = 3 // with a cold cache the server opens its dictionary too
		opened := 2
		for i := 0; i < attempts && opened > 1; i++ {
			var err error
			if opened, err = tablesOpened(ctx, conn, write); err != nil {
				return err
			}
		}
		if event := strings.Fields(write)[0]; opened > 1 {
			t.Triggers[Event(event)], t.fingerprint = hiddenTrigger, t.fingerprint+event
		}
	}
	return nil
}

func tablesOpened(ctx context.Context, conn *sqlconn.Conn, statement string) (opened int, err error) {
	count := func(sign int) error {
		return conn.Run(ctx, sqlconn.Select("SHOW SESSION STATUS WHERE Variable_name IN ('Table_open_cache_hits','Table_open_cache_misses')", func(row rowimage.Row) error {
			n, err := strconv.Atoi(string(row[1]))
			opened += sign * n
			return err
		}))
	}
	if err := count(-1); err != nil {
		return 0, err
	}
	// A write that the server rejects fires nothing.
	if err := conn.CheckSyntax(ctx, statement); err != nil && (!sqlconn.IsError(err) || sqlconn.IsError(err, sqlconn.ErrLockWaitTimeout)) {
		return 0, err
	}
	err = count(1)
	return opened, err
}

// GrantsTrigger reports whether MySQL shows the user a table's triggers. The lines of SHOW GRANTS include those of the active roles.
func GrantsTrigger(grants []string, table plan.Name) (granted bool) {
	const name = "(\\*|`(?:[^`]|``)*`)"
	line := regexp.MustCompile(`^(GRANT|REVOKE) (?:ALL PRIVILEGES|(?:.*, )?TRIGGER(?:, .*?)?) ON ` + name + `\.` + name + ` (?:TO|FROM) `)
	for _, grant := range grants {
		match := line.FindStringSubmatch(grant)
		if match == nil {
			continue
		}
		database, quoted := match[2], rowimage.Quote(table.Schema)
		if database == "*" || match[3] == "*" && like(database, quoted) || database == quoted && match[3] == rowimage.Quote(table.Name) {
			granted = match[1] == "GRANT" // a partial revoke follows the grant that it cuts
		}
	}
	return granted
}

func like(pattern, text string) bool {
	wildcards := strings.NewReplacer(`\\_`, "_", `\\%`, "%", "_", ".", "%", ".*")
	matched, _ := regexp.MatchString("^"+wildcards.Replace(regexp.QuoteMeta(pattern))+"$", text)
	return matched
}
