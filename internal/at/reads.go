package at

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/view"
)

// A committed read is a plain read that must not see undecided changes: one in a view, or under seataReads=committed.
// This file picks those out. committedread.go runs one, and docs/reads.md has the rules.

// readError is why a committed read gives no answer. It matches kind, without having that one's text.
type readError struct {
	kind error
	text string
}

func (e readError) Error() string { return "seata: " + e.text }
func (e readError) Unwrap() error { return e.kind }

func refuseRead(format string, args ...any) error {
	return readError{refusal.Err, fmt.Sprintf(format, args...)}
}

// asRefusedRead rewords the refusal of a statement that is in no global transaction.
func asRefusedRead(err error) error {
	reason, isRefusal := strings.CutPrefix(err.Error(), refusal.Err.Error()+": ")
	if !isRefusal {
		return err
	}
	return readError{err, "a view and seataReads=committed check this statement as a global transaction would: " + reason}
}

// viewOf returns the view that a statement under ctx is in, or zero.
func (c *conn) viewOf(ctx context.Context) int64 {
	if c.tx == nil {
		return view.ID(ctx)
	}
	return cmp.Or(view.ID(ctx), c.tx.view)
}

// mayQuery reports, without parsing, whether a text may hold a query of tables.
func (c *conn) mayQuery(query string) bool {
	switch verb := firstWord(query); {
	case c.isStacked(query) && mentions(query, "SELECT"):
		return true
	case verb.is("SET"):
		return mentions(query, "FROM")
	default:
		return verb.is("SELECT", "WITH", "TABLE", "VALUES", "DO", "")
	}
}

// hiddenQuery returns the word by which a text may return rows of tables from a query that the driver cannot rewrite, or "".
func hiddenQuery(query string) keyword {
	verb := firstWord(query)
	compound := verb.is("IF", "CASE", "LOOP", "WHILE", "REPEAT", "FOR", "DECLARE") || verb.is("BEGIN") && mentions(query, "ATOMIC") // MariaDB's
	if compound || verb.is("CALL", "EXECUTE", "HANDLER", "CHECKSUM") || showsBySubquery(query) {
		return verb
	}
	return ""
}

func showsBySubquery(query string) bool {
	if !firstWord(query).is("SHOW") {
		return false
	}
	opensQuery := func(text string) bool { return firstWord(text).is("SELECT", "WITH", "TABLE") }
	return slices.ContainsFunc(strings.Split(query, "(")[1:], opensQuery)
}

// readsData reports whether a statement is a plain query whose answer may depend on rows.
func readsData(p *plan.Statement) bool {
	return p.Kind == plan.Read && p.Select != nil && len(p.Reads)+len(p.Calls) > 0
}

// runInView runs a call in a view. It returns nil for one that neither reads nor writes rows.
func (c *conn) runInView(ctx context.Context, q call) (_ *outcome, err error) {
	defer c.recoverInto(&err)
	if c.managed(ctx) {
		return nil, refuseRead("a view cannot be used in a global transaction's Tx, or under lock.Require")
	}
	// A read-only transaction stops a stored function from writing. In the application's own, admit must.
	admit := c.admit
	if c.tx == nil {
		admit = c.parseOnly
	}
	plans, err := admit(ctx, q)
	if err != nil {
		return nil, asRefusedRead(err)
	}
	for _, p := range plans {
		if locksRows(p) || p.Kind == plan.Session && len(p.Reads)+len(p.Calls) > 0 {
			return nil, refuseRead("a view takes only plain reads; write, lock rows or SET from a query outside it")
		}
	}
	return c.runIfCommittedRead(ctx, q, plans)
}

// runOutsideBranch runs a call that has no xid under seataReads=committed. It returns nil for all but a plain read.
func (c *conn) runOutsideBranch(ctx context.Context, q call) (_ *outcome, err error) {
	defer c.recoverInto(&err)
	if verb := hiddenQuery(q.query); q.wantsRows && verb != "" {
		return nil, refuseRead("the rows of %s could show undecided changes; send the SELECT itself, or use a DSN without seataReads=committed", verb)
	}
	mayHideQuery := q.wantsRows && c.isStacked(q.query) && mentions(q.query, "CALL", "EXECUTE", "HANDLER", "CHECKSUM")
	if !mayHideQuery && !c.mayQuery(q.query) {
		return nil, nil //nolint:nilnil // see above
	}
	plans, err := c.parseOnly(ctx, q)
	switch {
	case err == nil:
		return c.runIfCommittedRead(ctx, q, plans)
	case mayHideQuery, q.wantsRows && mentions(q.query, "FROM", "TABLE"):
		return nil, asRefusedRead(err)
	}
	return nil, nil //nolint:nilnil // It is a script, or reads no table.
}

// parseOnly is admit without the checks that a branch needs.
func (c *conn) parseOnly(ctx context.Context, q call) ([]*plan.Statement, error) {
	session, _, err := c.sessionsOf(ctx, q)
	if err != nil {
		return nil, err
	}
	plans, err := c.parse(ctx, q, session)
	if err != nil || len(plans) == 0 {
		return nil, err
	}
	return plans, c.checkArguments(ctx, q, plans[0])
}

func (c *conn) runIfCommittedRead(ctx context.Context, q call, plans []*plan.Statement) (*outcome, error) {
	plans = withoutTrailingEmpty(plans)
	for _, p := range plans {
		switch {
		case p.Kind == plan.Session && len(p.Reads) > 0 && (q.wantsRows || len(plans) == 1):
			return nil, refuseRead("SET from a query could take undecided changes; use SELECT ... INTO")
		case q.wantsRows && showsBySubquery(p.Of(p.Span)):
			return nil, refuseRead("a subquery of SHOW could see undecided changes; run it in a SELECT of its own")
		case !readsData(p) || len(p.Markers) != len(q.args): // The plain driver says what is wrong with the arguments.
		case len(plans) == 1:
			return c.readCommitted(ctx, q, p)
		case q.wantsRows || c.viewOf(ctx) != 0:
			return nil, refuseRead("a read of committed data must be the only statement in its text; send it in a call of its own")
		}
	}
	return nil, nil //nolint:nilnil // It is for the plain driver.
}
