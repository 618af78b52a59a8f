package server

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/cluster"
)

const (
	defaultGroup = "default"
	watchFor     = 28 * time.Second // Java gives up after 30
	// metadataPatience is how long a node that has never had a leader waits for one. Java gives up after a second.
	metadataPatience = 800 * time.Millisecond
)

// metadata is a cluster as Seata's Java client reads it. A field that it does not know stops it from starting.
type metadata struct {
	Term      uint64         `json:"term"`
	StoreMode string         `json:"storeMode"`
	Nodes     []metadataNode `json:"nodes"`
}

type metadataNode struct {
	Group       string   `json:"group"`
	Role        string   `json:"role"`
	Control     endpoint `json:"control"`
	Transaction endpoint `json:"transaction"`
}

type endpoint struct {
	Host string `json:"host"`
	Port int    `json:"port"`
}

// Metadata serves the two routes by which Java's clients with registry.type=raft follow the leader of a cluster.
func (s *Server) Metadata() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /metadata/v1/cluster", s.serveMetadata)
	mux.HandleFunc("POST /metadata/v1/watch", s.serveWatch)
	return mux
}

// serveMetadata always names a leader, and never with a later term than that one's: Java fails without a
// leader, and would not ask again within a term. Any node will do, since each passes requests on.
func (s *Server) serveMetadata(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), metadataPatience)
	defer cancel()
	leader, err := s.node.AwaitTerm(ctx, 0)
	if err != nil {
		leader = &cluster.Leader{Addr: s.node.Addr()}
	}
	group := r.URL.Query().Get("group")
	if group == "" {
		group = defaultGroup
	}
	describe := func(addr, role string) metadataNode {
		host, portText, _ := net.SplitHostPort(addr)
		port, _ := strconv.Atoi(portText)
		return metadataNode{Group: group, Role: role, Control: endpoint{host, port}, Transaction: endpoint{host, port}}
	}
	answer := metadata{Term: leader.Term, StoreMode: "raft", Nodes: []metadataNode{describe(leader.Addr, "LEADER")}}
	for _, node := range s.node.Status().Nodes {
		if node.Addr != leader.Addr && node.Role != cluster.RoleInvited {
			answer.Nodes = append(answer.Nodes, describe(node.Addr, "FOLLOWER"))
		}
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(answer) // fails only if the client has gone
}

// serveWatch takes a form of groups and their terms. It answers 200 once a later term has a leader, or else 304.
func (s *Server) serveWatch(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, 16<<10)
	if err := r.ParseForm(); err != nil {
		http.Error(w, "the body is not a form", http.StatusBadRequest)
		return
	}
	var known uint64
	for group := range r.PostForm {
		term, err := strconv.ParseInt(r.PostForm.Get(group), 10, 64)
		if err != nil {
			http.Error(w, "a term is not a number", http.StatusBadRequest)
			return
		}
		known = max(known, uint64(max(term, 0)))
	}
	wait := watchFor
	if millis, err := strconv.ParseUint(r.URL.Query().Get("timeout"), 10, 31); err == nil {
		wait = min(wait, time.Duration(millis)*time.Millisecond)
	}
	ctx, cancel := context.WithTimeout(r.Context(), wait)
	defer cancel()
	if _, err := s.node.AwaitTerm(ctx, known); err != nil {
		w.WriteHeader(http.StatusNotModified)
	}
}
