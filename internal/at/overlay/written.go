package overlay

import (
	"context"
	"maps"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// No server tells which rows a transaction has written, but they can be told by how they look from outside.

// Witness is a connection outside the reader's transaction.
type Witness interface {
	// Dirty returns it at READ UNCOMMITTED.
	Dirty() *sqlconn.Conn
	// Committed returns it at READ COMMITTED.
	Committed() *sqlconn.Conn
}

// MayHaveWritten reports whether the transaction on conn may have written one of the rows that some changes alter, which
// its snapshot and the present disagree about. Only then does it see the same as a dirty read.
func (r *Read) MayHaveWritten(ctx context.Context, conn *sqlconn.Conn, witness Witness, changes map[*schema.Table][]rowimage.Change) (bool, error) {
	for t, changes := range changes {
		if keys, err := r.seenAsDirty(ctx, conn, witness, t, changes); err != nil || len(keys) > 0 {
			return true, err
		}
	}
	return false, nil
}

// MayHaveChanged is MayHaveWritten without the rows that others have brought back to their values in the snapshot.
// Those have no uncommitted change, except while another writer is at work on them.
func (r *Read) MayHaveChanged(ctx context.Context, conn *sqlconn.Conn, witness Witness, changes map[*schema.Table][]rowimage.Change) (bool, error) {
	for t, changes := range changes {
		keys, err := r.seenAsDirty(ctx, conn, witness, t, changes)
		if err != nil {
			return false, err
		}
		if len(keys) == 0 {
			continue
		}
		own, err := rowsOf(ctx, conn, t, t.Columns, keys)
		if err != nil {
			return false, err
		}
		keys, err = seenAlike(ctx, witness.Dirty(), t, t.Columns, keys, own)
		if err != nil {
			return false, err
		}
		if len(keys) == 0 {
			continue
		}
		unchanged, err := seenAlike(ctx, witness.Committed(), t, t.Columns, keys, own)
		if err != nil || len(unchanged) < len(keys) {
			return true, err
		}
	}
	return false, nil
}

// seenAsDirty returns the keys of those of the changed rows that the read sees as a dirty read does.
func (r *Read) seenAsDirty(ctx context.Context, conn *sqlconn.Conn, witness Witness, t *schema.Table, changes []rowimage.Change) (rowsByKey, error) {
	changes, err := prepare(ctx, conn, t, changes)
	if err != nil {
		return nil, err
	}
	keys, visible := r.changedKeys(t, changes, nil), r.columnsOf(t)
	if len(keys) == 0 {
		return keys, nil
	}
	own, err := rowsOf(ctx, conn, t, visible, keys)
	if err != nil {
		return nil, err
	}
	return seenAlike(ctx, witness.Dirty(), t, visible, keys, own)
}

// rowsByKey holds rows, or their keys, by keyOf.
type rowsByKey = map[string]rowimage.Row

func rowsOf(ctx context.Context, conn *sqlconn.Conn, t *schema.Table, columns []*schema.Column, keys rowsByKey) (rowsByKey, error) {
	w := rewinder{table: t, columns: slices.Concat(t.Identity.Columns, columns), keyLen: len(t.Identity.Columns), rows: rowsByKey{}}
	_, err := w.read(ctx, conn, keys)
	return w.rows, err
}

// seenAlike returns those of the keys whose rows look to conn as they do in own.
func seenAlike(ctx context.Context, conn *sqlconn.Conn, t *schema.Table, columns []*schema.Column, keys, own rowsByKey) (rowsByKey, error) {
	seen, err := rowsOf(ctx, conn, t, columns, keys)
	alike := maps.Clone(keys)
	maps.DeleteFunc(alike, func(key string, _ rowimage.Row) bool { return !slices.EqualFunc(own[key], seen[key], rowimage.Same) })
	return alike, err
}
