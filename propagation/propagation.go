// Package propagation carries the xid of a global transaction from one service to
// the next, over HTTP and gRPC, under the name that Seata's other clients use.
//
// Whoever can send that header can join a transaction whose xid they know, so use
// the server side only between services that trust each other.
package propagation

import (
	"context"
	"fmt"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/tm"
)

// Header names the HTTP header, and in lower case the gRPC metadata key, that holds the xid.
const Header = "TX_XID"

// join returns ctx in the transaction that a request's header values name, if any.
// Its errors do not repeat the sender's text.
func join(ctx context.Context, values []string) (context.Context, error) {
	if len(values) == 0 {
		return ctx, nil
	}
	xid := values[0]
	for _, other := range values[1:] {
		if other != xid {
			return nil, fmt.Errorf("propagation: %s: the request names more than one transaction", Header)
		}
	}
	if err := validate(xid); err != nil {
		return nil, err
	}
	return tm.WithXID(ctx, xid), nil
}

// validate accepts a well-formed xid, and the empty one that stands for none.
func validate(xid string) error {
	if xid == "" {
		return nil
	}
	if err := protocol.ValidateXID(xid); err != nil {
		return fmt.Errorf("propagation: %s: %w", Header, err)
	}
	return nil
}
