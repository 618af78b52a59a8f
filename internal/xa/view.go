package xa

import (
	"context"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/view"
)

// inView reports whether a statement's context, or that of its sql.Tx, is in tm.View.
func (c *conn) inView(ctx context.Context) bool {
	return view.ID(ctx) != 0 || c.tx != nil && view.ID(c.tx.ctx) != 0
}

// admitToView refuses all but plain reads. Those run as they are: the server hides an XA
// branch until it commits, but nothing ties that moment to the view's.
func (c *conn) admitToView(ctx context.Context, query string) error {
	d, err := c.s.currentDialect(ctx)
	if err != nil {
		return err
	}
	shape := c.r.shapeOf(query, d)
	if shape.mayChangeDialect {
		c.s.dialect = nil
	}
	if shape.mayWriteOrLockRows {
		return refusal.New("tm.View allows only plain reads, and this statement may write or lock rows; run it with a context from outside the view")
	}
	return nil
}
