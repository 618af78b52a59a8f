package at

import (
	"context"
	"errors"
	"slices"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// runDecided runs a statement. After a lock conflict, blocked has the keys to wait for.
//
// A named key may select no row because of an undecided transaction. A gap lock keeps that one from rolling back
// until the key has been checked. Without gap locks it may be gone by then, so the check comes first and the statement runs again.
func (c *conn) runDecided(ctx context.Context, req *capture.Request, blocked *Branch, wait Wait) (*capture.Effect, error) {
	effect, err := capture.Run(ctx, c.db, req)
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
	return capture.Run(ctx, c.db, req)
}

// blameUndecided returns a lock conflict in place of an error that a row of an undecided transaction may have caused.
func (c *conn) blameUndecided(ctx context.Context, req *capture.Request, branch *Branch, failure error) error {
	if !sqlconn.IsError(failure, sqlconn.ErrDuplicateKey, sqlconn.ErrRowIsReferenced, sqlconn.ErrNoReferencedRow,
		sqlconn.ErrOutOfRange, sqlconn.ErrCheckMySQL, sqlconn.ErrCheckMariaDB) {
		return failure
	}
	keys, err := capture.Suspects(ctx, c.db, req)
	if err == nil {
		err = c.resource.Check(ctx, branch.XID, keys, Wait{})
	}
	if !errors.Is(err, tclink.ErrConflict) {
		return failure
	}
	branch.Locks = lockkey.Set{Check: keys}
	return err
}
