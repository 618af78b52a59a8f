package cluster

import (
	"slices"

	"go.etcd.io/raft/v3/raftpb"
)

// maxFormer bounds the removed members that are remembered.
const maxFormer = 64

// member is one life of a node: a wiped one comes back with the same address and another id.
type member struct {
	ID    uint64 `json:"id,string"`
	Addr  string `json:"addr"`
	Voter bool   `json:"voter"` // a learner gets the log, and no vote
}

// roster says who belongs to the cluster. It is replicated, and never changed in place.
type roster struct {
	Version uint64   `json:"version"`
	Members []member `json:"members"`
	Invited []string `json:"invited,omitempty"` // addresses at which an empty node may join
	Former  []member `json:"former,omitempty"`  // oldest first
}

func (r roster) find(matches func(member) bool) (member, bool) {
	if i := slices.IndexFunc(r.Members, matches); i >= 0 {
		return r.Members[i], true
	}
	return member{}, false
}

func (r roster) byID(id uint64) (member, bool) {
	return r.find(func(m member) bool { return m.ID == id })
}

func (r roster) byAddr(addr string) (member, bool) {
	return r.find(func(m member) bool { return m.Addr == addr })
}

func (r roster) hasRemoved(id uint64) bool {
	return slices.ContainsFunc(r.Former, func(m member) bool { return m.ID == id })
}

// addrs returns the addresses of the members and of the invited nodes.
func (r roster) addrs() []string {
	addrs := slices.Clone(r.Invited)
	for _, m := range r.Members {
		addrs = append(addrs, m.Addr)
	}
	slices.Sort(addrs)
	return addrs
}

// nonMembers returns those of addrs that the cluster has never had or invited.
func (r roster) nonMembers(addrs []string) []string {
	known := r.addrs()
	for _, m := range r.Former {
		known = append(known, m.Addr)
	}
	return slices.DeleteFunc(slices.Clone(addrs), func(addr string) bool { return slices.Contains(known, addr) })
}

func (r roster) confState() *raftpb.ConfState {
	state := &raftpb.ConfState{}
	for _, m := range r.Members {
		if m.Voter {
			state.Voters = append(state.Voters, m.ID)
		} else {
			state.Learners = append(state.Learners, m.ID)
		}
	}
	return state
}

// change is one step from a roster to the next, as Raft must see it.
type change struct {
	kind raftpb.ConfChangeType
	id   uint64 // zero if no member is concerned
	next roster
}

func (r roster) step(kind raftpb.ConfChangeType, id uint64) change {
	return change{kind, id, roster{r.Version + 1, slices.Clone(r.Members), slices.Clone(r.Invited), slices.Clone(r.Former)}}
}

func (r roster) invite(addr string) change {
	c := r.step(raftpb.ConfChangeUpdateNode, 0)
	c.next.Invited = append(c.next.Invited, addr)
	return c
}

func (r roster) uninvite(addr string) change {
	c := r.step(raftpb.ConfChangeUpdateNode, 0)
	c.next.Invited = slices.DeleteFunc(c.next.Invited, func(invited string) bool { return invited == addr })
	c.next.remember(member{Addr: addr})
	return c
}

func (r roster) admit(learner member) change {
	c := r.step(raftpb.ConfChangeAddLearnerNode, learner.ID)
	c.next.Invited = slices.DeleteFunc(c.next.Invited, func(invited string) bool { return invited == learner.Addr })
	c.next.Members = append(c.next.Members, learner)
	return c
}

func (r roster) promote(learner member) change {
	c := r.step(raftpb.ConfChangeAddNode, learner.ID)
	c.next.Members[slices.Index(c.next.Members, learner)].Voter = true
	return c
}

func (r roster) remove(m member) change {
	c := r.step(raftpb.ConfChangeRemoveNode, m.ID)
	c.next.Members = slices.DeleteFunc(c.next.Members, func(other member) bool { return other == m })
	c.next.remember(m)
	return c
}

// vacate removes m, and keeps its address open for the node's next life.
func (r roster) vacate(m member) change {
	c := r.remove(m)
	c.next.Invited = append(c.next.Invited, m.Addr)
	return c
}

func (r *roster) remember(former member) {
	r.Former = append(r.Former[max(len(r.Former)+1-maxFormer, 0):], former)
}
