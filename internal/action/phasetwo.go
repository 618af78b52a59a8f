package action

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tm"
)

const (
	// maxCommits bounds the commits of one action that run at once. The client bounds the rollbacks.
	maxCommits = 64
	// StepTimeout frees a branch for a retry when its step hangs.
	StepTimeout = time.Minute
)

var errExited = errors.New("the step ended its goroutine")

// Finisher carries out phase two of a branch, as a rule through Action.Finish.
// Its context has a deadline, and is outside any global transaction.
type Finisher func(ctx context.Context, delivered tclink.Branch, outcome State) error

// Serve has finish carry out the phase two of a resource until Close.
func (a *Action) Serve(resource string, finish Finisher) {
	a.finish = finish
	if a.Fence != nil {
		a.background.Go(func() { a.Fence.sweepUntil(a.ctx) })
	}
	a.stopServing = a.Client.Serve(resource, protocol.BranchTCC, a)
}

// Commit implements tclink.Handler.
func (a *Action) Commit(ctx context.Context, b tclink.Branch, done func(error)) {
	a.background.Go(func() {
		err := errExited
		defer func() { done(err) }()
		select {
		case a.committing <- struct{}{}:
			defer func() { <-a.committing }()
			err = a.deliver(ctx, b, Committed)
		case <-ctx.Done():
			err = ctx.Err()
		}
	})
}

// Rollback implements tclink.Handler.
func (a *Action) Rollback(ctx context.Context, b tclink.Branch) error {
	return a.deliver(ctx, b, RolledBack)
}

func (a *Action) deliver(ctx context.Context, b tclink.Branch, outcome State) error {
	ctx, cancel := context.WithTimeout(tm.WithXID(ctx, ""), StepTimeout)
	defer cancel()
	return a.finish(ctx, b, outcome)
}

// Finish runs the step that gives b its outcome, if the fence lets it. from is where b's first step ran.
func (a *Action) Finish(ctx context.Context, b Branch, from Origin, outcome State, stepName string, step func(Branch) error) error {
	run := func(b Branch) error {
		if err := a.Guard(ctx, "the step", func() error { return step(b) }); err != nil {
			// Not wrapped, so that nothing in a user's error can stop the retries.
			return a.Errorf("%s: %s", stepName, err.Error())
		}
		return nil
	}
	here, err := a.origin(ctx)
	if err != nil {
		return err
	}
	elsewhere := from.mismatch(here, a.mode.FirstStep)
	switch {
	case a.Fence != nil:
		return a.Fence.finish(ctx, b, outcome, elsewhere, run)
	case elsewhere != nil:
		return a.Errorf("%w", elsewhere)
	}
	return run(b)
}

// Guard turns a panic in the user's code into an error, and logs where it was.
func (a *Action) Guard(ctx context.Context, what string, f func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			a.Client.Logger().ErrorContext(ctx, a.mode.Noun+" panicked", "action", a.Name, "stack", callers())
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
