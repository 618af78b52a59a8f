package schema

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// To explain a write, the server checks its privileges and opens every table that it could reach, and changes nothing.
// The probes run on the guarded connection, which holds the table's metadata lock. Any other could be
// queued behind an ALTER TABLE that waits for that very lock.

// Reading is the Verb of an Access that reads rows.
const Reading Event = "SELECT"

// Access is one way of using a table.
type Access struct {
	Verb    Event
	Columns []*Column // nil stands for all
}

// explanation returns a query that needs what the access needs.
func (a Access) explanation(t *Table) *sqlconn.Query {
	columns := a.Columns
	if a.Verb != Reading {
		columns = slices.DeleteFunc(slices.Clone(columns), func(c *Column) bool { return c.Generated })
	}
	if len(columns) == 0 && a.Verb == Reading {
		columns = t.Columns
	} else if len(columns) == 0 {
		columns = t.Writable()
	}
	var names, assignments []string
	for _, c := range columns {
		if slices.Contains(names, c.SQL) { // An upsert may assign a column twice, which SIMULTANEOUS_ASSIGNMENT forbids an UPDATE.
			continue
		}
		names = append(names, c.SQL)
		assignments = append(assignments, c.SQL+"=NULL")
	}
	list := strings.Join(names, ",")
	var sql string
	switch a.Verb {
	case Reading:
		sql = "SELECT " + list + " FROM " + t.SQL + " WHERE 0"
	case OnInsert:
		sql = "INSERT INTO " + t.SQL + "(" + list + ") SELECT NULL" + strings.Repeat(",NULL", len(names)-1) + " FROM DUAL WHERE 0"
	case OnUpdate:
		sql = "UPDATE " + t.SQL + " SET " + strings.Join(assignments, ",") + " WHERE 0 LIMIT 1"
	case OnDelete:
		sql = "DELETE FROM " + t.SQL + " WHERE 0 LIMIT 1"
	}
	return &sqlconn.Query{SQL: []byte("EXPLAIN " + sql), Buffer: new(sqlconn.Buffer)}
}

// answers is what probes have found out about a table. It lasts as long as the table's tripwire.
type answers struct {
	asked        bool            // the fields below are set
	otherRole    bool            // the connection's privileges are not those of the driver's own connections
	unrestricted bool            // the account has every privilege that a rollback can need
	granted      map[string]bool // by the probe's text
	opened       map[probe]int
	hidesTrigger map[Event]bool
	firesTrigger map[Event]bool   // in a rehearsal
	unreferenced bool             // a rehearsal has shown that no foreign key refers to the table
	reached      map[Event]extent // the visible tables that a write cascades into
	mirrors      []string         // triggers that only keep a copy
	missed       bool             // an UPDATE has named a key that no row had
}

// probe names a count of the tables that a write opens.
type probe struct {
	event       Event
	foreignKeys bool
}

func (g *Guard) answersFor(t *Table) *answers {
	for _, writes := range []bool{true, false} {
		if w := g.watches[use{t.Name, writes}]; w != nil && w.table == t {
			return &w.answers
		}
	}
	for _, w := range g.watches { // The statement may spell the name in another case.
		if w.table == t {
			return &w.answers
		}
	}
	return new(answers)
}

// NoteMiss records that an UPDATE has named a key that no row of the table had.
func (g *Guard) NoteMiss(t *Table) { g.answersFor(t).missed = true }

// HasMissed reports whether that has happened lately on this connection.
func (g *Guard) HasMissed(t *Table) bool { return g.answersFor(t).missed }

// opensMoreThan reports whether a write opens more tables than expected, with or without those of foreign keys.
func (g *Guard) opensMoreThan(ctx context.Context, t *Table, a Access, foreignKeys bool, expected int) (bool, error) {
	known, p := g.answersFor(t), probe{a.Verb, foreignKeys}
	if opened, ok := known.opened[p]; ok {
		return opened > expected, nil
	}
	if err := g.Run(ctx); err != nil { // The errors below are then the probe's own.
		return false, err
	}
	const attempts = 4 // With a cold cache the server opens its dictionary too.
	opened := expected + 1
	for i := 0; i < attempts && opened > expected; i++ {
		var err error
		opened, err = g.count(ctx, "'Table_open_cache_hits','Table_open_cache_misses'", a.explanation(t), foreignKeys)
		switch {
		case sqlconn.IsDenied(err): // The account cannot make this write.
			return false, nil
		case sqlconn.IsError(err, sqlconn.ErrNoSuchTable): // It is not t, which is locked.
			return true, nil
		case err != nil:
			return false, err
		}
	}
	if known.opened == nil {
		known.opened = map[probe]int{}
	}
	known.opened[p] = opened
	return opened > expected, nil
}

// count returns by how much an explanation raises some of the session's counters of opened tables.
func (g *Guard) count(ctx context.Context, counters string, explanation *sqlconn.Query, foreignKeys bool) (opened int, err error) {
	session, err := g.Session(ctx)
	if err != nil {
		return 0, err
	}
	queries := []*sqlconn.Query{addCounters(counters, &opened, -1), explanation, addCounters(counters, &opened, 1)}
	if session.ForeignKeyChecks == foreignKeys {
		err = g.Run(ctx, queries...)
		return opened, err
	}
	const toggle = "SET foreign_key_checks="
	restore := toggle + strconv.FormatBool(session.ForeignKeyChecks)
	err = g.Run(ctx, slices.Concat([]*sqlconn.Query{sqlconn.Text(toggle + strconv.FormatBool(foreignKeys))}, queries, []*sqlconn.Query{sqlconn.Text(restore)})...)
	if err != nil && g.Exec(ctx, restore) != nil {
		_ = g.Close() // The application must not get it back with another setting.
	}
	return opened, err
}

// addCounters returns a query that adds some of the session's status counters to a total, or subtracts them.
func addCounters(names string, total *int, sign int) *sqlconn.Query {
	return sqlconn.Select("SHOW SESSION STATUS WHERE Variable_name IN ("+names+")", func(row rowimage.Row) error {
		n, err := strconv.Atoi(string(row[1]))
		*total += sign * n
		return err
	})
}
