package rig

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/testkit/child"
)

// Cluster is the nodes of a replicated coordinator, or a single one.
type Cluster []*Coordinator

// StartCluster returns once every node is ready. Their directories are prefix followed by a number.
func StartCluster(ctx context.Context, binary, prefix string, size int) (Cluster, error) {
	var addrs []string // the nodes', then their admin addresses
	for len(addrs) < 2*size {
		port, err := child.FreePort()
		if err != nil {
			return nil, err
		}
		if addr := child.Loopback(port); !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	var c Cluster
	for i := range size {
		node := newCoordinator(binary, addrs[i], prefix+strconv.Itoa(i))
		if size > 1 {
			node.admin = addrs[size+i]
			node.command = append(node.command, "--admin", node.admin, "--peers", strings.Join(addrs[:size], ","))
		}
		if err := node.Restart(ctx); err != nil {
			c.Kill()
			return nil, err
		}
		c = append(c, node)
	}
	if err := c.AwaitReady(ctx); err != nil {
		c.Kill()
		return nil, err
	}
	return c, nil
}

// Kill ends every node.
func (c Cluster) Kill() {
	for _, node := range c {
		node.Kill()
	}
}

// Addrs returns the list that a client is given.
func (c Cluster) Addrs() string {
	var addrs []string
	for _, node := range c {
		addrs = append(addrs, node.Addr)
	}
	return strings.Join(addrs, ",")
}

// PIDs returns the nodes' process ids.
func (c Cluster) PIDs() (pids []int) {
	for _, node := range c {
		pids = append(pids, node.PID())
	}
	return pids
}

// AwaitReady returns once each node has caught up with a leader, and has a vote. A single coordinator is ready when it listens.
func (c Cluster) AwaitReady(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	for _, node := range c {
		if node.admin == "" {
			continue
		}
		if err := node.Await(ctx, func() error {
			_, err := get(ctx, node.admin+"/readyz")
			return err
		}); err != nil {
			return err
		}
	}
	return nil
}

// Leader waits until every node is ready, and returns the one that leads.
func (c Cluster) Leader(ctx context.Context) (leader *Coordinator, err error) {
	if err := c.AwaitReady(ctx); err != nil {
		return nil, err
	}
	err = c[0].Await(ctx, func() (err error) { // a node is ready until it notices that its leader has gone
		leader, err = c.namedLeader(ctx)
		return err
	})
	return leader, err
}

func (c Cluster) namedLeader(ctx context.Context) (*Coordinator, error) {
	body, err := get(ctx, c[0].admin+"/api/v1/status")
	if err != nil {
		return nil, err
	}
	var status struct{ Cluster struct{ Leader string } }
	if err := json.Unmarshal(body, &status); err != nil {
		return nil, err
	}
	for _, node := range c {
		if node.Addr == status.Cluster.Leader {
			return node, nil
		}
	}
	return nil, fmt.Errorf("the status names none of %s as the leader: %s", c.Addrs(), body)
}

// Without returns the other nodes.
func (c Cluster) Without(node *Coordinator) Cluster {
	return slices.DeleteFunc(slices.Clone(c), func(other *Coordinator) bool { return other == node })
}

func get(ctx context.Context, endpoint string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+endpoint, nil)
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s: %s", endpoint, response.Status, body)
	}
	return body, err
}
