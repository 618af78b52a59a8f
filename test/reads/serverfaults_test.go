package reads

import (
	"context"
	"database/sql/driver"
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
	plans := []string{"SET optimizer_switch='semijoin=off'", "SET optimizer_switch='semijoin=off,materialization=off'"}
	if !s.mariaDB { // MySQL loses the WHERE of an IN subquery over a LIMIT, unless it materializes that.
		plans = append(plans, "SET optimizer_switch='subquery_materialization_cost_based=off'")
	}
	return append(plans, withoutKeys+";USE "+copies)
}

// contradiction returns what to count a read as, if the twin gives other rows for it under another plan. Otherwise it is empty.
func (s *sequence) contradiction(ctx context.Context, q query, prepared bool, want, got string) (outcome string) {
	heading := func(answer string) string { return strings.SplitN(answer, "\n", 2)[0] }
	if heading(got) != heading(want) && !strings.HasPrefix(got, serverError) {
		// Statistics can differ between the twins, and a plan with a temporary table turns a BIT into an integer.
		plain, err := ask(ctx, s.plain, q, prepared)
		if err == nil && plain == got {
			s.t.Logf("The plain driver gets other types from the two databases:\n%s\ntwin: %s\nours: %s", q.sql, want, plain)
			return planDecided
		}
	}
	q.sql = strings.ReplaceAll(q.sql, " USE INDEX (PRIMARY)", "")
	for _, change := range s.otherPlans() {
		other := s.askTwinAfter(ctx, change, q, prepared)
		if other == want || heading(other) != heading(want) || heading(got) != heading(want) {
			continue
		}
		s.t.Logf("The twin contradicts itself after %s:\n%s\nbefore: %s\nafter:  %s\ndriver: %s", change, q.sql, want, other, got)
		if other == got {
			return planDecided
		}
		// A rewritten read finds the unchanged rows through an index, and the old rows without one.
		outcome = plansMixed
	}
	return outcome
}

func (s *sequence) askTwinAfter(ctx context.Context, change string, q query, prepared bool) string {
	conn, err := s.twin.Conn(ctx)
	s.must(err)
	defer func() { _ = conn.Raw(func(any) error { return driver.ErrBadConn }) }() // The session must not go back to the pool.
	_, err = conn.ExecContext(ctx, change)
	s.must(err)
	answer, err := ask(ctx, conn, q, prepared)
	require.NoError(s.t, err, q.sql)
	return answer
}

// spoiltByPurge recognises a fault of MariaDB's own. If a cascade updates a row that was deleted and inserted again,
// the purge of that delete may mark an index on a virtual column as corrupt. Any client's read of it then fails.
func (s *sequence) spoiltByPurge(answer string) bool {
	const indexCorrupt = serverError + "1712"
	return s.mariaDB && answer == indexCorrupt && slices.ContainsFunc(s.tables, func(t *table) bool {
		return t.parent != nil && strings.Contains(t.create(), "VIRTUAL")
	})
}
