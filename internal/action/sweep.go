package action

import (
	"context"
	"database/sql"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const (
	sweepInterval = 10 * time.Minute
	// SweepPage is the number of rows that a sweep reads at a time.
	SweepPage = 500
)

// sweepUntil sweeps soon after the start and then at intervals, until ctx ends.
// The pauses vary so that the instances of a service seldom sweep together.
func (f *Fence) sweepUntil(ctx context.Context) {
	for pause := time.Minute; ; pause = sweepInterval {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause/2 + rand.N(pause)):
		}
		if err := f.Sweep(ctx); err != nil && ctx.Err() == nil {
			f.client.Logger().WarnContext(ctx, "old fence rows were not swept", "action", f.action, "error", err)
		}
	}
}

// rowKey places a fence row in the order of the index on gmt_modified.
type rowKey struct {
	modified, xid string
	branchID      int64
}

// Sweep deletes the old rows of finished branches. Age alone is not enough: the
// coordinator retries for as long as it has not heard the answer, and the row is
// what tells a repeated delivery from the first.
func (f *Fence) Sweep(ctx context.Context) error {
	after := rowKey{modified: "1000-01-01"}
	for {
		page, err := f.oldRows(ctx, after)
		if err != nil {
			return err
		}
		var ended []rowKey
		for _, row := range page {
			if protocol.ValidateXID(row.xid) != nil {
				continue // no coordinator can vouch for it
			}
			status, err := f.client.Status(ctx, row.xid)
			if err != nil {
				return err
			}
			if status.IsEnded() {
				ended = append(ended, row)
			}
		}
		if err := f.delete(ctx, ended); err != nil || len(page) < SweepPage {
			return err
		}
		after = page[len(page)-1]
	}
}

func (f *Fence) oldRows(ctx context.Context, after rowKey) (page []rowKey, err error) {
	// A transaction, so that a pool with autocommit off is left with none open.
	err = f.transact(ctx, func(tx *sql.Tx) error {
		rows, err := tx.QueryContext(ctx, `SELECT CAST(gmt_modified AS CHAR), xid, branch_id FROM tcc_fence_log
			WHERE gmt_modified >= ? AND gmt_modified < UTC_TIMESTAMP(3) - INTERVAL ? SECOND
				AND (gmt_modified > ? OR xid > ? OR xid = ? AND branch_id > ?) AND action_name = ? AND status IN (?, ?, ?)
			ORDER BY gmt_modified, xid, branch_id LIMIT ?`,
			after.modified, int64(f.retention.Seconds()), after.modified, after.xid, after.xid, after.branchID,
			f.action, Committed, RolledBack, suspended, SweepPage)
		if err != nil {
			return f.failure(err)
		}
		defer rows.Close()
		for rows.Next() {
			var row rowKey
			if err := rows.Scan(&row.modified, &row.xid, &row.branchID); err != nil {
				return err
			}
			page = append(page, row)
		}
		return rows.Err()
	})
	return page, err
}

func (f *Fence) delete(ctx context.Context, rows []rowKey) error {
	if len(rows) == 0 {
		return nil
	}
	args := make([]any, 0, 2*len(rows))
	for _, row := range rows {
		args = append(args, row.xid, row.branchID)
	}
	keys := strings.Repeat(" OR xid = ? AND branch_id = ?", len(rows))[len(" OR "):]
	return f.transact(ctx, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, "DELETE FROM tcc_fence_log WHERE "+keys, args...)
		return err
	})
}
