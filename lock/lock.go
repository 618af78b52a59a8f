// Package lock controls how statements meet global locks.
//
// A branch takes a global lock on each row and unique value that it changes, and keeps it until its
// global transaction is decided. Other global transactions wait for it. Local ones do only under [Require].
package lock

import (
	"context"
	"time"

	"github.com/seatamysql/seatamysql/internal/lockwait"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// ErrConflict matches a global lock that was not won: the wait timed out, it would have closed a cycle
// of waiters, or the holder needed the waiter's rows to roll back. The local transaction cannot commit;
// in AT mode it has been rolled back already.
var ErrConflict = tclink.ErrConflict

// Require returns a context whose purely local transactions respect global locks: their writes and locking
// reads wait until the rows are decided. They write no undo row and register no branch.
// In XA mode, which has no global locks, it changes nothing.
func Require(ctx context.Context) context.Context { return lockwait.Require(ctx) }

// WithTimeout returns a context whose statements and commits wait at most d for global locks,
// in place of the DSN's seataLockWait. With zero they do not wait.
func WithTimeout(ctx context.Context, d time.Duration) context.Context {
	return lockwait.WithTimeout(ctx, d)
}
