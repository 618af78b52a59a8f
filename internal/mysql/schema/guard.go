package schema

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

const (
	// maxWatches bounds the tripwires, which are prepared statements, on one connection.
	maxWatches = 64
	// watchLife is how long a tripwire is trusted before the table is looked at again.
	watchLife = 30 * time.Second
)

var errStale = errors.New("seata: a table's definition changed during the statement")

// Guard is a connection that knows tables, and finds out in the same round trip as it uses one
// whether the table has been altered.
//
// For each table it keeps a tripwire: a prepared statement that opens the table, and that is valid
// only in the collation that the connection had for a moment when it was prepared. After any DDL on
// the table, a new trigger included, the server prepares the statement again, which fails and stops
// the rest of the batch. Once the tripwire has passed, the transaction holds the table's metadata lock.
//
// SHOW CREATE TABLE is compared as well where that is not enough: on a server that has not been seen
// to trip, and for a table with foreign keys, which change when their parent is renamed. So is the list
// of triggers on MariaDB, which overlooks a new one whose creator's clock was behind, as a replica's may be.
type Guard struct {
	*sqlconn.Conn
	Catalog *Catalog
	watches map[use]*watch
	locks   heldTables
	session sqlconn.Session // in which the watches were made
}

// use is one of the two ways in which a table is opened. Each has its own tripwire.
type use struct {
	name   plan.Name
	writes bool
}

type watch struct {
	table   *Table
	checks  []*sqlconn.Query
	wire    string
	expires time.Time
	answers answers
}

// renew extends an expired watch if another connection has had the same definition read lately, so that a table
// is read once in a watch's life, however many connections use it. The tripwire stays as it is, and still fails after DDL.
func (w *watch) renew() bool {
	expires := w.table.confirmed.Load().Add(watchLife)
	if w.checks == nil || time.Now().After(expires) {
		return false
	}
	w.expires = expires
	w.answers = answers{} // They are this connection's own.
	return true
}

// Guard returns conn with the catalog's knowledge.
func (c *Catalog) Guard(conn *sqlconn.Conn) *Guard {
	return &Guard{Conn: conn, Catalog: c, watches: map[use]*watch{}}
}

// Stale reports whether err may come from an altered table. If so, the next use of each table reads it anew.
func (g *Guard) Stale(err error) bool {
	stale := errors.Is(err, errStale) || sqlconn.IsError(err, sqlconn.ErrWrongCollation, sqlconn.ErrNoSuchPrepared)
	if stale || sqlconn.IsError(err, sqlconn.ErrNoSuchTable) {
		clear(g.watches)
	}
	return stale
}

// Forget makes the next use of each table read it anew.
func (g *Guard) Forget() { clear(g.watches) }

// Known returns the definition that was last seen, or nil. It may be out of date.
func (g *Guard) Known(name plan.Name) *Table {
	if w := cmp.Or(g.watches[use{name, true}], g.watches[use{name, false}]); w != nil {
		return w.table
	}
	return nil
}

// Table returns a table's definition. If that is out of date, the next Run fails with an error that Stale recognises.
// It must be called inside a transaction.
func (g *Guard) Table(ctx context.Context, name plan.Name) (*Table, error) {
	return g.table(ctx, name, true)
}

// TableToRead is Table for a table that is only read or share-locked. It needs no privilege but SELECT,
// and works in a read-only transaction and on a read-only server.
func (g *Guard) TableToRead(ctx context.Context, name plan.Name) (*Table, error) {
	return g.table(ctx, name, false)
}

func (g *Guard) table(ctx context.Context, name plan.Name, writes bool) (*Table, error) {
	session, err := g.Session(ctx)
	if err != nil {
		return nil, err
	}
	if *session != g.session {
		clear(g.watches)
		g.session = *session
	}
	w := g.watches[use{name, writes}]
	if w == nil || time.Now().After(w.expires) && !w.renew() {
		old := w
		w, err = g.watch(ctx, name, writes)
		if err != nil {
			return nil, err
		}
		if old == nil || old.table != w.table {
			// MySQL prepares a statement again after ALTER TABLE, but its markers keep the types of the old columns.
			g.ForgetStatements()
		}
	}
	g.queueChecks(w)
	return w.table, nil
}

