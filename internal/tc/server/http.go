package server

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/cluster"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// The routes below cluster.Prefix by which a follower reaches the leader on behalf of others.
const (
	routeSession = "session"
	// RouteOperators, followed by a path of the admin address, leads to the handler that ServeOperators was given.
	RouteOperators = "operators"
)

// httpPatience is how long a connection may be silent once it has made a request. The longest
// wait for an answer is that of Java's watch.
const httpPatience = 40 * time.Second

type socketKey struct{}

// startHTTP serves a cluster's other nodes, and the metadata that Java's clients find the leader by.
func (s *Server) startHTTP() {
	peers := http.NewServeMux()
	s.node.Routes(peers)
	peers.HandleFunc("POST "+cluster.Prefix+routeSession, s.serveForwarded)
	peers.Handle(cluster.Prefix+RouteOperators+"/", http.StripPrefix(cluster.Prefix+RouteOperators, http.HandlerFunc(s.serveOperator)))

	mux := http.NewServeMux()
	mux.Handle(cluster.Prefix, s.node.Guard(admitPeer(peers)))
	mux.Handle("/metadata/", s.admitClient(s.Metadata()))
	s.httpHandoff = newHandoff(s.listener.Addr())
	s.http = &http.Server{
		Handler: s.tracked(mux), MaxHeaderBytes: 16 << 10, ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
		BaseContext: func(net.Listener) context.Context { return s.ctx },
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, socketKey{}, conn.RemoteAddr().(socketAddr).socket)
		},
	}
	s.wg.Go(func() { _ = s.http.Serve(s.httpHandoff) }) // ends only by Close
}

func socketOf(r *http.Request) *socket { return r.Context().Value(socketKey{}).(*socket) }

// tracked makes the server wait for its handlers, which net/http does not do.
func (s *Server) tracked(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.mu.Lock()
		running := s.ctx.Err() == nil
		if running {
			s.wg.Add(1)
			defer s.wg.Done()
		}
		s.mu.Unlock()
		if !running {
			http.Error(w, "it is stopping", http.StatusServiceUnavailable)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func admitPeer(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		socketOf(r).register(httpPatience)
		socketOf(r).exempt()
		next.ServeHTTP(w, r)
	})
}

func (s *Server) admitClient(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch c := socketOf(r); {
		case !s.config.accepts(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")):
			http.Error(w, "the token is missing or wrong", http.StatusUnauthorized)
		case c.overLimit:
			w.Header().Set("Connection", "close")
			http.Error(w, "the coordinator has too many connections", http.StatusServiceUnavailable)
		default:
			c.register(httpPatience)
			next.ServeHTTP(w, r)
		}
	})
}

func (s *Server) serveForwarded(w http.ResponseWriter, r *http.Request) {
	// The follower may have heard of this leader before its engine has started.
	ctx, cancel := context.WithTimeout(r.Context(), time.Second)
	defer cancel()
	if leader, err := s.node.AwaitLeader(ctx); err != nil || leader.Engine == nil {
		http.Error(w, "it does not serve as the leader", http.StatusServiceUnavailable)
		return
	}
	if conn, err := cluster.Accept(w); err == nil {
		session{server: s, conn: protocol.NewNative(conn, maxBacklog), socket: socketOf(r), forwarded: true}.run()
	}
}

// ServeOperators sets what answers the operators' requests that other nodes pass on.
func (s *Server) ServeOperators(h http.Handler) { s.operators.Store(&h) }

func (s *Server) serveOperator(w http.ResponseWriter, r *http.Request) {
	if h := s.operators.Load(); h != nil {
		(*h).ServeHTTP(w, r)
		return
	}
	http.Error(w, "the leader is starting", http.StatusServiceUnavailable)
}
