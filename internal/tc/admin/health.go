package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/cluster"
)

// How long a single coordinator's engine and disk may keep a probe waiting.
const (
	readyTimeout = 2 * time.Second
	liveTimeout  = 25 * time.Second
)

// probe is a health check. It needs no token, so its error must name no address and no file.
type probe func(context.Context) error

func (p probe) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := p(r.Context()); err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	_, _ = fmt.Fprintln(w, "ok")
}

// ready returns nil if the coordinator serves clients. A node must also count towards a majority.
func (s *Server) ready(ctx context.Context) error {
	if s.node == nil {
		return s.checkEngine(ctx, readyTimeout)
	}
	err := s.node.Ready()
	if errors.Is(err, cluster.ErrNoLeader) {
		return cluster.ErrNoLeader // without the reason, which names other nodes
	}
	return err
}

// alive returns an error if only a restart can help.
func (s *Server) alive(ctx context.Context) error {
	if s.node == nil {
		return s.checkEngine(ctx, liveTimeout)
	}
	return s.node.Alive()
}

func (s *Server) checkEngine(ctx context.Context, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	e := s.tc.Engine()
	err := e.Check(ctx)
	select {
	case <-e.Failed(): // its error names files
		return errors.New("the coordinator cannot write to its data directory")
	default:
		return err
	}
}