func staleUnless(same bool) error {
	if same {
		return nil
	}
	return errStale
}

func (g *Guard) watch(ctx context.Context, name plan.Name, writes bool) (*watch, error) {
	table := Qualified(name)
	if !g.session.UTF8() && !IsASCII(table) {
		return nil, errNames(table, g.session.Charset)
	}
	w := &watch{expires: time.Now().Add(watchLife)}
	if old := g.watches[use{name, writes}]; old != nil {
		w.wire = old.wire
	} else if len(g.watches) < maxWatches {
		w.wire = "_seata_table" + strconv.Itoa(len(g.watches))
	} else if err := g.Run(ctx); err != nil { // queued checks use the names that are about to be reused
		return nil, err
	} else {
		clear(g.watches)
		w.wire = "_seata_table0"
	}
	seen, err := g.open(ctx, w.wire, name, writes)
	if writes && sqlconn.IsDenied(err) { // The caller finds out which privilege is missing, if it needs one.
		seen, err = g.open(ctx, w.wire, name, false)
	}
	if err != nil {
		return nil, g.explainDenial(ctx, table, err)
	}
	if strings.HasPrefix(seen.definition, "CREATE TEMPORARY") {
		return &watch{table: &Table{Name: name, SQL: table, Temporary: true, Problem: refusal.New("%s is a temporary table, which phase two cannot reach; use an ordinary one", table)}}, nil
	}
	w.table, err = g.Catalog.Load(ctx, name)
	if sqlconn.IsDenied(err) {
		return nil, refusal.New("the driver's own connections cannot use %s, as they have only the account's default roles;"+
			" use SET DEFAULT ROLE, or GRANT SELECT, INSERT, UPDATE, DELETE ON %s TO the user", table, table)
	}
	if err != nil {
		return nil, err
	}
	if !g.session.UTF8() && !w.table.ASCII {
		return nil, errNames(table, g.session.Charset)
	}
	if seen.armed && w.table.Problem == nil {
		w.checks = []*sqlconn.Query{sqlconn.Text("EXECUTE " + rowimage.Quote(w.wire))}
		if len(w.table.Parents) > 0 || !g.Catalog.trips(ctx, name.Schema) {
			w.checks = append(w.checks, showCreate(table, func(now string) error { return staleUnless(now == seen.definition) }))
		}
		if writes && g.session.MariaDB {
			w.checks = append(w.checks, sumTriggers(name, func(now string) error { return staleUnless(now == seen.triggers) }))
		}
	} else {
		w.expires = time.Time{}
	}
	g.watches[use{name, writes}] = w
	return w, nil
}

// sighting is a table as the guarded connection saw it when it took the metadata lock.
type sighting struct {
	armed                bool
	definition, triggers string
}

// open arms a table's tripwire, and takes its metadata lock.
func (g *Guard) open(ctx context.Context, wire string, name plan.Name, writes bool) (seen sighting, err error) {
	table := Qualified(name)
	open := opening(table)
	if !writes {
		open = "(SELECT 1 FROM " + table + " WHERE 0)"
	}
	seen.armed, err = g.arm(ctx, wire, open)
	if err != nil {
		return seen, err
	}
	queries := []*sqlconn.Query{sqlconn.Text("DO " + open), showCreate(table, keep(&seen.definition))}
	if g.session.MariaDB {
		queries = append(queries, sumTriggers(name, keep(&seen.triggers)))
	}
	err = g.Run(ctx, queries...)
	return seen, err
}

