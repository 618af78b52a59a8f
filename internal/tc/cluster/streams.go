package cluster

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/proto"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const (
	// Both ends of a stream show life this often, and give it up after streamSilence. Otherwise a connection
	// that a partition had broken would be found out only when it is needed for an election.
	streamPulse   = 200 * time.Millisecond
	streamSilence = 2 * time.Second

	maxMessage  = 4 * maxEntry
	maxSnapshot = 2<<30 - 1 // protobuf's limit, and twice what an engine may hold
	// A snapshot may take snapshotPatience, and as long as it needs at slowestByte.
	snapshotPatience = 10 * time.Second
	slowestByte      = time.Second / (1 << 20)
)

// stream carries Raft's messages to one peer. It drops what it cannot deliver, and Raft sends that again.
type stream struct {
	queue chan *raftpb.Message
	close context.CancelFunc
}

// addrOf returns "" for a node that is not known, such as raft.None.
func (l *loop) addrOf(id uint64) string {
	if m, ok := l.replica.applied.Roster.byID(id); ok {
		return m.Addr
	}
	l.node.mu.Lock()
	defer l.node.mu.Unlock()
	return l.node.addrs[id]
}

func (l *loop) send(m *raftpb.Message) {
	s := l.streamTo(m.GetTo())
	if s == nil {
		return
	}
	if m.GetType() == raftpb.MsgHeartbeat {
		// Its Commit stops at what the follower has, and Raft leaves its Index unused. A follower
		// that waits for entries or for a snapshot learns from this how far behind it is.
		m.Index = new(l.replica.vote.Commit)
	}
	select {
	case s.queue <- m:
	default:
		l.raft.ReportUnreachable(m.GetTo())
	}
}

func (l *loop) streamTo(id uint64) *stream {
	if s := l.streams[id]; s != nil {
		return s
	}
	addr := l.addrOf(id)
	if addr == "" || l.replica.applied.Roster.hasRemoved(id) {
		return nil
	}
	n := l.node
	ctx, cancel := context.WithCancel(n.ctx)
	s := &stream{queue: make(chan *raftpb.Message, inboxSize), close: cancel}
	l.streams[id] = s
	n.running.Go(func() {
		for ctx.Err() == nil {
			if conn, err := n.peers.upgrade(ctx, addr, routeRaft); err == nil {
				s.pour(ctx, conn)
			}
			_ = n.call(ctx, func(l *loop) { l.raft.ReportUnreachable(id) })
			pause(ctx, tick)
			for range len(s.queue) { // they are stale by now
				<-s.queue
			}
		}
	})
	return s
}

// pour writes the queue to conn until that fails.
func (s *stream) pour(ctx context.Context, conn net.Conn) {
	defer context.AfterFunc(ctx, func() { protocol.Hangup(conn) })()
	silent := make(chan struct{})
	go func() {
		defer close(silent)
		defer protocol.Hangup(conn)
		for pulse := make([]byte, 64); conn.SetReadDeadline(time.Now().Add(streamSilence)) == nil; {
			if _, err := conn.Read(pulse); err != nil {
				return
			}
		}
	}()
	ticker := time.NewTicker(streamPulse)
	defer ticker.Stop()
	out := bufio.NewWriter(conn)
	for err := error(nil); err == nil; {
		var m *raftpb.Message // an empty one is a pulse
		select {
		case m = <-s.queue:
		case <-ticker.C:
		case <-silent:
			return
		}
		if _, err = protodelim.MarshalTo(out, m); err == nil && len(s.queue) == 0 {
			err = out.Flush()
		}
	}
	protocol.Hangup(conn)
	<-silent
}

func (n *Node) serveStream(w http.ResponseWriter, r *http.Request) error {
	conn, err := Accept(w)
	if err != nil {
		return nil // nobody is left to tell
	}
	defer protocol.Hangup(conn)
	in, reader := bufio.NewReader(conn), protodelim.UnmarshalOptions{MaxSize: maxMessage}
	var pulsed time.Time
	for introduced := false; conn.SetDeadline(time.Now().Add(streamSilence)) == nil; {
		m := new(raftpb.Message)
		if reader.UnmarshalFrom(in, m) != nil {
			break
		}
		if time.Since(pulsed) >= streamPulse/2 {
			pulsed = time.Now()
			_, _ = conn.Write([]byte{0}) // the next read fails too
		}
		if m.GetTo() != n.id { // a pulse, or meant for this node's life before it was wiped
			continue
		}
		if !introduced {
			introduced = true
			n.introduce(m.GetFrom(), r.Header.Get(headerFrom))
		}
		if n.receive(m) != nil {
			break
		}
	}
	return nil
}

// introduce notes a caller's address, so that this node can answer a leader that its roster lacks.
// The roster's own addresses come first, so only a few callers need be remembered.
func (n *Node) introduce(id uint64, addr string) {
	addr, err := ParseAddr(addr)
	if err != nil {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for other := range n.addrs {
		if len(n.addrs) < maxFormer {
			break
		}
		delete(n.addrs, other)
	}
	n.addrs[id] = addr
}

func (n *Node) receive(m *raftpb.Message) error {
	select {
	case n.inbox <- m:
		return nil
	case <-n.ctx.Done():
		return errStopping
	}
}

// sendSnapshot sends the state in a request of its own, so that heartbeats do not wait behind it.
func (l *loop) sendSnapshot(m *raftpb.Message) error {
	read, err := l.replica.export()
	if err != nil {
		return err
	}
	n, addr := l.node, l.addrOf(m.GetTo())
	n.running.Go(func() {
		status := raft.SnapshotFinish
		if err := n.postSnapshot(addr, m, read); err != nil {
			n.log.Warn("cannot send the state to a node", "node", addr, "error", err)
			status = raft.SnapshotFailure
		}
		_ = n.call(n.ctx, func(l *loop) { l.raft.ReportSnapshot(m.GetTo(), status) })
	})
	return nil
}

func (n *Node) postSnapshot(addr string, m *raftpb.Message, read func() (*raftpb.Snapshot, error)) (err error) {
	m.Snapshot, err = read()
	if err != nil {
		return err
	}
	body, err := proto.Marshal(m)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(n.ctx, snapshotPatience+time.Duration(len(body))*slowestByte)
	defer cancel()
	_, err = n.peers.post(ctx, addr, routeSnapshot, body)
	return err
}

func (n *Node) serveSnapshot(w http.ResponseWriter, r *http.Request) error {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxSnapshot))
	if err != nil {
		return err
	}
	m := new(raftpb.Message)
	if proto.Unmarshal(body, m) != nil || m.GetType() != raftpb.MsgSnap || m.GetTo() != n.id {
		return errors.New("the snapshot is malformed, or meant for another node")
	}
	n.introduce(m.GetFrom(), r.Header.Get(headerFrom))
	return n.receive(m)
}
