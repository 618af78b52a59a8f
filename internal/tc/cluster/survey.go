package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"
)

// greeting is what a node tells of itself.
type greeting struct {
	ID        uint64   `json:"id,string"`
	Cluster   string   `json:"cluster"`
	Peers     []string `json:"peers"`
	WasSingle bool     `json:"has_past"` // its directory has served a single coordinator
	Roster    roster   `json:"roster"`
	// Met is the ids that answered the node's last survey, while it waits for a cluster to be founded.
	Met []uint64 `json:"met,omitempty"`
}

// answer is a node's greeting, or why there is none.
type answer struct {
	greeting
	addr string
	err  error
}

func (n *Node) greeting() greeting {
	v := n.currentView()
	return greeting{ID: n.id, Cluster: v.cluster, Peers: n.config.Peers, WasSingle: n.wasSingle, Roster: v.roster, Met: v.met}
}

func (n *Node) serveGreeting(w http.ResponseWriter, _ *http.Request) error {
	return json.NewEncoder(w).Encode(n.greeting())
}

func (n *Node) greet(ctx context.Context, addr string) answer {
	if addr == n.config.Addr {
		return answer{greeting: n.greeting(), addr: addr}
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	a := answer{addr: addr}
	body, err := n.peers.post(ctx, addr, routeGreeting, nil)
	if err == nil && (json.Unmarshal(body, &a.greeting) != nil || a.ID == 0) {
		err = errors.New("it is not a seata-tc")
	}
	a.err = err
	return a
}

// survey is the answers of some nodes, this one among them, by address.
type survey []answer

func (n *Node) survey(addrs ...[]string) survey {
	all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(addrs...))))
	answers := make(survey, len(all))
	var asking sync.WaitGroup
	for i, addr := range all {
		asking.Go(func() { answers[i] = n.greet(n.ctx, addr) })
	}
	asking.Wait()
	return answers
}

// where returns the nodes that answered, and match.
func (s survey) where(matches func(answer) bool) survey {
	return slices.DeleteFunc(slices.Clone(s), func(a answer) bool { return a.err != nil || !matches(a) })
}

// outvoting returns the largest group of nodes that agree on another value than ours, if it is larger
// than ours. Of two sides that disagree, the smaller one stops; a mistake on one node must not stop the rest.
func (s survey) outvoting(ours string, value func(answer) string) survey {
	largest := s.where(func(a answer) bool { return value(a) == ours })
	var others survey
	for _, a := range s.where(func(a answer) bool { return value(a) != "" }) {
		if group := s.where(func(b answer) bool { return value(b) == value(a) }); len(group) > len(largest) {
			largest, others = group, group
		}
	}
	return others
}

func (s survey) ids() (ids []uint64) {
	for _, a := range s {
		if a.err == nil {
			ids = append(ids, a.ID)
		}
	}
	return ids
}

func (s survey) String() string {
	addrs := make([]string, len(s))
	for i, a := range s {
		addrs[i] = a.addr
	}
	return strings.Join(addrs, ",")
}

// faults says what is wrong with each node for which fault returns a text, or that did not answer.
func (s survey) faults(fault func(answer) string) (faults []string) {
	for _, a := range s {
		if a.err != nil {
			faults = append(faults, fmt.Sprintf("%s: %v", a.addr, a.err))
		} else if text := fault(a); text != "" {
			faults = append(faults, a.addr+": "+text)
		}
	}
	return faults
}

// vetDirectory refuses to start a member whose directory, address and list of peers do not fit together.
func (n *Node) vetDirectory(stored records) error {
	if stored.membership.Cluster == "" {
		return nil
	}
	if stored.membership.Addr != n.config.Addr {
		return fmt.Errorf("the data directory %s belongs to the node %s of a cluster, and this one is %s; a node at a new address starts on an empty directory",
			n.config.Engine.Dir, stored.membership.Addr, n.config.Addr)
	}
	roster := stored.checkpoint.Roster
	if roster.hasRemoved(n.id) {
		return errRemoved
	}
	if len(roster.Members) == 0 || len(roster.nonMembers(n.config.Peers)) == 0 {
		return nil
	}
	// Nodes may have been added while this one was down.
	for _, a := range n.survey(roster.addrs(), n.config.Peers).where(func(a answer) bool { return a.Cluster == stored.membership.Cluster }) {
		if a.Roster.Version > roster.Version {
			roster = a.Roster
		}
	}
	return roster.vetPeers(n.config.Peers)
}

// vetPeers accepts a list that is out of date, since the nodes are restarted one by one after a change.
func (r roster) vetPeers(peers []string) error {
	if nonMembers := r.nonMembers(peers); len(nonMembers) > 0 {
		return fmt.Errorf(`the list of peers names %s, but the cluster's nodes are %s: correct the list or the data directory, or first run "seata-tc cluster add"`,
			strings.Join(nonMembers, ","), strings.Join(r.addrs(), ","))
	}
	return nil
}

// watchPeers finds out why there is no leader, and stops a node that can never have one.
func (n *Node) watchPeers() {
	for pause(n.ctx, electionTimeout/2) {
		v := n.currentView()
		if v.hasLeader() || time.Since(v.lostAt) < electionTimeout {
			continue
		}
		if err := n.diagnose(v, n.survey(v.roster.addrs(), n.config.Peers)); err != nil {
			n.stop(err)
		}
	}
}

func (n *Node) diagnose(v view, s survey) error {
	if others := s.outvoting(v.cluster, func(a answer) string { return a.Cluster }); others != nil {
		return fmt.Errorf("the data directory %s belongs to another cluster than that of %s; give this node its own directory, or an empty one",
			n.config.Engine.Dir, others)
	}
	if len(s.where(func(a answer) bool { return a.Cluster == v.cluster && a.Roster.hasRemoved(n.id) })) > 0 {
		return errRemoved
	}
	voters := slices.DeleteFunc(slices.Clone(s), func(a answer) bool {
		m, _ := v.roster.byAddr(a.addr)
		return !m.Voter
	})
	faults := voters.faults(func(a answer) string {
		if _, known := v.roster.byID(a.ID); !known || a.Cluster != v.cluster {
			return "its data directory was emptied, or is another cluster's"
		}
		return ""
	})
	reached, needed := len(voters)-len(faults), len(voters)/2+1
	switch {
	case len(voters) == 0:
		n.explain("this node waits for a leader to send it the state")
	case reached < needed:
		n.explain(fmt.Sprintf("this node is in a minority: it reaches %d of the %d nodes, and %d are needed (%s)",
			reached, len(voters), needed, strings.Join(faults, "; ")))
	default:
		n.explain("this node reaches a majority, but hears of no leader: an election is under way, or the others cannot reach it")
	}
	return nil
}
