package cluster_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/audit"
	"github.com/seatamysql/seatamysql/internal/tc/cluster"
	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

func alone(config server.Config) server.Config {
	config.Peers = nil
	return config
}

// lockAlone leaves an unfinished transaction in the directory of a single coordinator.
func lockAlone(t *testing.T, config server.Config, keys string) string {
	single := tcfixture.Server(t, alone(config))
	s := dial(t, single.Addr())
	xid := s.lock(keys)
	require.NoError(t, s.Close())
	require.NoError(t, single.Close())
	return xid
}

func TestASingleCoordinatorBecomesACluster(t *testing.T) {
	t.Parallel()
	c := tcfixture.NewCluster(t, 3, server.Config{})
	last := slices.Index(c.Addrs(), slices.Max(c.Addrs())) // it would not be the founder otherwise
	xid := lockAlone(t, c.Configs[last], "t:1")
	require.NoError(t, audit.In(c.Configs[last].Engine.Dir).Append([]byte("earlier")))

	c.Start((last+1)%3, (last+2)%3)
	eventually(t, func() bool {
		return strings.Contains(c.Node((last+1)%3).Status().Problem, "starts when all its nodes are up ("+c.Addrs()[last])
	}, "two empty nodes do not wait for the third")
	c.Start(last)
	c.AwaitReady()
	c.Crash(last)

	s := dial(t, c.List())
	assert.True(t, s.isLocked("t:1"))
	assert.Equal(t, protocol.GlobalRollbacked, s.end(protocol.GlobalRollback, xid))
	require.NoError(t, c.Node(c.Follower()).Audit(t.Context(), []byte("later")))
	c.Start(last)
	for _, config := range c.Configs {
		eventually(t, func() bool {
			lines, err := audit.In(config.Engine.Dir).Lines()
			return err == nil && assert.ObjectsAreEqual([][]byte{[]byte("earlier"), []byte("later")}, lines)
		}, "a node's audit log differs")
	}
}

func TestTheFirstReleasesDirectoryBecomesACluster(t *testing.T) {
	t.Parallel()
	c := tcfixture.NewCluster(t, 3, server.Config{})
	require.NoError(t, os.CopyFS(c.Configs[0].Engine.Dir, os.DirFS("../../../testdata/coordinator/v1/data")))
	c.Start(0, 1, 2)
	c.AwaitReady()
	c.Crash(0)
	_, live := c.Nodes[c.Leader()].Engine().Transaction("127.0.0.1:8091:300")
	assert.True(t, live)
}

func TestFiveNodesSurviveTheLossOfTwo(t *testing.T) {
	t.Parallel()
	c := tcfixture.NewCluster(t, 5, server.Config{})
	c.Start(3, 1, 4, 0, 2)
	c.AwaitReady()
	s := dial(t, c.List())
	s.lock("t:1")
	c.Crash(c.Leader())
	c.Crash(c.Leader())
	assert.True(t, s.isLocked("t:1"))
}

func TestAMalformedListIsRefused(t *testing.T) {
	t.Parallel()
	const self = "127.0.0.1:1"
	for peers, want := range map[string]string{
		self + ",127.0.0.1:2":                  "three or five nodes",
		self + ",127.0.0.1:2," + self:          "twice",
		"127.0.0.1:2,127.0.0.1:3,127.0.0.1:4":  "lacks this node's address",
		self + ",127.0.0.1:2,localhost":        "is not host:port",
		self + ",127.0.0.1:2,0.0.0.0:3":        "no host that others can reach",
		self + ",127.0.0.1:2,u:pw@127.0.0.1:3": "holds credentials",
	} {
		config := server.Config{Listen: "127.0.0.1:0", Advertise: self, Peers: strings.Split(peers, ","), Engine: engine.Config{Dir: t.TempDir()}}
		assert.ErrorContains(t, refusal(t, config), want)
	}
}

func TestTheNodeWithAnotherListIsRefused(t *testing.T) {
	t.Parallel()
	c := tcfixture.NewCluster(t, 3, server.Config{})
	c.Extend(server.Config{})
	c.Extend(server.Config{})
	c.Start(0, 1)
	wrong := c.Configs[2]
	wrong.Peers = c.Addrs()
	require.ErrorContains(t, refusal(t, wrong), "give all nodes the same")
	c.Start(2)
	c.AwaitReady()

	assert.ErrorContains(t, refusal(t, c.Configs[3]), "is not among its nodes")
	c.Stop(2)
	assert.ErrorContains(t, refusal(t, wrong), "but the cluster's nodes are")
	wrong.Engine.Dir = t.TempDir()
	assert.ErrorContains(t, refusal(t, wrong), "but the cluster's nodes are")
}

