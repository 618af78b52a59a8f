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

// rollbackAll undoes all of a transaction's branches in this database, whichever of them was asked for.
// Apache Seata 2.0.0 asks for the oldest first, and frees its locks, which the newer ones share.
// It also returns the branch that an error is about.
func (w *Worker) rollbackAll(ctx context.Context, g *schema.Guard, asked tclink.Branch) (tclink.Branch, error) {
	g.Queue(sqlconn.Text("BEGIN"))
	ids, err := w.newestFirst(ctx, g, asked.XID)
	if err == nil && !slices.Contains(ids, asked.ID) && !asked.HoldsMoreLocks() {
		err = w.undo(ctx, g, asked)
	}
	b := asked
	for i := 0; err == nil && i < len(ids); i++ {
		b.ID = ids[i]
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

// newestFirst locks a transaction's entries and returns the ids of those that are still to be undone.
func (w *Worker) newestFirst(ctx context.Context, g *schema.Guard, xid string) ([]int64, error) {
	var ids []int64
	err := g.Run(ctx, sqlconn.Select("SELECT "+sqlconn.AsBinary("branch_id")+" FROM "+w.table+" WHERE xid="+rowimage.String(xid)+
		" AND log_status=0 AND context NOT LIKE '%branchId=%' ORDER BY log_created DESC,branch_id DESC FOR UPDATE", func(row rowimage.Row) error {
		id, err := strconv.ParseInt(string(row[0]), 10, 64)
		ids = append(ids, id)
		return err
	}))
	// One node's ids count up, which is surer than the clock: Java writes local time, and old tables keep whole seconds.
	const nodeShift = 53
	if !slices.ContainsFunc(ids, func(id int64) bool { return id>>nodeShift != ids[0]>>nodeShift }) {
		slices.SortFunc(ids, func(a, b int64) int { return cmp.Compare(b, a) })
	}
	return ids, err
}
