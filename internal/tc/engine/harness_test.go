package engine

import (
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"

	p "github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const (
	db       = "db"
	patience = 30 * time.Second
)

// rig is an engine on a simulated disk, with one client that serves db.
type rig struct {
	*client
	t       *testing.T
	e       *Engine
	disk    *vfs.MemFS
	syncing sync.RWMutex // locked to hold syncs back
	full    atomic.Bool
}

func start(t *testing.T, config Config) *rig { return startOn(t, vfs.NewCrashableMem(), config) }

func startOn(t *testing.T, disk *vfs.MemFS, config Config) *rig {
	r := &rig{t: t, disk: disk}
	config.Dir = "data"
	config.FS = errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSyncData {
			r.syncing.RLock()
			defer r.syncing.RUnlock()
		}
		if r.full.Load() && (op.Kind == errorfs.OpFileWrite || op.Kind == errorfs.OpCreate) {
			return syscall.ENOSPC
		}
		return nil
	}))
	var err error
	r.e, err = Open(config)
	require.NoError(t, err)
	t.Cleanup(func() {
		if err := r.e.Close(); !r.full.Load() {
			require.NoError(t, err)
		}
	})
	r.client = r.connect("app", p.FlagHello, db)
	return r
}

// crash returns a new engine on what a power cut would leave of the disk now.
func (r *rig) crash() *rig { return startOn(r.t, r.disk.CrashClone(vfs.CrashCloneCfg{}), Config{}) }

// holdSyncs keeps writes from becoming durable until the returned function is called.
func (r *rig) holdSyncs() (resume func()) {
	r.syncing.Lock()
	resume = sync.OnceFunc(r.syncing.Unlock)
	r.t.Cleanup(resume)
	return resume
}

// client is a scripted connection.
type client struct {
	t        *testing.T
	e        *Engine
	peer     *Peer
	phaseTwo chan p.Message

	mu      sync.Mutex
	lastID  int32
	replies map[int32]pending
}

// pending is where a request's reply arrives. Replies that need no disk are there
// as soon as the request that causes them has been handled.
type pending chan p.Message

func (r *rig) connect(application string, flags p.Flags, resources string) *client {
	c := &client{t: r.t, e: r.e, phaseTwo: make(chan p.Message, 1<<12), replies: map[int32]pending{}}
	hello := p.Message{Type: p.RegisterRM, Application: application, Version: "2.6.0", Resource: resources}
	hello.Flags = flags
	c.peer = r.e.Connect(c, "127.0.0.1:8091", &hello)
	require.True(r.t, c.call(hello).OK)
	return c
}

func (c *client) Send(m *p.Message) error {
	if !m.Type.IsResult() {
		c.phaseTwo <- *m
		return nil
	}
	c.replyTo(m.ID) <- *m
	return nil
}

func (c *client) replyTo(id int32) pending {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.replies[id] == nil {
		c.replies[id] = make(pending, 2)
	}
	return c.replies[id]
}

func (c *client) ask(m p.Message) pending {
	c.lastID++
	m.ID = c.lastID
	c.e.Handle(c.peer, &m)
	return c.replyTo(m.ID)
}

func (c *client) await(from <-chan p.Message) p.Message {
	c.t.Helper()
	select {
	case m := <-from:
		return m
	case <-time.After(patience):
		require.FailNow(c.t, "no message came")
		return p.Message{}
	}
}

func (c *client) succeeds(reply pending) p.Message {
	c.t.Helper()
	m := c.await(reply)
	require.False(c.t, m.Failed, m.Text)
	return m
}

func (c *client) call(m p.Message) p.Message {
	c.t.Helper()
	return c.await(c.ask(m))
}

func (c *client) begin() string {
	return c.succeeds(c.ask(p.Message{Type: p.GlobalBegin, Name: "test", TimeoutMS: 600_000})).XID
}

// claim sends a lock request. FlagReserve makes it a reservation, and no xid a check.
func (c *client) claim(xid, keys string, flags p.Flags, wait time.Duration) pending {
	m := p.Message{Type: p.BranchRegister, XID: xid, Resource: db, Keys: keys, Extension: p.Extension{Flags: flags, Wait: wait}}
	if xid == "" || flags.Has(p.FlagReserve) {
		m.Type = p.LockQuery
	}
	return c.ask(m)
}

func (c *client) register(xid, keys string) int64 {
	c.t.Helper()
	return c.succeeds(c.claim(xid, keys, 0, 0)).BranchID
}

// holding begins a transaction with one branch on keys.
func (c *client) holding(keys string) string {
	c.t.Helper()
	xid := c.begin()
	c.register(xid, keys)
	return xid
}

func (c *client) locked(keys string) bool { return c.await(c.claim("", keys, 0, 0)).Failed }

func (c *client) end(t p.Type, xid string) pending {
	return c.ask(p.Message{Type: t, XID: xid, Extension: p.Extension{Wait: time.Hour}})
}

func (c *client) commit(xid string) {
	c.t.Helper()
	require.Equal(c.t, p.GlobalCommitted, c.await(c.end(p.GlobalCommit, xid)).GlobalStatus)
}

func (c *client) status(xid string) p.GlobalStatus {
	return c.call(p.Message{Type: p.GlobalQuery, XID: xid}).GlobalStatus
}

func (c *client) answer(request p.Message, status p.BranchStatus, text string) {
	c.e.Handle(c.peer, &p.Message{Type: request.Type.Result(), ID: request.ID, BranchStatus: status, Text: text})
}

// finishNext answers the next phase-two request with success, and returns it.
func (c *client) finishNext() p.Message {
	c.t.Helper()
	request := c.await(c.phaseTwo)
	if request.Type == p.BranchCommit {
		c.answer(request, p.BranchCommitted, "")
	} else {
		c.answer(request, p.BranchRollbacked, "")
	}
	return request
}

// requireIdle checks that nothing is left of any transaction.
func (r *rig) requireIdle() {
	r.t.Helper()
	r.e.mu.Lock()
	defer r.e.mu.Unlock()
	require.Empty(r.t, r.e.transactions)
	require.Empty(r.t, r.e.locks.waiters)
	require.Zero(r.t, r.e.locks.count)
	require.Zero(r.t, r.e.locks.queued)
	require.Zero(r.t, r.e.heldBytes)
	for _, table := range r.e.locks.tables {
		require.Empty(r.t, table.holders)
		require.Empty(r.t, table.queues)
	}
}
