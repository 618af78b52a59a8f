package cluster_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
)

// A rolling restart stops the next node as soon as this one is ready.
func TestARestartedNodeIsNotReadyBeforeItHasCaughtUp(t *testing.T) {
	t.Parallel()
	const missed, allowedLag = 600, 256
	c := tcfixture.StartCluster(t, server.Config{})
	late := c.Follower()
	c.Stop(late)
	for range missed {
		require.NoError(t, c.Node(c.Leader()).Audit(t.Context(), []byte("{}")))
	}
	c.Start(late)
	for deadline := time.Now().Add(tcfixture.Patience); c.Node(late).Ready() != nil; time.Sleep(100 * time.Microsecond) {
		require.True(t, time.Now().Before(deadline), "it never gets ready")
	}
	status := c.Node(late).Status()
	assert.GreaterOrEqual(t, status.Commit-status.Lag, uint64(missed-allowedLag), "entries applied")
}
