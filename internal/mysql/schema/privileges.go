package schema

import (
	"context"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// FullAccess returns all that a rollback can need of a table.
func FullAccess() []Access {
	return []Access{{Verb: Reading}, {Verb: OnInsert}, {Verb: OnUpdate}, {Verb: OnDelete}}
}

// Unrestricted reports whether the driver's own connections have FullAccess to a table.
func (g *Guard) Unrestricted(ctx context.Context, t *Table) (bool, error) {
	known := g.answersFor(t)
	err := g.askPrivileges(ctx, t, known)
	return known.unrestricted, err
}

// askPrivileges settles the usual case in one round trip.
func (g *Guard) askPrivileges(ctx context.Context, t *Table, known *answers) error {
	if known.asked {
		return nil
	}
	if err := g.Run(ctx); err != nil { // The errors below are then the probes' own.
		return err
	}
	var role string
	queries := []*sqlconn.Query{g.Catalog.server.Load().readRole(&role)}
	for _, a := range FullAccess() {
		queries = append(queries, a.explanation(t))
	}
	err := g.Run(ctx, queries...)
	if err != nil && !sqlconn.IsRejection(err) {
		return err
	}
	known.asked = true
	known.otherRole = role != t.role
	known.unrestricted = err == nil && !known.otherRole
	known.granted = map[string]bool{}
	return nil
}

// Missing returns the privileges on a table that the driver's own connections lack for some accesses.
func (g *Guard) Missing(ctx context.Context, t *Table, accesses ...Access) ([]string, error) {
	known := g.answersFor(t)
	if err := g.askPrivileges(ctx, t, known); err != nil || known.unrestricted {
		return nil, err
	}
	var missing []string
	for _, a := range accesses {
		query := a.explanation(t)
		if known.granted[string(query.SQL)] || slices.Contains(missing, string(a.Verb)) {
			continue
		}
		if err := g.Run(ctx); err != nil {
			return nil, err
		}
		var err error
		if known.otherRole {
			err = g.Catalog.Do(ctx, func(conn *sqlconn.Conn) error { return conn.Run(ctx, query) })
		} else {
			err = g.Run(ctx, query)
		}
		switch {
		case sqlconn.IsDenied(err):
			missing = append(missing, string(a.Verb))
		case err != nil:
			return nil, err
		default:
			known.granted[string(query.SQL)] = true
		}
	}
	return missing, nil
}

// Missing is Guard.Missing for a caller that holds no lock on the table.
func (c *Catalog) Missing(ctx context.Context, t *Table, accesses ...Access) (missing []string, err error) {
	err = c.Do(ctx, func(conn *sqlconn.Conn) (err error) {
		guard := c.Guard(conn)
		own := &watch{table: t, answers: answers{asked: true, granted: map[string]bool{}}}
		guard.watches[use{t.Name, true}] = own
		missing, err = guard.Missing(ctx, t, accesses...)
		return err
	})
	return missing, err
}

// Attempt returns the server's error if the guarded connection itself is denied an access.
func (g *Guard) Attempt(ctx context.Context, t *Table, a Access) error {
	known, query := g.answersFor(t), a.explanation(t)
	if known.granted[string(query.SQL)] {
		return nil
	}
	err := g.Run(ctx, query)
	if err == nil && known.asked && !known.otherRole {
		known.granted[string(query.SQL)] = true
	}
	return err
}
