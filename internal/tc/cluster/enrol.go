package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/tc/audit"
	"github.com/seatamysql/seatamysql/internal/tc/store"
)

// enrol makes a node that belongs to no cluster a member: it joins its peers' cluster, or founds
// one with them. It returns early if the node stops, and stops it if the peers show a mistake.
func (n *Node) enrol() (records, error) {
	for ; n.ctx.Err() == nil; pause(n.ctx, retryPause) {
		s := n.survey(n.config.Peers)
		if members := s.where(func(a answer) bool { return a.Cluster != "" }); len(members) > 0 {
			joined, err := n.join(members)
			if err != nil {
				n.stop(err)
			} else if joined {
				return n.bindDirectory(new(store.Batch), records{membership: membership{Cluster: members[0].Cluster}})
			}
			continue
		}
		isFounder, err := n.isFounder(s)
		if err != nil {
			n.stop(err)
		} else if isFounder {
			return n.found(s)
		}
	}
	return records{}, nil
}

// isFounder reports whether this node must found the cluster now. That takes all the nodes, and not
// just a majority: the one that is missing may hold unfinished transactions, which empty ones would forget.
func (n *Node) isFounder(s survey) (bool, error) {
	n.editView(func(v *view) { v.met = s.ids() })
	list := func(a answer) string { return strings.Join(a.Peers, ",") }
	ours := strings.Join(n.config.Peers, ",")
	if others := s.outvoting(ours, list); others != nil {
		return false, fmt.Errorf("this node's list of peers is %s, but that of %s is %s: give all nodes the same", ours, others, list(others[0]))
	}
	formerSingles := s.where(func(a answer) bool { return a.WasSingle })
	if len(formerSingles) > 1 && n.wasSingle {
		return false, fmt.Errorf("the data directories of %s have each served a single coordinator, and a cluster can take over only one: empty the others", formerSingles)
	}
	faults := s.faults(func(a answer) string {
		if list(a) != ours {
			return "its list of peers is " + list(a)
		}
		return ""
	})
	if len(s) != 3 && len(s) != 5 {
		wrongSize := fmt.Errorf("a new cluster has three or five nodes, but the list of peers has %d", len(s))
		if len(faults) == 0 {
			return false, wrongSize
		}
		faults = append(faults, wrongSize.Error())
	}
	if len(faults) > 0 {
		n.explain("a new cluster starts when all its nodes are up (" + strings.Join(faults, "; ") + ")")
		return false, nil
	}
	// Founding ties the directory to this address, so the address must be known to work.
	if cutOff := s.where(func(a answer) bool { return a.ID != n.id && !slices.Contains(a.Met, n.id) }); len(cutOff) > 0 {
		n.explain(fmt.Sprintf("a new cluster starts when its nodes reach each other, and %s did not reach this one at %s yet; "+
			"if that lasts, check its advertised address and its certificate", cutOff, n.config.Addr))
		return false, nil
	}
	founder := s[0]
	if len(formerSingles) > 0 {
		founder = formerSingles[0]
	}
	return founder.ID == n.id && len(formerSingles) <= 1, nil
}

// found makes this node's store the cluster's first snapshot, which the others get as any follower would.
func (n *Node) found(s survey) (records, error) {
	first := records{
		membership: membership{Cluster: rand.Text()},
		vote:       vote{Term: foundingTerm, Commit: foundingIndex},
		checkpoint: checkpoint{Index: foundingIndex, Term: foundingTerm, Roster: roster{Version: 1}},
	}
	for _, a := range s {
		first.checkpoint.Roster.Members = append(first.checkpoint.Roster.Members, member{ID: a.ID, Addr: a.addr, Voter: true})
	}
	lines, err := audit.In(n.config.Engine.Dir).Lines()
	if err != nil {
		return first, err
	}
	var b store.Batch
	for _, line := range lines[max(len(lines)-keptAuditLines, 0):] {
		first.auditCopied++
		b.PutAuditLine(first.auditCopied, line)
	}
	first.checkpoint.AuditLines = first.auditCopied
	b.PutNodeRecord(store.NodeAuditCopied, encode(first.auditCopied))
	b.PutNodeRecord(store.NodeVote, encode(first.vote))
	b.PutNodeRecord(store.NodeCheckpoint, encode(first.checkpoint))
	n.log.Info("founding the cluster", "nodes", s.String(), "from_single_coordinator", n.wasSingle)
	return n.bindDirectory(&b, first)
}

// bindDirectory ties the directory to its cluster for good.
func (n *Node) bindDirectory(b *store.Batch, r records) (records, error) {
	r.membership.Version, r.membership.Addr = formatVersion, n.config.Addr
	b.PutNodeRecord(store.NodeMembership, encode(r.membership))
	if err := n.store.Commit(b); err != nil {
		return r, err
	}
	n.editViewAndWake(func(v *view) { v.cluster, v.roster, v.problem = r.membership.Cluster, r.checkpoint.Roster, "" })
	return r, nil
}

// join reports whether the cluster of the members has this node on its roster, and asks for that if not.
func (n *Node) join(members survey) (bool, error) {
	newest := members[0]
	for _, a := range members {
		if a.Cluster != newest.Cluster {
			n.explain(fmt.Sprintf("%s and %s belong to different clusters", a.addr, newest.addr))
			return false, nil
		}
		if a.Roster.Version > newest.Roster.Version {
			newest = a
		}
	}
	if n.wasSingle {
		return false, fmt.Errorf("%s are a cluster already, and the data directory %s is a single coordinator's, whose transactions would be lost; "+
			"a node joins with an empty directory", members, n.config.Engine.Dir)
	}
	if _, listed := newest.Roster.byID(n.id); listed {
		return true, nil
	}
	ctx, cancel := context.WithTimeout(n.ctx, commandPatience+dialTimeout)
	defer cancel()
	err := n.sendCommand(ctx, newest.addr, command{Verb: verbJoin, ID: n.id, Addr: n.config.Addr, Peers: n.config.Peers})
	if _, final := errors.AsType[*RefusalError](err); final {
		return false, fmt.Errorf("the cluster refuses this node: %w", err)
	}
	if err != nil {
		n.explain(fmt.Sprintf("this node has an empty data directory, and cannot join through %s: %v", newest.addr, err))
	}
	return err == nil, nil
}
