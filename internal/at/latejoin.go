package at

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A transaction that began without an xid may join a global one later, unless it has written. A SELECT can write too,
// through a stored function or a view. Only the server can tell, and asking it would slow down the many transactions
// that never join. So the texts are kept, and vetted at the join. Their metadata locks keep what they used as it was.

// maxPlainText bounds the bytes of the different texts that a transaction keeps.
const maxPlainText = 1 << 20

// plainRead is a statement that ran without an xid, and whose first word does not say that it writes.
type plainRead struct {
	query      string
	preparedIn *sqlconn.Session // nil if the server read it in the connection's session
	after      sessionChanges
}

// sessionChanges counts the statements after which a text may mean something else.
type sessionChanges struct{ database, dialect int }

// plainReads is those of one transaction.
type plainReads struct {
	kept       map[plainRead]bool
	size       int
	incomplete bool
	changes    sessionChanges
}

// keepPlainRead must be called before a call without an xid runs, unless it counts as a write anyway.
func (t *localTx) keepPlainRead(q call) {
	reads := &t.plainReads
	r := plainRead{query: q.query, after: reads.changes}
	if q.stmt != nil && q.stmt.origin != t.origin {
		r.preparedIn = q.stmt.origin.session
		reads.incomplete = reads.incomplete || r.preparedIn == nil
	}
	switch {
	case reads.incomplete, reads.kept[r]:
		return
	case reads.size+len(r.query) > maxPlainText:
		*reads = plainReads{incomplete: true}
		return
	case reads.kept == nil:
		reads.kept = map[plainRead]bool{}
	}
	reads.kept[r] = true
	reads.size += len(r.query)
}

// vetPast refuses a transaction that may have changed a row.
func (t *localTx) vetPast(ctx context.Context) error {
	if t.wroteWithoutImages || len(t.branch.Locks.Take) > 0 {
		return errWroteWithoutXID()
	}
	if t.plainReads.incomplete {
		return errDoubtfulPast("it has run more than the driver can check")
	}
	if len(t.plainReads.kept) == 0 {
		return nil
	}
	session, err := t.db.Session(ctx)
	if err != nil {
		return err
	}
	calls, sources := map[plan.Name]bool{}, map[plan.Name]bool{}
	for r := range t.plainReads.kept {
		if err := t.collectNames(r, session, calls, sources); err != nil {
			return err
		}
	}
	if len(calls) > 0 {
		_, err = t.db.Catalog.VetCalls(ctx, session.Database, slices.Collect(maps.Keys(calls)))
	}
	if err == nil {
		err = t.db.VetViewsElsewhere(ctx, slices.Collect(maps.Keys(sources)), session)
	}
	if errors.Is(err, refusal.Err) {
		return errDoubtfulPast(reasonOf(err))
	}
	return err
}

// collectNames adds the functions that a read has called, and the tables or views that it has used, with their databases.
func (t *localTx) collectNames(r plainRead, current *sqlconn.Session, calls, sources map[plan.Name]bool) error {
	session, now := cmp.Or(r.preparedIn, current), t.plainReads.changes
	if r.after.dialect != now.dialect && !readsAlikeInAllDialects(r.query) {
		return errDoubtfulPast("its SQL mode or character set may have changed since one of its statements")
	}
	plans, err := t.resource.plans.parse(r.query, session)
	if err != nil {
		return errDoubtfulPast(reasonOf(err))
	}
	collect := func(names []plan.Name, into map[plan.Name]bool) error {
		for _, name := range names {
			if name.Schema == "" && r.after.database != now.database {
				return errDoubtfulPast("it has run USE since it named " + name.Name)
			}
			name.Schema = cmp.Or(name.Schema, session.Database)
			if isOutsideASCII(name) && (!session.UTF8() || !current.UTF8()) {
				return errDoubtfulPast("it has used a name outside ASCII, and the connection is not in UTF-8")
			}
			into[name] = true
		}
		return nil
	}
	for _, p := range plans {
		if p.Kind.Writes() {
			return errWroteWithoutXID()
		}
		if err := cmp.Or(collect(p.Calls, calls), collect(p.Reads, sources)); err != nil {
			return err
		}
	}
	return nil
}

func readsAlikeInAllDialects(query string) bool {
	return schema.IsASCII(query) && !strings.ContainsAny(query, `"\`)
}

// reasonOf returns a refusal's cause, without its remedy.
func reasonOf(refused error) string {
	reason, _, _ := strings.Cut(strings.TrimPrefix(refused.Error(), refusal.Err.Error()+": "), "; ")
	return reason
}

func errWroteWithoutXID() error {
	return refusal.New("the local transaction has written without an xid, which cannot be undone; pass the context to BeginTx")
}

func errDoubtfulPast(reason string) error {
	return refusal.New("the local transaction may have written without an xid (%s), which could not be undone; pass the context to BeginTx", reason)
}
