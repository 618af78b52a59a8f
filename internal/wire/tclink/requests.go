package tclink

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"
	"unicode/utf8"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// maxSends bounds how often one request is sent over new links. In a cluster it
// is also sent for as long as an election may last: one change of leader can end
// any number of links.
const maxSends = 4

// builder makes a request for the link that it is about to travel on.
type builder func(*link) (protocol.Message, error)

// request sends what build makes for the chosen link, and returns the reply. It
// tries another link if the request was not carried out, or if it is repeatable.
func (c *Client) request(ctx context.Context, xid string, repeatable bool, build builder) (protocol.Message, error) {
	var firstFailure time.Time
	delay := minRedial // lets a link that has just failed be withdrawn
	for sends := 1; ; sends++ {
		l, err := c.awaitLeader(ctx, xid)
		if err != nil {
			return protocol.Message{}, err
		}
		m, err := build(l)
		if err != nil {
			return m, err
		}
		err = c.exchange(ctx, l, &m)
		clustered := l.inCluster() || c.raft.detected.Load()
		switch {
		case err == nil && m.Failed && clustered:
			return m, failure(&m)
		case err == nil && m.Failed:
			return m, explainUnknownXID(failure(&m), &m, xid, l.node)
		case !errors.Is(err, ErrUnreachable), errors.Is(err, errReplyLate), !repeatable && errors.Is(err, ErrNoReply):
			return m, err
		}
		if sends == 1 {
			firstFailure = time.Now()
		}
		mayBeElection := clustered && time.Since(firstFailure) < c.config.timing.election
		if sends >= maxSends && !mayBeElection {
			return m, err
		}
		pause(ctx, delay, nil)
		delay = min(2*delay, probePause)
	}
}

// exchange is roundTrip, except that a node's not being the leader is a failure
// of the link: ErrNoReply if the request may take effect, else ErrUnreachable.
func (c *Client) exchange(ctx context.Context, l *link, m *protocol.Message) error {
	if err := l.roundTrip(ctx, m, c.config.timing.reply); err != nil || !isNotLeader(m) {
		return err
	}
	if !l.extended {
		l.deposed.Store(true)
		c.raft.detected.Store(true)
	}
	if turnedAway(m) {
		return fmt.Errorf("%w: %s is not the leader", ErrUnreachable, l.node.addr)
	}
	return fmt.Errorf("%w from a leader: %s lost the lead during the request: %s", ErrNoReply, l.node.addr, m.Text)
}

// Begin starts a global transaction. One whose reply was lost has no branches,
// and just times out.
func (c *Client) Begin(ctx context.Context, name string, timeout time.Duration) (xid string, err error) {
	if err := validateBegin(name, timeout); err != nil {
		return "", err
	}
	reply, err := c.request(ctx, "", true, func(*link) (protocol.Message, error) {
		return protocol.Message{Type: protocol.GlobalBegin, Name: name, TimeoutMS: int32(timeout.Milliseconds())}, nil
	})
	if err != nil {
		return "", err
	}
	if err := protocol.ValidateXID(reply.XID); err != nil {
		return "", fmt.Errorf("the coordinator's reply: %w", err)
	}
	return reply.XID, nil
}

func validateBegin(name string, timeout time.Duration) error {
	if !utf8.ValidString(name) {
		return errors.New("the transaction's name is not valid UTF-8")
	}
	if utf8.RuneCountInString(name) > maxName {
		return fmt.Errorf("%w: a transaction's name has at most %d characters", ErrTooLarge, maxName)
	}
	if timeout < time.Millisecond || timeout.Milliseconds() > math.MaxInt32 {
		return fmt.Errorf("the transaction's timeout is %v: want 1ms to 596h", timeout)
	}
	return nil
}

// Outcome is a coordinator's answer to a commit or a rollback.
type Outcome struct {
	Status protocol.GlobalStatus
	Reason string // why phase two has not finished, where the coordinator says
}

// End sends a protocol.GlobalCommit or protocol.GlobalRollback, at most once.
// Ours holds the reply back for up to wait while phase two is being retried.
// After an error, sent says whether the coordinator may have acted on it.
func (c *Client) End(ctx context.Context, t protocol.Type, xid string, wait time.Duration) (o Outcome, sent bool, err error) {
	l, err := c.awaitLeader(ctx, xid)
	// A status is as good as the reply to a commit once the transaction has been decided.
	for err == nil && t == protocol.GlobalCommit && c.mayBeTakingOver(l, xid) {
		o.Status, err = c.Status(ctx, xid)
		if err != nil || o.Status != protocol.GlobalBegun {
			return o, false, err
		}
		pause(ctx, probePause, nil)
		l, err = c.awaitLeader(ctx, xid)
	}
	if err != nil {
		return Outcome{}, false, err
	}
	g := globalFor(ctx, xid)
	g.startEnding()
	m := protocol.Message{Type: t, XID: xid, Extension: protocol.Extension{Begin: g.begin(l)}}
	if l.extended {
		m.Wait = wait
	}
	if err := c.exchange(ctx, l, &m); err != nil {
		return Outcome{}, errors.Is(err, ErrNoReply) || !errors.Is(err, ErrUnreachable), err
	}
	if m.Failed { // a status beside a failure may be one that was never stored
		return Outcome{}, true, failure(&m)
	}
	g.heard()
	return Outcome{Status: m.GlobalStatus, Reason: m.Text}, true, nil
}

// Status asks for a transaction's status. GlobalFinished means only that the coordinator does not
// know it: it may have ended long ago, be another coordinator's, or have been lost undecided.
func (c *Client) Status(ctx context.Context, xid string) (protocol.GlobalStatus, error) {
	if err := protocol.ValidateXID(xid); err != nil {
		return protocol.GlobalUnknown, err
	}
	reply, err := c.request(ctx, xid, true, func(*link) (protocol.Message, error) {
		return protocol.Message{Type: protocol.GlobalQuery, XID: xid}, nil
	})
	if err != nil {
		return protocol.GlobalUnknown, err
	}
	if reply.GlobalStatus == protocol.GlobalUnknown {
		return protocol.GlobalFinished, nil
	}
	return reply.GlobalStatus, nil
}

// ReportFailed says that a branch's phase one certainly changed nothing, so that
// it is dropped without a phase two.
func (c *Client) ReportFailed(ctx context.Context, t protocol.BranchType, b Branch) error {
	if err := protocol.ValidateXID(b.XID); err != nil {
		return err
	}
	reply, err := c.request(ctx, b.XID, true, func(l *link) (protocol.Message, error) {
		m := protocol.Message{
			Type: protocol.BranchReport, XID: b.XID, BranchID: b.ID, BranchType: t,
			Resource: b.Resource, BranchStatus: protocol.BranchPhaseOneFailed,
		}
		return m, l.admits(&m)
	})
	if reply.Code == protocol.CodeNoSuchBranch {
		return nil // dropped already
	}
	return err
}
