// Package tcc adds work that AT mode cannot undo, such as a cache or a payment API,
// to a global transaction. The user writes its three steps: Try reserves, Confirm
// makes the reservation final, and Cancel gives it up.
//
// With WithFence, each step runs in a local transaction together with a row of
// tcc_fence_log. Confirm and Cancel then take effect once however often they are
// delivered, a Cancel with no Try does nothing, and a Try that comes after its
// Cancel is refused. Without a fence the steps must ensure those three themselves.
//
// Phase two stays in the application that ran the Try.
package tcc

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/seatamysql/seatamysql/internal/view"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

// ErrTooLate matches a Try that did not run because its global transaction had
// ended, or phase two of its branch had come first.
var ErrTooLate = errors.New("too late for Try")

// maxName is the width of tcc_fence_log.action_name.
const maxName = 64

// Branch identifies one use of an action. XID and ID together are the same in all
// three steps and in every retry, so they serve as an idempotency key.
type Branch struct {
	XID string
	ID  int64
	// Tx is the local transaction that holds the fence row, or nil without a fence.
	// It commits if the step returns nil. The step must not end it.
	Tx *sql.Tx
}

// Steps are an action's functions, of which none may be nil. They may run
// concurrently for different branches. A panic counts as an error.
//
// Their context is outside the global transaction, so that their statements do
// not become AT or XA branches as well. Confirm and Cancel get a deadline of one
// minute, may run in another process, and are retried until they return nil.
type Steps[P any] struct {
	Try, Confirm, Cancel func(ctx context.Context, b Branch, params P) error
}

// Action is a named TCC resource whose parameters have type P. It is safe for
// concurrent use.
type Action[P any] struct {
	name   string
	steps  Steps[P]
	client *tclink.Client
	fence  *fence // nil without one

	ctx         context.Context // ends at Close
	cancel      context.CancelFunc
	stopServing func()
	confirming  chan struct{} // one slot for each running Confirm
	background  sync.WaitGroup
}

// Register makes an action, and serves its phase two until Close. Call it when the
// process starts, so that work left by an earlier process is finished at once.
//
// The name, of at most 64 printable characters without a comma, must mean the same
// steps and the same fence table in every process of the application (see
// tcclient.WithApplication). P travels as JSON and must encode to an object: a struct or a map.
func Register[P any](tc *tcclient.Client, name string, steps Steps[P], opts ...Option) (*Action[P], error) {
	switch {
	case tc == nil:
		return nil, errors.New("tcc: the client is nil: get one from tcclient.Dial")
	case !validName(name):
		return nil, fmt.Errorf("tcc: the action name %q must be 1 to %d printable characters without a comma or a space at either end", name, maxName)
	case steps.Try == nil || steps.Confirm == nil || steps.Cancel == nil:
		return nil, fmt.Errorf("tcc: %s needs all of Try, Confirm and Cancel", name)
	}
	s, err := newSettings(opts)
	if err != nil {
		return nil, fmt.Errorf("tcc: %s: %w", name, err)
	}
	a := &Action[P]{name: name, steps: steps, client: (*tclink.Client)(tc), confirming: make(chan struct{}, maxConfirms)}
	a.ctx, a.cancel = context.WithCancel(context.Background())
	if s.fenced {
		a.fence = &fence{db: s.db, action: name, client: a.client, retention: s.retention}
		a.background.Go(func() { a.fence.sweepUntil(a.ctx) })
	}
	a.stopServing = a.client.Serve(name, protocol.BranchTCC, handler[P]{a})
	return a, nil
}

func validName(name string) bool {
	return name != "" && name == strings.TrimSpace(name) && utf8.ValidString(name) && utf8.RuneCountInString(name) <= maxName &&
		!strings.ContainsFunc(name, func(r rune) bool { return r == ',' || !strconv.IsPrint(r) })
}

// Try adds a branch to the global transaction in ctx and runs the Try step, whose
// error it returns as it is. After any error, roll the transaction back.
//
// The step gets params after a round trip through JSON, as the later steps will.
func (a *Action[P]) Try(ctx context.Context, params P) error {
	xid, start := tm.XID(ctx), time.Now()
	switch {
	case view.ID(ctx) != 0:
		return fmt.Errorf("tcc: %s: the context is in tm.View, which only reads: call Try outside the view", a.name)
	case xid == "":
		return fmt.Errorf("tcc: %s: the context is in no global transaction: call Try inside tm.Run", a.name)
	case a.ctx.Err() != nil:
		return fmt.Errorf("tcc: %s is closed", a.name)
	}
	here, err := a.origin(tm.WithXID(ctx, ""))
	if err != nil {
		return err
	}
	var data string
	err = a.guard(ctx, "encoding the parameters", func() (err error) {
		if data, err = encode(newHeader(a.name, a.fence != nil, start), here, params); err == nil {
			params, err = decode[P](data, a.fence != nil)
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("tcc: %s: %w", a.name, err)
	}
	id, err := a.client.Register(ctx, protocol.BranchTCC, tclink.Claim{XID: xid, Resource: a.name}, data)
	if errors.Is(err, tclink.ErrNotActive) {
		err = fmt.Errorf("%w: %w", ErrTooLate, err)
	}
	if err != nil {
		return fmt.Errorf("tcc: %s: %w", a.name, err)
	}
	ctx = tm.WithXID(ctx, "")
	step := func(b Branch) error {
		return a.guard(ctx, "tcc: "+a.name+": Try", func() error { return a.steps.Try(ctx, b, params) })
	}
	if a.fence == nil {
		return step(Branch{XID: xid, ID: id})
	}
	return a.fence.try(ctx, Branch{XID: xid, ID: id}, start, step)
}

// origin describes this process. ctx must have no xid.
func (a *Action[P]) origin(ctx context.Context) (here origin, err error) {
	here.Application = a.client.Application()
	if a.fence != nil {
		here.Database, err = a.fence.database(ctx)
	}
	return here, err
}

// Close stops serving phase two, cancels the Confirm and Cancel steps that are
// running, and waits for them. The coordinator keeps unfinished branches for the
// next process that registers the action.
func (a *Action[P]) Close() error {
	a.stopServing()
	a.cancel()
	a.background.Wait()
	return nil
}
