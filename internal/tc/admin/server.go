// Package admin is the coordinator's door for operators: a JSON API, Prometheus metrics,
// a health check and the console, on an address of their own. It also has the API's client.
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
	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// DefaultListen has the port of Apache Seata's console.
const DefaultListen = "127.0.0.1:7091"

const (
	maxConnections = 256
	maxHeaderBytes = 16 << 10
	readTimeout    = 10 * time.Second
	healthTimeout  = 2 * time.Second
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
	// TLS is used beyond loopback only, where a certificate can name the host.
	// Clients show the token there, and are not asked for certificates.
	TLS    *tls.Config
	Logger *slog.Logger
}

// Server serves one engine to operators.
type Server struct {
	engine   *engine.Engine
	log      *slog.Logger
	audit    *audit.File
	history  history
	listener net.Listener
	secure   bool
	http     *http.Server
	ctx      context.Context // ends at Close
	cancel   context.CancelFunc
	running  sync.WaitGroup
}

// Start serves in the background until Close.
func Start(e *engine.Engine, config Config) (*Server, error) {
	if err := protocol.ValidateToken(config.Token); err != nil {
		return nil, fmt.Errorf("the admin address: %w", err)
	}
	if config.Token != "" && strings.TrimSpace(config.Token) == "" {
		return nil, errors.New("the admin address: a token of spaces alone cannot travel in HTTP")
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
	return serve(e, listener, config), nil
}

func serve(e *engine.Engine, listener net.Listener, config Config) *Server {
	s := &Server{
		engine: e, log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)), secure: config.TLS != nil,
		audit: audit.In(config.Dir), listener: netutil.LimitListener(listener, maxConnections),
	}
	if s.secure {
		secure := config.TLS.Clone()
		secure.ClientAuth, secure.NextProtos = tls.NoClientCert, nil
		s.listener = tls.NewListener(s.listener, secure)
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.http = &http.Server{
		Handler: s.routes(guard{token: config.Token}), ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
		ReadTimeout: readTimeout, WriteTimeout: replyTimeout, IdleTimeout: replyTimeout, MaxHeaderBytes: maxHeaderBytes,
	}
	s.history.add(time.Now(), e.Stats())
	s.running.Go(func() { s.history.follow(s.ctx, e) })
	s.running.Go(func() {
		if err := s.http.Serve(s.listener); !errors.Is(err, http.ErrServerClosed) {
			s.log.Error("the admin address stopped", "error", err)
		}
	})
	return s
}

func (s *Server) routes(g guard) http.Handler {
	mux := http.NewServeMux()
	for route, file := range map[string]string{"{$}": "index.html", "console.css": "", "console.js": "", "draw.js": "", "icon.svg": ""} {
		mux.HandleFunc("GET /"+route, func(w http.ResponseWriter, r *http.Request) {
			http.ServeFileFS(w, r, console, "console/"+cmp.Or(file, route))
		})
	}
	mux.HandleFunc("GET /healthz", s.health)
	mux.Handle("GET /metrics", g.private(metricsHandler(s.engine)))
	mux.Handle("GET /api/v1/status", g.private(endpoint[Status](s.status)))
	mux.Handle("GET /api/v1/transactions", g.private(endpoint[TransactionList](s.transactions)))
	mux.Handle("GET /api/v1/transactions/{xid}", g.private(endpoint[Transaction](s.transaction)))
	mux.Handle("POST /api/v1/transactions/{xid}/resolve", g.private(endpoint[Transaction](s.resolve)))
	mux.Handle("GET /api/v1/locks", g.private(endpoint[LockList](s.locks)))
	return g.public(mux)
}

func (s *Server) health(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), healthTimeout)
	defer cancel()
	err := s.engine.Check(ctx)
	select {
	case <-s.engine.Failed(): // its error names files, and this route needs no token
		err = errors.New("the coordinator cannot write to its data directory")
	default:
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	_, _ = fmt.Fprintln(w, "ok")
}

// Addr returns the host:port that the server listens on.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// URL returns the console's address.
func (s *Server) URL() string {
	if s.secure {
		return "https://" + s.Addr()
	}
	return "http://" + s.Addr()
}

// Close stops the server, and does nothing to a nil one. Call it before closing the engine.
func (s *Server) Close() {
	if s == nil {
		return
	}
	s.cancel()
	grace, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if s.http.Shutdown(grace) != nil {
		_ = s.http.Close()
	}
	s.running.Wait()
}
