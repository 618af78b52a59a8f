// Package follow tracks which server a DSN's address leads to. That changes at a switchover,
// while connections that were made earlier stay with the old server.
package follow

import (
	"context"
	"database/sql/driver"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// FormerServerFor bounds the wait for a server that the address has left, and that may be gone.
const FormerServerFor = 2 * time.Second

const (
	// maxServers bounds the servers that are remembered. The one unseen for longest goes first.
	maxServers = 64
	// probeFor bounds a probe, unless the DSN allows more for a dial.
	probeFor = 5 * time.Second
	// Fresh probes once for each call, up to probeBurst calls at once and one more every probeGap.
	probeGap   = 100 * time.Millisecond
	probeBurst = 50
)

var errClosed = errors.New("seata: the database is closed")

// Follower keeps a value of type S, such as a pool, for each server that the address has led to.
// It learns of them from the application's new connections, and from probes: connections that it
// makes only to see where they lead. It is safe for concurrent use.
type Follower[S io.Closer] struct {
	config    *mysql.Config
	connector driver.Connector
	open      func(*sqlconn.Pin) (S, error)
	probing   chan struct{} // holds a token while a probe runs

	mu        sync.Mutex
	servers   []known[S] // the current one last
	moves     int
	checkedAt time.Time // when the latest dial began whose outcome is known
	failure   error     // of that dial
	paidUntil time.Time // Fresh's probes have used their allowance up to then
	closed    bool
}

type known[S any] struct {
	pin   *sqlconn.Pin
	value S
}

// New returns a follower that calls open for each new server. Neither may dial.
func New[S io.Closer](config *mysql.Config, open func(*sqlconn.Pin) (S, error)) (*Follower[S], error) {
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	return &Follower[S]{config: config, connector: connector, open: open, probing: make(chan struct{}, 1)}, nil
}

// Note returns the value for the server of a new connection, whose dial began at the given time.
func (f *Follower[S]) Note(ctx context.Context, conn *sqlconn.Conn, dialled time.Time) (value S, err error) {
	server, err := conn.Server(ctx)
	if err != nil {
		return value, err
	}
	value, evicted, err := f.note(server, dialled)
	for _, old := range evicted {
		old.pin.Abandon()
		_ = old.value.Close()
	}
	return value, err
}

func (f *Follower[S]) note(server sqlconn.Server, dialled time.Time) (value S, evicted []known[S], err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return value, nil, errClosed
	}
	at := f.index(server.ID)
	if at < 0 {
		pin := &sqlconn.Pin{Server: server}
		value, err = f.open(pin)
		if err != nil {
			return value, nil, err
		}
		if len(f.servers) == maxServers {
			evicted = append(evicted, f.servers[0])
			f.servers = f.servers[1:]
		}
		at = 0
		f.servers = slices.Insert(f.servers, at, known[S]{pin, value})
	}
	seen := f.servers[at]
	if dialled.Before(f.checkedAt) { // a slow dial tells of the past
		return seen.value, evicted, nil
	}
	f.checkedAt, f.failure = dialled, nil
	seen.pin.Found()
	if at < len(f.servers)-1 {
		f.servers = append(slices.Delete(f.servers, at, at+1), seen)
		f.moves++
	}
	return seen.value, evicted, nil
}

func (f *Follower[S]) index(id string) int {
	return slices.IndexFunc(f.servers, func(k known[S]) bool { return k.pin.Server.ID == id })
}

// Find returns the value for a server that the address has led to.
func (f *Follower[S]) Find(id string) (value S, found bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	at := f.index(id)
	if at < 0 {
		return value, false
	}
	return f.servers[at].value, true
}

// Moves counts how often the address has been seen to lead to another server.
func (f *Follower[S]) Moves() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.moves
}

// Predecessors returns the ids of the servers that the address led to before the one with this id.
// Current is false if that is not where the address was last seen to lead.
func (f *Follower[S]) Predecessors(id string) (ids []string, current bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	at := f.index(id)
	if at < 0 || at < len(f.servers)-1 {
		return nil, false
	}
	for _, earlier := range f.servers[:at] {
		ids = append(ids, earlier.pin.Server.ID)
	}
	return ids, true
}

// Fresh returns the value for the server that the address leads to now. Only when it is called very often
// does it make do with what was seen a moment ago, so that the probes stay few.
func (f *Follower[S]) Fresh(ctx context.Context) (S, error) {
	if f.mayProbe() {
		return f.Current(ctx, 0)
	}
	return f.Current(ctx, probeGap)
}

func (f *Follower[S]) mayProbe() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := time.Now()
	if f.paidUntil.Before(now) {
		f.paidUntil = now
	}
	if f.paidUntil.Sub(now) >= probeBurst*probeGap {
		return false
	}
	f.paidUntil = f.paidUntil.Add(probeGap)
	return true
}

// Current returns the value for the server that the address led to at most maxAge ago. It probes if it must.
func (f *Follower[S]) Current(ctx context.Context, maxAge time.Duration) (value S, err error) {
	asked := time.Now()
	if value, answered, err := f.answer(asked, maxAge); answered {
		return value, err
	}
	select {
	case f.probing <- struct{}{}:
		defer func() { <-f.probing }()
	case <-ctx.Done():
		return value, ctx.Err()
	}
	if value, answered, err := f.answer(asked, maxAge); answered { // by the probe that was in the way
		return value, err
	}
	if err := f.probe(ctx); err != nil {
		return value, err
	}
	value, _, err = f.answer(asked, maxAge)
	return value, err
}

// answer returns what the latest dial showed, and whether that is recent enough.
func (f *Follower[S]) answer(asked time.Time, maxAge time.Duration) (value S, answered bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return value, true, errClosed
	}
	// A server that turns new connections away, being full or having another password now, still serves the old ones.
	failed := f.failure != nil && (len(f.servers) == 0 || !sqlconn.IsError(f.failure))
	if failed {
		return value, !f.checkedAt.Before(asked), f.failure
	}
	if len(f.servers) == 0 {
		return value, false, errClosed
	}
	return f.servers[len(f.servers)-1].value, asked.Sub(f.checkedAt) <= maxAge, nil
}

// probe records where a new connection leads, or why there is none. It fails only if ctx ends.
func (f *Follower[S]) probe(ctx context.Context) error {
	brief, cancel := context.WithTimeout(ctx, max(probeFor, f.config.Timeout))
	defer cancel()
	dialled := time.Now()
	conn, err := sqlconn.Connect(brief, f.connector, f.config)
	if err == nil {
		_, err = f.Note(brief, conn, dialled)
		_ = conn.Close()
	}
	if err == nil || ctx.Err() != nil {
		return ctx.Err()
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if dialled.After(f.checkedAt) {
		f.checkedAt, f.failure = dialled, err
	}
	return nil
}

// Close closes the values of all servers.
func (f *Follower[S]) Close() (err error) {
	f.mu.Lock()
	servers := f.servers
	f.servers, f.closed = nil, true
	f.mu.Unlock()
	for _, server := range servers {
		err = errors.Join(err, server.value.Close())
	}
	return err
}
