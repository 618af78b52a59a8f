package tclink

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Every node of a cluster of ours takes any request: a follower passes it on to the leader. A link lasts for
// one Raft term, since a node closes its clients' connections when it loses its leader. Only a node that is
// frozen or cut off fails to, and the client learns that from a later term on another link.

var (
	errNoLeader   = errors.New("the cluster has no leader")
	errSuperseded = errors.New("the cluster has a newer leader")
)

// inCluster reports whether l leads to a node of a cluster of ours.
func (l *link) inCluster() bool { return l.term != 0 }

// byPreference orders links: the latest term first, then the leader before its followers, then by address.
func byPreference(a, b *link) int {
	hops := func(l *link) int {
		if l.forwarded {
			return 1
		}
		return 0
	}
	return cmp.Or(cmp.Compare(b.term, a.term), cmp.Compare(hops(a), hops(b)), strings.Compare(a.node.addr, b.node.addr))
}

// dropSuperseded aborts the links of earlier terms, so that the calls that wait on them are tried again at once.
// It takes links by preference, and returns the rest. No term is remembered beyond its links: a cluster that
// is set up anew starts its terms again.
func dropSuperseded(links []*link) []*link {
	latest := links[0].term
	return slices.DeleteFunc(links, func(l *link) bool {
		superseded := l.inCluster() && l.term < latest
		if superseded {
			l.conn.Abort(fmt.Errorf("%w (term %d, after %d)", errSuperseded, latest, l.term))
		}
		return superseded
	})
}

// separateCoordinators reports whether links, by preference, may lead to coordinators of ours that share no locks.
func separateCoordinators(links []*link) bool {
	return len(links) > 1 && !links[len(links)-1].inCluster()
}

// noteElection records that the cluster has had no leader since a given time, if that is news. The caller holds mu.
func (c *Client) noteElection(since time.Time) {
	if c.electionAt.IsZero() && len(*c.links.Load()) == 0 {
		c.electionAt = since
	}
}

// electing reports whether the outage may still be no more than an election. The caller holds mu.
func (c *Client) electing() bool { return time.Since(c.electionAt) < c.config.timing.election }
