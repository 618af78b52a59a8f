package undolog

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// undoneContext marks the stand-in for an entry that was undone before its own request came.
const undoneContext = defenceContext + "&undone=1"

var errLateBranch = errors.New("another branch of the transaction committed during the rollback")

// rollbackFrom undoes the branch that was asked for, after the transaction's newer branches in this database.
// Apache Seata 2.0.0 asks for the oldest first, and frees its locks, which the newer ones share.
// Older branches wait for their own request, as a branch of another resource may lie between, on the same rows.
// It also returns the branch that an error is about.
func (w *Worker) rollbackFrom(ctx context.Context, g *schema.Guard, asked tclink.Branch) (tclink.Branch, error) {
	g.Queue(sqlconn.Text("BEGIN"))
	ids, err := w.newestFirst(ctx, g, asked.XID)
	if err == nil && !slices.Contains(ids, asked.ID) && !asked.HoldsMoreLocks() {
		err = w.undo(ctx, g, asked)
	}
	b, due := asked, withoutOlder(ids, asked.ID)
	for i := 0; err == nil && i < len(due); i++ {
		b.ID = due[i]
		if err = w.undo(ctx, g, b); err == nil && b.ID != asked.ID {
			g.Queue(w.defence(b, undoneContext))
		}
	}
	if err != nil && !errors.Is(err, tclink.ErrPermanent) {
		return b, err
	}
	// A branch that held some of the rows has committed by now, since they are ours.
	now, listErr := w.newestFirst(ctx, g, asked.XID)
	switch {
	case listErr != nil:
		return b, listErr
	case slices.ContainsFunc(now, func(id int64) bool { return !slices.Contains(ids, id) }):
		return b, errLateBranch
	case err != nil:
		return b, err
	}
	return b, g.Exec(ctx, "COMMIT")
}

// withoutOlder cuts a list from newestFirst short of the branches that are known to be older than one.
func withoutOlder(ids []int64, asked int64) []int64 {
	if at := slices.Index(ids, asked); at >= 0 {
		return ids[:at+1]
	}
	if !fromOneNode(append(slices.Clip(ids), asked)) {
		return ids
	}
	return slices.DeleteFunc(slices.Clone(ids), func(id int64) bool { return id < asked })
}

// fromOneNode reports whether one node of the coordinator has given out all the ids, so that they count up.
func fromOneNode(ids []int64) bool {
	const nodeShift = 53
	return !slices.ContainsFunc(ids, func(id int64) bool { return id>>nodeShift != ids[0]>>nodeShift })
}

// newestFirst locks a transaction's entries and returns the ids of those that are still to be undone.
func (w *Worker) newestFirst(ctx context.Context, g *schema.Guard, xid string) ([]int64, error) {
	var ids []int64
	err := g.Run(ctx, sqlconn.Select("SELECT "+sqlconn.AsBinary("branch_id")+" FROM "+w.table+" WHERE xid="+rowimage.String(xid)+
		" AND log_status=0 AND context NOT LIKE '%branchId=%' ORDER BY log_created DESC,branch_id DESC FOR UPDATE", func(row rowimage.Row) error {
		id, err := strconv.ParseInt(string(row[0]), 10, 64)
		ids = append(ids, id)
		return err
	}))
	// Ids are surer than the clock: Java writes local time, and old tables keep whole seconds.
	if fromOneNode(ids) {
		slices.SortFunc(ids, func(a, b int64) int { return cmp.Compare(b, a) })
	}
	return ids, err
}
