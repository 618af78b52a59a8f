package engine

import (
	"fmt"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// replier is the way back to whoever sent a request.
type replier struct {
	peer   *Peer
	id     int32
	result protocol.Type
	item   bool         // the request was part of a merged one
	merged *mergedReply // where the item's reply goes, if not in a batch of its own
	index  int
}

type mergedReply struct {
	protocol.Message
	missing int
}

// send gives a reply that was read from memory. A leader may have been deposed without knowing, and
// its memory be out of date, so in a cluster the reply waits until a majority has vouched for it.
func (r replier) send(m protocol.Message) {
	if r.peer.leader == nil {
		r.sendNow(m)
	} else {
		r.sendConfirmed(m)
	}
}

// sendConfirmed is apart from send, so that only a cluster pays for the closure.
func (r replier) sendConfirmed(m protocol.Message) { r.peer.leader.afterSync(func() { r.sendNow(m) }) }

// sendNow gives a reply that holds whoever leads: it tells of something durable, or promises nothing.
// It ignores a broken connection, whose reader is about to disconnect it.
func (r replier) sendNow(m protocol.Message) {
	m.Type, m.ID = r.result, r.id
	if !r.peer.extended {
		m.Flags = 0
		m.GlobalStatus = statusForSeata(m.Type, m.GlobalStatus)
		if !m.Failed {
			m.Text = ""
		}
	}
	switch {
	case r.merged != nil:
		r.merged.Items[r.index] = m
		r.merged.missing--
		if r.merged.missing == 0 {
			r.peer.send(r.merged.Message)
		}
	case r.item:
		r.peer.send(protocol.Message{Type: protocol.BatchResult, ID: r.id, Items: []protocol.Message{m}})
	default:
		r.peer.send(m)
	}
}

func (p *Peer) send(m protocol.Message) {
	p.outgoing = m
	_ = p.conn.Send(&p.outgoing)
	p.outgoing = protocol.Message{}
}

func (r replier) fail(code protocol.Code, flags protocol.Flags, format string, args ...any) {
	m := protocol.Message{Failed: true, Code: code, Text: fmt.Sprintf(format, args...)}
	m.Flags = flags
	r.send(m)
}

// overLimit refuses a request and counts that.
func (e *Engine) overLimit(r replier, code protocol.Code, what string, limit int) {
	e.stats.Refused++
	r.fail(code, protocol.FlagTooLarge, "the coordinator allows %d %s", limit, what)
}
