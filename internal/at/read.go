package at

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/at/overlay"
	"github.com/seatamysql/seatamysql/internal/at/undecided"
	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/tm"
)

// read is one committed read. It implements undecided.Reader.
type read struct {
	*conn
	overlay.Read
	call    call
	session *sqlconn.Session
	view    int64
	xid     string
	names   []plan.Name // of its sources, with their databases

	function string   // a stored one that it calls
	behind   []string // further databases that it may read, through SQL views and stored functions

	attempts int
	leftTx   bool                        // it ran outside a Tx that was untouched, and still is
	hasRun   bool                        // the server has run it once
	awaited  []undecided.Branch          // those that a write of the transaction's may have built on
	buffers  bool                        // the connection is needed again before the application gets the rows
	tables   map[plan.Name]*schema.Table // in this attempt; nil for a name that cannot be read as one
}

// newRead returns nil if the statement turns out to read no rows.
func (c *conn) newRead(ctx context.Context, q call, p *plan.Statement) (*read, error) {
	session, current, err := c.sessionsOf(ctx, q)
	if err != nil {
		return nil, err
	}
	r := &read{
		conn: c, call: q, session: current, view: c.viewOf(ctx), xid: tm.XID(ctx),
		Read: overlay.Read{Select: p.Select(), Plan: p, Args: q.args, Session: current},
	}
	if c.tx != nil {
		r.xid = cmp.Or(c.tx.branch.XID, r.xid)
	}
	for _, source := range r.Sources {
		r.names = append(r.names, plan.Name{Schema: cmp.Or(source.Schema, session.Database), Name: source.Name.Name})
	}
	r.function, err = c.db.Catalog.StoredAmong(ctx, session.Database, p.Calls)
	if err != nil || r.function == "" && !slices.ContainsFunc(r.names, holdsData) {
		return nil, err
	}
	switch {
	case session != current:
		return nil, errPreparedElsewhere()
	case c.resource.Home() == "":
		return nil, refuseRead("the DSN names no database, so there is no undo_log to tell what is undecided; add one after the slash")
	case p.ReadsFoundRows:
		return nil, refuseRead("FOUND_ROWS() beside a table would describe the driver's own queries; select it alone")
	}
	return r, nil
}

func holdsData(name plan.Name) bool {
	return !slices.Contains([]string{"", "information_schema", "performance_schema", "mysql", "sys"}, strings.ToLower(name.Schema))
}

// XID implements undecided.Reader.
func (r *read) XID() string { return r.xid }

// Databases implements undecided.Reader.
func (r *read) Databases() []string {
	databases := []string{r.resource.stored(r.resource.Home())}
	for _, name := range slices.Concat(r.names, r.Plan.Calls) {
		name.Schema = cmp.Or(name.Schema, r.session.Database)
		if database := r.resource.stored(name.Schema); holdsData(name) && !slices.Contains(databases, database) {
			databases = append(databases, database)
		}
	}
	return append(databases, r.behind...)
}

// lookBehind finds the databases that the read may reach without naming them.
func (r *read) lookBehind(ctx context.Context) (err error) {
	if r.behind == nil && r.isOpaque() {
		r.behind, err = r.db.Catalog.Behind(ctx, r.Databases(), undolog.TableName("").Name)
	}
	return err
}

// isOpaque reports whether the read may go through an SQL view or a stored function.
func (r *read) isOpaque() bool {
	mayBeView := func(name plan.Name) bool {
		known := cmp.Or(r.tables[name], r.db.Known(name))
		return holdsData(name) && (known == nil || known.View)
	}
	return r.function != "" || slices.ContainsFunc(r.names, mayBeView)
}

// isRepeatable reports whether the read can be run again unnoticed. A stored function may assign a variable, even in a view.
func (r *read) isRepeatable() bool {
	hasEffect := func(name string) bool { return r.Names[name] }
	effects := []string{"get_lock", "release_lock", "release_all_locks", "last_insert_id", "nextval", "setval", "next"}
	return len(r.Plan.Variables) == 0 && !r.isOpaque() && !slices.ContainsFunc(effects, hasEffect)
}

// lookUp finds the definitions of the sources that match, and queues the checks that they still hold.
func (r *read) lookUp(ctx context.Context, matches func(plan.Name) bool) error {
	for i, name := range r.names {
		t, known := r.tables[name]
		if !known && holdsData(name) && matches(name) {
			var err error
			// The read itself will fail for a table that is not there, and may succeed for one that the account sees in part.
			t, err = r.db.TableToRead(ctx, name)
			const noSuchDatabase, invalidView = 1049, 1356
			unreadable := errors.Is(err, refusal.Err) || sqlconn.IsDenied(err) || sqlconn.IsError(err, sqlconn.ErrNoSuchTable, noSuchDatabase, invalidView)
			if err != nil && !unreadable {
				return err
			}
			r.tables[name] = t
		}
		if t != nil && !t.View && !t.Temporary {
			r.Read.Tables[i] = t
		}
	}
	return nil
}

