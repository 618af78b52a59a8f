package engine

import (
	"maps"
	"strings"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// home counts what the AT branches of one database are doing, for the readers that cannot see that in its undo_log.
type home struct {
	branches  int
	undecided gauge // the branches that have neither a durable commit nor been removed
	undoing   gauge // those whose rows may be changing back
}

// gauge counts the branches in some state, and remembers when one last left it.
type gauge struct {
	now  int
	left uint64 // the number of views that had been opened by then
}

// wasUpDuring reports whether the count is above zero now, or has been since v opened. v may be nil.
func (g *gauge) wasUpDuring(v *view) bool { return g.now > 0 || v != nil && g.left >= v.serial }

// homeShare is a branch's part in the counts of its home.
type homeShare struct {
	home               *home // nil for a branch without an undo row
	undecided, undoing bool
	// unanswered counts the requests to undo it that have no answer. One that was given up may still be at work.
	unanswered int
}

// set moves a branch into or out of a gauge.
func (vs *views) set(g *gauge, counted *bool, to bool) {
	switch {
	case to && !*counted:
		g.now++
	case !to && *counted:
		g.now--
		g.left = vs.opened
	}
	*counted = to
}

func (vs *views) branchAdded(t *transaction, b *branch) {
	if !b.hasUndoRow() {
		return
	}
	h := vs.homes[protocol.Guest{Resource: b.Resource, Data: b.Data}]
	if h == nil {
		h = new(home)
		vs.homes[protocol.Guest{Resource: strings.Clone(b.Resource), Data: strings.Clone(b.Data)}] = h
	}
	h.branches++
	b.share.home = h
	vs.set(&h.undecided, &b.share.undecided, !t.Decision.IsCommit())
	if t.Decision.IsRollback() && !b.Stuck { // It is restored, and an earlier engine may have sent a request.
		vs.undoSent(b)
	}
}

func (vs *views) branchDecided(b *branch) {
	if s := &b.share; s.home != nil {
		vs.set(&s.home.undecided, &s.undecided, false)
	}
}

func (vs *views) branchRemoved(b *branch) {
	vs.branchDecided(b)
	if s := &b.share; s.home != nil {
		vs.set(&s.home.undoing, &s.undoing, false)
		s.home.branches--
		s.home = nil
	}
}

func (vs *views) undoSent(b *branch) {
	if s := &b.share; s.home != nil {
		s.unanswered++
		vs.set(&s.home.undoing, &s.undoing, true)
	}
}

// undoAnswered notes an answer other than success. A stuck branch is known to have its undo row, which a reader will see.
func (vs *views) undoAnswered(b *branch) {
	if s := &b.share; s.undoing {
		s.unanswered--
		vs.set(&s.home.undoing, &s.undoing, s.unanswered > 0 && !b.Stuck)
	}
}

// forgetIdleHomes drops those that no view could be told of.
func (vs *views) forgetIdleHomes() {
	oldest := vs.oldest()
	maps.DeleteFunc(vs.homes, func(_ protocol.Guest, h *home) bool { return h.branches == 0 && !h.undecided.wasUpDuring(oldest) })
}

// busyHomes returns those that have had undecided branches since v opened, or have them now if v is nil.
func (vs *views) busyHomes(v *view) (busy []protocol.Home) {
	const maxBytes = 1 << 20
	size := 0
	for name, h := range vs.homes {
		if !h.undecided.wasUpDuring(v) {
			continue
		}
		size += guestOverhead + len(name.Resource) + len(name.Data)
		if size > maxBytes {
			return []protocol.Home{{Undoing: true}}
		}
		busy = append(busy, protocol.Home{Guest: name, Undoing: h.undoing.wasUpDuring(v)})
	}
	return busy
}
