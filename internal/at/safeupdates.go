package at

import (
	"context"
	"slices"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

// runCaptured runs a statement between its images.
//
// With sql_safe_updates the server rejects an UPDATE or a DELETE that finds its rows without a key. Capture confines
// such a statement to the keys of its rows, which would let it pass. Only the server's plan for the application's
// own text can tell, so that text is tried too, and taken back. Capture goes first, since a statement
// that it refuses, such as one on a MyISAM table, could not be taken back.
func (c *conn) runCaptured(ctx context.Context, req *capture.Request) (*capture.Effect, error) {
	effect, err := capture.Run(ctx, c.db, req)
	if err != nil || !c.mayBeUnsafeUpdate(req) {
		return effect, err
	}
	if err := req.Restart(ctx); err != nil {
		return nil, err
	}
	if err := c.db.Run(ctx, unchanged(req)); err != nil {
		return nil, err
	}
	if err := req.Restart(ctx); err != nil {
		return nil, err
	}
	return capture.Run(ctx, c.db, req)
}

func (c *conn) mayBeUnsafeUpdate(req *capture.Request) bool {
	p := req.Plan
	selectsRows := p.Kind == plan.Update || p.Kind == plan.Delete
	if !req.Session.SafeUpdates || !selectsRows || !p.Rows.Limit.Empty() {
		return false
	}
	return !capture.Keyed(c.db, req) && !c.runsUnedited(req)
}

// runsUnedited reports whether capture may have passed a statement on as it is. Under lock.Require it does so
// for a table that no global transaction can write to, and a rollback may not take such a write back.
func (c *conn) runsUnedited(req *capture.Request) bool {
	return req.LocksOnly && slices.ContainsFunc(req.Plan.Rows.Tables, func(ref plan.Table) bool {
		table := c.known(req, ref.Name)
		return !ref.Derived && (table == nil || table.Problem != nil)
	})
}
