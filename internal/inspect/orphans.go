package inspect

import (
	"context"
	"time"

	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

const (
	// secondLook is how long a row must outlast its transaction. Apache's server forgets a
	// commit before the rows are deleted, which takes a Java client up to a second.
	secondLook = 2 * time.Second
	// maxListed bounds the orphans of each kind that Examine names.
	maxListed = 100

	undoneNewestFirst = "SELECT xid FROM undo_log WHERE log_status = 0 GROUP BY xid ORDER BY MAX(log_created) DESC, MAX(branch_id) DESC"
	triedNewestFirst  = "SELECT xid FROM tcc_fence_log WHERE status = 1 GROUP BY xid ORDER BY MAX(gmt_create) DESC"
)

// Orphan is a transaction that has left work in a database, and whose phase two the coordinator will never send.
type Orphan struct {
	XID    string `json:"xid"`
	Reason string `json:"reason"`
}

// Coordinator returns the address that the DSN names.
func (d *Database) Coordinator() string { return d.settings.Coordinator.Addrs }

// Orphans returns those that have undo rows, newest first, which is the order in which to undo them.
func (d *Database) Orphans(ctx context.Context) ([]Orphan, error) {
	orphans, err := d.orphansAmong(ctx, undoneNewestFirst)
	return orphans, undolog.Missing(d.Name, err)
}

// orphansAmong judges the xids that a query gives.
func (d *Database) orphansAmong(ctx context.Context, query string) ([]Orphan, error) {
	xids, err := d.column(ctx, query)
	if err != nil || len(xids) == 0 {
		return nil, err
	}
	reasons, err := d.askAbout(ctx, xids)
	if err != nil || len(reasons) == 0 {
		return nil, err
	}
	select {
	case <-time.After(secondLook):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	xids, err = d.column(ctx, query)
	var orphans []Orphan
	for _, xid := range xids {
		if reason := reasons[xid]; reason != "" {
			orphans = append(orphans, Orphan{XID: xid, Reason: reason})
		}
	}
	return orphans, err
}

// askAbout returns the xids that the coordinator has no more work for, each with the reason.
// Committed ones are left to the sweeper.
func (d *Database) askAbout(ctx context.Context, xids []string) (map[string]string, error) {
	link, err := tclink.New(d.settings.Coordinator)
	if err != nil {
		return nil, err
	}
	defer link.Close()
	reasons := map[string]string{}
	for _, xid := range xids {
		status := protocol.GlobalFinished
		if protocol.ValidateXID(xid) == nil {
			status, err = link.Status(ctx, xid)
		}
		switch {
		case err != nil:
			return nil, err
		case status == protocol.GlobalFinished:
			reasons[xid] = "the coordinator does not know it"
		case status.IsRollback() && status.IsEnded():
			reasons[xid] = "it was rolled back without this work"
		}
	}
	return reasons, nil
}

// Settle rolls an orphan back in this database, or keeps its changes. It does all of that or nothing.
func (d *Database) Settle(ctx context.Context, orphan Orphan, how tclink.Resolution) error {
	link, err := tclink.New(d.settings.Coordinator)
	if err != nil {
		return err
	}
	defer link.Close()
	worker := undolog.NewWorker(d.pool, d.Name, link, 0, d.settings.JavaZone)
	defer worker.Drain()
	return worker.Settle(ctx, orphan.XID, how)
}

// orphans reports the unfinished work that the coordinator has lost. It needs a coordinator that answers.
func (x *examination) orphans(ctx context.Context) {
	x.orphansOfKind(ctx, undoneNewestFirst, "%s has undo rows, but %s, so its changes may be half of a transaction;"+
		` if seataTC is right, see "seata-tc undo XID DSN", and end it with "seata-tc orphans rollback DSN" or "seata-tc orphans keep DSN"`)
	x.orphansOfKind(ctx, triedNewestFirst, "%s has a TCC Try or a Saga step in tcc_fence_log, but %s;"+
		" if seataTC is right, confirm or cancel it by hand, and set the row's status to 2 or 3")
}

func (x *examination) orphansOfKind(ctx context.Context, query, format string) {
	const check = "orphans"
	orphans, err := x.orphansAmong(ctx, query)
	// Other checks report an unusable undo_log, and the fence table is optional.
	if err != nil && !sqlconn.IsError(err, sqlconn.ErrNoSuchTable, sqlconn.ErrNoSuchColumn, sqlconn.ErrTableDenied) {
		x.add(Fail, check, "%v", err)
	}
	listed := orphans[:min(len(orphans), maxListed)]
	for _, orphan := range listed {
		x.add(Fail, check, format, orphan.XID, orphan.Reason)
	}
	if more := len(orphans) - len(listed); more > 0 {
		x.add(Fail, check, "and %d more of this kind", more)
	}
}
