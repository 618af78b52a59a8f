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

// maxSends bounds how often one request is sent over new links.
const maxSends = 4

// request sends what build makes for the chosen link, and returns the reply. It
// tries another link if the request was not sent, or if it is repeatable.
func (c *Client) request(ctx context.Context, xid string, repeatable bool, build func(*link) (protocol.Message, error)) (protocol.Message, error) {
	for sends := 1; ; sends++ {
		l, err := c.await(ctx, xid, c.config.timing.grace)
		if err != nil {
			return protocol.Message{}, err
		}
		m, err := build(l)
		if err != nil {
			return m, err
		}
		err = l.roundTrip(ctx, &m, c.config.timing.reply)
		switch {
		case err == nil && m.Failed:
			return m, explainUnknownXID(failure(&m), &m, xid, l.node)
		case !errors.Is(err, ErrUnreachable), errors.Is(err, errReplyLate), sends == maxSends,
			!repeatable && errors.Is(err, ErrNoReply):
			return m, err
		}
		pause(ctx, minRedial, nil) // lets a link that has just failed be withdrawn
	}
}

// Begin starts a global transaction. One whose reply was lost has no branches,
// and just times out.
func (c *Client) Begin(ctx context.Context, name string, timeout time.Duration) (xid string, err error) {
	if !utf8.ValidString(name) {
		return "", errors.New("the transaction's name is not valid UTF-8")
	}
	if utf8.RuneCountInString(name) > maxName {
		return "", fmt.Errorf("%w: a transaction's name has at most %d characters", ErrTooLarge, maxName)
	}
	if timeout < time.Millisecond || timeout.Milliseconds() > math.MaxInt32 {
		return "", fmt.Errorf("the transaction's timeout is %v: want 1ms to 596h", timeout)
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

// Outcome is a coordinator's answer to a commit or a rollback.
type Outcome struct {
	Status protocol.GlobalStatus
	Reason string // why phase two has not finished, where the coordinator says
}

// End sends a protocol.GlobalCommit or protocol.GlobalRollback, at most once.
// Ours holds the reply back for up to wait while phase two is being retried.
// After an error, sent says whether the coordinator may have acted on it.
func (c *Client) End(ctx context.Context, t protocol.Type, xid string, wait time.Duration) (o Outcome, sent bool, err error) {
	l, err := c.await(ctx, xid, c.config.timing.grace)
	if err != nil {
		return o, false, err
	}
	m := protocol.Message{Type: t, XID: xid}
	if l.extended {
		m.Wait = wait
	}
	if err := l.roundTrip(ctx, &m, c.config.timing.reply); err != nil {
		return o, errors.Is(err, ErrNoReply) || !errors.Is(err, ErrUnreachable), err
	}
	if m.Failed { // a status beside a failure may be one that was never stored
		return o, true, failure(&m)
	}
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
