package capture

import (
	"cmp"
	"context"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// restartClockFor bounds the statement that lets the clock run again.
const restartClockFor = 30 * time.Second

// stopClock makes NOW() the same for a guess at a key as for the write that follows it.
// A server may forbid that. The guess may then be wrong, which is safe.
func (a *attempt) stopClock(ctx context.Context) error {
	if a.clockStopped || a.watchesClock() {
		return nil
	}
	var times []rowimage.Row
	const now = "SELECT CAST(NOW(6) AS BINARY)a LIMIT 1"
	if err := a.db.Run(ctx, sqlconn.Collect(now, &times), sqlconn.Collect(now, &times)); err != nil {
		return err
	}
	if rowimage.Same(times[0][0], times[1][0]) { // The application has stopped it already.
		return nil
	}
	err := a.db.Exec(ctx, "SET timestamp=@@timestamp")
	if sqlconn.IsError(err) {
		return nil
	}
	a.clockStopped = true
	return err
}

// restartClock ends stopClock, however the attempt ended, and returns the attempt's error.
// A connection whose clock may still stand is closed, so that no other caller gets it.
func (a *attempt) restartClock(ctx context.Context, outcome error) error {
	if !a.clockStopped {
		return outcome
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), restartClockFor)
	defer cancel()
	queued := a.db.Run(ctx)
	err := a.db.Exec(ctx, "SET timestamp=DEFAULT")
	if err != nil {
		_ = a.db.Close()
	}
	return cmp.Or(outcome, queued, err)
}
