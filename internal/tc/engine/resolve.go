package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// resolvePatience is how long ResolveBranch waits to see its effect.
const resolvePatience = 10 * time.Second

// ErrCannotResolve matches a ResolveBranch that was refused and changed nothing.
var ErrCannotResolve = errors.New("cannot resolve")

// ResolveBranch acts on one branch of xid whose phase two is stuck or failing.
// In a rollback, an older branch may get stuck next.
//
// protocol.ResolveNone tries again. protocol.ResolveKeep and ResolveForce reach an
// AT branch's handler as Branch.Resolution. Where no handler can take a
// ResolveKeep (a commit, a TCC or XA branch, or none of our clients connected),
// the coordinator gives the branch up by itself.
//
// It waits a few seconds for the transaction to end or to fail again, and
// returns its state then.
func (e *Engine) ResolveBranch(ctx context.Context, xid string, branchID int64, how protocol.Resolution) (TransactionInfo, error) {
	settled, synced := make(notifier), make(chan struct{})
	if err := e.resolve(xid, branchID, how, settled, synced); err != nil {
		return TransactionInfo{}, err
	}
	for _, event := range []<-chan struct{}{synced, settled} {
		select {
		case <-event:
		case <-ctx.Done():
			return TransactionInfo{}, ctx.Err()
		case <-e.Failed():
			return TransactionInfo{}, e.store.Err()
		case <-e.stop:
			return TransactionInfo{}, errStopping
		}
	}
	info, _ := e.Transaction(xid)
	return info, nil
}

func (e *Engine) resolve(xid string, branchID int64, how protocol.Resolution, settled notifier, synced chan struct{}) error {
	e.mu.Lock()
	defer e.unlock()
	t := e.find(xid)
	if t == nil {
		return fmt.Errorf("%w %q: it is not a live transaction; its status is %v", ErrCannotResolve, xid, e.pastStatus(xid))
	}
	due := t.due()
	at := slices.IndexFunc(due, func(b *branch) bool { return b.ID == branchID && b.Reason != "" })
	switch {
	case how > protocol.ResolveForce:
		return fmt.Errorf("%w %s: unknown resolution %d", ErrCannotResolve, xid, how)
	case at < 0:
		status, _ := t.status()
		return fmt.Errorf("%w %s: no such branch of it is failing; its status is %v", ErrCannotResolve, xid, status)
	case how == protocol.ResolveForce && !e.takesResolution(due[at]):
		return fmt.Errorf("%w %s: force needs the rollback of an AT branch, and a connected Go service that serves %s",
			ErrCannotResolve, xid, due[at].Resource)
	}
	b := due[at]
	b.cancelDelivery()
	if how == protocol.ResolveKeep && !e.takesResolution(b) {
		e.removeBranch(b)
		e.release(&b.hold)
	} else {
		b.Stuck, b.Reason, b.Resolution, b.retryAt = false, "", how, time.Time{}
		e.journal.batch.PutBranch(&b.Branch)
	}
	// If phase two went on before the sync, a crash could take back a resolution that had been acted on.
	t.resolving++
	e.afterSync(func() {
		now := time.Now()
		t.resolving--
		t.listeners = append(t.listeners, listener{replier: replier{peer: &Peer{conn: settled}}, deadline: now.Add(resolvePatience)})
		e.drive(t, now)
		e.afterSync(func() { close(synced) }) // with the transaction's end, if that has come
	})
	return nil
}

// takesResolution reports whether a client can carry out a resolution of b. Only our AT driver knows how.
func (e *Engine) takesResolution(b *branch) bool {
	return b.Type == protocol.BranchAT && b.hold.owner.Decision.IsRollback() &&
		slices.ContainsFunc(e.servers[b.Resource], func(p *Peer) bool { return p.extended })
}

// notifier stands in for a connection that gets one message.
type notifier chan struct{}

func (n notifier) Send(*protocol.Message) error {
	close(n)
	return nil
}
