// Package tm begins and ends global transactions. The transaction travels in a
// context as its id, the xid: every statement that runs with that context, on
// any goroutine, belongs to it.
package tm

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/observe"
	"github.com/seatamysql/seatamysql/tcclient"
)

var (
	// ErrRolledBack matches a transaction that did not commit because its timeout
	// passed, its context ended, or the coordinator was lost before the commit.
	// The data is restored unless the error also matches ErrRollbackFailed.
	ErrRolledBack = errors.New("tm: the global transaction was rolled back")

	// ErrRollbackFailed matches a transaction that will never commit, but whose
	// data is not known to be restored. The coordinator goes on trying, unless a
	// write from outside stands in the way, which an operator must resolve.
	ErrRollbackFailed = errors.New("tm: the rollback did not finish")

	// ErrOutcomeUnknown matches a commit that may or may not have taken effect.
	// Do not repeat the work without looking at the data.
	ErrOutcomeUnknown = errors.New("tm: the outcome of the commit is unknown")

	errNilClient   = errors.New("tm: the client is nil: get one from tcclient.Dial")
	errNilFunction = errors.New("tm: the function is nil")
	errAbandoned   = errors.New("tm: the function panicked or ended its goroutine")
)

// XID returns the id of the global transaction in ctx, or "" if there is none.
func XID(ctx context.Context) string { return tclink.GlobalOf(ctx).Share() }

// WithXID returns a context in the global transaction xid. An empty xid gives a
// context outside any. A malformed xid makes whatever uses the context fail.
func WithXID(ctx context.Context, xid string) context.Context {
	return tclink.WithGlobal(ctx, tclink.Joined(xid))
}

// Option is a setting of Run or Begin.
type Option struct{ apply func(*settings) }

type settings struct {
	timeout, endTimeout time.Duration
	alwaysNew, degrade  bool
}

func newSettings(opts []Option) settings {
	s := settings{timeout: time.Minute, endTimeout: 30 * time.Second}
	for _, opt := range opts {
		if opt.apply != nil {
			opt.apply(&s)
		}
	}
	return s
}

// WithTimeout sets how long the transaction may stay undecided before the
// coordinator rolls it back. The default is one minute.
func WithTimeout(d time.Duration) Option {
	return Option{func(s *settings) { s.timeout = d }}
}

// WithEndTimeout sets how long a commit or rollback waits for its result, through
// coordinator restarts and retries of phase two. The default is 30 seconds.
func WithEndTimeout(d time.Duration) Option {
	return Option{func(s *settings) { s.endTimeout = d }}
}

// WithNew starts an independent transaction even if the context is in one. The
// two conflict on rows like any others.
func WithNew() Option {
	return Option{func(s *settings) { s.alwaysNew = true }}
}

// WithDegradation makes Run call its function without a global transaction when
// no coordinator can be reached to begin one. Each local transaction then commits
// by itself: nothing is undone after an error, and global locks are ignored.
// Every use is logged, to slog.Default if the client has no logger, and is
// observed as observe.Degraded. Begin does not accept this option.
func WithDegradation() Option {
	return Option{func(s *settings) { s.degrade = true }}
}

// Run calls fn in a global transaction, which commits if fn returns nil and rolls
// back otherwise. A panic goes on to the caller after the rollback. If ctx ends
// before the commit is sent, the transaction rolls back; the ending itself does
// not depend on ctx.
//
// Run returns nil only if the transaction committed. After fn's error, it returns
// that error once the data is restored, or else one that also matches
// ErrRollbackFailed. See also ErrRolledBack and ErrOutcomeUnknown.
//
// If ctx is in a transaction already, Run joins it: it returns what fn returns
// and leaves the ending to whoever began it.
func Run(ctx context.Context, tc *tcclient.Client, name string, fn func(ctx context.Context) error, opts ...Option) error {
	if fn == nil {
		return errNilFunction
	}
	s := newSettings(opts)
	inner, tx, err := begin(ctx, tc, name, s)
	if s.degrade && errors.Is(err, tclink.ErrUnreachable) && ctx.Err() == nil {
		return runDegraded(ctx, (*tclink.Client)(tc), name, fn, err)
	}
	if err != nil {
		return err
	}
	returned := false
	defer func() {
		if returned {
			return
		}
		if err := tx.abort(errAbandoned); errors.Is(err, ErrRollbackFailed) {
			tx.client.Logger().ErrorContext(ctx, "the rollback after a panic did not finish", "xid", tx.global.Share())
		}
	}()
	err = fn(inner)
	returned = true
	if err != nil {
		return tx.abort(err)
	}
	return tx.Commit(inner)
}

func runDegraded(ctx context.Context, client *tclink.Client, name string, fn func(context.Context) error, cause error) error {
	logger := client.Logger()
	if logger.Handler() == slog.DiscardHandler {
		logger = slog.Default()
	}
	logger.WarnContext(ctx, "running without a global transaction", "name", name, "error", cause)
	ctx, done := client.Observe(WithXID(ctx, ""), observe.Event{Op: observe.Degraded, Name: name})
	err := errAbandoned
	defer func() { done(err) }()
	err = fn(ctx)
	return err
}

// both is first, wrapped together with second if there is one.
func both(first, second error) error {
	switch {
	case second == nil:
		return first
	case first == nil:
		return second
	}
	return fmt.Errorf("%w; %w", first, second)
}
