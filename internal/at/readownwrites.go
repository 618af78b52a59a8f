package at

import (
	"context"
	"slices"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/overlay"
	"github.com/seatamysql/seatamysql/internal/at/undecided"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A transaction sees the rows that it has written as they are now, and not as they were in its snapshot. A write without
// an xid takes no global lock and leaves no images, so it can bring in a change that is younger than the snapshot's undo_log,
// or replace one that the read would undo. This file looks for both, on a connection that sees the present.

var errCarried = overlay.Obstruct("the transaction has written, without an xid, a row that has an undecided change; use lock.Require")

// mayHaveWrittenSince reports whether the transaction may have written without an xid since its snapshot was taken.
func (r *read) mayHaveWrittenSince(snapshot *undecided.Snapshot) bool {
	return r.tx != nil && r.tx.snapshot != nil && r.tx.wroteSinceSnapshot || r.serverTx.wrote && snapshot.IsOld()
}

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
	if err := r.vetRolledBack(ctx, witness{g.Conn}, hidden.ChangesOf(rolledBack)); err != nil {
		return err
	}
	written, err := r.MayHaveWritten(ctx, r.db.Conn, witness{g.Conn}, now.ChangesOf(younger))
	if err != nil || !written {
		return err
	}
	r.awaited = younger
	return errCarried
}

// vetRolledBack returns an obstacle if the transaction has changed a row that the read would take back through some changes.
// Another writer that is giving the row the same values looks alike, but only until it commits, so it looks a few times.
func (r *read) vetRolledBack(ctx context.Context, w witness, changes map[*schema.Table][]rowimage.Change) error {
	for pause := firstReadPause; ; pause *= 2 {
		changed, err := r.MayHaveChanged(ctx, r.db.Conn, w, changes)
		if err != nil || !changed {
			return err
		}
		if pause > lastReadPause {
			return overlay.Obstruct("the transaction has written, without an xid, a row whose change in its snapshot has been rolled back; begin again")
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// witness implements overlay.Witness.
type witness struct{ conn *sqlconn.Conn }

func (w witness) Dirty() *sqlconn.Conn { return w.at("READ UNCOMMITTED") }

func (w witness) Committed() *sqlconn.Conn { return w.at("READ COMMITTED") }

func (w witness) at(level string) *sqlconn.Conn {
	w.conn.Queue(sqlconn.Text(rollback), sqlconn.Text("SET TRANSACTION ISOLATION LEVEL "+level), sqlconn.Text(begin))
	return w.conn
}
