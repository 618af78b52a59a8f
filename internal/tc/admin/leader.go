package admin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/cluster"
	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const (
	// electionPatience is how long a request waits for a leader, counted from when the node lost the last one.
	electionPatience = 3 * time.Second
	// searchPatience is how long a request goes on to try leaders that fail it.
	searchPatience = 5 * time.Second
	retryPause     = 100 * time.Millisecond
	// leaderTimeout bounds a leader that sends heartbeats and no answer. It ends before the operator gives up.
	leaderTimeout = replyTimeout - searchPatience - time.Second
)

// The headers that a follower adds. They are believed only on the peers' port, never at the admin address.
const (
	headerRemote = "Seata-Operator" // the operator's network address
	headerAsked  = "Seata-Asked"    // the follower's own
)

// errNotServed matches a request that changed nothing, and that the next leader may be asked.
var errNotServed = errors.New("the leader cannot answer")

// request is an operator's request, on the node whose engine answers it.
type request struct {
	*http.Request
	engine *engine.Engine
	asked  string // the node that the operator asked; empty for a single coordinator
}

// operation is a route that needs the engine. It answers with a T or an error.
type operation[T any] func(request) (T, error)

// responder writes the answer to a request, unless it returns an error.
type responder func(http.ResponseWriter, request) error

func (o operation[T]) respond(w http.ResponseWriter, r request) error {
	body, err := o(r)
	if err == nil {
		reply(w, http.StatusOK, body)
	}
	return err
}

// confirmed withholds what read found, a refusal included, until a majority has vouched that this node
// still leads. A deposed leader may not know that it is, and its memory may hold what was never committed.
func confirmed[T any](s *Server, read operation[T]) operation[T] {
	if s.node == nil {
		return read
	}
	return func(r request) (T, error) {
		found, err := read(r)
		ctx, cancel := context.WithTimeout(r.Context(), leaderTimeout)
		defer cancel()
		if err := r.engine.Check(ctx); err != nil {
			return found, fmt.Errorf("%w: %w", errNotServed, err)
		}
		return found, err
	}
}

// anywhere answers an operator who asked this node: with its engine, or with the leader's.
func (s *Server) anywhere(respond responder) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var err error
		if s.node == nil {
			err = respond(w, request{Request: r, engine: s.tc.Engine()})
		} else {
			err = s.askLeaders(w, r, respond)
		}
		if err != nil {
			fail(w, err)
		}
	})
}

// askLeaders tries each node that comes to lead, until one answers or the patience ends.
func (s *Server) askLeaders(w http.ResponseWriter, r *http.Request, respond responder) error {
	body, err := io.ReadAll(io.LimitReader(r.Body, maxBodyBytes+1)) // the leader refuses the excess
	if err != nil {
		return refuse(http.StatusBadRequest, "the body did not arrive: %v", err)
	}
	search, cancel := context.WithTimeout(r.Context(), searchPatience)
	defer cancel()
	for {
		leader, err := s.awaitLeader(search)
		if err != nil {
			return s.unavailable(err)
		}
		if leader.Engine != nil {
			r.Body = io.NopCloser(bytes.NewReader(body))
			err = respond(w, request{Request: r, engine: leader.Engine, asked: s.node.Addr()})
		} else {
			err = s.forward(w, r, body, leader)
		}
		if !errors.Is(err, errNotServed) {
			return err
		}
		select {
		case <-time.After(retryPause):
		case <-search.Done():
			return s.unavailable(err)
		}
	}
}

func (s *Server) awaitLeader(ctx context.Context) (*cluster.Leader, error) {
	ctx, cancel := context.WithTimeout(ctx, electionPatience-s.node.Leaderless())
	defer cancel()
	return s.node.AwaitLeader(ctx)
}

// unavailable gives the operator the reason, and the cluster as this node sees it.
func (s *Server) unavailable(reason error) error {
	return &Error{Code: http.StatusServiceUnavailable, Message: reason.Error(), Cluster: clusterOf(s.node.Status(), s.node.Addr())}
}

// forward has the leader answer r. It reads the whole answer first, since the leader may stop halfway.
func (s *Server) forward(w http.ResponseWriter, r *http.Request, body []byte, leader *cluster.Leader) error {
	ctx, cancel := context.WithTimeout(r.Context(), leaderTimeout)
	defer cancel()
	defer context.AfterFunc(leader.Context(), cancel)()
	out, err := http.NewRequestWithContext(ctx, r.Method, "", bytes.NewReader(body))
	if err != nil {
		return err
	}
	out.URL.RawQuery = r.URL.RawQuery
	out.Header.Set("Authorization", r.Header.Get("Authorization"))
	out.Header.Set("Content-Type", r.Header.Get("Content-Type"))
	out.Header.Set(headerRemote, r.RemoteAddr)
	out.Header.Set(headerAsked, s.node.Addr())
	// The path is escaped a second time on its way, so that an escaped slash stays a part of its xid.
	response, err := leader.Send(out, server.RouteOperators+r.URL.EscapedPath())
	if err != nil {
		return noAnswer(r, leader, err)
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes))
	switch {
	case err != nil:
		return noAnswer(r, leader, err)
	case response.Header.Get("Content-Type") != "application/json": // no operation has answered
		return fmt.Errorf("%w: %s says: %s", errNotServed, leader.Addr, protocol.Clip(strings.TrimSpace(string(answer)), protocol.MaxText))
	case response.StatusCode == http.StatusUnauthorized:
		return refuse(http.StatusForbidden, "the leader, %s, has another admin token than this node: give all nodes the same", leader.Addr)
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(response.StatusCode)
	_, _ = w.Write(answer) // fails only if the client has gone
	return nil
}

// noAnswer lets a request be repeated only if it cannot have changed anything.
func noAnswer(r *http.Request, leader *cluster.Leader, cause error) error {
	op, isNetwork := errors.AsType[*net.OpError](cause)
	neverSent := isNetwork && op.Op == "dial"
	if r.Method != http.MethodPost || neverSent {
		return fmt.Errorf("%w: %s: %w", errNotServed, leader.Addr, cause)
	}
	return refuse(http.StatusServiceUnavailable,
		"the leader, %s, did not answer, and the action may or may not have been carried out: look at the transaction again", leader.Addr)
}

// asLeader answers a request that a follower passed on. It never passes it on again, which could make a circle.
func (s *Server) asLeader(respond responder) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		e := s.tc.Engine()
		if e == nil || s.ctx.Err() != nil {
			http.Error(w, "it does not serve as the leader", http.StatusServiceUnavailable)
			return
		}
		err := respond(w, request{Request: r, engine: e, asked: r.Header.Get(headerAsked)})
		if errors.Is(err, errNotServed) {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		} else if err != nil {
			fail(w, err)
		}
	})
}

// unforward restores the path and the remote address that a request had at the follower.
func unforward(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		path, err := url.PathUnescape(r.URL.Path)
		if err != nil {
			fail(w, refuse(http.StatusBadRequest, "%v", err))
			return
		}
		original := r.Clone(r.Context())
		original.URL.Path, original.URL.RawPath = path, r.URL.Path
		original.RemoteAddr = r.Header.Get(headerRemote)
		next.ServeHTTP(w, original)
	})
}
