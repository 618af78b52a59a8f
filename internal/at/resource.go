package at

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/seatamysql/seatamysql/internal/at/javaundo"
	"github.com/seatamysql/seatamysql/internal/at/undecided"
	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// phaseTwoConnections is how many rollbacks run at once.
const phaseTwoConnections = 8

// Resource is what an endpoint's connections to one server share: the table definitions, and the driver's
// own connections, which never lead to another server. It is safe for concurrent use.
type Resource struct {
	*Endpoint
	Catalog *schema.Catalog

	pin          *sqlconn.Pin
	pool         *sqlconn.Pool[*schema.Guard]
	undecided    *undecided.Server
	earlyReaders earlyReaders
	undoTable    atomic.Pointer[schema.Table]
	javaClock    atomic.Pointer[javaundo.Clock]

	identities sync.Map      // *identity, by database
	seenMarks  sync.Map      // the ids of this server's marks, which outlast a TRUNCATE of undo_log here
	marking    chan struct{} // holds a token while an identity is read
	// wroteUnmarked says that the last branch ran on a server that could not be marked, being read-only.
	wroteUnmarked atomic.Bool
}

func (e *Endpoint) openResource(pin *sqlconn.Pin) (r *Resource, err error) {
	r = &Resource{Endpoint: e, pin: pin, marking: make(chan struct{}, 1)}
	log, err := undecided.NewLog()
	if err != nil {
		return nil, err
	}
	r.undecided = &undecided.Server{
		Log: log, Guests: new(undecided.Guests), Link: e.link, Home: r.stored(e.Home()), JavaZone: e.JavaZone, Stored: r.stored,
		Resources: r.idsForReader, Elsewhere: r.elsewhere,
	}
	r.earlyReaders.tables, err = lru.New[plan.Name, bool](knownTables)
	if err != nil {
		return nil, err
	}
	r.Catalog, err = schema.NewCatalog(e.config)
	if err != nil {
		return nil, err
	}
	r.pool, err = sqlconn.NewPool(e.config, phaseTwoConnections, r.Catalog.Guard)
	if err != nil {
		return nil, errors.Join(err, r.Catalog.Close())
	}
	r.Catalog.Pin(pin)
	r.pool.Pin(pin)
	return r, nil
}

// Close closes the driver's own connections to the server.
func (r *Resource) Close() error { return errors.Join(r.pool.Close(), r.Catalog.Close()) }

// stored returns a database's name in the one spelling that stands for all that the server accepts.
func (r *Resource) stored(database string) string {
	if r.pin.Server.FoldsCase {
		return strings.ToLower(database)
	}
	return database
}

func (r *Resource) isHome(database string) bool { return r.stored(database) == r.stored(r.Home()) }

// Ready fails if a branch could not store its undo row.
func (r *Resource) Ready(ctx context.Context) error {
	if err := r.loadUndoTable(ctx); err != nil {
		return err
	}
	return r.identifyForBranch(ctx) // now, while the statement holds no rows
}

func (r *Resource) loadUndoTable(ctx context.Context) error {
	if r.undoTable.Load() != nil {
		return nil
	}
	if r.Home() == "" {
		return refusal.New("the DSN names no database to hold undo_log; add one after the slash")
	}
	t, err := r.Catalog.Load(ctx, undolog.TableName(r.Home()))
	if err != nil {
		return undolog.Missing(r.Home(), err)
	}
	if err := undolog.Vet(ctx, r.Catalog, t); err != nil {
		return err
	}
	r.undoTable.Store(t)
	return nil
}
