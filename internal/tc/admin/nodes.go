package admin

import (
	"context"
	"errors"
	"net/http"

	"github.com/seatamysql/seatamysql/internal/tc/cluster"
)

// Cluster describes the nodes as the leader sees them, or else as the node that was asked does.
type Cluster struct {
	Asked  string `json:"asked"`  // the node whose admin address answered
	Leader string `json:"leader"` // empty if there is none
	Term   uint64 `json:"term"`
	Commit uint64 `json:"commit"` // the index of the last entry that is known to be committed
	Nodes  []Node `json:"nodes"`  // by address
}

// Node describes one node. A follower knows only of itself whether it is reachable, and its lag.
type Node struct {
	Addr      string       `json:"addr"`
	Role      cluster.Role `json:"role"`
	Reachable *bool        `json:"reachable,omitempty"`
	Lag       *uint64      `json:"lag,omitempty"` // committed entries that it lacks
}

// NodeChange names a node to add or to remove.
type NodeChange struct {
	Addr string `json:"addr"`
}

func clusterOf(status cluster.Status, asked string) *Cluster {
	return &Cluster{
		Asked: asked, Leader: status.Leader, Term: status.Term, Commit: status.Commit,
		Nodes: views(status.Nodes, len(status.Nodes), func(n cluster.NodeStatus) Node {
			view := Node{Addr: n.Addr, Role: n.Role}
			switch {
			case n.Addr == status.Self:
				view.Reachable, view.Lag = new(true), new(status.Lag)
			case status.Leader == status.Self && n.Role != cluster.RoleInvited:
				view.Reachable = new(n.Reachable)
				// A leader takes a node that has not answered in its term to lack the whole log.
				if n.Reachable || n.Lag < status.Commit {
					view.Lag = new(n.Lag)
				}
			}
			return view
		}),
	}
}

// changeNodes serves Node.Add or Node.Remove. These find the leader by themselves, and outlast
// the change of leader that removing it takes.
func (s *Server) changeNodes(verb string, change func(*cluster.Node, context.Context, string) error) endpoint[NodeChange] {
	return func(r *http.Request) (NodeChange, error) {
		if s.node == nil {
			return NodeChange{}, refuse(http.StatusConflict, "this is a single coordinator: to make it a cluster, start it with --peers")
		}
		wanted, err := readJSON[NodeChange](r, "node")
		if err != nil {
			return NodeChange{}, err
		}
		addr, err := cluster.ParseAddr(wanted.Addr)
		if err != nil {
			return NodeChange{}, refuse(http.StatusBadRequest, "the node's address: %v", err)
		}
		if _, err := s.awaitLeader(r.Context()); err != nil {
			return NodeChange{}, s.unavailable(err)
		}
		s.log.Warn("an operator changes the cluster's nodes", "action", verb, "node", addr, "remote", r.RemoteAddr)
		err = change(s.node, r.Context(), addr)
		if refusal, refused := errors.AsType[*cluster.RefusalError](err); refused {
			return NodeChange{}, refuse(http.StatusConflict, "%s", refusal.Reason)
		}
		if err != nil {
			return NodeChange{}, refuse(http.StatusServiceUnavailable, "the change may or may not have been made, and is safe to repeat: %v", err)
		}
		return NodeChange{Addr: addr}, nil
	}
}
