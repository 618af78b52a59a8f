package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptrace"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/audit"
	"github.com/seatamysql/seatamysql/internal/tc/cluster"
	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

const (
	clientToken = "clients"
	adminToken  = "operators"
	asOperator  = "Authorization: Bearer " + adminToken
)

// sites is a cluster with a site for each node. They share one service.
type sites struct {
	*tcfixture.Cluster
	t    *testing.T
	link *tclink.Client
	at   map[int]*site
}

func newSites(t *testing.T) *sites {
	c := &sites{Cluster: tcfixture.StartCluster(t, server.Config{Token: clientToken}), t: t, at: map[int]*site{}}
	c.link = failingService(t, tclink.Config{Addrs: c.List(), Token: clientToken})
	for i := range c.Nodes {
		c.open(i, adminToken)
	}
	return c
}

// open gives a running node an admin address, in place of any that it had.
func (c *sites) open(i int, token string) {
	if old := c.at[i]; old != nil {
		old.Close()
	}
	c.at[i] = openSite(c.t, c.Nodes[i], c.link, Config{Dir: c.Configs[i].Engine.Dir, Token: token, ClientToken: clientToken})
}

func (c *sites) leader() *site   { return c.at[c.Leader()] }
func (c *sites) follower() *site { return c.at[c.Follower()] }

func (c *sites) handOver() {
	old := c.Leader()
	require.Eventually(c.t, func() bool {
		c.Node(old).Resign()
		return c.Nodes[old].Engine() == nil
	}, tcfixture.Patience, 5*time.Millisecond)
	c.AwaitReady()
	// The old leader may still answer a begin, but only the new one can answer this.
	require.Eventually(c.t, func() bool {
		return c.link.Check(c.t.Context(), tclink.Claim{Resource: "db", Keys: "t:free"}) == nil
	}, tcfixture.Patience, 5*time.Millisecond)
}

// awaitAudit returns a node's audit log once it has that many lines.
func (c *sites) awaitAudit(node, count int) []auditLine {
	var texts [][]byte
	require.Eventually(c.t, func() bool {
		texts, _ = audit.In(c.Configs[node].Engine.Dir).Lines()
		return len(texts) >= count
	}, tcfixture.Patience, 5*time.Millisecond)
	lines := make([]auditLine, len(texts))
	for i, text := range texts {
		require.NoError(c.t, json.Unmarshal(text, &lines[i]))
	}
	return lines
}

func TestAFollowerAnswersAsTheLeaderDoes(t *testing.T) {
	c := newSites(t)
	leader, follower := c.leader(), c.follower()
	xid, _ := leader.stuck("t:1,2")
	for path, code := range map[string]int{
		"transactions": 200, "transactions?stuck=true&limit=1": 200, "transactions/" + xid: 200, "locks?limit=1&xid=" + xid: 200,
		"transactions/tc:1:1": 404, "locks?limit=0": 400, "transactions/..%2Fstatus": 400, "transactions/%25": 400, "transactions/%2E%2E": 400,
	} {
		want, got := leader.request(http.MethodGet, "/api/v1/"+path, "", asOperator), follower.request(http.MethodGet, "/api/v1/"+path, "", asOperator)
		assert.Equal(t, code, got.code, path)
		assert.JSONEq(t, want.body, got.body, path)
	}
	resolve := "/api/v1/transactions/" + xid + "/resolve"
	assert.Equal(t, http.StatusUnsupportedMediaType, follower.request(http.MethodPost, resolve, "{}", asOperator, "Content-Type: text/plain").code)
	assert.Contains(t, follower.request(http.MethodPost, resolve, `{"note":"`+strings.Repeat("x", maxBodyBytes)+`"}`, asOperator).body, "too large")

	var status Status
	require.EventuallyWithT(t, func(c *assert.CollectT) {
		var err error
		status, err = follower.client.Status(t.Context())
		require.NoError(c, err)
		for _, node := range status.Cluster.Nodes {
			assert.Equal(c, new(true), node.Reachable)
			assert.Equal(c, new(uint64(0)), node.Lag)
		}
	}, tcfixture.Patience, 20*time.Millisecond)
	assert.Equal(t, []int{1, 2}, []int{status.Stuck, status.Locks})
	assert.Equal(t, leader.node.Addr(), status.Cluster.Leader)
	assert.Equal(t, follower.node.Addr(), status.Cluster.Asked)
	require.Len(t, status.Cluster.Nodes, 3)
	for _, node := range status.Cluster.Nodes {
		assert.Equal(t, node.Addr == leader.node.Addr(), node.Role == cluster.RoleLeader)
	}
}

