package tclink

import (
	"context"
	"errors"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

const (
	// earlyLife is how long an early branch keeps its locks without its rows. Whoever holds the rows may be waiting for the locks.
	earlyLife = 50 * time.Millisecond
	// withdrawFor bounds the withdrawal of a branch. One that stays has no undo row, and phase two passes over it.
	withdrawFor = 2 * time.Second
)

// EarlyBranch is an AT branch whose registration travels while its statement runs.
//
// A rollback undoes branches from the newest to the oldest, so those on one row must be registered in the order in which
// they commit. Registering with the rows held ensures that. An early branch could be passed on its way to the row by a
// younger one. So it is kept only if, by the time that it has its rows, its transaction cannot have a younger branch.
// Nor may the transaction have ended by then, which would have let a rival take the locks and get to the rows first.
type EarlyBranch struct {
	registration
	keep chan bool
	done chan struct{}
	id   int64 // zero unless it is kept
	err  error
}

// RegisterEarly starts to register a branch whose rows are not held yet, without waiting for its locks.
// It returns nil if the branch could not be kept anyway. Otherwise the caller must call Keep or Withdraw.
func (c *Client) RegisterEarly(ctx context.Context, claim Claim, data string) *EarlyBranch {
	g := globalFor(ctx, claim.XID)
	if l := c.route(claim.XID); g == nil || l == nil || !l.extended || c.config.Observer != nil {
		return nil
	}
	r := g.startRegistration()
	if !r.lone {
		r.end()
		return nil
	}
	b := &EarlyBranch{registration: r, keep: make(chan bool, 1), done: make(chan struct{})}
	go b.run(ctx, c, claim, data)
	return b
}

func (b *EarlyBranch) run(ctx context.Context, c *Client, claim Claim, data string) {
	defer close(b.done)
	id, err := c.claim(ctx, claim, protocol.Message{Type: protocol.BranchRegister, BranchType: protocol.BranchAT, Data: data})
	b.end()
	if err != nil {
		b.err = err
		return
	}
	select {
	case keep := <-b.keep:
		if keep {
			b.id = id
			return
		}
	case <-time.After(earlyLife):
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), withdrawFor)
	defer cancel()
	_ = c.ReportFailed(ctx, protocol.BranchAT, Branch{XID: claim.XID, ID: id, Resource: claim.Resource})
}

// Keep returns the branch's id. The caller must hold the rows. Zero means that the branch is gone, and
// that the caller must register as usual. An error means that this would be in vain.
func (b *EarlyBranch) Keep() (id int64, err error) {
	b.settle(b.isLastWord())
	if errors.Is(b.err, ErrUnreachable) {
		return 0, b.err
	}
	return b.id, nil
}

// Withdraw frees the branch's locks. It does nothing after Keep.
func (b *EarlyBranch) Withdraw() { b.settle(false) }

func (b *EarlyBranch) settle(keep bool) {
	select {
	case b.keep <- keep:
	default:
	}
	<-b.done
}
