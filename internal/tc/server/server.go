// Package server is the coordinator's door: one port for both protocols, TLS, the token,
// and limits on connections. In a cluster the port also serves the other nodes, and
// a follower passes its clients' requests on to the leader.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"

	"github.com/seatamysql/seatamysql/internal/tc/cluster"
	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// Defaults of Config.
const (
	DefaultListen      = "127.0.0.1:8091"
	DefaultConnections = 4096
)

// ErrOpenDoor refuses an address beyond loopback that no token protects.
var ErrOpenDoor = errors.New("an address beyond loopback needs a token")

// Config configures a Server.
type Config struct {
	Engine       engine.Config
	Listen       string
	Advertise    string   // at which others reach the server, if not at Listen
	Peers        []string // the addresses of a cluster's nodes, this one among them
	TLS          *tls.Config
	Token        string
	AllowNoToken bool // permits an address beyond loopback without a token
	Connections  int

	// Silence is how long a connection may take to register, and how long our own
	// client, which pings every second, may then be silent. Others, which ping every
	// five seconds, get three times as long. The default is six seconds.
	Silence time.Duration
}

// Server is a running coordinator.
type Server struct {
	config      Config
	log         *slog.Logger
	engine      *engine.Engine // of a single coordinator
	node        *cluster.Node  // of a cluster's
	listener    net.Listener
	grpc        *grpc.Server
	grpcHandoff *handoff
	http        *http.Server // in a cluster
	httpHandoff *handoff
	operators   atomic.Pointer[http.Handler]
	ctx         context.Context // ends when the server is to stop
	cancel      context.CancelCauseFunc
	wg          sync.WaitGroup
	done        chan struct{}
	err         error // set before done is closed

	mu          sync.Mutex
	sockets     map[*socket]struct{}
	peerSockets int // among them
}

func (c Config) validate() error {
	limits := c.Engine.Limits
	switch {
	case c.Engine.Dir == "":
		return errors.New("a data directory is required")
	case min(c.Connections, limits.Transactions, limits.Locks, limits.KeysPerBranch) < 0:
		return errors.New("a limit cannot be negative")
	case c.TLS != nil && len(c.TLS.Certificates) == 0 && c.TLS.GetCertificate == nil && c.TLS.GetConfigForClient == nil:
		return errors.New("the TLS configuration has no certificate")
	}
	if c.Advertise != "" {
		if _, err := cluster.ParseAddr(c.Advertise); err != nil {
			return fmt.Errorf("the advertised address: %w", err)
		}
	}
	return protocol.ValidateToken(c.Token)
}

// Start restores the state and begins to serve.
func Start(config Config) (*Server, error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	config.Engine.Logger = cmp.Or(config.Engine.Logger, slog.New(slog.DiscardHandler))
	config.Connections = cmp.Or(config.Connections, DefaultConnections)
	config.Silence = cmp.Or(config.Silence, 6*time.Second)
	config.Listen, config.Advertise = cmp.Or(config.Listen, DefaultListen), strings.TrimSpace(config.Advertise)
	if config.TLS != nil {
		config.TLS = config.TLS.Clone()
		config.TLS.NextProtos = []string{"h2"}
	}
	addr, err := net.ResolveTCPAddr("tcp", config.Listen)
	if err != nil {
		return nil, fmt.Errorf("the address to listen on: %w", err)
	}
	if !addr.IP.IsLoopback() && config.Token == "" && !config.AllowNoToken {
		return nil, fmt.Errorf("listen on %s: %w", config.Listen, ErrOpenDoor)
	}
	s := &Server{config: config, log: config.Engine.Logger, done: make(chan struct{}), sockets: map[*socket]struct{}{}}
	if err := s.openState(); err != nil {
		return nil, err
	}
	// The port opens last, so that whoever finds it open is served.
	s.listener, err = net.ListenTCP("tcp", addr)
	if err != nil {
		return nil, errors.Join(err, s.closeState())
	}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	s.startGRPC()
	if s.node != nil {
		s.startHTTP()
	}
	s.wg.Go(s.accept)
	go s.supervise()
	return s, nil
}

func (s *Server) openState() (err error) {
	c := s.config
	if len(c.Peers) == 0 {
		s.engine, err = engine.Open(c.Engine)
	} else {
		s.node, err = cluster.Start(cluster.Config{Engine: c.Engine, Addr: cmp.Or(c.Advertise, c.Listen), Peers: c.Peers, Token: c.Token, TLS: c.TLS})
	}
	return err
}

func (s *Server) stateFailed() <-chan struct{} {
	if s.node != nil {
		return s.node.Done()
	}
	return s.engine.Failed()
}

func (s *Server) closeState() error {
	if s.node != nil {
		return s.node.Close()
	}
	return s.engine.Close()
}

// Addr returns the address that the server listens on.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// Engine returns the state machine, for operators' tools. It is nil on a node that does not lead now.
func (s *Server) Engine() *engine.Engine {
	if s.node == nil {
		return s.engine
	}
	if leader := s.node.Leader(); leader != nil {
		return leader.Engine
	}
	return nil
}

// Node returns the server's part in its cluster, or nil for a single coordinator.
func (s *Server) Node() *cluster.Node { return s.node }

// Done is closed when the server has stopped: by Close, because its store failed, or because a cluster refused it.
func (s *Server) Done() <-chan struct{} { return s.done }

// Close stops the server, and returns why it had stopped by itself, if it had. A leader first hands the lead over.
func (s *Server) Close() error {
	if s.node != nil {
		s.node.Resign()
	}
	s.cancel(nil)
	<-s.done
	return s.err
}

// supervise gives up on hung connections while the server runs, then stops it.
func (s *Server) supervise() {
	period := s.config.Silence / 6
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for s.ctx.Err() == nil {
		select {
		case <-ticker.C:
			for _, c := range s.openSockets() {
				c.watch(period)
			}
		case <-s.stateFailed():
			s.cancel(nil)
		case <-s.ctx.Done():
		}
	}
	_ = s.listener.Close()
	for _, c := range s.openSockets() {
		_ = c.Close()
	}
	s.grpc.Stop()
	if s.node != nil {
		_ = s.http.Close()
		_ = s.node.Close() // now, so that it does not lead with its port closed
	}
	s.wg.Wait()
	s.err = s.closeState()
	if cause := context.Cause(s.ctx); !errors.Is(cause, context.Canceled) {
		s.err = errors.Join(cause, s.err)
	}
	if s.err != nil {
		s.log.Error("the coordinator stopped", "error", s.err)
	}
	close(s.done)
}

func (s *Server) accept() {
	for s.ctx.Err() == nil {
		conn, err := s.listener.Accept()
		if err == nil {
			if c := s.admit(conn); c != nil {
				s.wg.Go(func() { s.serveSocket(c) })
			}
			continue
		}
		select {
		case <-time.After(100 * time.Millisecond): // out of file descriptors, most likely
			s.log.Warn("cannot accept a connection", "error", err)
		case <-s.ctx.Done():
		}
	}
}