func TestTheLeaderChecksTheOperatorsToken(t *testing.T) {
	c := newSites(t)
	xid, branch := c.leader().stuck("t:1")
	for _, token := range []string{"", clientToken} {
		c.open(c.Follower(), token)
		_, err := c.follower().client.Resolve(t.Context(), xid, Resolution{Action: Keep, Branch: branch})
		require.ErrorContains(t, err, "has another admin token")
	}
	assert.Equal(t, Stuck, c.leader().state(xid))
}

func TestALeaderWithoutAnAdminAddressAnswersItsFollowers(t *testing.T) {
	c := newSites(t)
	c.leader().Close()
	hidden, err := StartWithoutAddress(c.Nodes[c.Leader()], Config{Token: adminToken})
	require.NoError(t, err)
	defer hidden.Close()
	assert.Empty(t, hidden.Addr())
	_, err = c.follower().client.Status(t.Context())
	require.NoError(t, err)
}

func TestAForwardedRequestIsNotPassedOnAgain(t *testing.T) {
	c := newSites(t)
	misled := *c.follower().node.Leader()
	misled.Addr = c.follower().node.Addr()
	r, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "/api/v1/status", nil)
	require.NoError(t, err)
	r.Header.Set("Authorization", "Bearer "+adminToken)
	err = c.follower().forward(nil, r, nil, &misled)
	require.ErrorIs(t, err, errNotServed)
	require.ErrorContains(t, err, "does not serve as the leader")
}

func TestTheAuditLogSurvivesAChangeOfLeaderAndReachesAWipedNode(t *testing.T) {
	c := newSites(t)
	var want []string
	resolve := func(key string) {
		xid, branch := c.leader().stuck(key)
		var remote net.Addr
		ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) { remote = info.Conn.LocalAddr() }})
		after, err := c.follower().client.Resolve(ctx, xid, Resolution{Action: Keep, Branch: branch})
		require.NoError(t, err)
		require.Equal(t, RolledBack, after.State)
		want = append(want, fmt.Sprint("requested ", xid, " ", remote), fmt.Sprint("applied ", xid, " ", remote))
	}
	resolve("t:1")
	lost := c.Leader()
	c.Crash(lost)
	resolve("t:2")
	require.NoError(t, os.RemoveAll(c.Configs[lost].Engine.Dir))
	c.Start(lost)

	for node := range c.Nodes {
		var got []string
		for _, line := range c.awaitAudit(node, len(want)) {
			got = append(got, line.Event+" "+line.XID+" "+line.Remote)
		}
		assert.Equal(t, want, got, "node %d", node)
	}
}

func TestALeaderThatHasLostItsMajorityDoesNotAnswerFromMemory(t *testing.T) {
	c := newSites(t)
	leader := c.leader()
	xid, branch := leader.stuck("t:1")
	c.Stop(c.Follower())
	c.Stop(c.Follower())

	// It takes the leader an election timeout to notice, and this request comes sooner.
	_, err := leader.client.Status(t.Context())
	refusal, ok := errors.AsType[*Error](err)
	require.True(t, ok, "%v", err)
	assert.Equal(t, http.StatusServiceUnavailable, refusal.Code)
	assert.Contains(t, refusal.Message, "the cluster has no leader: ")
	assert.Empty(t, refusal.Cluster.Leader)
	require.Len(t, refusal.Cluster.Nodes, 3)
	for _, node := range refusal.Cluster.Nodes {
		assert.Equal(t, node.Addr == leader.node.Addr(), node.Lag != nil, "it knows only its own lag")
	}
	for route, body := range map[string]string{
		"GET transactions": "", "GET transactions/" + xid: "", "GET locks": "", "POST cluster/add": `{"addr":"127.0.0.1:1"}`,
		"POST transactions/" + xid + "/resolve": fmt.Sprintf(`{"action":"keep","branch":"%d"}`, branch),
	} {
		method, path, _ := strings.Cut(route, " ")
		reply := leader.request(method, "/api/v1/"+path, body, asOperator)
		assert.Equal(t, http.StatusServiceUnavailable, reply.code, route)
		assert.Contains(t, reply.body, "the cluster has no leader: ", route)
	}
	assert.NoFileExists(t, leader.auditPath)

	for path, want := range map[string]string{"/healthz": "503 the cluster has no leader", "/readyz": "503 the cluster has no leader", "/livez": "200 ok"} {
		reply := leader.request(http.MethodGet, path, "")
		assert.Equal(t, want+"\n", fmt.Sprint(reply.code, " ", reply.body), path)
	}
	assert.Zero(t, leader.metric("cluster_has_leader"))
}

