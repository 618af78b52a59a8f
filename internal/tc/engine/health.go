package engine

import (
	"context"
	"errors"
)

var (
	errStopping     = errors.New("the coordinator is stopping")
	errUnresponsive = errors.New("the coordinator's engine does not answer")
	errDiskStalled  = errors.New("the coordinator's writes to its data directory do not finish")
)

// Check returns nil once a probe has gone the way of a request: through the mutex, and
// through the journal behind every write that is under way. ctx bounds the wait.
func (e *Engine) Check(ctx context.Context) error {
	p := probe{entered: make(chan struct{}), synced: make(chan struct{})}
	// The tick loop carries the probe, so that no goroutines pile up on a stuck mutex.
	select {
	case e.probes <- p:
	case <-e.stop:
		return errStopping
	case <-ctx.Done():
		return errUnresponsive
	}
	if err := e.await(ctx, p.entered, errUnresponsive); err != nil {
		return err
	}
	return e.await(ctx, p.synced, errDiskStalled)
}

// Progress rises while the engine works, however slowly. It tells a Check that is late, behind
// millions of keys or a distant majority, from an engine that is stuck. It never blocks.
func (e *Engine) Progress() uint64 { return e.locks.strides.Load() + e.journal.rounds.Load() }

type probe struct{ entered, synced chan struct{} }

func (e *Engine) admitProbe(p probe) {
	e.mu.Lock()
	defer e.unlock()
	close(p.entered)
	e.afterSync(func() { close(p.synced) })
}

// await waits for an event, and returns late if ctx ends first.
func (e *Engine) await(ctx context.Context, event <-chan struct{}, late error) error {
	select {
	case <-event:
		return e.store.Err()
	case <-ctx.Done():
		return late
	case <-e.Failed():
		return e.store.Err()
	case <-e.stop:
		return errStopping
	}
}
