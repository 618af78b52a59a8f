package at

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/lineage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

const (
	// markedLife is how long a server's mark is trusted. It is shorter than the idle time of the pool, which thus
	// keeps a way to a server that the application still writes to, after the address has moved on.
	markedLife = 20 * time.Second
	// unmarkedLife is how soon a database without a mark is looked at again.
	unmarkedLife = time.Second
	// refreshFor bounds the wait for a mark that has been read before.
	refreshFor = time.Second
)

// purpose says why a database's identity is wanted. A reader must not write a mark, since it may be on a replica.
type purpose bool

const (
	toRead  purpose = false
	toWrite purpose = true
)

// identity is what a database on one server says about itself.
type identity struct {
	data   string   // the origin of its branches, as their application data
	shared []string // the resource ids under which other clients lock its rows
	marked bool

	purpose purpose
	expires time.Time
	moves   int // of the address, when it was read
}

// identify returns a database's identity. For a writer it marks the server, if that has not been done and can be.
func (r *Resource) identify(ctx context.Context, database string, p purpose) (*identity, error) {
	database = r.stored(database)
	if known, valid := r.knownIdentity(database, p); valid {
		return known, nil
	}
	select {
	case r.marking <- struct{}{}:
		defer func() { <-r.marking }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	known, valid := r.knownIdentity(database, p)
	if valid {
		return known, nil
	}
	// A mark seldom changes, so work goes on under the old one if the pool is busy or the server is full.
	dispensable := known != nil && known.marked
	if dispensable {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, refreshFor)
		defer cancel()
	}
	moves := r.servers.Moves()
	marks, readable, err := r.readMarks(ctx, database, p)
	var now identity
	switch {
	case err == nil:
		now = r.identityFrom(marks, database)
		if readable && len(marks) == 0 && p == toRead { // the first writer may come at any moment
			now.expires = time.Time{}
		}
	case dispensable && !r.pin.Lost():
		now = *known
		now.expires = time.Now().Add(markedLife)
	default:
		return nil, fmt.Errorf("seata: reading or writing the server's mark in undo_log: %w", err)
	}
	now.purpose, now.moves = p, moves
	r.identities.Store(database, &now)
	return &now, nil
}

// identifyForBranch is identify for a branch, which cannot wait for the next look at a server that has just become writable.
func (r *Resource) identifyForBranch(ctx context.Context) error {
	home := r.stored(r.Home())
	if known, _ := r.knownIdentity(home, toWrite); known != nil && !known.marked {
		r.identities.CompareAndDelete(home, known)
	}
	_, err := r.identify(ctx, home, toWrite)
	return err
}

func (r *Resource) knownIdentity(database string, p purpose) (known *identity, valid bool) {
	value, _ := r.identities.Load(database)
	known, _ = value.(*identity)
	if known == nil || p == toWrite && known.purpose == toRead {
		return known, false
	}
	return known, time.Now().Before(known.expires) && known.moves == r.servers.Moves()
}

// readMarks returns a database's marks. For a writer on a writable server they include the server's own,
// and show it as the heir of the servers that this process has seen at its address before.
func (r *Resource) readMarks(ctx context.Context, database string, p purpose) (marks lineage.Marks, readable bool, err error) {
	own := r.ownMark(database)
	err = r.pool.Do(ctx, func(g *schema.Guard) (err error) {
		marks, err = lineage.Read(ctx, g.Conn, database)
		if err != nil {
			return unlessUnmarkable(err)
		}
		readable = true
		if p == toRead {
			return nil
		}
		predecessors, current := r.servers.Predecessors(own.Server)
		if _, marked := marks.Of(own.Server, database); marked && !current {
			return nil // a server that has been left behind must not claim a new term
		}
		if readOnly, err := g.ReadOnly(ctx); err != nil || readOnly {
			return err
		}
		marks, err = lineage.Establish(ctx, g.Conn, marks, own, predecessors)
		if err != nil && unlessUnmarkable(err) == nil {
			return g.Exec(ctx, "ROLLBACK")
		}
		return err
	})
	return marks, readable, err
}

// unlessUnmarkable drops the errors of an account, a database or a server that is not meant to run branches.
// It may still take locks, and a branch gets the same error for its own undo row.
func unlessUnmarkable(err error) error {
	const databaseDenied, noSuchDatabase, columnDenied, optionPrevents, readOnlyTransaction, readOnlyMode = 1044, 1049, 1143, 1290, 1792, 1836
	if sqlconn.IsError(err, sqlconn.ErrNoSuchTable, sqlconn.ErrNoSuchColumn, sqlconn.ErrTableDenied,
		databaseDenied, noSuchDatabase, columnDenied, optionPrevents, readOnlyTransaction, readOnlyMode) {
		return nil
	}
	return err
}

// ownMark returns the mark that this process would leave in a database that has none.
func (r *Resource) ownMark(database string) lineage.Mark {
	id := r.Resource(database)
	if r.isHome(database) && r.NamesResource() {
		id = r.id
	}
	return lineage.Mark{Server: r.pin.Server.ID, Name: r.pin.Server.Name, Database: database, Resource: id}
}

func (r *Resource) identityFrom(marks lineage.Marks, database string) identity {
	own, marked := marks.Of(r.pin.Server.ID, database)
	if marked {
		r.seenMarks.Store(own.ID, true)
		return identity{data: own.Origin().Data(), shared: []string{own.Resource}, marked: true, expires: time.Now().Add(markedLife)}
	}
	// A replica's rows are locked by its primary's clients.
	unmarked := identity{data: r.ownMark(database).Origin().Data(), expires: time.Now().Add(unmarkedLife)}
	for _, m := range marks {
		if m.Database == database && m.Heir == "" {
			unmarked.shared = append(unmarked.shared, m.Resource)
		}
	}
	return unmarked
}

// lockIDs returns the resource ids under which a database's rows must be locked.
//
// First comes the id in the server's mark, where all clients of this release meet, however they reach the database.
// Then comes the one that follows from the DSN, which is all that Java's clients and the first release's know.
// The two are the same unless the database goes by several names.
func (r *Resource) lockIDs(ctx context.Context, database string, p purpose) ([]string, error) {
	known, err := r.identify(ctx, database, p)
	if err != nil {
		return nil, err
	}
	ids := slices.Clone(known.shared)
	if len(ids) == 0 && !r.isHome(database) && r.Home() != "" {
		// Without access to that database's undo_log, the best guess is that it is named like ours.
		home, err := r.identify(ctx, r.Home(), toRead)
		if err != nil {
			return nil, err
		}
		for _, id := range home.shared {
			if server, found := strings.CutSuffix(id, "/"+r.stored(r.Home())); found {
				ids = append(ids, server+"/"+strings.ReplaceAll(database, ",", "%2C"))
			}
		}
	}
	ids = moveToEnd(ids, r.Resource(database))
	if r.isHome(database) {
		ids = moveToEnd(ids, r.id)
	}
	return ids, nil
}

// idsForReader is lockIDs for a committed read, which has just seen for itself whether the database has a mark.
func (r *Resource) idsForReader(ctx context.Context, database string, unmarked bool) ([]string, error) {
	switch {
	case !unmarked:
		return r.lockIDs(ctx, database, toRead)
	case r.isHome(database):
		return []string{r.id}, nil
	}
	return []string{r.Resource(database)}, nil
}

func moveToEnd(list []string, item string) []string {
	return append(slices.DeleteFunc(list, func(other string) bool { return other == item }), item)
}
