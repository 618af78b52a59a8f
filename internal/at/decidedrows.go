package at

import (
	"context"
	"slices"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// runOnDecidedRows runs a statement. After a lock conflict, blocked has the keys to wait for.
//
// A key that the statement names may match no row only because a global transaction that is still undecided has
// deleted it. The key is therefore checked for a global lock like any other. A gap lock keeps that transaction
// from rolling back until then. Without gap locks it could restore the row and end before the check, which would
// find nothing; so the statement is taken back, the check comes first, and the statement runs again.
func (c *conn) runOnDecidedRows(ctx context.Context, req *capture.Request, blocked *Branch, wait Wait) (*capture.Effect, error) {
	c.db.TrustTransaction() // A BEGIN is queued, or the release of a checkpoint.
	effect, err := c.runCaptured(ctx, req)
	if err != nil || req.GapLocks || !effect.Unmatched {
		return effect, err
	}
	if err := req.Restart(ctx); err != nil {
		return nil, err
	}
	keys, err := capture.NamedValues(ctx, c.db, req)
	if err != nil {
		return nil, err
	}
	if wait.HoldsRows {
		keys = slices.Concat(keys, effect.Locks.Take, c.tx.branch.Keys())
	}
	if err := c.resource.Check(ctx, blocked.XID, keys, wait); err != nil {
		blocked.Locks = lockkey.Set{Check: keys}
		return nil, err
	}
	return c.runCaptured(ctx, req)
}

// preferConflict returns a lock conflict in place of an error that a row of an undecided transaction may have caused.
// A duplicate key, for one, is no reason to fail if the other row is about to be rolled back.
func (c *conn) preferConflict(ctx context.Context, req *capture.Request, branch *Branch, failure error) error {
	if !sqlconn.IsError(failure, sqlconn.ErrDuplicateKey, sqlconn.ErrRowIsReferenced, sqlconn.ErrNoReferencedRow,
		sqlconn.ErrOutOfRange, sqlconn.ErrCheckMySQL, sqlconn.ErrCheckMariaDB) {
		return failure
	}
	keys, err := capture.Suspects(ctx, c.db, req, failure)
	if err == nil {
		err = c.resource.Check(ctx, branch.XID, keys, Wait{})
	}
	if !isConflict(err) {
		return failure
	}
	branch.Locks = lockkey.Set{Check: keys}
	return err
}
