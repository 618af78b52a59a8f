package cluster_test

import (
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// wedge is a connection whose Send blocks, which it does under the engine's mutex.
type wedge chan struct{}

func (w wedge) Send(*protocol.Message) error {
	<-w
	return nil
}

func TestALeaderWhoseEngineIsStuckLosesTheLead(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{})
	s := dial(t, c.List())
	s.lock("t:1")
	leader := c.Leader()
	e, stuck := c.Nodes[leader].Engine(), make(wedge)
	free := sync.OnceFunc(func() { close(stuck) })
	defer free()
	hello := protocol.Message{Type: protocol.RegisterTM}
	go e.Handle(e.Connect(stuck, "127.0.0.1:1", &hello), &hello)

	eventually(t, func() bool { return c.Leader() != leader }, "it keeps the lead")
	require.ErrorContains(t, c.Node(leader).Alive(), "engine does not answer")
	assert.True(t, s.isLocked("t:1"))
	free()
	c.AwaitReady()
}

func TestALeaderWhoseDiskHangsLetsItsClientsGo(t *testing.T) {
	t.Parallel()
	c := tcfixture.NewCluster(t, 3, server.Config{})
	var hanging sync.RWMutex
	c.Configs[0].Engine.FS = errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSyncData {
			hanging.RLock()
			defer hanging.RUnlock()
		}
		return nil
	}))
	c.Start(0, 1, 2)
	c.AwaitReady()
	crown(t, c, 0)
	s := dial(t, c.List())
	xid, leadership := s.lock("t:1"), c.Node(0).Leader().Context()

	hanging.Lock()
	resume := sync.OnceFunc(hanging.Unlock)
	defer resume()
	assert.Equal(t, protocol.GlobalCommitted, s.end(protocol.GlobalCommit, xid))
	eventually(t, func() bool { return leadership.Err() != nil }, "it still takes itself for the leader")
	// The engine may give up a moment before the node's own count of the stall reaches its limit.
	require.EventuallyWithT(t, func(collect *assert.CollectT) {
		assert.ErrorContains(collect, c.Node(0).Ready(), "do not finish")
	}, tcfixture.Patience, 10*time.Millisecond)
	resume()
	c.AwaitReady()
}

// A power cut on all nodes keeps only what each had synced.
func TestWhatWasAcknowledgedSurvivesAPowerCut(t *testing.T) {
	t.Parallel()
	c := tcfixture.NewCluster(t, 3, server.Config{})
	disks := make([]*vfs.MemFS, 3)
	for i := range disks {
		disks[i] = vfs.NewCrashableMem()
		c.Configs[i].Engine.FS, c.Configs[i].Engine.Dir = disks[i], "data"
	}
	c.Start(0, 1, 2)
	c.AwaitReady()
	s := dial(t, c.List())
	leader, committed := c.Leader(), s.lock("t:2")
	s.lock("t:1")
	s.end(protocol.GlobalCommit, committed)
	for i := range disks {
		c.Configs[i].Engine.FS = disks[i].CrashClone(vfs.CrashCloneCfg{})
	}
	c.Stop(0, 1, 2)
	c.Start((leader+1)%3, (leader+2)%3)
	assert.True(t, s.isLocked("t:1"))
	assert.Equal(t, protocol.GlobalCommitted, s.end(protocol.GlobalRollback, committed))
}

func TestALeaderWhoseDiskIsFullStops(t *testing.T) {
	t.Parallel()
	c := tcfixture.NewCluster(t, 3, server.Config{})
	var full atomic.Bool
	c.Configs[0].Engine.FS = errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if full.Load() && op.Kind == errorfs.OpFileWrite {
			return syscall.ENOSPC
		}
		return nil
	}))
	c.Start(0, 1, 2)
	c.AwaitReady()
	crown(t, c, 0)
	s := dial(t, c.List())
	xid := s.lock("t:1")
	full.Store(true)
	assert.Equal(t, protocol.GlobalCommitted, s.end(protocol.GlobalCommit, xid))
	<-c.Nodes[0].Done()
	assert.ErrorContains(t, c.Nodes[0].Close(), "no space left")
}
