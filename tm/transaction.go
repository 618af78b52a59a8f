package tm

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/seatamysql/seatamysql/internal/view"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/observe"
	"github.com/seatamysql/seatamysql/tcclient"
)

// Transaction is a global transaction that its caller ends. Prefer Run where the
// work fits in a function. It is safe for concurrent use.
type Transaction struct {
	client     *tclink.Client
	global     *tclink.Global // nil if it was joined
	endTimeout time.Duration
	observed   func(error)

	mu        sync.Mutex // held throughout the ending
	ended     bool
	commitErr error // what Commit returns once the transaction has ended
}

// Begin starts a global transaction and returns a context that is in it. If ctx
// is in one already, Begin joins that, and Commit and Rollback do nothing.
func Begin(ctx context.Context, tc *tcclient.Client, name string, opts ...Option) (context.Context, *Transaction, error) {
	s := newSettings(opts)
	if s.degrade {
		return ctx, nil, errors.New("tm: WithDegradation applies to Run only")
	}
	return begin(ctx, tc, name, s)
}

func begin(ctx context.Context, tc *tcclient.Client, name string, s settings) (context.Context, *Transaction, error) {
	client := (*tclink.Client)(tc)
	if client == nil {
		return ctx, nil, errNilClient
	}
	if view.ID(ctx) != 0 {
		return ctx, nil, errInView
	}
	if s.endTimeout <= 0 {
		return ctx, nil, fmt.Errorf("tm: the end timeout is %v: want more than 0", s.endTimeout)
	}
	if xid := tclink.GlobalOf(ctx).XID(); xid != "" && !s.alwaysNew {
		if err := protocol.ValidateXID(xid); err != nil {
			return ctx, nil, fmt.Errorf("tm: join: %w", err)
		}
		return ctx, &Transaction{client: client}, nil
	}
	global, err := client.BeginGlobal(ctx, name, s.timeout, s.degrade)
	if err != nil {
		return ctx, nil, fmt.Errorf("tm: begin: %w", err)
	}
	ctx, observed := client.Observe(tclink.WithGlobal(ctx, global), observe.Event{Op: observe.GlobalTransaction, XID: global.XID(), Name: name})
	return ctx, &Transaction{client: client, global: global, endTimeout: s.endTimeout, observed: observed}, nil
}

// Commit returns nil only if the transaction committed; see Run for its errors.
// If ctx has ended already, it rolls back instead. Later calls repeat the result.
func (tx *Transaction) Commit(ctx context.Context) error {
	if tx.global == nil {
		return nil
	}
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.ended {
		return tx.commitErr
	}
	e := tx.newEnding()
	defer e.cancel()
	if err := ctx.Err(); err != nil {
		if cause := context.Cause(ctx); !errors.Is(cause, err) {
			err = both(err, cause)
		}
		_, failure := e.rollBack()
		return tx.end(both(fmt.Errorf("%w: its context ended before the commit: %w", ErrRolledBack, err), failure))
	}
	return tx.end(e.commit())
}

// Rollback returns nil once the data is restored, or else an error that matches
// ErrRollbackFailed. It runs even if its context has ended. After Commit or an earlier
// Rollback it does nothing and returns nil, so it is safe to defer.
func (tx *Transaction) Rollback(_ context.Context) error { return tx.abort(nil) }

// abort rolls back because of cause, and returns cause with what else went wrong.
func (tx *Transaction) abort(cause error) error {
	if tx.global == nil {
		return cause
	}
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.ended {
		return cause
	}
	e := tx.newEnding()
	defer e.cancel()
	status, failure := e.rollBack()
	if cause == nil {
		_ = tx.end(both(ErrRolledBack, failure))
		return failure
	}
	switch {
	case status.IsTimeout():
		cause = both(cause, rolledBack(status))
	case errors.Is(cause, tclink.ErrNotActive):
		cause = both(cause, ErrRolledBack) // the cause says why, which may be a DSN that names another coordinator
	}
	return tx.end(both(cause, failure))
}

func (tx *Transaction) end(err error) error {
	tx.ended, tx.commitErr = true, err
	tx.observed(err)
	return err
}
