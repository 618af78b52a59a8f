package engine

import (
	"container/list"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// A view is a moment in the order of commits. Its reader undoes, in its own copy of the rows, every
// transaction that had not committed by then. For that it needs their undo rows, so the clean-up of
// later commits is held back while the view lives (see heldcommits.go). A view is in memory only:
// the next engine delivers what was held, and knows no view that could miss it.
type view struct {
	id     int64
	serial uint64 // its place in the order of opening, from 1
	peer   *Peer
	opened time.Time
	place  *list.Element // in views.byAge

	held weight // the running total, as it was at the opening
}

const (
	defaultViewLife = time.Minute
	maxViews        = 10_000
	// classifySlice is how many xids are looked up before other requests get a turn.
	classifySlice = 1000
	// A view's id is random. The bits above these are the same for all of an engine's, to tell them from another's.
	viewRandomBits = 48
)

// viewEnd is why a view ended.
type viewEnd uint8

const (
	viewClosed viewEnd = iota
	viewExpired
	viewHeldTooMuch
	viewDisconnected
)

type views struct {
	byID   map[int64]*view
	byAge  list.List // of *view, oldest first
	opened uint64
	prefix int64 // of the ids

	// The latest views that ended without being closed, for their readers' errors.
	ends     map[int64]viewEnd
	endOrder []int64

	homes map[protocol.Guest]*home
}

func newViews() views {
	prefix := (1 + rand.Int64N(1<<(63-viewRandomBits)-1)) << viewRandomBits
	return views{byID: map[int64]*view{}, ends: map[int64]viewEnd{}, prefix: prefix, homes: map[protocol.Guest]*home{}}
}

// oldest returns nil if no view is open.
func (vs *views) oldest() *view {
	if first := vs.byAge.Front(); first != nil {
		return first.Value.(*view)
	}
	return nil
}

func (vs *views) newID() int64 {
	for {
		if id := vs.prefix | rand.Int64N(1<<viewRandomBits); vs.byID[id] == nil {
			return id
		}
	}
}

func (e *Engine) openView(r replier) {
	vs := &e.views
	if len(vs.byID) >= maxViews {
		e.overLimit(r, protocol.CodeUnknown, "open views", maxViews)
		return
	}
	vs.opened++
	v := &view{id: vs.newID(), serial: vs.opened, peer: r.peer, opened: time.Now(), held: e.held.total}
	v.place = vs.byAge.PushBack(v)
	vs.byID[v.id] = v
	r.peer.views[v] = struct{}{}
	r.send(protocol.Message{View: v.id})
}

func (e *Engine) closeView(id int64) {
	if v := e.views.byID[id]; v != nil {
		e.views.end(v, viewClosed)
		e.releaseCommits()
	}
}

// end forgets v. The caller then calls releaseCommits.
func (vs *views) end(v *view, why viewEnd) {
	delete(vs.byID, v.id)
	delete(v.peer.views, v)
	vs.byAge.Remove(v.place)
	if why == viewClosed {
		return
	}
	if len(vs.endOrder) >= maxViews {
		delete(vs.ends, vs.endOrder[0])
		vs.endOrder = vs.endOrder[1:]
	}
	vs.ends[v.id] = why
	vs.endOrder = append(vs.endOrder, v.id)
}

func (e *Engine) endViewsOf(p *Peer) {
	for v := range p.views {
		e.views.end(v, viewDisconnected)
	}
	e.releaseCommits()
}

func (e *Engine) expireViews(now time.Time) {
	for v := e.views.oldest(); v != nil && now.Sub(v.opened) >= e.config.ViewLife; v = e.views.oldest() {
		e.views.end(v, viewExpired)
		e.stats.ViewsCutShort++
	}
	e.views.forgetIdleHomes()
	e.releaseCommits()
}

// whyEnded explains an id that is not an open view's.
func (e *Engine) whyEnded(id int64) string {
	if id>>viewRandomBits != e.views.prefix>>viewRandomBits {
		return "the coordinator has restarted or its leader has changed, or the view is another coordinator's"
	}
	switch e.views.ends[id] {
	case viewExpired:
		return fmt.Sprintf("its life of %v has passed", e.config.ViewLife)
	case viewHeldTooMuch:
		limit := e.heldLimit()
		return fmt.Sprintf("it held back too many commits: the limit is %d, with %d bytes of lock keys and branch data", limit.commits, limit.bytes)
	case viewDisconnected:
		return "the connection to the coordinator that opened it was lost"
	default:
		return "it was closed, as it is when the function given to tm.View returns"
	}
}

// classify answers a view's query. It takes the mutex itself, a slice of xids at a time. That is
// sound because no transaction changes sides while a view lives, which is checked last.
func (e *Engine) classify(r replier, m *protocol.Message) {
	q, err := m.ViewQuery()
	answer := protocol.ViewAnswer{Standings: make([]protocol.Standing, 0, len(q.XIDs))}
	e.mu.Lock()
	defer e.unlock()
	if err != nil {
		r.fail(protocol.CodeUnknown, 0, "%v", err)
		return
	}
	v := e.views.byID[q.View]
	for xids := range slices.Chunk(q.XIDs, classifySlice) {
		if v == nil {
			break
		}
		for _, xid := range xids {
			answer.Standings = append(answer.Standings, e.standing(v, xid))
		}
		if len(answer.Standings) < len(q.XIDs) {
			e.yield()
			v = e.views.byID[q.View]
		}
	}
	if v == nil && q.View != 0 {
		r.fail(protocol.CodeUnknown, protocol.FlagViewEnded, "%s", e.whyEnded(q.View))
		return
	}
	answer.Guests, err = e.guests.of(q.Resources)
	if err != nil {
		e.stats.Refused++
		r.fail(protocol.CodeUnknown, protocol.FlagTooLarge, "%v", err)
		return
	}
	answer.Epoch = e.ids.first()
	if q.Homes {
		answer.Homes = e.views.busyHomes(v)
	}
	r.send(answer.Message())
}

func (e *Engine) standing(v *view, xid string) protocol.Standing {
	if t := e.find(xid); t != nil {
		if t.durable && t.Decision.IsCommit() && !v.precedes(t) {
			return protocol.InCut
		}
		return protocol.OutsideCut
	}
	switch status := e.pastStatus(xid); {
	case status == protocol.GlobalCommitted: // a later commit with undo rows would still be live
		return protocol.InCut
	case status.IsRollback():
		return protocol.OutsideCut
	}
	return protocol.StandingUnknown
}

// precedes reports whether v opened before the commit of t became durable.
func (v *view) precedes(t *transaction) bool { return v.serial <= t.viewsBefore }
