package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.etcd.io/raft/v3/raftpb"
)

// changeRoster runs one change at a time, since Raft takes no second one before the first is applied.
func (r *leadership) changeRoster(ctx context.Context, change func() error) error {
	select {
	case r.node.changing <- struct{}{}:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	defer func() { <-r.node.changing }()
	return change()
}

// enact returns nil once c has been applied here.
func (r *leadership) enact(ctx context.Context, c change) error {
	err := r.ask(func(l *loop, done chan error) {
		done <- l.raft.ProposeConfChange(&raftpb.ConfChange{Type: c.kind.Enum(), NodeId: new(c.id), Context: encode(c.next)})
	})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 2*electionTimeout)
	defer cancel()
	v, err := r.node.await(ctx, func(v view) bool { return v.roster.Version >= c.next.Version })
	if err != nil || !bytes.Equal(encode(v.roster), encode(c.next)) {
		return errors.New("a majority did not confirm the change in time")
	}
	return nil
}

func (r *leadership) add(ctx context.Context, addr string) error {
	roster := r.node.currentView().roster
	switch addrs := roster.addrs(); {
	case slices.Contains(addrs, addr):
		return nil
	case len(addrs) >= maxNodes:
		return refuse("a cluster may have %d nodes: remove one first", maxNodes)
	}
	return r.enact(ctx, roster.invite(addr))
}

func (r *leadership) remove(ctx context.Context, addr string) error {
	v := r.node.currentView()
	leaver, isMember := v.roster.byAddr(addr)
	switch {
	case slices.Contains(v.roster.Invited, addr):
		return r.enact(ctx, v.roster.uninvite(addr))
	case len(v.roster.nonMembers([]string{addr})) > 0:
		return refuse("%s is not a node of the cluster, which has %s", addr, strings.Join(v.roster.addrs(), ","))
	case !isMember:
		return nil
	}
	change := v.roster.remove(leaver)
	voters := change.next.confState().GetVoters()
	reachable := r.countReachable(ctx, voters)
	switch {
	case len(voters) < minNodes-1:
		return refuse("without %s one node would be left: add another first", addr)
	case reachable <= len(voters)/2:
		return refuse("without %s, only %d of %d nodes would be up, which is no majority: first remove or start those that are down",
			addr, reachable, len(voters))
	case leaver.ID == r.node.id:
		r.node.handOver(ctx)
		return errDeposed // the next leader is asked
	}
	return r.enact(ctx, change)
}

// countReachable gives a new leader time to hear from a majority of the voters.
func (r *leadership) countReachable(ctx context.Context, voters []uint64) (reachable int) {
	ctx, cancel := context.WithTimeout(ctx, electionTimeout)
	defer cancel()
	for {
		progress := r.node.currentView().progress
		reachable = len(slices.DeleteFunc(slices.Clone(voters), func(id uint64) bool { return !progress[id].reachable }))
		if reachable > len(voters)/2 || !pause(ctx, tick) {
			return reachable
		}
	}
}

// join admits an empty node. If its address is a member's, that member was wiped, and is removed first.
func (r *leadership) join(ctx context.Context, joiner member, peers []string) error {
	n := r.node
	roster := n.currentView().roster
	if _, admitted := roster.byID(joiner.ID); admitted {
		return nil
	}
	wiped, replaces := roster.byAddr(joiner.Addr)
	if !replaces && !slices.Contains(roster.Invited, joiner.Addr) {
		return refuse(`%s is not among its nodes, %s: correct the list of peers, or first run "seata-tc cluster add %[1]s"`,
			joiner.Addr, strings.Join(roster.addrs(), ","))
	}
	if err := roster.vetPeers(peers); err != nil {
		return &RefusalError{err.Error()}
	}
	switch a := n.greet(ctx, joiner.Addr); {
	case a.err != nil:
		return fmt.Errorf("the leader cannot reach %s: %w", joiner.Addr, a.err)
	case a.ID != joiner.ID:
		return refuse("another node answers at %s", joiner.Addr)
	}
	if replaces {
		n.log.Warn("a node has lost its data directory, and will get the state again", "node", joiner.Addr)
		change := roster.vacate(wiped)
		if err := r.enact(ctx, change); err != nil {
			return err
		}
		roster = change.next
	}
	return r.enact(ctx, roster.admit(joiner))
}

// promoteLearners gives a vote to each learner that has caught up. Sooner, it would hold up every commit
// that needs it for a majority.
func (r *leadership) promoteLearners() {
	for pause(r.ctx, retryPause) {
		_ = r.changeRoster(r.ctx, func() error { // it is tried again
			v := r.node.currentView()
			learner, found := v.roster.find(func(m member) bool {
				p := v.progress[m.ID]
				return !m.Voter && p.reachable && p.current && p.lag <= maxReadyLag
			})
			if !found {
				return nil
			}
			return r.enact(r.ctx, v.roster.promote(learner))
		})
	}
}
