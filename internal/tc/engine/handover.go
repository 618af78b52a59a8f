package engine

import "context"

// PrepareHandover lets the next leader go on with the transactions that have no branch yet, which otherwise
// live only in memory. It returns nil when they are on disk. From now on, each begin is stored before it is answered.
func (e *Engine) PrepareHandover(ctx context.Context) error {
	stored := make(chan struct{})
	go func() { // the engine may be stuck, and must not keep its node from stopping
		e.mu.Lock()
		defer e.unlock()
		e.handingOver = true
		for _, t := range e.transactions {
			e.storeOnce(t)
		}
		e.afterSync(func() { close(stored) })
	}()
	select {
	case <-stored:
		return nil
	case <-e.store.Failed():
		return e.store.Err()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
