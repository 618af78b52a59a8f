package server_test

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/server"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
)

// javaMetadata has exactly the fields that Java's client accepts.
type javaMetadata struct {
	Term      uint64
	StoreMode string
	Nodes     []struct {
		Group, Role          string
		Control, Transaction struct {
			Host string
			Port int
		}
	}
}

// withRole returns the addresses of the nodes that have a role.
func (m javaMetadata) withRole(role string) (addrs []string) {
	for _, n := range m.Nodes {
		if n.Role == role {
			addrs = append(addrs, net.JoinHostPort(n.Transaction.Host, strconv.Itoa(n.Transaction.Port)))
		}
	}
	return addrs
}

// ask makes one request, and decodes the answer into m unless that is nil. It returns the status.
func ask(t *testing.T, method, url, form string, m *javaMetadata) int {
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(form))
	require.NoError(t, err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	if m != nil {
		decoder := json.NewDecoder(response.Body)
		decoder.DisallowUnknownFields()
		require.NoError(t, decoder.Decode(m))
	}
	return response.StatusCode
}

func metadataOf(t *testing.T, addr string) (m javaMetadata) {
	require.Equal(t, http.StatusOK, ask(t, http.MethodGet, "http://"+addr+"/metadata/v1/cluster?group=", "", &m))
	assert.Equal(t, "raft", m.StoreMode)
	for _, n := range m.Nodes {
		assert.Equal(t, "default", n.Group)
		assert.Equal(t, n.Transaction, n.Control)
	}
	return m
}

func TestTheMetadataFollowsTheLeader(t *testing.T) {
	t.Parallel()
	nodes := tcfixture.StartCluster(t, server.Config{})
	addrs, leader := nodes.Addrs(), nodes.Leader()
	follower := addrs[nodes.Follower()]
	before := metadataOf(t, follower)
	assert.Equal(t, []string{addrs[leader]}, before.withRole("LEADER"))
	assert.ElementsMatch(t, addrs, append(before.withRole("FOLLOWER"), addrs[leader]))

	watch := func(query, form string) int {
		return ask(t, http.MethodPost, "http://"+follower+"/metadata/v1/watch"+query, form, nil)
	}
	known := fmt.Sprint("default=", before.Term)
	assert.Equal(t, http.StatusNotModified, watch("?timeout=20", known))
	assert.Equal(t, http.StatusOK, watch("", "default=-1"))
	assert.Equal(t, http.StatusBadRequest, watch("", "default=new"))

	nodes.Crash(leader)
	assert.Len(t, metadataOf(t, follower).withRole("LEADER"), 1, "during the election")
	require.Equal(t, http.StatusOK, watch("", known))
	after := metadataOf(t, follower)
	assert.Greater(t, after.Term, before.Term)
	assert.Equal(t, []string{addrs[nodes.Leader()]}, after.withRole("LEADER"))
}

func TestANodeThatHasNeverHadALeaderLetsJavaStart(t *testing.T) {
	t.Parallel()
	nodes := tcfixture.NewCluster(t, 3, server.Config{})
	nodes.Start(0)
	m := metadataOf(t, nodes.Addrs()[0])
	assert.Equal(t, nodes.Addrs()[:1], m.withRole("LEADER"))
	assert.Zero(t, m.Term, "so that Java's watch ends at the first leader")
}

func TestTheMetadataNeedsTheToken(t *testing.T) {
	t.Parallel()
	nodes := tcfixture.NewCluster(t, 3, server.Config{Token: "the cluster's secret"})
	nodes.Start(0)
	assert.Equal(t, http.StatusUnauthorized, ask(t, http.MethodGet, "http://"+nodes.Addrs()[0]+"/metadata/v1/cluster", "", nil))
}