// explainDenial names the grant that the driver needs. An account with no privilege on the table keeps the server's error.
func (g *Guard) explainDenial(ctx context.Context, table string, err error) error {
	if !sqlconn.IsDenied(err) {
		return err
	}
	for _, query := range []*sqlconn.Query{sqlconn.Text("DO (SELECT 1 FROM " + table + " WHERE 0)"), showCreate(table, keep(new(string)))} {
		switch other := g.Run(ctx, query); {
		case other == nil:
			return refusal.New("the account may not read all of %s, as the driver must; run GRANT SELECT ON %s TO the user", table, table)
		case !sqlconn.IsDenied(other):
			return other
		}
	}
	return err
}

func opening(table string) string { return "(SELECT 1 FROM " + table + " WHERE 0 FOR UPDATE)" }

// trips reports whether the server fails a tripwire, and goes on failing it, once its table is altered.
// It tries that once, on a temporary table. The answer is no for a user who may not create one.
func (c *Catalog) trips(ctx context.Context, database string) bool {
	if known := c.tripsKnown.Load(); known != nil {
		return *known
	}
	const wire = "_seata_probe"
	table, trips := Qualified(plan.Name{Schema: database, Name: wire}), false
	err := c.pool.Do(ctx, func(conn *sqlconn.Conn) error {
		if err := conn.Exec(ctx, "CREATE TEMPORARY TABLE "+table+" (a INT PRIMARY KEY)"); err != nil {
			return err
		}
		if armed, err := c.Guard(conn).arm(ctx, wire, opening(table)); err != nil || !armed {
			return cmp.Or(err, conn.Close())
		}
		if err := conn.Exec(ctx, "EXECUTE "+wire, "ALTER TABLE "+table+" ADD b INT"); err != nil {
			return err
		}
		tripped := func() bool { return sqlconn.IsError(conn.Exec(ctx, "EXECUTE "+wire), sqlconn.ErrWrongCollation) }
		trips = tripped()
		trips = trips && tripped()
		return conn.Exec(ctx, "DROP TEMPORARY TABLE "+table, "DEALLOCATE PREPARE "+wire)
	})
	if err == nil || sqlconn.IsError(err) {
		c.tripsKnown.Store(&trips)
	}
	return trips
}

// arm prepares a tripwire. Where that is impossible, the table is read anew for each statement.
func (g *Guard) arm(ctx context.Context, wire, open string) (armed bool, err error) {
	if g.session.ConnectionCharset == "binary" {
		return false, nil
	}
	if err := g.Run(ctx); err != nil { // so that the only error below is PREPARE's
		return false, err
	}
	if allowed, err := g.MayPrepareAs(ctx, wire); err != nil || !allowed {
		return false, err
	}
	const restore = "SET collation_connection=@_seata_collation"
	// The string is not empty: EMPTY_STRING_IS_NULL would make it a NULL, which is binary in every session.
	text := rowimage.AppendString(nil, "binary", []byte("DO 'x' COLLATE `binary`,"+open))
	err = g.Exec(ctx, "SET @_seata_collation=@@collation_connection, @_seata_wire="+string(text)+", collation_connection='binary'", "PREPARE "+wire+" FROM @_seata_wire", restore)
	if err == nil {
		return true, nil
	}
	if !sqlconn.IsError(err) || g.Exec(ctx, restore) != nil {
		_ = g.Close() // its collation is unknown
		return false, err
	}
	// Any other error must reach the caller: after a deadlock, for one, the transaction is gone.
	const unknownCommand, notSupported, tooManyPrepared = 1047, 1235, 1461
	if sqlconn.IsError(err, unknownCommand, notSupported, tooManyPrepared, sqlconn.ErrSyntax, sqlconn.ErrNotPreparable, sqlconn.ErrWrongCollation) {
		return false, nil
	}
	return false, err
}

func errNames(table, charset string) error {
	return refusal.New("%s has names outside ASCII, and the connection's character set is %s; use charset=utf8mb4", table, charset)
}
