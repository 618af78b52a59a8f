package at

import (
	"context"
	"database/sql/driver"
	"errors"
	"sync"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/dsn"
	"github.com/seatamysql/seatamysql/internal/mysql/follow"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// Endpoint is what all connections made from one DSN share, whichever server they have reached:
// the coordinator's client and the workers for phase two. It is safe for concurrent use.
type Endpoint struct {
	*dsn.Settings

	id         string
	config     *mysql.Config // Settings.MySQL, with multiStatements if the driver batches
	contention *contention
	plans      *planCache
	link       *tclink.Client
	encoder    *undolog.Encoder
	servers    *follow.Follower[*Resource]
	home       *phaseTwo

	mu    sync.Mutex
	stops map[string]func() // by resource id
}

// Open connects to the coordinator in the background and offers it the database's phase two.
func Open(settings *dsn.Settings, config *mysql.Config) (e *Endpoint, err error) {
	e = &Endpoint{Settings: settings, contention: newContention(), config: config, id: settings.Resource(config.DBName), stops: map[string]func(){}}
	e.plans, err = newPlanCache()
	if err != nil {
		return nil, err
	}
	e.encoder, err = undolog.NewEncoder()
	if err != nil {
		return nil, err
	}
	e.servers, err = follow.New(config, e.openResource)
	if err != nil {
		return nil, err
	}
	e.link, err = tclink.New(settings.Coordinator)
	if err != nil {
		return nil, err
	}
	if config.DBName != "" {
		e.home = e.newPhaseTwo(config.DBName, settings.SweepAge)
		e.serve(e.id, e.home)
	}
	return e, nil
}

// Adopt returns a new connection, whose dial began at the given time, as one that runs in AT mode.
// If onClose is not nil, closing the connection calls it.
func (e *Endpoint) Adopt(ctx context.Context, inner *sqlconn.Conn, dialled time.Time, onClose func() error) (driver.Conn, error) {
	r, err := e.servers.Note(ctx, inner, dialled)
	if err != nil {
		return nil, err
	}
	return r.Manage(inner, onClose), nil
}

func (e *Endpoint) serve(id string, handler *phaseTwo) {
	stop := e.link.Serve(id, protocol.BranchAT, handler)
	e.stops[id] = func() {
		handler.Drain()
		stop()
	}
}

// serveOther lets Apache's server finish the branches that hold locks under another resource id. Ours needs no help.
func (e *Endpoint) serveOther(id, database string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.stops != nil && e.stops[id] == nil && !e.link.Extended() {
		e.serve(id, e.newPhaseTwo(database, 0))
	}
}

// Close stops all background work, and waits for it.
func (e *Endpoint) Close() error {
	e.mu.Lock()
	stops := e.stops
	e.stops = nil
	e.mu.Unlock()
	for _, stop := range stops {
		stop()
	}
	return errors.Join(e.link.Close(), e.servers.Close())
}

// Home returns the database that holds undo_log.
func (e *Endpoint) Home() string { return e.MySQL.DBName }
