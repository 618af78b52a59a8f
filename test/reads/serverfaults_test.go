package reads

import (
	"context"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"
)

// MySQL 8.4 answers a few queries differently from one plan to the next, on real tables and with no driver of ours:
// a subquery in the ON of an outer join, or an IN list that mixes strings and negative numbers for an unsigned column.
// The twin is no judge of a read on which it contradicts itself.

// otherPlans lists the settings that turn an optimisation off, each with what turns it on again.
func otherPlans() map[string]string {
	return map[string]string{
		"SET optimizer_switch='semijoin=off'": "SET optimizer_switch=DEFAULT",
		"SET range_optimizer_max_mem_size=1":  "SET range_optimizer_max_mem_size=DEFAULT",
	}
}

// twinAlsoAnswers reports whether the twin gives this very answer under another plan.
func (s *sequence) twinAlsoAnswers(ctx context.Context, q query, prepared bool, answer string) bool {
	if s.mariaDB {
		return false
	}
	conn, err := s.twin.Conn(ctx)
	s.must(err)
	defer conn.Close()
	for off, on := range otherPlans() {
		_, err := conn.ExecContext(ctx, off)
		s.must(err)
		other, err := ask(ctx, conn, q, prepared)
		require.NoError(s.t, err, q.sql)
		_, err = conn.ExecContext(ctx, on)
		s.must(err)
		if other == answer {
			s.t.Logf("The twin answers as the driver did after %s: %s", off, q.sql)
			return true
		}
	}
	return false
}

// spoiltByPurge recognises a fault of MariaDB's own. If a cascade updates a row that was deleted and inserted again,
// the purge of that delete may mark an index on a virtual column as corrupt. Any client's read of it then fails.
func (s *sequence) spoiltByPurge(answer string) bool {
	const indexCorrupt = serverError + "1712"
	return s.mariaDB && answer == indexCorrupt && slices.ContainsFunc(s.tables, func(t *table) bool {
		return t.parent != nil && strings.Contains(t.create(), "VIRTUAL")
	})
}