// Tables implements undecided.Reader.
func (r *read) Tables(ctx context.Context) (tables []*schema.Table, opacity string, err error) {
	if err := r.lookUp(ctx, func(plan.Name) bool { return true }); err != nil {
		return nil, "", err
	}
	for name, t := range r.tables {
		switch {
		case t == nil:
			opacity = schema.Qualified(name) + " is not a table that the account can read whole"
		case t.View:
			opacity = t.SQL + " is a view"
		case !t.Temporary && !slices.Contains(tables, t):
			tables = append(tables, t)
		}
	}
	if r.function != "" {
		opacity = "it calls the stored function " + r.function
	}
	return tables, opacity, nil
}

// findSources starts an attempt, in a transaction that has been queued or begun.
func (r *read) findSources(ctx context.Context) error {
	r.tables, r.Read.Tables = map[plan.Name]*schema.Table{}, make([]*schema.Table, len(r.names))
	// The check of a known table rides with the first query. Any other name costs round trips, which are spent only if need be.
	err := r.lookUp(ctx, func(name plan.Name) bool {
		known := r.db.Known(name)
		return known == nil || known.Problem == nil
	})
	if err != nil {
		return err
	}
	if r.view != 0 {
		r.db.Queue(refuseReplica())
	}
	return r.lookBehind(ctx)
}

// hide finds what the read must not see in a snapshot. The rewrite is nil if that is nothing. It must follow findSources.
func (r *read) hide(ctx context.Context, snapshot *undecided.Snapshot) (*overlay.Rewrite, *undecided.Hidden, error) {
	if snapshot.View == 0 && r.isOpaque() { // The coordinator must tell what has been undecided since before the snapshot.
		return nil, nil, undecided.ErrNeedsCut
	}
	snapshot.Overlaps = r.answersAtOnce() && r.isRepeatable()
	hidden, err := snapshot.Hidden(ctx, r)
	err = cmp.Or(r.db.Run(ctx), err) // the checks, if no query has carried them
	if err == nil && r.isOpaque() {
		err = snapshot.VetUnseen(ctx, r.resource.pin.Server.ID)
	}
	if err == nil && r.mayHaveWrittenSince(snapshot) {
		err = r.vetPlainWrites(ctx, snapshot, hidden)
	}
	if err != nil || len(hidden.Branches) == 0 {
		return nil, hidden, err
	}
	own, err := r.ownChanges(snapshot, hidden)
	if err != nil {
		return nil, nil, err
	}
	rewrite, err := r.Hide(ctx, r.db.Conn, hidden.Changes, own)
	return rewrite, hidden, err
}

// refuseReplica fails on a server that may not have got all of a view's cut yet.
func refuseReplica() *sqlconn.Query {
	return sqlconn.Select("SELECT "+sqlconn.AsBinary("@@read_only")+" LIMIT 1", func(row rowimage.Row) error {
		if value := string(row[0]); value != "0" && value != "OFF" {
			return refuseRead("the server is read-only, and a replica may lag behind the view's moment; read from the primary")
		}
		return nil
	})
}

// ownChanges returns what the open transaction has written to the tables. It sees those rows as they are now.
func (r *read) ownChanges(snapshot *undecided.Snapshot, hidden *undecided.Hidden) (map[*schema.Table][]rowimage.Change, error) {
	if r.tx == nil {
		return nil, nil
	}
	var tables []*schema.Table
	for t, changes := range hidden.Changes {
		tables = append(tables, t)
		if r.tx.branch.XID == "" && len(r.tx.branch.Locks.Take) > 0 && r.tx.locksAny(t, changes) {
			return nil, overlay.Obstruct("under lock.Require the transaction has written a row of %s whose snapshot is undecided; begin again", t.SQL)
		}
	}
	return snapshot.OfTables(tables, r.tx.branch.Changes), nil
}

// locksAny reports whether the transaction has taken the lock of a row that the changes are about.
func (t *localTx) locksAny(table *schema.Table, changes []rowimage.Change) bool {
	for _, change := range changes {
		if table.Identity == nil || change.KeyLen != len(table.Identity.Columns) {
			return true
		}
		if slices.ContainsFunc(change.Edits, func(e rowimage.Edit) bool { return t.branch.wrote(lockkey.Row(table, e.Any()[:change.KeyLen])) }) {
			return true
		}
	}
	return false
}
