package tclink

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/observe"
)

// The back-off between tries at a coordinator that has no queue.
const (
	minLockRetry = 2 * time.Millisecond
	maxLockRetry = 50 * time.Millisecond
)

// explicitTransaction is the AT branch data that makes Apache Seata say when a
// lock's holder is rolling back.
const explicitTransaction = `{"autoCommit":false}`

// asExplicit adds explicitTransaction to an AT branch's data, which is empty or a JSON object.
func asExplicit(data string) string {
	switch data {
	case "":
		return explicitTransaction
	case protocol.LocksOnly: // it is known by its exact text
		return data
	}
	return strings.TrimSuffix(data, "}") + "," + strings.TrimPrefix(explicitTransaction, "{")
}

// Claim names global locks, and how to wait for them.
type Claim struct {
	XID, Resource string
	Keys          string        // in Seata's lock-key grammar
	Wait          time.Duration // zero never waits
	// HoldsRows says that the caller holds database row locks that a holder's
	// rollback needs, so that the wait must end when a holder rolls back.
	HoldsRows bool
}

// Register adds a branch to a transaction and takes its locks.
func (c *Client) Register(ctx context.Context, t protocol.BranchType, claim Claim, data string) (branchID int64, err error) {
	defer globalFor(ctx, claim.XID).startRegistration().end()
	ctx, done := c.Observe(ctx, observe.Event{Op: observe.Branch, XID: claim.XID, Resource: claim.Resource})
	if t == protocol.BranchAT {
		claim, err = c.registerSurplus(ctx, claim, data)
	}
	if err == nil {
		branchID, err = c.claim(ctx, claim, protocol.Message{Type: protocol.BranchRegister, BranchType: t, Data: data})
	}
	done(err)
	return branchID, err
}

// Check returns nil once no other transaction holds any of the keys. It takes
// nothing, and the claim's XID may be empty.
func (c *Client) Check(ctx context.Context, claim Claim) error {
	_, err := c.claim(ctx, claim, protocol.Message{Type: protocol.LockQuery})
	return err
}

// Reserve is Check, except that our coordinator also sets the keys aside for the
// claim's transaction. A rival that holds the rows can still take them.
func (c *Client) Reserve(ctx context.Context, claim Claim) error {
	m := protocol.Message{Type: protocol.LockQuery}
	if claim.XID != "" {
		m.Flags = protocol.FlagReserve
	}
	_, err := c.claim(ctx, claim, m)
	return err
}

func validateResource(resource string) error {
	if resource == "" || strings.Contains(resource, ",") || !printable(resource) {
		return fmt.Errorf("the resource id %q must be printable, not empty, and without a comma", resource)
	}
	return nil
}

func (c *Client) claim(ctx context.Context, claim Claim, m protocol.Message) (branchID int64, err error) {
	if claim.XID != "" || m.Type == protocol.BranchRegister {
		if err := protocol.ValidateXID(claim.XID); err != nil {
			return 0, err
		}
	}
	if err := validateResource(claim.Resource); err != nil {
		return 0, err
	}
	m.XID, m.Resource, m.Keys = claim.XID, claim.Resource, claim.Keys
	if claim.HoldsRows {
		m.Flags |= protocol.FlagHoldsRows
	}
	deadline := time.Now().Add(claim.Wait)
	mayRetry := func(err error) bool {
		hopeless := errors.Is(err, ErrDeadlock) || claim.HoldsRows && errors.Is(err, ErrHolderRollingBack)
		return errors.Is(err, ErrConflict) && !hopeless && time.Now().Before(deadline)
	}
	firstDeadline := deadline
	if c.config.Observer != nil {
		firstDeadline = time.Time{} // so that only real waits are reported
	}
	branchID, err = c.tryClaim(ctx, &m, firstDeadline)
	if !mayRetry(err) {
		return branchID, err
	}

	ctx, done := c.Observe(ctx, observe.Event{Op: observe.LockWait, XID: claim.XID, Resource: claim.Resource})
	for delay := minLockRetry; mayRetry(err); delay = min(2*delay, maxLockRetry) {
		if !c.Extended() || delay > minLockRetry {
			pause(ctx, min(delay/2+rand.N(delay), time.Until(deadline)), nil)
		}
		branchID, err = c.tryClaim(ctx, &m, deadline)
	}
	done(err)
	return branchID, err
}

// tryClaim asks once. Our coordinator queues the request until deadline.
func (c *Client) tryClaim(ctx context.Context, template *protocol.Message, deadline time.Time) (branchID int64, err error) {
	// An AT branch that is registered twice leaves one without an undo row, which
	// phase two passes over. A spare TCC or XA branch would be told to commit.
	repeatable := template.BranchType == protocol.BranchAT
	via := c
	if template.Type == protocol.BranchRegister {
		via, err = c.registrar(ctx, template.XID, serviceKey{template.Resource, template.BranchType})
		if err != nil {
			return 0, err
		}
	}
	g := globalFor(ctx, template.XID)
	build := func(l *link) (protocol.Message, error) {
		m := *template
		if l.extended {
			m.Wait = max(time.Until(deadline), 0)
			m.Begin = g.begin(l)
			return m, nil
		}
		// Over gRPC, Apache's server cannot encode the answer that this asks for.
		if m.Flags.Has(protocol.FlagHoldsRows) && m.Type == protocol.BranchRegister && repeatable && !l.grpc {
			m.Data = asExplicit(m.Data)
		}
		err := l.admits(&m)
		m.Flags, m.Keys = 0, caseless(m.Resource, m.Keys)
		return m, err
	}
	var reply protocol.Message
	err = g.sendClaim(ctx, func() (err error) {
		reply, err = via.request(ctx, template.XID, repeatable, build)
		return err
	})
	if err == nil && reply.Type == protocol.BranchRegisterResult {
		g.heard()
	}
	if err == nil && reply.Type == protocol.LockQueryResult && !reply.OK {
		err = fmt.Errorf("%w: another transaction holds one of %q", ErrConflict, protocol.Clip(template.Keys, 200))
	}
	if err != nil {
		return 0, err
	}
	return reply.BranchID, nil
}
