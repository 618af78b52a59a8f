package capture

import (
	"slices"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// LikelyLocks returns the locks that a write by key will take if it changes all the rows that it names, or nil
// if they cannot be told from its text. It does no I/O. This is a guess: only the effect says what the locks are.
func LikelyLocks(g *schema.Guard, req *Request) []lockkey.Key {
	p := req.Plan
	if !p.Kind.Writes() || p.Ignore || len(p.Rows.Tables) != 1 {
		return nil
	}
	t := g.Known(newAttempt(g, req, namedRows).qualify(p.Rows.Tables[0].Name))
	if t == nil || t.Problem != nil || len(t.Functional) > 0 || locksValues(p, t) {
		return nil
	}
	return NamedRows(g, req)
}

// locksValues reports whether a write is likely to need locks on unique or referenced values, beside those on its rows.
func locksValues(p *plan.Statement, t *schema.Table) bool {
	if p.Kind != plan.Update {
		return len(t.Uniques) > 1 || !t.Identity.Exact() || len(t.Parents) > 0 || len(t.Referrers) > 0
	}
	var assigned []*schema.Column
	for _, assignment := range p.Assignments {
		assigned = append(assigned, t.Column(assignment.Name))
	}
	changesIndex := func(index *schema.Index) bool { return schema.Overlap(assigned, index.Columns) }
	changesParent := func(fk *schema.ForeignKey) bool { return schema.Overlap(assigned, t.Named(fk.ChildColumns)) }
	return slices.ContainsFunc(t.Uniques, changesIndex) || slices.ContainsFunc(t.Parents, changesParent)
}
