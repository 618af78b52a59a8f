// Package relay forwards TCP connections on loopback for tests and benchmarks. It can cut them,
// hang them, partition them, delay them and count their round trips.
package relay

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"
)

// Direction says which way bytes travel.
type Direction int

// The two directions.
const (
	ToServer Direction = iota
	ToClient
)

// Verdict is what a Filter decides about some bytes.
type Verdict int

// The verdicts. Each acts on one connection.
const (
	Pass      Verdict = iota // deliver the bytes
	Cut                      // close the connection instead
	LoseReply                // deliver them, and close the connection when the other side next sends
	Hang                     // deliver nothing more either way, not even a close, until Relay.Cut
)

// Filter sees each piece that is read from a connection, before it is delivered. It may block,
// and is called from many goroutines at once.
type Filter func(d Direction, data []byte) Verdict

// Barrier reports whether a connection's bytes in one direction are held back, as a partition would.
// opening is the first piece that the client sent, by which it may be known. A Barrier must not block.
type Barrier func(opening []byte, d Direction) bool

// Relay forwards connections to one server. Its methods may be called at the same time.
type Relay struct {
	listener net.Listener
	workers  sync.WaitGroup

	mu         sync.Mutex // guards the rest, and the state of every link
	target     string
	links      map[*link]struct{}
	filter     Filter
	barrier    Barrier
	moved      chan struct{} // closed and replaced when the barrier changes
	delay      time.Duration
	resumed    chan struct{} // not nil while the relay hangs
	refusing   bool
	closed     bool
	roundTrips int
}

// New starts a relay on a free loopback port. target is a loopback ip:port.
func New(target string) (*Relay, error) {
	if err := checkTarget(target); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("relay: %w", err)
	}
	r := &Relay{listener: listener, target: target, links: map[*link]struct{}{}, moved: make(chan struct{})}
	r.workers.Go(r.accept)
	return r, nil
}

func checkTarget(target string) error {
	if addr, err := netip.ParseAddrPort(target); err != nil || !addr.Addr().IsLoopback() {
		return fmt.Errorf("relay: target %q is not a loopback ip:port", target)
	}
	return nil
}

// Start is New for a test, at whose end the relay is closed.
func Start(t testing.TB, target string) *Relay {
	t.Helper()
	r, err := New(target)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Close)
	return r
}

// Addr returns the host:port that clients dial.
func (r *Relay) Addr() string { return r.listener.Addr().String() }

// Close cuts every connection and waits for the relay's goroutines.
func (r *Relay) Close() {
	r.locked(func() { r.closed = true })
	_ = r.listener.Close()
	r.Cut()
	r.workers.Wait()
}

// Cut closes the open connections and drops their undelivered bytes. New ones still work.
func (r *Relay) Cut() {
	r.locked(func() {
		for l := range r.links {
			l.cut()
		}
	})
}

// Retarget sends new connections to another loopback ip:port, as a switchover does. Open ones stay where they are.
func (r *Relay) Retarget(target string) {
	if err := checkTarget(target); err != nil {
		panic(err)
	}
	r.locked(func() { r.target = target })
}

// CutStale is Cut for the connections that lead to an earlier target.
func (r *Relay) CutStale() {
	r.locked(func() {
		for l := range r.links {
			if l.server.RemoteAddr().String() != r.target {
				l.cut()
			}
		}
	})
}

// Refuse makes the relay close each new connection at once, or stop doing so.
func (r *Relay) Refuse(refuse bool) { r.locked(func() { r.refusing = refuse }) }

// Hang holds back all bytes and closes, on new connections too, until Resume.
func (r *Relay) Hang() {
	r.locked(func() {
		if r.resumed == nil {
			r.resumed = make(chan struct{})
		}
	})
}

// Resume delivers what Hang held back.
func (r *Relay) Resume() {
	r.locked(func() {
		if r.resumed != nil {
			close(r.resumed)
			r.resumed = nil
		}
	})
}

// SetBarrier installs b, or removes the barrier if b is nil. What is no longer held back is then delivered.
func (r *Relay) SetBarrier(b Barrier) {
	r.locked(func() {
		close(r.moved)
		r.barrier, r.moved = b, make(chan struct{})
	})
}

// SetDelay adds d to each direction, so 2d to a round trip. Bytes in flight overlap.
func (r *Relay) SetDelay(d time.Duration) { r.locked(func() { r.delay = d }) }

// SetFilter installs f, or removes the filter if f is nil.
func (r *Relay) SetFilter(f Filter) { r.locked(func() { r.filter = f }) }

// RoundTrips counts how often a server has sent after its client did. A greeting, and a request
// that gets no reply, are not round trips.
func (r *Relay) RoundTrips() (n int) {
	r.locked(func() { n = r.roundTrips })
	return n
}

// Connections returns the number of open connections.
func (r *Relay) Connections() (n int) {
	r.locked(func() { n = len(r.links) })
	return n
}

func (r *Relay) locked(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

func (r *Relay) accept() {
	for {
		client, err := r.listener.Accept()
		if err != nil {
			return
		}
		r.workers.Go(func() { r.serve(client) })
	}
}

func (r *Relay) serve(client net.Conn) {
	defer client.Close()
	var open bool
	var target string
	r.locked(func() { open, target = !r.refusing, r.target })
	if !open {
		return
	}
	server, err := net.DialTimeout("tcp", target, 10*time.Second)
	if err != nil {
		return
	}
	l := newLink(r, client, server)
	defer l.cut()
	r.locked(func() {
		open = !r.closed && !r.refusing
		if open {
			r.links[l] = struct{}{}
		}
	})
	if open {
		l.run()
		r.locked(func() { delete(r.links, l) })
	}
}
