package reads

import (
	"context"
	"database/sql/driver"
	"regexp"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
)

// The servers answer a few queries differently from one plan to the next, on real tables and with no driver of ours.
// MySQL 8.4 does so for a subquery in the ON of an outer join, for one, and MariaDB for NOT IN through an index.
// The twin is no judge of a read on which it contradicts itself.

// otherPlans lists statements after which a session of the twin has to plan otherwise. The last moves it to copies without keys.
func (s *sequence) otherPlans() []string {
	copies := mysqltest.New(s.t).Name
	withoutKeys := each(s.tables, ";", func(t *table) string {
		return "CREATE TABLE " + copies + "." + t.name + " SELECT " + each(t.columns, ",", func(c column) string { return c.name }) + " FROM " + t.name
	})
	return []string{
		"SET optimizer_switch='semijoin=off'",
		"SET optimizer_switch='semijoin=off,materialization=off'",
		withoutKeys + ";USE " + copies,
	}
}

// twinAlsoAnswers reports whether the twin gives this very answer under another plan.
func (s *sequence) twinAlsoAnswers(ctx context.Context, q query, prepared bool, answer string) bool {
	q.sql = regexp.MustCompile(`(USE|FORCE|IGNORE) INDEX \(\w*\)`).ReplaceAllString(q.sql, "")
	return slices.ContainsFunc(s.otherPlans(), func(change string) bool {
		conn, err := s.twin.Conn(ctx)
		s.must(err)
		defer conn.Raw(func(any) error { return driver.ErrBadConn }) // The session must not go back to the pool.
		_, err = conn.ExecContext(ctx, change)
		s.must(err)
		other, err := ask(ctx, conn, q, prepared)
		require.NoError(s.t, err, q.sql)
		if other == answer {
			s.t.Logf("The twin answers as the driver did after %s: %s", change, q.sql)
		}
		return other == answer
	})
}

// spoiltByPurge recognises a fault of MariaDB's own. If a cascade updates a row that was deleted and inserted again,
// the purge of that delete may mark an index on a virtual column as corrupt. Any client's read of it then fails.
func (s *sequence) spoiltByPurge(answer string) bool {
	const indexCorrupt = serverError + "1712"
	return s.mariaDB && answer == indexCorrupt && slices.ContainsFunc(s.tables, func(t *table) bool {
		return t.parent != nil && strings.Contains(t.create(), "VIRTUAL")
	})
}
