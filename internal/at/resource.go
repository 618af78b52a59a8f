package at

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/go-sql-driver/mysql"

	"github.com/seatamysql/seatamysql/internal/at/javaundo"
	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/dsn"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// phaseTwoConnections is how many rollbacks run at once.
const phaseTwoConnections = 8

// Resource is what all connections to one database share: the coordinator's client, the table
// definitions, and the worker for phase two. It is safe for concurrent use.
type Resource struct {
	*dsn.Settings
	Catalog *schema.Catalog
	Heat    *Heat

	id        string
	config    *mysql.Config // Settings.MySQL, with multiStatements if the driver batches
	plans     *planCache
	link      *tclink.Client
	pool      *sqlconn.Pool[*schema.Guard]
	encoder   *undolog.Encoder
	undoTable atomic.Pointer[schema.Table]
	javaClock atomic.Pointer[javaundo.Clock]
	home      *undolog.Worker

	mu    sync.Mutex
	stops map[string]func() // by database
}

// Open connects to the coordinator in the background and offers it the database's phase two.
func Open(settings *dsn.Settings, config *mysql.Config) (r *Resource, err error) {
	r = &Resource{Settings: settings, Heat: NewHeat(), config: config, id: settings.Resource(config.DBName), stops: map[string]func(){}}
	if r.plans, err = newPlanCache(); err != nil {
		return nil, err
	}
	if r.encoder, err = undolog.NewEncoder(); err != nil {
		return nil, err
	}
	if r.Catalog, err = schema.NewCatalog(config); err != nil {
		return nil, err
	}
	if r.pool, err = sqlconn.NewPool(config, phaseTwoConnections, r.Catalog.Guard); err != nil {
		return nil, errors.Join(err, r.Catalog.Close())
	}
	if r.link, err = tclink.New(settings.Coordinator); err != nil {
		return nil, errors.Join(err, r.Catalog.Close(), r.pool.Close())
	}
	if config.DBName != "" {
		r.home = undolog.NewWorker(r.pool, config.DBName, r.link, settings.SweepAge, settings.JavaZone)
		r.serve(config.DBName, r.home)
	}
	return r, nil
}

func (r *Resource) serve(database string, worker *undolog.Worker) {
	stop := r.link.Serve(r.Resource(database), protocol.BranchAT, worker)
	r.stops[database] = func() {
		worker.Drain()
		stop()
	}
}

// serveOther lets Apache's server finish the branches that hold locks in another database. Ours needs no help.
func (r *Resource) serveOther(database string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stops != nil && r.stops[database] == nil && !r.link.Extended() {
		r.serve(database, undolog.NewWorker(r.pool, database, r.link, 0, nil))
	}
}

// Close stops all background work, and waits for it.
func (r *Resource) Close() error {
	r.mu.Lock()
	stops := r.stops
	r.stops = nil
	r.mu.Unlock()
	for _, stop := range stops {
		stop()
	}
	return errors.Join(r.link.Close(), r.pool.Close(), r.Catalog.Close())
}

// Home returns the database that holds undo_log.
func (r *Resource) Home() string { return r.MySQL.DBName }

// Ready fails if a branch could not store its undo row.
func (r *Resource) Ready(ctx context.Context) error {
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
	if t.Problem == nil { // InnoDB, with the unique key that a defence row needs
		r.undoTable.Store(t)
	}
	return t.Problem
}
