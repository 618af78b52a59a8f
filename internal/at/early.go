package at

import (
	"context"
	"fmt"
	"slices"

	"github.com/seatamysql/seatamysql/internal/at/capture"
	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// maxEarlyKeys bounds the locks that are asked for early. The more rows are named, the likelier one is missing.
const maxEarlyKeys = 32

// earlyBranch is a branch that is being registered while its one statement runs, with the locks that it is likely to need.
type earlyBranch struct {
	*tclink.EarlyBranch
	keys []lockkey.Key
}

// registerEarly returns nil unless the statement's locks can be told in advance, and one request can take them.
func (c *conn) registerEarly(ctx context.Context, req *capture.Request, xid string) *earlyBranch {
	r := c.resource
	if xid == "" || !r.link.Extended() || tclink.GlobalOf(ctx).IsShared() {
		return nil
	}
	keys := capture.LikelyLocks(c.db, req)
	if len(keys) == 0 || len(keys) > maxEarlyKeys || !r.isHome(keys[0].Table.Schema) {
		return nil
	}
	database := keys[0].Table.Schema
	home, valid := r.knownIdentity(r.stored(database), toWrite)
	if !valid || !home.marked || !slices.Equal(home.shared, []string{r.id}) {
		return nil
	}
	claim := tclink.Claim{XID: xid, Resource: r.id, Keys: lockkey.Format(r.id, database, keys)}
	if b := r.link.RegisterEarly(ctx, claim, home.data); b != nil {
		return &earlyBranch{b, keys}
	}
	return nil
}

// fits reports whether the early branch has asked for exactly the locks that b needs.
func (e *earlyBranch) fits(b *Branch) bool {
	return len(b.Changes) > 0 && covers(e.keys, b.Keys()) && covers(b.Locks.Take, e.keys)
}

// prepareEarly is Prepare, without a wait, for a branch that may have been registered already.
func (r *Resource) prepareEarly(ctx context.Context, b *Branch, early *earlyBranch) (id int64, err error) {
	if early != nil && early.fits(b) {
		id, err = early.Keep()
		if err != nil {
			return 0, fmt.Errorf("seata: %w", err)
		}
	}
	if id != 0 {
		r.wroteUnmarked.Store(false)
		return id, nil
	}
	early.withdraw()
	return r.Prepare(ctx, b, Wait{})
}

func (e *earlyBranch) withdraw() {
	if e != nil {
		e.Withdraw()
	}
}
