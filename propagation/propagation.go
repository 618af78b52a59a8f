// Package propagation carries the xid of a global transaction from one service to
// the next, over HTTP and gRPC, under the name that Seata's other clients use. It
// carries a view (see tm.View) in the same way, as TX_VIEW, which only this package reads.
//
// Whoever can send that header can join a transaction whose xid they know, so use
// the server side only between services that trust each other.
package propagation

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/view"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/tm"
)

// Header names the HTTP header, and in lower case the gRPC metadata key, that holds the xid.
const Header = "TX_XID"

// viewHeader holds a view's id, in decimal.
const viewHeader = "TX_VIEW"

var errBoth = errors.New("propagation: a request is in a global transaction (" + Header + ") or in a view (" + viewHeader + "), never in both")

// headers are what a request carries. An empty one stands for none.
type headers struct{ xid, view string }

// headersOf returns what a request with ctx must carry.
func headersOf(ctx context.Context) (headers, error) {
	h := headers{xid: tm.XID(ctx)}
	if id := view.ID(ctx); id != 0 {
		h.view = strconv.FormatInt(id, 10)
	}
	_, err := h.parse()
	return h, err
}

// parse checks h, and returns its view's id or 0. Its errors do not repeat the sender's text.
func (h headers) parse() (viewID int64, err error) {
	switch {
	case h.xid != "" && h.view != "":
		return 0, errBoth
	case h.xid != "":
		if err := protocol.ValidateXID(h.xid); err != nil {
			return 0, fmt.Errorf("propagation: %s: %w", Header, err)
		}
	case h.view != "":
		id, err := strconv.ParseUint(h.view, 10, 63)
		if err != nil || id == 0 {
			return 0, fmt.Errorf("propagation: %s: malformed view: want a positive number of up to 63 bits", viewHeader)
		}
		return int64(id), nil
	}
	return 0, nil
}

// join returns ctx in the transaction or view that a request's header values name, if any.
func join(ctx context.Context, xids, views []string) (context.Context, error) {
	if len(xids) == 0 && len(views) == 0 {
		return ctx, nil
	}
	xid, ok := only(xids)
	if !ok {
		return nil, fmt.Errorf("propagation: %s: the request names more than one transaction", Header)
	}
	viewText, ok := only(views)
	if !ok {
		return nil, fmt.Errorf("propagation: %s: the request names more than one view", viewHeader)
	}
	viewID, err := headers{xid: xid, view: viewText}.parse()
	if err != nil {
		return nil, err
	}
	return view.With(tm.WithXID(ctx, xid), viewID), nil
}

// only returns a header's value, and whether all its repetitions agree.
func only(values []string) (value string, ok bool) {
	if len(values) == 0 {
		return "", true
	}
	for _, other := range values[1:] {
		if other != values[0] {
			return "", false
		}
	}
	return values[0], true
}
