package tm

import (
	"context"
	"errors"
	"fmt"

	"github.com/seatamysql/seatamysql/internal/view"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tcclient"
)

// ErrViewEnded matches a read in a view that the coordinator no longer keeps: the
// view outlived its minute, too many transactions committed beside it, or the
// coordinator restarted, changed its leader or lost the connection. What was read
// before is right. To go on, call View again and read everything anew.
var ErrViewEnded = tclink.ErrViewEnded

// View calls fn with a context that is fixed at one moment. Every plain read with
// that context, on any database in AT mode, sees a global transaction whole if it
// had committed by then, and not at all otherwise. Package propagation carries the
// view to other services. The work of XA and TCC branches, and writes outside
// global transactions, are read as they would be without a view.
//
// A view takes no locks and delays no writer. Writes, locking reads, Run, Begin and
// TCC actions are refused in it. It ends when fn returns or panics, and after a
// minute at the latest: see ErrViewEnded. View returns fn's error as it is.
//
// If ctx is in a view already, View joins it. If ctx is in a global transaction,
// fn runs outside that, and does not see its writes. Apache Seata's server cannot
// give views; with it, View fails at once and does not call fn.
func View(ctx context.Context, tc *tcclient.Client, fn func(ctx context.Context) error) error {
	client := (*tclink.Client)(tc)
	switch {
	case client == nil:
		return errNilClient
	case fn == nil:
		return errNilFunction
	}
	ctx = WithXID(ctx, "")
	if view.ID(ctx) != 0 {
		return fn(ctx)
	}
	id, err := client.OpenView(ctx)
	if err != nil {
		return fmt.Errorf("tm: view: %w", err)
	}
	defer client.CloseView(id)
	return fn(view.With(ctx, id))
}

var errInView = errors.New("tm: a global transaction cannot begin inside tm.View, which only reads: use a context from outside the view")
