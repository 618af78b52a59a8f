package xa

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// recoverUntil settles the prepared branches that phase two has not reached.
func (r *Resource) recoverUntil(ctx context.Context) {
	var unknown map[id]int
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(r.timing.recover):
		}
		r.expireSpares()
		r.settleOwn(ctx)
		found, err := r.settleOrphans(ctx)
		if err != nil && ctx.Err() == nil {
			r.Client.Logger().WarnContext(ctx, "XA recovery failed", "resource", r.Resource, "error", err)
		}
		unknown = r.reportUnknown(ctx, unknown, found)
	}
}

// decision returns what the coordinator has decided for xid, or "" if nothing.
func (r *Resource) decision(ctx context.Context, xid string) (verb, protocol.GlobalStatus, error) {
	status, err := r.Client.Status(ctx, xid)
	switch {
	case err != nil:
		return "", status, err
	case status.IsCommit():
		return commit, status, nil
	case status.IsRollback():
		return rollback, status, nil
	}
	return "", status, nil
}

// settleOwn sees to it that this process is not what keeps a branch from ending: phase
// two may be going to another, which can do nothing while the session here lives.
func (r *Resource) settleOwn(ctx context.Context) {
	unreachable := false
	for _, b := range r.tracked() {
		if b.preparedFor() < r.timing.patience {
			continue
		}
		if unreachable {
			b.detach()
			continue
		}
		v, status, err := r.decision(ctx, b.id.xid)
		unreachable = err != nil
		if v != "" {
			// The coordinator hears of it when it asks.
			if _, err := r.finishOwn(ctx, b, v); errors.Is(err, errIncomplete) && status.IsEnded() {
				r.forget(b.id) // an operator has accepted the data as it is
			}
		} else if status != protocol.GlobalBegun {
			b.detach()
		}
	}
}

// settleOrphans ends the server's prepared branches that the coordinator has decided,
// and returns those that it does not know. They stay: XA RECOVER lists the whole
// server, so they may be another coordinator's, and either guess could be wrong.
func (r *Resource) settleOrphans(ctx context.Context) (unknown []id, err error) {
	h, err := r.hosts.Current(ctx, r.timing.recover)
	if err != nil {
		return nil, err
	}
	if readOnly, err := h.readOnly(ctx); readOnly || err != nil {
		return nil, err // a replica's branches end when its primary's do
	}
	var ids []id
	if err := h.recovery.Do(ctx, func(c *sqlconn.Conn) (err error) {
		ids, err = listPrepared(ctx, c)
		return err
	}); err != nil {
		return nil, fmt.Errorf("XA RECOVER, which on MySQL 8 needs the XA_RECOVER_ADMIN privilege: %w", err)
	}
	var finishing sync.WaitGroup
	defer finishing.Wait()
	for _, i := range ids {
		if r.find(i) != nil {
			continue
		}
		v, status, err := r.decision(ctx, i.xid)
		switch {
		case err != nil:
			return unknown, err
		case status == protocol.GlobalFinished:
			unknown = append(unknown, i)
		case v != "":
			finishing.Go(func() {
				if err := r.finishOrphan(ctx, h, i, v); err != nil && !errors.Is(err, errAttached) && ctx.Err() == nil {
					r.Client.Logger().WarnContext(ctx, "XA recovery failed", "resource", r.Resource, "error", err)
				}
			})
		}
	}
	return unknown, nil
}

// reportUnknown counts for how many runs each branch has been unknown, and logs the
// second: in the first, it may just have ended since it was listed. The branch holds
// row locks until someone acts, so this is logged even by a client without a logger.
func (r *Resource) reportUnknown(ctx context.Context, before map[id]int, found []id) map[id]int {
	logger := r.Client.Logger()
	if logger.Handler() == slog.DiscardHandler {
		logger = slog.Default()
	}
	runs := make(map[id]int, len(found))
	for _, i := range found {
		runs[i] = before[i] + 1
		if runs[i] == 2 {
			logger.ErrorContext(ctx, "the coordinator does not know a prepared XA branch: unless it is another coordinator's, end it with XA COMMIT or XA ROLLBACK",
				"xid", i.xid, "branch", i.branch, "xa_id", i.sql(), "resource", r.Resource)
		}
	}
	return runs
}

// listPrepared returns the server's prepared transactions that have Seata's form.
func listPrepared(ctx context.Context, c *sqlconn.Conn) (ids []id, err error) {
	err = eachRow(ctx, c, "XA RECOVER", func(row []driver.Value) { // formatID, gtrid_length, bqual_length, data
		data, _ := row[len(row)-1].([]byte)
		if i, ok := parseID(string(data)); ok && fmt.Sprint(row[0]) == strconv.Itoa(formatID) {
			ids = append(ids, i)
		}
	})
	return ids, err
}
