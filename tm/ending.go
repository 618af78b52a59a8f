package tm

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

const (
	minRetry = 5 * time.Millisecond
	maxRetry = 250 * time.Millisecond
	// maxHold bounds how long our coordinator holds one reply back.
	maxHold = 5 * time.Second
)

// ending drives one transaction to its end, detached from the caller's context.
type ending struct {
	tx       *Transaction
	client   *tclink.Client
	xid      string
	ctx      context.Context
	cancel   context.CancelFunc
	delay    time.Duration
	detached bool // nobody waits for it
}

func (tx *Transaction) newEnding() ending {
	ctx, cancel := context.WithTimeout(tclink.WithGlobal(context.Background(), tx.global), tx.endTimeout)
	return ending{tx: tx, client: tx.client, xid: tx.global.XID(), ctx: ctx, cancel: cancel, delay: minRetry}
}

// send asks the coordinator, leaving it time to answer before the deadline.
func (e *ending) send(t protocol.Type) (outcome tclink.Outcome, sent bool, err error) {
	deadline, _ := e.ctx.Deadline()
	return e.client.End(e.ctx, t, e.xid, min(time.Until(deadline)/2, maxHold))
}

// again pauses, and reports whether another try is worthwhile after err.
func (e *ending) again(err error) bool {
	if errors.Is(err, tclink.ErrClosed) {
		return false
	}
	select {
	case <-time.After(e.delay):
	case <-e.ctx.Done():
	}
	e.delay = min(2*e.delay, maxRetry)
	return e.ctx.Err() == nil
}

// abandon reports whether the ending can stop at err. A transaction that began without a wait may have
// begun in an outage, and its caller then hears of that as soon as if the begin itself had failed.
func (e *ending) abandon(err error) bool {
	outage := errors.Is(err, tclink.ErrUnreachable) && !errors.Is(err, tclink.ErrNoReply)
	if !outage || e.detached || !e.tx.global.Abandon() {
		return false
	}
	// A request whose reply was lost may have taken locks, which should not stay until the timeout.
	later := e.tx.newEnding()
	later.detached = true
	go func() { // It ends with the end timeout, or with the client.
		defer later.cancel()
		_, _ = later.rollBack()
	}()
	return true
}

// commit repeats the request until it learns the decision. Errors of the link are
// quoted and not wrapped: a caller who matches a deadline or ErrUnreachable must
// not conclude that nothing happened.
func (e *ending) commit() error {
	inDoubt := false // an earlier request may have committed
	for {
		outcome, sent, err := e.send(protocol.GlobalCommit)
		if err == nil && inDoubt && outcome.Status.IsTimeout() && !e.client.Extended() {
			// Apache Seata says this of any transaction past its timeout, even one that it has committed.
			outcome.Status, err = e.client.Status(e.ctx, e.xid)
		}
		switch status := outcome.Status; {
		case err != nil:
		case status.IsCommit() && status.IsStuck():
			return fmt.Errorf("%w: %s was decided, but a branch cannot commit and needs an operator: %s",
				ErrOutcomeUnknown, e.xid, describe(outcome))
		case status.IsCommit():
			return nil
		case status == protocol.GlobalFinished && inDoubt:
			return fmt.Errorf("%w: the reply was lost, and the coordinator has forgotten %s", ErrOutcomeUnknown, e.xid)
		case status.IsRollback(), status == protocol.GlobalFinished:
			_, failure := e.rollBack()
			return both(rolledBack(status), failure)
		default:
			err = errors.New(describe(outcome))
		}
		if e.abandon(err) {
			return fmt.Errorf("%w: it had changed nothing: %w", ErrRolledBack, err)
		}
		inDoubt = inDoubt || sent
		if e.again(err) {
			continue
		}
		if inDoubt {
			return fmt.Errorf("%w: %s: %s", ErrOutcomeUnknown, e.xid, err.Error())
		}
		return fmt.Errorf("%w: the commit could not be sent; %w: %s rolls back at its timeout: %w",
			ErrRolledBack, ErrRollbackFailed, e.xid, err)
	}
}

// rollBack repeats the request until the data is restored or that is out of reach.
func (e *ending) rollBack() (protocol.GlobalStatus, error) {
	var last tclink.Outcome
	for {
		outcome, _, err := e.send(protocol.GlobalRollback)
		if err == nil {
			last = outcome
		}
		switch status := outcome.Status; {
		case err != nil:
		case status == protocol.GlobalRollbacked, status == protocol.GlobalTimeoutRollbacked:
			return status, nil
		case status == protocol.GlobalFinished && !e.client.Extended():
			// Apache Seata forgets a rollback once it has succeeded. Ours remembers,
			// so from ours this means that the transaction's data is gone.
			return status, nil
		case status.IsStuck(), status.IsCommit(), status == protocol.GlobalFinished:
			return status, fmt.Errorf("%w: %s: %s", ErrRollbackFailed, e.xid, describe(outcome))
		}
		if e.abandon(err) {
			return protocol.GlobalRollbacked, nil
		}
		if e.again(err) {
			continue
		}
		if last.Status == protocol.GlobalUnknown && err != nil {
			return last.Status, fmt.Errorf("%w: %s rolls back by its timeout at the latest: %w", ErrRollbackFailed, e.xid, err)
		}
		return last.Status, fmt.Errorf("%w in time, and the coordinator goes on trying: %s: %s", ErrRollbackFailed, e.xid, describe(last))
	}
}

func rolledBack(status protocol.GlobalStatus) error {
	if status.IsTimeout() {
		return fmt.Errorf("%w: it outlived its timeout", ErrRolledBack)
	}
	if status == protocol.GlobalFinished {
		return fmt.Errorf("%w: the coordinator no longer knows it, as after its timeout", ErrRolledBack)
	}
	return fmt.Errorf("%w: another party ended it, or the coordinator restarted before its first branch, or its cluster changed leader", ErrRolledBack)
}

func describe(o tclink.Outcome) string {
	if o.Reason == "" {
		return "status " + o.Status.String()
	}
	return "status " + o.Status.String() + ": " + o.Reason
}
