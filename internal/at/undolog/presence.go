package undolog

import (
	"context"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// HasRow reports whether a server has the branch's undo row, or a defence row in its place.
func (w *Worker) HasRow(ctx context.Context, pool Connections, b tclink.Branch) (bool, error) {
	var rows []rowimage.Row
	entry := Entry{XID: b.XID, BranchID: b.ID}
	err := pool.Do(ctx, func(g *schema.Guard) error {
		return g.Run(ctx, sqlconn.Collect("SELECT "+sqlconn.AsBinary("log_status")+" FROM "+w.table+entry.where(false), &rows))
	})
	return len(rows) > 0, Missing(w.database, err)
}
