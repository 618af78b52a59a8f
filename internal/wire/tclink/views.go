package tclink

import (
	"context"
	"errors"
	"fmt"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

var (
	// ErrViewEnded matches a query in a view that the coordinator no longer keeps. The text says why.
	ErrViewEnded = errors.New("the view has ended")
	// ErrNoViews matches a coordinator that cannot give views.
	ErrNoViews = errors.New("the coordinator cannot give views or committed reads")
)

type (
	// ViewQuery is what Classify asks.
	ViewQuery = protocol.ViewQuery
	// ViewAnswer is what Classify learns.
	ViewAnswer = protocol.ViewAnswer
	// Standing is a transaction's place in a view.
	Standing = protocol.Standing
	// Guest is a database whose undo_log may hold changes to another.
	Guest = protocol.Guest
	// Home is a database with undecided branches.
	Home = protocol.Home
)

// The standings.
const (
	Unknown    = protocol.StandingUnknown
	InCut      = protocol.InCut
	OutsideCut = protocol.OutsideCut
)

// OpenView fixes a moment in the order of commits. Until the view ends, the coordinator
// keeps the undo rows of every later commit from being deleted. The id is positive.
func (c *Client) OpenView(ctx context.Context) (id int64, err error) {
	reply, err := c.askOfViews(ctx, protocol.Message{Type: protocol.ViewOpen})
	if err != nil {
		return 0, err
	}
	if reply.View <= 0 {
		return 0, fmt.Errorf("the coordinator's reply: %w: a view has the id %d", protocol.ErrMalformed, reply.View)
	}
	return reply.View, nil
}

// CloseView ends a view, and does not wait. Without a link there is nothing to do:
// a view ends with the connection that opened it.
func (c *Client) CloseView(id int64) {
	if l := c.route(""); l != nil && l.views {
		l.closeView(id)
	}
}

func (l *link) closeView(id int64) {
	// Nobody waits for it, so it may share a write with the next request. The reader reports a broken link.
	_ = l.conn.Send(&protocol.Message{Type: protocol.ViewClose, View: id, Unhurried: true})
}

// discard disposes of a reply whose caller has given up. Nobody else would close a view that it opened.
func (l *link) discard(reply *protocol.Message) {
	if reply.Type == protocol.ViewOpenResult && !reply.Failed {
		l.closeView(reply.View)
	}
}

// Classify answers q. Its success proves that the view has been whole from its opening until the
// call, so call it after reading the undo rows that the answer is to be applied to.
func (c *Client) Classify(ctx context.Context, q ViewQuery) (ViewAnswer, error) {
	request, err := q.Message()
	if err != nil {
		return ViewAnswer{}, err
	}
	reply, err := c.askOfViews(ctx, request)
	if err != nil {
		return ViewAnswer{}, err
	}
	answer, err := reply.ViewAnswer()
	if err == nil && len(answer.Standings) != len(q.XIDs) {
		err = fmt.Errorf("%w: %d standings for %d transactions", protocol.ErrMalformed, len(answer.Standings), len(q.XIDs))
	}
	if err != nil {
		return ViewAnswer{}, fmt.Errorf("the coordinator's reply: %w", err)
	}
	return answer, nil
}

// askOfViews sends a request only to a coordinator that knows it: others would never answer.
func (c *Client) askOfViews(ctx context.Context, request protocol.Message) (protocol.Message, error) {
	return c.request(ctx, "", true, func(l *link) (protocol.Message, error) {
		switch {
		case l.views:
			return request, nil
		case l.extended:
			return protocol.Message{}, fmt.Errorf("%w: %s is an older seata-tc; upgrade it", ErrNoViews, l.node.addr)
		}
		return protocol.Message{}, fmt.Errorf("%w: %s is Apache Seata's server; they need seata-tc", ErrNoViews, l.node.addr)
	})
}
