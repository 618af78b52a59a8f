package cluster

import (
	"cmp"
	"slices"
)

// Role is a node's part in the cluster.
type Role string

// The roles.
const (
	RoleLeader   Role = "leader"
	RoleFollower Role = "follower"
	RoleLearner  Role = "learner" // it is catching up, and has no vote yet
	RoleInvited  Role = "invited" // it was added, and has not joined yet
)

// Status is the cluster as one node sees it.
type Status struct {
	Self    string
	Leader  string // empty if there is none
	Problem string // why there is none
	Term    uint64
	Commit  uint64       // the index of the last entry that is known to be committed
	Lag     uint64       // committed entries that this node has not applied
	Nodes   []NodeStatus // by address
}

// NodeStatus describes a node. Only the leader knows whether the others are reachable, and their lag.
type NodeStatus struct {
	Addr      string
	Role      Role
	Reachable bool
	Lag       uint64 // committed entries that it lacks
}

// Status returns what this node knows.
func (n *Node) Status() Status {
	v := n.currentView()
	s := Status{Self: n.config.Addr, Term: v.term, Commit: v.commit, Lag: v.lag()}
	if v.hasLeader() {
		s.Leader, s.Term = v.leader.Addr, v.leader.Term
	} else {
		s.Problem = n.noLeader(v).Error()
	}
	invited := v.roster.Invited
	if len(v.roster.Members) == 0 {
		invited = n.config.Peers
	}
	for _, addr := range invited {
		s.Nodes = append(s.Nodes, NodeStatus{Addr: addr, Role: RoleInvited})
	}
	for _, m := range v.roster.Members {
		node := NodeStatus{Addr: m.Addr, Role: RoleFollower, Reachable: v.progress[m.ID].reachable, Lag: v.progress[m.ID].lag}
		if m.Addr == s.Leader {
			node.Role = RoleLeader
		} else if !m.Voter {
			node.Role = RoleLearner
		}
		s.Nodes = append(s.Nodes, node)
	}
	slices.SortFunc(s.Nodes, func(a, b NodeStatus) int { return cmp.Compare(a.Addr, b.Addr) })
	return s
}
