package at

import (
	"cmp"
	"context"
	"database/sql"

	"slices"
	"strings"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/seatamysql/seatamysql/internal/at/undecided"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// At REPEATABLE READ the server takes a transaction's snapshot when a statement first reads without locking. That need not
// be a committed read: it can be a subquery of a locking read, a stored function, a trigger or SHOW. This file follows
// the other statements under seataReads=committed, so that the reads can make sense of such a snapshot (undecided/older.go).

const (
	// helpFor bounds a step that only saves a read from failing.
	helpFor = 10 * time.Second
	// holdWait is shorter, as it delays a statement that could do without the coordinator.
	holdWait = 5 * time.Second
	// knownTables is how many tables earlyReaders remembers.
	knownTables = 1024
)

// serverTx is what committed reads know of the server's open transaction, whether or not that is a Tx.
type serverTx struct {
	past      undecided.Past
	triedHold bool // it has asked for past.Hold, which it does once
	begun     bool // by a statement
	wrote     bool // it may have, without an xid
}

// earlyReaders knows which tables make a write or a locking read take the snapshot. It is safe for concurrent use.
type earlyReaders struct {
	tables *lru.Cache[plan.Name, bool]
	// suspectAll is set once a statement has taken a snapshot unforeseen, as through a trigger that the account cannot see.
	suspectAll atomic.Bool
}

// followSnapshot must be called before each statement under seataReads=committed.
func (c *conn) followSnapshot(ctx context.Context, q call) {
	verb, stacked := firstWord(q.query), c.isStacked(q.query)
	if !stacked && endsTransaction(verb, q.query) {
		c.forgetServerTx()
		c.serverTx.begun = verb.is("BEGIN", "START") || mentions(q.query, "CHAIN") && !mentions(q.query, "NO")
		if mentions(q.query, "SNAPSHOT") {
			c.holdCleanUp(ctx)
		}
		return
	}
	if stacked && mentions(q.query, "BEGIN", "START") {
		c.serverTx.begun = true
	}
	setsAutocommit := (stacked || verb.is("SET")) && mentions(q.query, "AUTOCOMMIT")
	if stacked || setsAutocommit || !neverCommits(verb) {
		c.serverTx.past.Continues = false
	}
	if c.needsHold(ctx, q) {
		c.holdCleanUp(ctx)
	}
	c.sawAutocommit = c.sawAutocommit && !setsAutocommit
}

func neverCommits(verb keyword) bool {
	return verb.is("SELECT", "WITH", "TABLE", "VALUES", "DO", "SHOW", "INSERT", "UPDATE", "DELETE", "REPLACE",
		"SET", "USE", "SAVEPOINT", "RELEASE", "ROLLBACK")
}

// needsHold reports whether a call may be the one that takes the snapshot of an open transaction.
func (c *conn) needsHold(ctx context.Context, q call) bool {
	begun := c.tx != nil || c.serverTx.begun
	if !begun && c.sawAutocommit || c.serverTx.past.Look != nil || c.serverTx.triedHold || readsNoTable(q.query) {
		return false
	}
	session, err := c.db.Session(ctx)
	if err != nil { // The statement itself will say that the connection is broken.
		return false
	}
	c.sawAutocommit = session.Autocommit
	return (begun || !session.Autocommit) && c.mayKeepSnapshot(session) && c.mayTakeSnapshot(ctx, q, session)
}

// readsNoTable includes the statements that describe the previous one, which a query of the driver's must not precede.
func readsNoTable(query string) bool {
	verb := firstWord(query)
	return verb.is("GET", "USE", "SAVEPOINT", "RELEASE", "ROLLBACK") ||
		verb.is("SHOW") && mentions(query, "WARNINGS", "ERRORS") || verb.is("SET") && !strings.Contains(query, "(")
}

// noteTransaction must be called before a statement without an xid is sent.
func (c *conn) noteTransaction(query string, verb keyword, stacked bool) {
	switch {
	case stacked:
		c.serverTx.wrote = true
	case verb.is("COMMIT", "ROLLBACK"):
		if endsTransaction(verb, query) && !mentions(query, "CHAIN") {
			c.inferredLevel = sql.LevelDefault
		}
	case !verb.is("SELECT", "SHOW", "SET", "USE", "SAVEPOINT", "RELEASE", "DO") && !endsTransaction(verb, query):
		c.serverTx.wrote = true
	}
}

func endsTransaction(verb keyword, query string) bool {
	switch {
	case verb.is("ROLLBACK"):
		return !mentions(query, "TO")
	case verb.is("BEGIN"):
		return !mentions(query, "ATOMIC")
	}
	return verb.is("COMMIT") || verb.is("START") && mentions(query, "TRANSACTION")
}

// mayTakeSnapshot reports whether a call that is no committed read may read without locking.
// A wrong yes costs a view. After a wrong no, a read fails if it cannot tell what to hide.
func (c *conn) mayTakeSnapshot(ctx context.Context, q call, session *sqlconn.Session) bool {
	plans, err := c.resource.plans.parse(q.query, session)
	if err != nil || len(withoutTrailingEmpty(plans)) != 1 {
		return true
	}
	p := plans[0]
	qualified := func(name plan.Name) plan.Name {
		return plan.Name{Schema: cmp.Or(name.Schema, session.Database), Name: name.Name}
	}
	if p.Kind == plan.Read && p.Select != nil {
		isData := func(name plan.Name) bool { return holdsData(qualified(name)) }
		return len(p.Reads) > 0 && !slices.ContainsFunc(p.Reads, isData)
	}
	if !locksRows(p) {
		return p.Kind == plan.Read || len(p.Reads)+len(p.Calls) > 0
	}
	if len(p.Calls)+len(p.Subqueries) > 0 || c.resource.earlyReaders.suspectAll.Load() {
		return true
	}
	return slices.ContainsFunc(p.Reads, func(name plan.Name) bool { return c.resource.runsHiddenQueries(ctx, qualified(name)) })
}

// runsHiddenQueries reports whether a name was an SQL view's, or a table's with triggers, when it was first used.
func (r *Resource) runsHiddenQueries(ctx context.Context, name plan.Name) bool {
	runs, known := r.earlyReaders.tables.Get(name)
	if known {
		return runs
	}
	ctx, cancel := context.WithTimeout(ctx, helpFor)
	defer cancel()
	t, err := r.Catalog.Load(ctx, name)
	runs = err != nil || t.View || len(t.Triggers) > 0
	r.earlyReaders.tables.Add(name, runs)
	return runs
}

// holdCleanUp opens a view until the transaction's first committed read, or its end.
func (c *conn) holdCleanUp(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, holdWait)
	defer cancel()
	c.serverTx.triedHold = true
	c.serverTx.past.Hold, _ = c.resource.link.OpenView(ctx) // A statement that is no read works without the coordinator.
}

// noteLook records the list that a read has made of the transaction's snapshot.
func (c *conn) noteLook(snapshot *undecided.Snapshot) {
	if !snapshot.IsClassified() {
		return
	}
	if unforeseen := c.serverTx.past.Look == nil && !c.serverTx.triedHold; unforeseen && snapshot.IsSurelyOld() {
		c.resource.earlyReaders.suspectAll.Store(true)
	}
	c.releaseHold()
	c.serverTx.past = undecided.Past{Look: snapshot, Continues: true}
}

func (c *conn) forgetServerTx() {
	c.releaseHold()
	c.serverTx = serverTx{}
}

func (c *conn) releaseHold() {
	if hold := c.serverTx.past.Hold; hold != 0 {
		c.resource.link.CloseView(hold)
	}
}

// elsewhere lends one of the driver's own connections, for a moment. They may all be busy with rollbacks that wait for the caller.
func (r *Resource) elsewhere(ctx context.Context, use func(context.Context, *schema.Guard) error) error {
	ctx, cancel := context.WithTimeout(ctx, helpFor)
	defer cancel()
	return r.pool.Do(ctx, func(g *schema.Guard) error { return use(ctx, g) })
}
