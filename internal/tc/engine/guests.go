package engine

import (
	"fmt"
	"hash/crc32"
	"strings"

	"github.com/seatamysql/seatamysql/internal/tc/store"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// A client whose home is database A may write tables of database B. It registers a LocksOnly branch on B, the
// host, and then its real branch on A, the guest, whose undo_log gets the undo row. A view's reader of B must look
// there too. No message names both, so the engine pairs them, and would rather name a guest too many than too few.

const (
	maxGuests     = 1000     // of one host
	maxGuestBytes = 16 << 20 // of all hosts
	guestOverhead = 128      // bytes that a pair takes beside its texts
)

// guestBook lists the guests of each host, since the engine started.
type guestBook struct {
	byHost map[string]map[protocol.Guest]struct{}
	bytes  int
	// overflowed has the hosts that lack a guest. They are known by a short hash, so that this too is bounded.
	overflowed map[uint16]bool
}

func newGuestBook() guestBook {
	return guestBook{byHost: map[string]map[protocol.Guest]struct{}{}, overflowed: map[uint16]bool{}}
}

func hostHash(host string) uint16 { return uint16(crc32.ChecksumIEEE([]byte(host))) }

func (g *guestBook) add(host string, guest protocol.Guest) {
	guests := g.byHost[host]
	if _, known := guests[guest]; known {
		return
	}
	size := guestOverhead + len(host) + len(guest.Resource) + len(guest.Data)
	if len(guests) >= maxGuests || g.bytes+size > maxGuestBytes {
		g.overflowed[hostHash(host)] = true
		return
	}
	// The texts are cloned because they are slices of whole messages.
	if guests == nil {
		guests = map[protocol.Guest]struct{}{}
		g.byHost[strings.Clone(host)] = guests
	}
	guests[protocol.Guest{Resource: strings.Clone(guest.Resource), Data: strings.Clone(guest.Data)}] = struct{}{}
	g.bytes += size
}

// of returns the guests of all the hosts, each once.
func (g *guestBook) of(hosts []string) ([]protocol.Guest, error) {
	var guests []protocol.Guest
	seenHosts, seenGuests := map[string]bool{}, map[protocol.Guest]bool{}
	for _, host := range hosts {
		if len(g.overflowed) > 0 && g.overflowed[hostHash(host)] {
			return nil, fmt.Errorf("more databases have written to %q than the coordinator can list for its readers "+
				"(%d for one resource, %d bytes for all); a restart of the coordinator clears the list",
				protocol.Clip(host, MaxName), maxGuests, maxGuestBytes)
		}
		if g.byHost[host] == nil || seenHosts[host] {
			continue
		}
		seenHosts[host] = true
		for guest := range g.byHost[host] {
			if !seenGuests[guest] {
				seenGuests[guest] = true
				guests = append(guests, guest)
			}
		}
	}
	return guests, nil
}

// visits are the hosts of a transaction's LocksOnly branches.
type visits struct {
	byOrigin map[*Peer]*hostList // under nil are the restored ones, which may have come from anywhere
	unpaired []string            // no real branch has followed them
	// awaiting has the connections whose own real branch has not followed yet. Their client may send it on another.
	awaiting map[*Peer]bool
}

// hostList holds the distinct hosts that one connection has visited in a transaction.
type hostList struct {
	hosts  []string
	listed map[string]bool
	paired map[protocol.Guest]int // how many of hosts each guest has been paired with, so that no pair is made twice
}

// noteBranch pairs a real AT branch with the LocksOnly branches that may have been registered for it.
func (g *guestBook) noteBranch(t *transaction, b *store.Branch, origin *Peer) {
	switch {
	case b.Type != protocol.BranchAT:
	case b.Data == protocol.LocksOnly:
		t.visit(b.Resource, origin)
	case t.visits != nil:
		guest := protocol.Guest{Resource: b.Resource, Data: b.Data}
		for _, host := range t.visits.unpaired {
			g.add(host, guest)
		}
		t.visits.unpaired = nil
		g.pair(t.visits.byOrigin[origin], guest)
		g.pair(t.visits.byOrigin[nil], guest)
		delete(t.visits.awaiting, origin)
		for other := range t.visits.awaiting {
			if other.application == origin.application {
				g.pair(t.visits.byOrigin[other], guest)
			}
		}
	}
}

// restore pairs all the stored branches within each transaction, since their connections are not known.
func (g *guestBook) restore(transactions map[int64]*transaction, branches []store.Branch) {
	for _, locksOnly := range []bool{true, false} {
		for i := range branches {
			if b := &branches[i]; (b.Data == protocol.LocksOnly) == locksOnly {
				g.noteBranch(transactions[b.TransactionID], b, nil)
			}
		}
	}
}

func (t *transaction) visit(host string, origin *Peer) {
	if t.visits == nil {
		t.visits = &visits{byOrigin: map[*Peer]*hostList{}, awaiting: map[*Peer]bool{}}
	}
	if origin != nil {
		t.visits.awaiting[origin] = true
	}
	l := t.visits.byOrigin[origin]
	if l == nil {
		l = &hostList{listed: map[string]bool{}, paired: map[protocol.Guest]int{}}
		t.visits.byOrigin[origin] = l
	}
	if !l.listed[host] {
		l.listed[host] = true
		l.hosts = append(l.hosts, host)
	}
	t.visits.unpaired = append(t.visits.unpaired, host)
}

func (g *guestBook) pair(l *hostList, guest protocol.Guest) {
	if l == nil {
		return
	}
	for _, host := range l.hosts[l.paired[guest]:] {
		g.add(host, guest)
	}
	l.paired[guest] = len(l.hosts)
	// Without a bound on the guests, the pairs of one transaction could grow with the square of its branches.
	if len(l.paired) > maxGuests {
		for _, host := range l.hosts {
			g.overflowed[hostHash(host)] = true
		}
		*l = hostList{listed: map[string]bool{}, paired: map[protocol.Guest]int{}}
	}
}