func TestEachNodeCountsOnlyItsOwnWork(t *testing.T) {
	c := newSites(t)
	c.leader().stuck("t:1,2")
	// With four terms among three nodes, one of them has led twice.
	const terms = 4
	committedBy := map[*site]float64{}
	for range terms {
		leader := c.leader()
		xid, _ := leader.begin(protocol.BranchAT, "db", "t:3")
		leader.end(protocol.GlobalCommit, xid, Committed)
		committedBy[leader]++
		c.handOver()
	}
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		for _, s := range c.at {
			leads := float64(oneIf(s == c.leader()))
			assert.InDelta(t, committedBy[s], s.metric("transactions_committed_total"), 0)
			assert.InDelta(t, committedBy[s], s.metric("transaction_duration_seconds_count"), 0)
			assert.InDelta(t, 2*leads, s.metric("locks"), 0)
			assert.InDelta(t, leads, s.metric("cluster_is_leader"), 0)
			assert.InDelta(t, 1, s.metric("cluster_ready"), 0)
		}
	}, tcfixture.Patience, 20*time.Millisecond)

	c.leader().requireDocumentedMetrics()
	assert.NotContains(t, c.follower().request(http.MethodGet, "/metrics", "", asOperator).body, "cluster_node_lag_entries")
	down := c.Follower()
	c.Stop(down)
	c.leader().begin(protocol.BranchAT, "db", "t:4")
	label := fmt.Sprintf("{node=%q}", c.Addrs()[down])
	require.Eventually(t, func() bool {
		return c.leader().metric("cluster_node_reachable"+label) == 0 && c.leader().metric("cluster_node_lag_entries"+label) > 0
	}, tcfixture.Patience, 20*time.Millisecond)
}

func TestHistoryLeavesOutTheTimeAsAFollower(t *testing.T) {
	s := newSite(t, "")
	commit := func() {
		xid, _ := s.begin(protocol.BranchAT, "db", "t:1")
		s.end(protocol.GlobalCommit, xid, Committed)
	}
	var h history
	figures := processStats{present: s.tc.Engine()}
	h.sample(&figures)
	commit()
	h.sample(&figures)
	figures.replace(nil)
	h.sample(&figures)
	figures.replace(tcfixture.Server(t, server.Config{}).Engine())
	h.sample(&figures)
	samples := h.recent()
	require.Len(t, samples, 2)
	assert.Positive(t, samples[0].CommittedPerSecond)
	assert.Equal(t, Sample{Time: samples[1].Time}, samples[1], "an engine that counts from zero is no fall")
}

func TestTheMetadataNeedsEitherToken(t *testing.T) {
	c := newSites(t)
	s := c.follower()
	assert.Equal(t, http.StatusUnauthorized, s.request(http.MethodGet, "/metadata/v1/cluster", "").code)
	for _, token := range []string{clientToken, adminToken} {
		assert.Contains(t, s.request(http.MethodGet, "/metadata/v1/cluster", "", "Authorization: Bearer "+token).body, `"role":"LEADER"`)
	}
	for _, route := range []string{"GET /api/v1/status", "POST /api/v1/cluster/add", "POST /api/v1/cluster/remove"} {
		method, path, _ := strings.Cut(route, " ")
		assert.Equal(t, http.StatusUnauthorized, s.request(method, path, "{}", "Authorization: Bearer "+clientToken).code, route)
	}
}

func TestANodeCanBeRemovedThroughItself(t *testing.T) {
	for name, pick := range map[string]func(*sites) *site{"leader": (*sites).leader, "follower": (*sites).follower} {
		t.Run(name, func(t *testing.T) {
			leaver := pick(newSites(t))
			_, err := leaver.client.RemoveNode(t.Context(), leaver.node.Addr())
			require.NoError(t, err)
			<-leaver.tc.Done()
			require.ErrorContains(t, leaver.tc.Close(), "was removed")
		})
	}
}
