// Package xa is the driver's XA mode: each local transaction of a global one is an
// XA transaction of the server, prepared in phase one and ended in phase two.
//
// MariaDB, and MySQL before 8.0.29, tie a prepared branch to its session until that
// disconnects. So the session leaves the application's pool with its branch, ends
// it in phase two, and only then returns. That is right too where
// xa_detach_on_prepare would have freed it sooner, so no code depends on the version.
package xa

import (
	"context"
	"database/sql/driver"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/go-sql-driver/mysql"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/seatamysql/seatamysql/internal/mysql/follow"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

const (
	// recoveryConns bounds the connections that end other sessions' branches, and read definitions.
	recoveryConns = 8
	// maxEnded bounds the ended branches that are remembered until the coordinator asks.
	maxEnded = 4096
)

// Config describes one database.
type Config struct {
	MySQL    *mysql.Config // as the application gave it
	Client   *tclink.Client
	Resource string
	LockWait time.Duration

	timing timing // tests shorten it
}

type timing struct {
	recover    time.Duration // between runs of XA RECOVER
	patience   time.Duration // of a prepared branch, before its session asks what became of it
	closeDelay time.Duration // for a session that has released its locks to finish closing
}

// Resource makes the connections to one database, and serves their phase two.
type Resource struct {
	Config
	connector driver.Connector
	hosts     *follow.Follower[*host]
	strangers follow.Strangers
	shapes    *lru.Cache[shapeKey, shape]
	ended     *lru.Cache[id, bool] // branches of other sessions that this process has ended

	cancel      context.CancelFunc
	stopServing func()
	background  sync.WaitGroup

	mu       sync.Mutex // taken after a session's mu, never before
	branches map[id]*branch
	spares   []*session
	closed   bool
}

// Open starts serving phase two and recovering. It does not wait for a connection.
func Open(config Config) (*Resource, error) {
	if config.timing == (timing{}) {
		config.timing = timing{recover: 10 * time.Second, patience: 5 * time.Second, closeDelay: time.Second}
	}
	r := &Resource{Config: config, branches: map[id]*branch{}}
	var err error
	r.connector, err = mysql.NewConnector(config.MySQL)
	if err != nil {
		return nil, err
	}
	r.shapes, err = lru.New[shapeKey, shape](cachedShapes)
	if err != nil {
		return nil, err
	}
	r.ended, err = lru.New[id, bool](maxEnded)
	if err != nil {
		return nil, err
	}
	r.hosts, err = follow.New(config.MySQL, r.openHost)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	r.cancel = cancel
	r.stopServing = r.Client.Serve(r.Resource, protocol.BranchXA, r)
	r.background.Go(func() { r.recoverUntil(ctx) })
	return r, nil
}

// Connect returns a connection for the application's pool.
func (r *Resource) Connect(ctx context.Context) (sqlconn.Inner, error) {
	for s := r.takeSpare(); s != nil; s = r.takeSpare() {
		if !r.hasLeft(ctx, s.host) && s.ResetSession(ctx) == nil {
			s.mu.Lock()
			s.pooled = true
			s.mu.Unlock()
			return &conn{r, s, nil}, nil
		}
		_ = s.Close()
	}
	dialled := time.Now()
	inner, err := sqlconn.Connect(ctx, r.connector, r.MySQL)
	if err != nil {
		return nil, err
	}
	h, err := r.hosts.Note(ctx, inner, dialled)
	if err != nil {
		return nil, errors.Join(err, inner.Close())
	}
	return &conn{r, &session{Conn: inner, host: h, dialled: dialled, pooled: true}, nil}, nil
}

// Close stops the background work. Prepared branches stay prepared in the server,
// for the next process that opens the resource.
func (r *Resource) Close() error {
	r.stopServing()
	r.cancel()
	r.background.Wait()
	r.mu.Lock()
	r.closed = true
	r.mu.Unlock()
	for _, b := range r.tracked() {
		b.detach()
	}
	var err error
	for s := r.takeSpare(); s != nil; s = r.takeSpare() {
		err = errors.Join(err, s.Close())
	}
	return errors.Join(err, r.hosts.Close())
}

func (r *Resource) track(b *branch) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.branches[b.id] = b
}

func (r *Resource) forget(i id) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.branches, i)
}

func (r *Resource) isClosed() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.closed
}

// find returns the branch if one of this resource's sessions has it, or else nil.
func (r *Resource) find(i id) *branch {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.branches[i]
}

func (r *Resource) tracked() []*branch {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Values(r.branches))
}
