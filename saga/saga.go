// Package saga adds work that takes effect at once, such as a booking or a charge, to a global transaction.
// The user writes two functions: Do does the work, and Undo makes up for it. If the transaction rolls back,
// its steps are undone newest first, by any process of the application, after a crash too. If it commits,
// nothing more is called.
//
// Nothing hides a step's work from others meanwhile. For that, use AT mode or package tcc; all of them
// can share a transaction.
//
// With WithFence, Do and Undo each run in a local transaction together with a row of tcc_fence_log. Undo
// then takes effect once however often it is asked for, does nothing if Do did not commit, and keeps out
// a Do that comes after it. Without a fence, Undo must itself be safe to repeat, and to run without a Do.
package saga

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"github.com/seatamysql/seatamysql/internal/action"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/tcclient"
)

// ErrTooLate matches a step whose global transaction ended before the step did.
var ErrTooLate = errors.New("too late for the step")

// Steps are a step's two functions, of which neither may be nil. They may run concurrently for different
// branches, and without a fence for the same one too. A panic counts as an error.
//
// Their context is outside the global transaction, so that their statements do not become AT or XA branches
// as well. Undo gets a deadline of one minute, may run in another process, and is retried until it returns nil.
type Steps[P any] struct {
	Do, Undo func(ctx context.Context, b Branch, params P) error
}

// Step is a named piece of work with its compensation, whose parameters have type P. It is safe for
// concurrent use.
type Step[P any] struct {
	core  *action.Action
	steps Steps[P]
}

// Register makes a step, and serves its compensations until Close. Call it when the process starts, so
// that those left by an earlier process run at once.
//
// The name, of at most 64 printable characters without a comma, must mean the same functions and the same
// fence table in every process of the application (see tcclient.WithApplication). P travels as JSON.
func Register[P any](tc *tcclient.Client, name string, steps Steps[P], opts ...Option) (*Step[P], error) {
	mode := action.Mode{Package: "saga", Noun: "a Saga step", FirstStep: "Do", ErrTooLate: ErrTooLate}
	core, err := action.New(mode, tc, name, newSettings(opts))
	if err != nil {
		return nil, err
	}
	if steps.Do == nil || steps.Undo == nil {
		return nil, fmt.Errorf("saga: %s needs both Do and Undo", name)
	}
	s := &Step[P]{core: core, steps: steps}
	core.Serve(protocol.SagaPrefix+name, s.finish)
	return s, nil
}

// Close stops serving compensations, cancels those that are running, and waits for them. The coordinator
// keeps unfinished branches for the next process that registers the step.
func (s *Step[P]) Close() error {
	s.core.Close()
	return nil
}

// Migrate creates the fence's table, tcc_fence_log, in db's database. It does nothing if the table is
// there, whether this package, package tcc or Apache Seata created it.
func Migrate(ctx context.Context, db *sql.DB) error {
	if err := action.Migrate(ctx, db); err != nil {
		return fmt.Errorf("saga: migrate: %w", err)
	}
	return nil
}
