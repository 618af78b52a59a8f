// Package server is the coordinator's door: one port for both protocols, TLS,
// the token, and limits on connections.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"google.golang.org/grpc"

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
	config   Config
	log      *slog.Logger
	engine   *engine.Engine
	listener net.Listener
	grpc     *grpc.Server
	handoff  *handoff
	ctx      context.Context // ends when the server is to stop
	cancel   context.CancelFunc
	wg       sync.WaitGroup
	done     chan struct{}
	err      error // set before done is closed

	mu      sync.Mutex
	sockets map[*socket]struct{}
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
	if config.TLS != nil {
		config.TLS = config.TLS.Clone()
		config.TLS.NextProtos = []string{"h2"}
	}
	addr, err := net.ResolveTCPAddr("tcp", cmp.Or(config.Listen, DefaultListen))
	if err != nil {
		return nil, fmt.Errorf("the address to listen on: %w", err)
	}
	if !addr.IP.IsLoopback() && config.Token == "" && !config.AllowNoToken {
		return nil, fmt.Errorf("listen on %s: %w", config.Listen, ErrOpenDoor)
	}
	// The port opens last, so that whoever finds it open is served.
	e, err := engine.Open(config.Engine)
	if err != nil {
		return nil, err
	}
	listener, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return nil, errors.Join(err, e.Close())
	}
	s := &Server{
		config: config, log: config.Engine.Logger, engine: e, listener: listener,
		done: make(chan struct{}), sockets: map[*socket]struct{}{},
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.startGRPC()
	s.wg.Go(s.accept)
	go s.supervise()
	return s, nil
}

// Addr returns the address that the server listens on.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// Engine returns the state machine, for operators' tools.
func (s *Server) Engine() *engine.Engine { return s.engine }

// Done is closed when the server has stopped, by Close or because its store failed.
func (s *Server) Done() <-chan struct{} { return s.done }

// Close stops the server, and returns the store's failure if there was one.
func (s *Server) Close() error {
	s.cancel()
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
		case <-s.engine.Failed():
			s.cancel()
		case <-s.ctx.Done():
		}
	}
	_ = s.listener.Close()
	for _, c := range s.openSockets() {
		_ = c.Close()
	}
	s.grpc.Stop()
	s.wg.Wait()
	if s.err = s.engine.Close(); s.err != nil {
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
