package undolog

import (
	"context"

	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// Settle ends a transaction that no coordinator will, as an operator has chosen. It treats all
// of the transaction's branches in this database in one local transaction, or none of them.
func (w *Worker) Settle(ctx context.Context, xid string, how tclink.Resolution) error {
	return w.pool.Do(ctx, func(g *schema.Guard) error {
		g.Queue(sqlconn.Text("BEGIN"))
		ids, err := w.newestFirst(ctx, g, xid)
		if err != nil {
			return err
		}
		for _, id := range ids {
			if err := w.undo(ctx, g, tclink.Branch{XID: xid, ID: id, Resolution: how}); err != nil {
				return err
			}
		}
		return g.Exec(ctx, "COMMIT")
	})
}
