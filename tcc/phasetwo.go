package tcc

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tm"
)

const (
	// maxConfirms bounds the Confirm steps of one action that run at once. The
	// client bounds the Cancel steps.
	maxConfirms = 64
	// stepTimeout frees a branch for a retry when its step hangs.
	stepTimeout = time.Minute
)

var errExited = errors.New("the Confirm step ended its goroutine")

// handler keeps the methods of tclink.Handler out of Action's API.
type handler[P any] struct{ *Action[P] }

func (h handler[P]) Commit(ctx context.Context, b tclink.Branch, done func(error)) {
	h.background.Go(func() {
		err := errExited
		defer func() { done(err) }()
		select {
		case h.confirming <- struct{}{}:
			defer func() { <-h.confirming }()
			err = h.finish(ctx, b, committed, "Confirm", h.steps.Confirm)
		case <-ctx.Done():
			err = ctx.Err()
		}
	})
}

func (h handler[P]) Rollback(ctx context.Context, b tclink.Branch) error {
	return h.finish(ctx, b, rolledBack, "Cancel", h.steps.Cancel)
}

func (a *Action[P]) finish(ctx context.Context, delivered tclink.Branch, outcome state, name string, step func(context.Context, Branch, P) error) error {
	ctx, cancel := context.WithTimeout(tm.WithXID(ctx, ""), stepTimeout)
	defer cancel()
	var params P
	// A failure here is retried too: a process with other code may be able to read them.
	err := a.guard(ctx, "decoding the parameters", func() (err error) {
		params, err = decode[P](delivered.Data, a.fence != nil)
		return err
	})
	if err != nil {
		return fmt.Errorf("tcc: %s: %w", a.name, err)
	}
	run := func(b Branch) error {
		if err := a.guard(ctx, "the step", func() error { return step(ctx, b, params) }); err != nil {
			// Not wrapped, so that nothing in a user's error can stop the retries.
			return fmt.Errorf("tcc: %s: %s: %s", a.name, name, err.Error())
		}
		return nil
	}
	here, err := a.origin(ctx)
	if err != nil {
		return err
	}
	b := Branch{XID: delivered.XID, ID: delivered.ID}
	elsewhere := originIn(delivered.Data).mismatch(here)
	switch {
	case a.fence != nil:
		return a.fence.finish(ctx, b, outcome, elsewhere, run)
	case elsewhere != nil:
		return fmt.Errorf("tcc: %s: %w", a.name, elsewhere)
	}
	return run(b)
}

// guard turns a panic in the user's code into an error, and logs where it was.
func (a *Action[P]) guard(ctx context.Context, what string, f func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			a.client.Logger().ErrorContext(ctx, "a TCC action panicked", "action", a.name, "stack", callers())
			err = fmt.Errorf("%s panicked: %v", what, value)
		}
	}()
	return f()
}

// callers returns the stack without the arguments that debug.Stack prints, which may be an action's parameters.
func callers() string {
	var counters [32]uintptr
	var lines []string
	frames := runtime.CallersFrames(counters[:runtime.Callers(3, counters[:])])
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		lines = append(lines, fmt.Sprintf("%s %s:%d", frame.Function, frame.File, frame.Line))
	}
	return strings.Join(lines, "\n")
}
