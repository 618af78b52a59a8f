package protocol

import (
	"errors"
	"fmt"
)

// The limits of a ViewQuery.
const (
	MaxViewXIDs      = 200_000
	MaxViewResources = 10_000
)

// ViewQuery asks where transactions stand in a view, and who else writes to some resources.
type ViewQuery struct {
	View      int64 // 0 asks for guests alone, and XIDs must then be empty
	XIDs      []string
	Resources []string
	Homes     bool // asks for the busy ones
}

// ViewAnswer answers a ViewQuery. It proves that no undo row of a commit after the view's opening had been deleted by then.
type ViewAnswer struct {
	Epoch     int64      // not 0, and different after each restart of the coordinator or change of leader
	Standings []Standing // one for each xid
	Guests    []Guest    // of all the resources, each once
	Homes     []Home     // the busy ones, if they were asked for
}

// Standing is a transaction's place in a view.
type Standing uint8

// The standings. Their values are part of the wire format.
const (
	StandingUnknown Standing = iota // the coordinator has forgotten the transaction, or never knew it
	InCut                           // its commit was durable before the view opened
	OutsideCut                      // it is undecided, committed later, or rolled back
)

func (s Standing) String() string { return enumName(uint8(s), "Unknown", "InCut", "OutsideCut") }

// Guest is the resource and data of an AT branch that wrote to another resource. The undo rows
// of such writes are in the guest's undo_log, not in that of the database that was written.
type Guest struct{ Resource, Data string }

// Home is the resource and data of AT branches that have been undecided at some time between the view's opening and
// the query. Without a view, they are so now. An empty one stands for more than an answer can list.
type Home struct {
	Guest
	// Undoing says that in that time one of them may have been rolled back.
	Undoing bool
}

// Message returns the request for q.
func (q ViewQuery) Message() (Message, error) {
	if err := q.validate(); err != nil {
		return Message{}, err
	}
	c := cursor{writing: true}
	q.move(&c)
	if c.bad {
		return Message{}, fmt.Errorf("%w: an xid or resource id in a view's query is too long", ErrTooLarge)
	}
	return Message{Type: ViewClassify, View: q.View, Data: string(c.out)}, nil
}

// ViewQuery reads a ViewClassify.
func (m *Message) ViewQuery() (ViewQuery, error) {
	q, c := ViewQuery{View: m.View}, cursor{in: m.Data}
	q.move(&c)
	if c.bad {
		return ViewQuery{}, fmt.Errorf("%w: a view's query is cut short, or has more than %d xids or %d resources",
			ErrMalformed, MaxViewXIDs, MaxViewResources)
	}
	return q, q.validate()
}

func (q ViewQuery) validate() error {
	switch {
	case len(q.XIDs) > MaxViewXIDs:
		return fmt.Errorf("%w: a view's query may name %d transactions, and has %d", ErrTooLarge, MaxViewXIDs, len(q.XIDs))
	case len(q.Resources) > MaxViewResources:
		return fmt.Errorf("%w: a view's query may name %d resources, and has %d", ErrTooLarge, MaxViewResources, len(q.Resources))
	case q.View == 0 && len(q.XIDs) > 0:
		return errors.New("a query that names transactions needs a view")
	}
	return nil
}

func (q *ViewQuery) move(c *cursor) {
	list(c, &q.XIDs, MaxViewXIDs, c.s16)
	list(c, &q.Resources, MaxViewResources, c.s16)
	c.flag(&q.Homes, 1)
}

// Message returns the reply that carries a.
func (a ViewAnswer) Message() Message {
	c := cursor{writing: true}
	a.move(&c)
	return Message{Type: ViewClassifyResult, Data: string(c.out)}
}

// ViewAnswer reads a ViewClassifyResult.
func (m *Message) ViewAnswer() (a ViewAnswer, err error) {
	c := cursor{in: m.Data}
	a.move(&c)
	if c.bad {
		return ViewAnswer{}, fmt.Errorf("%w: the answer to a view's query is cut short", ErrMalformed)
	}
	return a, nil
}

func (a *ViewAnswer) move(c *cursor) {
	const maxGuests = 1 << 20 // more than a coordinator remembers
	number(c, &a.Epoch, 8)
	list(c, &a.Standings, MaxViewXIDs, func(s *Standing) { number(c, s, 1) })
	list(c, &a.Guests, maxGuests, func(g *Guest) { g.move(c) })
	list(c, &a.Homes, maxGuests, func(h *Home) {
		h.move(c)
		c.flag(&h.Undoing, 1)
	})
}

func (g *Guest) move(c *cursor) {
	c.s16(&g.Resource)
	c.s32(&g.Data)
}

// list moves a count, and then that many items of at least one byte each.
func list[T any](c *cursor, items *[]T, limit int, item func(*T)) {
	count := int32(len(*items))
	number(c, &count, 4)
	if !c.writing && count != 0 {
		if count < 0 || int(count) > min(limit, len(c.in)) {
			c.bad = true
			return
		}
		*items = make([]T, count)
	}
	for i := range *items {
		item(&(*items)[i])
	}
}