func TestAWrongDirectoryIsRefused(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{})
	c.Stop(0, 1, 2)
	earlier := slices.Clone(c.Configs)
	for i := range c.Configs {
		c.Configs[i].Engine.Dir = t.TempDir()
	}
	c.Start(0, 1, 2)
	c.AwaitReady()
	c.Stop(2)

	assert.ErrorContains(t, refusal(t, earlier[2]), "belongs to another cluster")
	assert.ErrorIs(t, refusal(t, alone(earlier[2])), engine.ErrClusterDirectory)
	wrong := c.Configs[2]
	wrong.Engine.Dir = earlier[0].Engine.Dir
	assert.ErrorContains(t, refusal(t, wrong), "belongs to the node "+c.Addrs()[0])
	wrong.Engine.Dir = t.TempDir()
	elsewhere := wrong
	elsewhere.Listen = "" // at the node's own address, the leader's call would stop it
	lockAlone(t, elsewhere, "t:1")
	assert.ErrorContains(t, refusal(t, wrong), "transactions would be lost")
	c.Start(2)
	c.AwaitReady()
}

func TestTwoSingleCoordinatorsAreNotMerged(t *testing.T) {
	t.Parallel()
	c := tcfixture.NewCluster(t, 3, server.Config{})
	lockAlone(t, c.Configs[0], "t:1")
	lockAlone(t, c.Configs[1], "t:1")
	c.Start(0, 1, 2)
	stopped := 0
	select {
	case <-c.Nodes[0].Done():
	case <-c.Nodes[1].Done():
		stopped = 1
	}
	assert.ErrorContains(t, c.Nodes[stopped].Close(), "can take over only one")
	assert.Nil(t, c.Node(2).Leader())
}

func TestAnOldCopyOfTheDirectoryIsRefused(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{})
	follower, backup := c.Follower(), t.TempDir()
	c.Stop(follower)
	require.NoError(t, os.CopyFS(backup, os.DirFS(c.Configs[follower].Engine.Dir)))
	dial(t, c.List()).lock("t:1")
	c.Start(follower)
	// With the third node down, the leader needs this one's word for the next write.
	third := 3 - follower - c.Leader()
	c.AwaitReady()
	c.Stop(third)
	dial(t, c.List()).lock("t:2")
	c.Start(third)
	c.AwaitReady()
	dial(t, c.List()).lock("t:3")
	awaitNoLag(t, c)
	c.Stop(follower)
	c.Configs[follower].Engine.Dir = backup
	assert.ErrorContains(t, refusal(t, c.Configs[follower]), "as an old copy does")
}

func TestDissolveAfterTheLossOfAMajority(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{})
	s := dial(t, c.List())
	xid := s.lock("t:1")
	survivor := c.Leader()
	c.Crash(survivor)
	for _, i := range []int{(survivor + 1) % 3, (survivor + 2) % 3} {
		c.Crash(i)
		c.Configs[i].Engine.Dir = t.TempDir()
	}
	c.Start(0, 1, 2)
	eventually(t, func() bool { return strings.Contains(c.Node(survivor).Status().Problem, "directory was emptied") }, "the survivor does not say why")

	c.Stop(survivor)
	require.NoError(t, cluster.Dissolve(c.Configs[survivor].Engine.Dir))
	require.ErrorContains(t, cluster.Dissolve(c.Configs[survivor].Engine.Dir), "does not belong to a cluster")
	c.Start(survivor)
	assert.True(t, s.isLocked("t:1"))
	assert.Equal(t, protocol.GlobalCommitted, s.end(protocol.GlobalCommit, xid))
}

func TestAMistypedAddressFoundsNothing(t *testing.T) {
	t.Parallel()
	c := tcfixture.NewCluster(t, 3, server.Config{})
	lockAlone(t, c.Configs[0], "t:1")
	right, mistyped := slices.Clone(c.Configs), c.Addrs()
	unused := c.Extend(server.Config{})
	mistyped[0] = c.Addrs()[unused]
	for i := range right {
		c.Configs[i].Peers, c.Configs[i].Advertise = mistyped, mistyped[i]
	}
	c.Start(0, 1, 2)
	eventually(t, func() bool {
		return strings.Contains(c.Node(0).Status().Problem, "did not reach this one at "+mistyped[0])
	}, "the node does not say why")

	c.Stop(0, 1, 2)
	c.Configs = right
	c.Start(0, 1, 2)
	c.AwaitReady()
	assert.True(t, dial(t, c.List()).isLocked("t:1"))
}

func TestANodeThatLostItsDirectoryAndItsPeersStops(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{Token: "secret"})
	c.Stop(0)
	stray := alone(c.Configs[0])
	stray.Engine.Dir = t.TempDir()
	assert.ErrorContains(t, refusal(t, stray), "both would grant the same locks")
}

func TestALeftoverNodeDoesNotStopASingleCoordinator(t *testing.T) {
	t.Parallel()
	c := tcfixture.StartCluster(t, server.Config{})
	dial(t, c.List()).lock("t:1")
	awaitNoLag(t, c)
	c.Stop(0, 1, 2)
	require.NoError(t, cluster.Dissolve(c.Configs[0].Engine.Dir))
	c.Configs[0] = alone(c.Configs[0])
	c.Start(0, 1)
	eventually(t, func() bool { return strings.Contains(c.Node(1).Status().Problem, "it runs as a single coordinator") }, "the node does not say why")
	assert.True(t, dial(t, c.Addrs()[0]).isLocked("t:1"))
	c.Stop(0)
}
