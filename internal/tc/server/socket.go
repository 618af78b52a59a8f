package server

import (
	"cmp"
	"crypto/tls"
	"errors"
	"io"
	"maps"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/cluster"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// spareSockets may be open beyond the limit, for long enough to be told why they are refused.
const spareSockets = 64

var errUnregisteredData = errors.New("too much data before registering")

// socket is an accepted connection, beneath any TLS.
type socket struct {
	net.Conn
	server     *Server
	overLimit  bool
	isPeer     bool // it is another node's, and outside the limit; guarded by server.mu
	registered atomic.Bool
	patience   atomic.Int64  // a time.Duration
	heard      atomic.Bool   // since the last watch
	silent     time.Duration // owned by watch
	allowance  int           // bytes that it may send before registering; owned by the reader
}

func (s *Server) admit(conn net.Conn) *socket {
	s.mu.Lock()
	defer s.mu.Unlock()
	clients := len(s.sockets) - s.peerSockets
	if clients >= s.config.Connections+spareSockets || s.ctx.Err() != nil {
		_ = conn.Close()
		return nil
	}
	c := &socket{Conn: conn, server: s, overLimit: clients >= s.config.Connections, allowance: 2 * protocol.MaxHandshakeFrame}
	c.patience.Store(int64(s.config.Silence))
	s.sockets[c] = struct{}{}
	return c
}

// register lifts the limits on a stranger, and sets how long the connection may be silent.
func (c *socket) register(patience time.Duration) {
	c.patience.Store(int64(patience))
	c.heard.Store(true)
	c.registered.Store(true)
}

// exempt takes a peer's connection out of the clients' count.
func (c *socket) exempt() {
	s := c.server
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, open := s.sockets[c]; open && !c.isPeer {
		c.isPeer = true
		s.peerSockets++
	}
}

func (s *Server) openSockets() []*socket {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.sockets))
}

// Read notes signs of life. Until the client has registered, none count, so that
// dripping bytes does not keep a place.
func (c *socket) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.registered.Load() {
		c.heard.Store(true)
		return n, err
	}
	c.allowance -= n
	if c.allowance < 0 {
		return 0, errUnregisteredData
	}
	return n, err
}

func (c *socket) Close() error {
	c.server.mu.Lock()
	delete(c.server.sockets, c)
	if c.isPeer {
		c.isPeer = false
		c.server.peerSockets--
	}
	c.server.mu.Unlock()
	return c.Conn.Close()
}

// watch adds up periods and not clock time, so that a pause of this process is
// not taken for the client's silence.
func (c *socket) watch(period time.Duration) {
	c.silent += period
	if c.heard.Swap(false) {
		c.silent = 0
	}
	if c.silent > time.Duration(c.patience.Load()) {
		c.server.log.Info("closing a silent connection", "client", c.RemoteAddr().String())
		_ = c.Close()
	}
}

// serveSocket tells the protocols apart by their first two bytes.
func (s *Server) serveSocket(c *socket) {
	conn := &sniffed{Conn: c, socket: c}
	if s.config.TLS != nil {
		conn.Conn = tls.Server(c, s.config.TLS)
	}
	conn.first = make([]byte, 2)
	_, err := io.ReadFull(conn.Conn, conn.first)
	switch {
	case err != nil:
		s.log.Debug("a connection ended before its first message", "client", c.RemoteAddr().String(), "error", err)
	case conn.first[0] == protocol.Magic:
		s.serve(protocol.NewNative(conn, maxBacklog), c)
	case string(conn.first) == "PR": // HTTP/2's preface
		if s.grpcHandoff.give(conn) {
			return
		}
	case s.node != nil && (string(conn.first) == "GE" || string(conn.first) == "PO"):
		if s.httpHandoff.give(conn) {
			return
		}
	case string(conn.first) == "PO":
		if err := cluster.AnswerAlone(conn, cmp.Or(s.config.Advertise, s.config.Listen), s.config.Token); err != nil {
			s.cancel(err)
		}
	}
	_ = c.Close()
}

// sniffed is a connection with its first bytes put back.
type sniffed struct {
	net.Conn
	socket *socket
	first  []byte
}

func (c *sniffed) Read(p []byte) (int, error) {
	if len(c.first) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.first)
	c.first = c.first[n:]
	return n, nil
}

// Close skips TLS's farewell, which could block on a client that does not read.
func (c *sniffed) Close() error { return c.socket.Close() }

// RemoteAddr is what gRPC and HTTP pass to their handlers, so it carries the socket.
func (c *sniffed) RemoteAddr() net.Addr { return socketAddr{c.Conn.RemoteAddr(), c.socket} }

type socketAddr struct {
	net.Addr
	socket *socket
}
