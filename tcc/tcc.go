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
	"time"

	"github.com/seatamysql/seatamysql/internal/action"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

// ErrTooLate matches a Try that did not run because its global transaction had
// ended, or phase two of its branch had come first.
var ErrTooLate = errors.New("too late for Try")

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
	core  *action.Action
	steps Steps[P]
}

// Register makes an action, and serves its phase two until Close. Call it when the
// process starts, so that work left by an earlier process is finished at once.
//
// The name, of at most 64 printable characters without a comma, must mean the same
// steps and the same fence table in every process of the application (see
// tcclient.WithApplication). P travels as JSON and must encode to an object: a struct or a map.
func Register[P any](tc *tcclient.Client, name string, steps Steps[P], opts ...Option) (*Action[P], error) {
	mode := action.Mode{Package: "tcc", Noun: "a TCC action", FirstStep: "Try", ErrTooLate: ErrTooLate, Confirms: true}
	core, err := action.New(mode, tc, name, newSettings(opts))
	if err != nil {
		return nil, err
	}
	if steps.Try == nil || steps.Confirm == nil || steps.Cancel == nil {
		return nil, fmt.Errorf("tcc: %s needs all of Try, Confirm and Cancel", name)
	}
	a := &Action[P]{core: core, steps: steps}
	core.Serve(name, a.finish)
	return a, nil
}

// Try adds a branch to the global transaction in ctx and runs the Try step, whose
// error it returns as it is. After any error, roll the transaction back.
//
// The step gets params after a round trip through JSON, as the later steps will.
func (a *Action[P]) Try(ctx context.Context, params P) error {
	xid, start, core := tm.XID(ctx), time.Now(), a.core
	here, err := core.Admit(ctx)
	if err != nil {
		return err
	}
	var data string
	err = core.Guard(ctx, "encoding the parameters", func() (err error) {
		data, err = encode(newHeader(core.Name, core.Fenced(), start), here, params)
		if err == nil {
			params, err = decode[P](data, core.Fenced())
		}
		return err
	})
	if err != nil {
		return core.Errorf("%w", err)
	}
	id, err := core.Client.Register(ctx, protocol.BranchTCC, tclink.Claim{XID: xid, Resource: core.Name}, data)
	if err != nil {
		return core.Refused(err)
	}
	ctx = tm.WithXID(ctx, "")
	step := func(b action.Branch) error {
		return core.Guard(ctx, "tcc: "+core.Name+": Try", func() error { return a.steps.Try(ctx, Branch(b), params) })
	}
	if !core.Fenced() {
		return step(action.Branch{XID: xid, ID: id})
	}
	return core.Fence.Try(ctx, action.Branch{XID: xid, ID: id}, start, step)
}

// finish runs Confirm or Cancel for a branch that the coordinator has delivered.
func (a *Action[P]) finish(ctx context.Context, delivered tclink.Branch, outcome action.State) error {
	var params P
	// A failure here is retried too: a process with other code may be able to read them.
	err := a.core.Guard(ctx, "decoding the parameters", func() (err error) {
		params, err = decode[P](delivered.Data, a.core.Fenced())
		return err
	})
	if err != nil {
		return a.core.Errorf("%w", err)
	}
	name, step := "Confirm", a.steps.Confirm
	if outcome == action.RolledBack {
		name, step = "Cancel", a.steps.Cancel
	}
	run := func(b action.Branch) error { return step(ctx, Branch(b), params) }
	return a.core.Finish(ctx, action.Branch{XID: delivered.XID, ID: delivered.ID}, originIn(delivered.Data), outcome, name, run)
}

// Close stops serving phase two, cancels the Confirm and Cancel steps that are
// running, and waits for them. The coordinator keeps unfinished branches for the
// next process that registers the action.
func (a *Action[P]) Close() error {
	a.core.Close()
	return nil
}

// Migrate creates tcc_fence_log in db's database. It does nothing if the table is
// there, whether this package or Apache Seata created it.
func Migrate(ctx context.Context, db *sql.DB) error {
	if err := action.Migrate(ctx, db); err != nil {
		return fmt.Errorf("tcc: migrate: %w", err)
	}
	return nil
}
