package at

import (
	"context"
	"slices"

	"github.com/seatamysql/seatamysql/internal/at/overlay"
	"github.com/seatamysql/seatamysql/internal/at/undecided"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A transaction sees the rows that it has written as they are now, and not as they were in its snapshot. A write without
// an xid takes no global lock and leaves no images, so it can bring in a change that is younger than the snapshot's undo_log,
// or replace one that the read would undo. This file looks for both, on a connection that sees the present.

var errCarried = overlay.Obstruct("the transaction has written, without an xid, a row that has an undecided change; use lock.Require")

// vetPlainWrites returns an obstacle unless hidden is still right after the transaction's writes without an xid.
func (r *read) vetPlainWrites(ctx context.Context, snapshot *undecided.Snapshot, hidden *undecided.Hidden) error {
	view, end, err := r.cut(ctx)
	if err != nil {
		return err
	}
	defer end()
	// The pool's connections may all be busy with rollbacks that wait for this transaction.
	ctx, cancel := context.WithTimeout(ctx, max(r.lockTimeout(ctx), abortFor))
	defer cancel()
	var verdict error // It is no reason to close the pool's connection.
	err = r.resource.pool.Do(ctx, func(g *schema.Guard) error {
		verdict = r.compareWithPresent(ctx, r.resource.undecided.Begin(g, view), snapshot, hidden)
		_ = g.Run(ctx) // what is still queued
		return g.Exec(ctx, rollback)
	})
	if verdict != nil {
		return verdict
	}
	return err
}

func (r *read) compareWithPresent(ctx context.Context, present, snapshot *undecided.Snapshot, hidden *undecided.Hidden) error {
	g := present.Guard
	g.Queue(sqlconn.Text("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"), sqlconn.Text(begin))
	now, err := present.Hidden(ctx, r)
	if err != nil {
		return err
	}
	rolledBack, err := present.RolledBack(ctx, hidden.Branches)
	if err != nil {
		return err
	}
	// No branch can change a row once the transaction has written it, so a read that waits need not wait for newer ones.
	isKnown := func(b undecided.Branch) bool {
		return snapshot.Has(b) || r.awaited != nil && !slices.Contains(r.awaited, b)
	}
	younger := slices.DeleteFunc(slices.Clone(now.Branches), isKnown)
	if len(rolledBack)+len(younger) == 0 {
		return nil
	}
	g.Queue(sqlconn.Text(rollback), sqlconn.Text("SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED"), sqlconn.Text(begin))
	switch written, err := r.MayHaveWritten(ctx, r.db.Conn, g.Conn, hidden.ChangesOf(rolledBack)); {
	case err != nil:
		return err
	case written:
		return overlay.Obstruct("the transaction has written, without an xid, a row whose change in its snapshot has been rolled back; begin again")
	}
	written, err := r.MayHaveWritten(ctx, r.db.Conn, g.Conn, now.ChangesOf(younger))
	if err != nil || !written {
		return err
	}
	r.awaited = younger
	return errCarried
}
