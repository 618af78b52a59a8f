package tclink

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// slowestByte is the time allowed for each byte of a large request, during which
// pings queue behind it.
const slowestByte = time.Second / (1 << 20)

const flushFor = time.Second

var (
	errHung      = errors.New("the coordinator stopped answering heartbeats")
	errReplyLate = errors.New("the request timed out")
)

// link is one registered connection.
type link struct {
	node      *node
	conn      *protocol.Conn
	release   func() // frees what the transport holds beside conn
	grpc      bool
	extended  bool
	version   string                 // that the coordinator announced
	views     bool                   // the coordinator gives views
	term      uint64                 // of the leader of our cluster; 0 from any other coordinator
	forwarded bool                   // the node is a follower in our cluster
	deposed   atomic.Bool            // the node does not lead Apache's Raft cluster
	answered  atomic.Pointer[string] // the xid of the latest phase-two result
	heard     atomic.Bool            // a message came since the last heartbeat
	silent    atomic.Bool            // no message came for a whole heartbeat, nor since

	givesLeases bool
	leases      leases

	mu        sync.Mutex
	lastID    int32
	pending   map[int32]*call
	idle      []*call   // for reuse
	busyUntil time.Time // a large request may be in transit until then
	err       error
}

// call is a request that waits for its reply. Whoever removes it from pending
// fills it in and signals done.
type call struct {
	done     chan struct{}
	deadline time.Time
	want     protocol.Type
	reply    protocol.Message
	err      error
}

func (l *link) close() {
	if l.conn != nil {
		l.conn.Close()
	}
	l.release()
}

// run reads until the link fails or ctx ends. It calls lost before it fails the
// pending calls, so that their retries do not find this link.
func (l *link) run(ctx context.Context, c *Client, lost func(error)) {
	ctx, stop := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() { l.watch(ctx, c.config.timing) })

	var m protocol.Message
	err := l.conn.Read(&m)
	for ; err == nil; err = l.conn.Read(&m) {
		l.heard.Store(true)
		l.silent.Store(false)
		l.receive(c, &m)
	}
	lost(err)
	l.mu.Lock()
	l.err = err
	for id := range l.pending {
		l.fail(id, err)
	}
	l.mu.Unlock()
	stop()
	l.close()
	watcher.Wait()
}

func (l *link) receive(c *Client, m *protocol.Message) {
	switch {
	case m.Type == protocol.Ping:
		_ = l.conn.Send(&protocol.Message{Type: protocol.Pong, ID: m.ID})
	case m.Type == protocol.BranchCommit || m.Type == protocol.BranchRollback:
		if c.lane != nil {
			c = c.lane.owner
		}
		c.deliver(l, m)
	case m.Type == protocol.BatchResult:
		for i := range m.Items {
			l.receive(c, &m.Items[i])
		}
	case m.Type == protocol.IDLeaseResult:
		l.leases.add(m)
	case m.Type == protocol.RegisterRMResult && !m.OK:
		c.config.Logger.Error("the coordinator refused a resource", "addr", l.node.addr, "reason", m.Text)
	case m.Type.IsResult():
		l.mu.Lock()
		if waiting := l.pending[m.ID]; waiting != nil && waiting.want == m.Type {
			delete(l.pending, m.ID)
			waiting.reply = *m
			waiting.done <- struct{}{}
		} else {
			l.discard(m)
		}
		l.mu.Unlock()
	}
}

// fail ends a pending call. The caller holds mu.
func (l *link) fail(id int32, cause error) {
	waiting := l.pending[id]
	delete(l.pending, id)
	waiting.err = fmt.Errorf("%w from %s: %w", ErrNoReply, l.node.addr, cause)
	waiting.done <- struct{}{}
}

// watch pings, expires calls, and ends the link when it hangs or ctx ends. It
// counts beats and not time, so that a pause of this process is not taken for
// the coordinator's silence.
func (l *link) watch(ctx context.Context, t timing) {
	ticker := time.NewTicker(t.heartbeat)
	defer ticker.Stop()
	for silent := time.Duration(0); ; {
		select {
		case <-ctx.Done():
			l.flush(ctx)
			l.conn.Abort(ErrClosed)
			return
		case <-ticker.C:
		}
		now := time.Now()
		l.mu.Lock()
		silent += t.heartbeat
		if l.heard.Swap(false) || now.Before(l.busyUntil) {
			silent = 0
		}
		for id, waiting := range l.pending {
			if now.After(waiting.deadline) {
				l.fail(id, errReplyLate)
			}
		}
		l.mu.Unlock()
		l.silent.Store(silent > 0)
		if silent >= t.silence {
			l.conn.Abort(errHung)
		}
		_ = l.conn.Send(&protocol.Message{Type: protocol.Ping}) // the reader reports a broken link
	}
}

// flush waits a moment until the coordinator has read the phase-two results, as the reply to a later request shows.
// Without them it would keep their transactions until the next client comes.
func (l *link) flush(ctx context.Context) {
	if xid := l.answered.Load(); xid != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushFor)
		defer cancel()
		_ = l.roundTrip(ctx, &protocol.Message{Type: protocol.GlobalQuery, XID: *xid}, flushFor)
	}
}

// roundTrip sends m and replaces it with the reply.
func (l *link) roundTrip(ctx context.Context, m *protocol.Message, timeout time.Duration) error {
	waiting, err := l.enlist(m, timeout)
	if err != nil {
		return err
	}
	if err = l.conn.Send(m); err == nil {
		select {
		case <-waiting.done:
			if err = waiting.err; err == nil {
				*m = waiting.reply
			}
			l.recycle(waiting)
			return err
		case <-ctx.Done():
			err = ctx.Err()
			if m.Wait > 0 {
				_ = l.conn.Send(&protocol.Message{Type: protocol.CancelWait, ID: m.ID})
			}
		}
	} else if !errors.Is(err, ErrTooLarge) {
		err = unreachable(err)
	}
	l.mu.Lock()
	delete(l.pending, m.ID)
	l.discard(&waiting.reply) // it may have come just now
	l.mu.Unlock()
	return err
}

func (l *link) enlist(m *protocol.Message, timeout time.Duration) (*call, error) {
	now, transit := time.Now(), time.Duration(len(m.Keys)+len(m.Data))*slowestByte
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err != nil {
		return nil, unreachable(l.err)
	}
	var waiting *call
	if last := len(l.idle) - 1; last >= 0 {
		waiting, l.idle = l.idle[last], l.idle[:last]
	} else {
		waiting = &call{done: make(chan struct{}, 1)}
	}
	waiting.want, waiting.deadline = m.Type.Result(), now.Add(timeout+transit).Add(m.Wait)
	if until := now.Add(transit); transit > time.Second && until.After(l.busyUntil) {
		l.busyUntil = until
	}
	l.lastID++
	m.ID = l.lastID
	l.pending[m.ID] = waiting
	return waiting, nil
}

func (l *link) recycle(waiting *call) {
	const maxIdle = 1024
	*waiting = call{done: waiting.done}
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.idle) < maxIdle {
		l.idle = append(l.idle, waiting)
	}
}
