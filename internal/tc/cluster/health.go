package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/seatamysql/seatamysql/internal/tc/engine"
)

const (
	// stallLimit is how long the loop, or the leader's engine, may be stuck before the node lets go of its clients.
	stallLimit = 5 * time.Second
	// restartLimit is how long the loop may be stuck before the node asks to be restarted.
	restartLimit = 30 * time.Second

	probePeriod = 250 * time.Millisecond

	// maxReadyLag is how many committed entries a node may lack, and still count as caught up.
	maxReadyLag = 256
)

var (
	errStalled     = errors.New("this node's writes to its data directory do not finish")
	errEngineStuck = errors.New("this node's engine does not answer")
)

func (n *Node) stalled() time.Duration { return time.Duration(n.stalledTicks.Load()) * tick }

// watchLoop notices a loop that is stuck, as on a disk that hangs. The others elect a new leader by
// themselves, but this node's clients would go on waiting here. It counts ticks and not
// time, so that a pause of the whole process is not taken for a stall.
func (n *Node) watchLoop() {
	for pause(n.ctx, tick) {
		n.stalledTicks.Add(1)
		if leader := n.Leader(); leader != nil && n.stalled() >= stallLimit {
			leader.leadership.end(errStalled)
		}
	}
}

// watchEngine returns when the leadership ends, and ends it if the engine is stuck. It reports whether the
// engine is sound. One that is merely slow to answer makes progress, or moves the log on with a large batch.
func (r *leadership) watchEngine(e *engine.Engine) (sound bool) {
	var silent time.Duration
	var lastProgress uint64
	for silent < stallLimit {
		ctx, cancel := context.WithTimeout(r.ctx, probePeriod)
		err := e.Check(ctx)
		<-ctx.Done()
		cancel()
		if r.ctx.Err() != nil {
			return true
		}
		silent += probePeriod
		progress := r.node.currentView().applied + e.Progress()
		if err == nil || progress != lastProgress {
			silent, lastProgress = 0, progress
		}
	}
	r.end(errEngineStuck)
	return false
}

// Alive returns an error if only a restart can help the node. Having no leader is no such case.
func (n *Node) Alive() error {
	switch {
	case n.ctx.Err() != nil:
		return errStopping
	case n.stalled() >= restartLimit:
		return errStalled
	case n.stuckEngines.Load() > 0:
		return errEngineStuck
	}
	return nil
}

// Ready returns nil if the node serves clients and counts towards a majority, so that another may be stopped.
func (n *Node) Ready() error {
	v := n.currentView()
	self, _ := v.roster.byID(n.id)
	switch {
	case !v.hasLeader():
		return n.noLeader(v)
	case !self.Voter:
		return errors.New("this node is catching up, and has no vote yet")
	case v.lag() > maxReadyLag:
		return fmt.Errorf("this node is %d entries behind the leader", v.lag())
	}
	return n.Alive()
}
