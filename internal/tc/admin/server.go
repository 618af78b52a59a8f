// Package admin is the coordinator's door for operators: a JSON API, Prometheus metrics,
// health checks and the console, on an address of their own. It also has the API's client.
//
// In a cluster, any node answers the API: a follower passes the request on to the leader, over the
// peers' port (leader.go). Metrics and health checks are each node's own.
package admin

import (
	"cmp"
	"context"
	"crypto/tls"
	"embed"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/seatamysql/seatamysql/internal/tc/audit"
	"github.com/seatamysql/seatamysql/internal/tc/cluster"
	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// DefaultListen has the port of Apache Seata's console.
const DefaultListen = "127.0.0.1:7091"

const (
	maxConnections = 256
	maxHeaderBytes = 16 << 10
	readTimeout    = 10 * time.Second
	// replyTimeout leaves room for a resolution, which waits to see its effect.
	replyTimeout = 30 * time.Second
)

// ErrOpenDoor refuses an address beyond loopback that no token protects.
var ErrOpenDoor = errors.New("an admin address beyond loopback needs a token")

//go:embed console
var console embed.FS

// Config configures a Server.
type Config struct {
	Listen string
	Dir    string // holds the audit log
	Token  string
	// ClientToken is the one that clients show. It opens a cluster's metadata, and nothing else.
	ClientToken string
	// TLS is used beyond loopback only, where a certificate can name the host.
	// Clients show the token there, and are not asked for certificates.
	TLS    *tls.Config
	Logger *slog.Logger
}

// Server serves one coordinator to operators.
type Server struct {
	tc           *server.Server
	node         *cluster.Node // nil for a single coordinator
	processStats processStats
	log          *slog.Logger
	audit        *audit.File
	history      history
	listener     net.Listener // nil without an admin address
	secure       bool
	http         *http.Server
	ctx          context.Context // ends at Close
	cancel       context.CancelFunc
	running      sync.WaitGroup
}

func (c Config) validateToken() error {
	if err := protocol.ValidateToken(c.Token); err != nil {
		return fmt.Errorf("the admin address: %w", err)
	}
	if c.Token != "" && strings.TrimSpace(c.Token) == "" {
		return errors.New("the admin address: a token of spaces alone cannot travel in HTTP")
	}
	return nil
}

// StartWithoutAddress is for a coordinator that has no admin address. A cluster's node must still
// answer what the others pass on to it. For a single coordinator it returns nil.
func StartWithoutAddress(tc *server.Server, config Config) (*Server, error) {
	if tc.Node() == nil {
		return nil, nil
	}
	if err := config.validateToken(); err != nil {
		return nil, err
	}
	return attach(tc, config), nil
}

// Start serves in the background until Close.
func Start(tc *server.Server, config Config) (*Server, error) {
	if err := config.validateToken(); err != nil {
		return nil, err
	}
	addr, err := net.ResolveTCPAddr("tcp", config.Listen)
	switch {
	case err != nil:
		return nil, fmt.Errorf("the admin address: %w", err)
	case addr.IP.IsLoopback():
		config.TLS = nil
	case config.Token == "":
		return nil, fmt.Errorf("listen on %s: %w", config.Listen, ErrOpenDoor)
	}
	listener, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("the admin address: %w", err)
	}
	return serve(tc, listener, config), nil
}

// attach begins to follow the coordinator's figures, and to answer the other nodes.
func attach(tc *server.Server, config Config) *Server {
	s := &Server{tc: tc, node: tc.Node(), log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)), audit: audit.In(config.Dir)}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	if s.node == nil {
		s.processStats.replace(tc.Engine())
	} else {
		s.running.Go(func() { s.processStats.follow(s.ctx, s.node) })
		tc.ServeOperators(s.forwardedRoutes(guard{token: config.Token}))
	}
	s.history.sample(&s.processStats)
	s.running.Go(func() { s.history.follow(s.ctx, &s.processStats) })
	return s
}

func serve(tc *server.Server, listener net.Listener, config Config) *Server {
	s := attach(tc, config)
	s.listener, s.secure = netutil.LimitListener(listener, maxConnections), config.TLS != nil
	if s.secure {
		secure := config.TLS.Clone()
		secure.ClientAuth, secure.NextProtos = tls.NoClientCert, nil
		s.listener = tls.NewListener(s.listener, secure)
	}
	s.http = &http.Server{
		Handler: s.routes(config), ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
		ReadTimeout: readTimeout, WriteTimeout: replyTimeout, IdleTimeout: replyTimeout, MaxHeaderBytes: maxHeaderBytes,
	}
	s.running.Go(func() {
		if err := s.http.Serve(s.listener); !errors.Is(err, http.ErrServerClosed) {
			s.log.Error("the admin address stopped", "error", err)
		}
	})
	return s
}

func (s *Server) routes(config Config) http.Handler {
	mux, g := http.NewServeMux(), guard{token: config.Token}
	for route, file := range map[string]string{"{$}": "index.html", "console.css": "", "console.js": "", "draw.js": "", "icon.svg": ""} {
		mux.HandleFunc("GET /"+route, func(w http.ResponseWriter, r *http.Request) {
			http.ServeFileFS(w, r, console, "console/"+cmp.Or(file, route))
		})
	}
	mux.Handle("GET /healthz", probe(s.ready))
	mux.Handle("GET /readyz", probe(s.ready))
	mux.Handle("GET /livez", probe(s.alive))
	mux.Handle("GET /metrics", g.private(s.metrics()))
	for route, respond := range s.operations() {
		mux.Handle(route, g.private(s.anywhere(respond)))
	}
	mux.Handle("POST /api/v1/cluster/add", g.private(s.changeNodes("add", (*cluster.Node).Add)))
	mux.Handle("POST /api/v1/cluster/remove", g.private(s.changeNodes("remove", (*cluster.Node).Remove)))
	if s.node != nil {
		mux.Handle("/metadata/", requireToken(s.tc.Metadata(), config.Token, config.ClientToken))
	}
	return g.public(mux)
}

// forwardedRoutes asks for the operator's own token, since the peers' token is also every client's.
func (s *Server) forwardedRoutes(g guard) http.Handler {
	mux := http.NewServeMux()
	for route, respond := range s.operations() {
		mux.Handle(route, s.asLeader(respond))
	}
	return g.private(unforward(mux))
}

// operations lists the routes that need the engine.
func (s *Server) operations() map[string]responder {
	return map[string]responder{
		"GET /api/v1/status":                      confirmed(s, s.status).respond,
		"GET /api/v1/transactions":                confirmed(s, listTransactions).respond,
		"GET /api/v1/transactions/{xid}":          confirmed(s, showTransaction).respond,
		"GET /api/v1/locks":                       confirmed(s, listLocks).respond,
		"POST /api/v1/transactions/{xid}/resolve": operation[Transaction](s.resolve).respond,
	}
}

// Addr returns the host:port that the server listens on, or "" if it is nil or has no address.
func (s *Server) Addr() string {
	if s == nil || s.listener == nil {
		return ""
	}
	return s.listener.Addr().String()
}

// URL returns the console's address.
func (s *Server) URL() string {
	if s.secure {
		return "https://" + s.Addr()
	}
	return "http://" + s.Addr()
}

// Close stops the server, and does nothing to a nil one. Call it before closing the coordinator.
func (s *Server) Close() {
	if s == nil {
		return
	}
	s.cancel()
	grace, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if s.http != nil && s.http.Shutdown(grace) != nil {
		_ = s.http.Close()
	}
	s.running.Wait()
}
