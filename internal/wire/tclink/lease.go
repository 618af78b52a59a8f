package tclink

import (
	"strconv"
	"sync"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// leaseRetry is how long a link waits to ask again for a lease that it was refused.
const leaseRetry = time.Second

// leases holds the ids that one link's coordinator has set aside for this client.
type leases struct {
	mu       sync.Mutex
	blocks   []idBlock // oldest first
	nextAsk  time.Time
	askedFor time.Time // when the latest request was sent
}

type idBlock struct {
	node      string
	next, end int64
	expires   time.Time
}

// leasedXID returns an unused xid, or "" if l has none, and whether it is time to ask for more.
func (l *link) leasedXID(now time.Time) (xid string, low bool) {
	// A coordinator that has missed a heartbeat may be gone, which a begin is expected to find out.
	if !l.givesLeases || l.silent.Load() {
		return "", false
	}
	return l.leases.take(now)
}

func (l *link) askForLease() {
	_ = l.conn.Send(&protocol.Message{Type: protocol.IDLease}) // the reader reports a broken link
}

func (ls *leases) take(now time.Time) (xid string, low bool) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	for len(ls.blocks) > 0 && (ls.blocks[0].next == ls.blocks[0].end || now.After(ls.blocks[0].expires)) {
		ls.blocks = ls.blocks[1:]
	}
	low = len(ls.blocks) == 0
	if !low {
		b := &ls.blocks[0]
		xid = b.node + ":" + strconv.FormatInt(b.next, 10)
		b.next++
		halfSpent := b.end-b.next < protocol.LeaseSize/2 || b.expires.Sub(now) < protocol.LeaseLife/2
		low = len(ls.blocks) == 1 && halfSpent
	}
	if !low || now.Before(ls.nextAsk) {
		return xid, false
	}
	ls.askedFor = now
	ls.nextAsk = now.Add(leaseRetry)
	return xid, true
}

func (ls *leases) add(reply *protocol.Message) {
	if reply.Failed || protocol.ValidateXID(reply.XID) != nil {
		return
	}
	node, first, _ := protocol.SplitXID(reply.XID)
	ls.mu.Lock()
	defer ls.mu.Unlock()
	ls.blocks = append(ls.blocks, idBlock{node, first, first + protocol.LeaseSize, ls.askedFor.Add(protocol.LeaseLife)})
	ls.nextAsk = time.Time{}
}
