package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/examples/internal/stage"
	"github.com/seatamysql/seatamysql/internal/tc/admin"
	"github.com/seatamysql/seatamysql/internal/testkit/child"
)

// node is one seata-tc serve.
type node struct {
	addr, admin, data string
	process           *child.Process // nil while it is down
}

type cluster struct {
	program, dir string
	nodes        []*node
}

func startCluster(ctx context.Context, program string) (*cluster, error) {
	const size = 3
	addrs, err := freeAddrs(2 * size)
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "seata-demo-")
	if err != nil {
		return nil, err
	}
	c := &cluster{program: program, dir: dir}
	for i := range size {
		c.nodes = append(c.nodes, &node{addr: addrs[i], admin: addrs[size+i], data: filepath.Join(dir, fmt.Sprint(i))})
	}
	if err := c.start(ctx, c.nodes...); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func freeAddrs(count int) (addrs []string, err error) {
	for len(addrs) < count {
		port, err := child.FreePort()
		if err != nil {
			return nil, err
		}
		if addr := child.Loopback(port); !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs, nil
}

func (c *cluster) peers() string {
	var addrs []string
	for _, n := range c.nodes {
		addrs = append(addrs, n.addr)
	}
	return strings.Join(addrs, ",")
}

// start returns when the nodes are ready.
func (c *cluster) start(ctx context.Context, nodes ...*node) (err error) {
	for _, n := range nodes {
		serve := exec.Command(c.program, "serve", "--listen", n.addr, "--admin", n.admin, "--data", n.data, "--peers", c.peers())
		serve.Env = []string{} // no SEATA_TC_* of the user's
		n.process, err = child.Start(serve, n.data+".log")
		if err != nil {
			return err
		}
	}
	for _, n := range nodes {
		if err := n.process.Await(ctx, func() error { return n.ready(ctx) }); err != nil {
			return err
		}
	}
	return nil
}

func (n *node) ready(ctx context.Context) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+n.admin+"/readyz", nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return errors.New(response.Status)
	}
	return nil
}

func (n *node) kill() {
	if n.process != nil {
		n.process.Kill()
		n.process = nil
	}
}

func (c *cluster) close() {
	for _, n := range c.nodes {
		n.kill()
	}
	_ = os.RemoveAll(c.dir) // it is a temporary directory
}

// status asks the first node that runs. Any would do.
func (c *cluster) status(ctx context.Context) (admin.Status, error) {
	running := c.nodes[slices.IndexFunc(c.nodes, func(n *node) bool { return n.process != nil })]
	client, err := admin.NewClient(running.admin, "", nil)
	if err != nil {
		return admin.Status{}, err
	}
	return client.Status(ctx)
}

// awaitStatus returns the first status that is as wanted.
func (c *cluster) awaitStatus(ctx context.Context, what string, wanted func(admin.Status) bool) (admin.Status, error) {
	for {
		status, err := c.status(ctx)
		if err == nil && wanted(status) {
			return status, nil
		}
		if ctx.Err() != nil {
			return status, fmt.Errorf("waiting until %s: %w", what, ctx.Err())
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// awaitIdle returns when phase two has ended for every transaction.
func (c *cluster) awaitIdle(ctx context.Context) error {
	_, err := c.awaitStatus(ctx, "no transaction is unfinished", func(s admin.Status) bool { return s.Transactions == 0 && s.Locks == 0 })
	return err
}

func (c *cluster) at(addr string) *node {
	return c.nodes[slices.IndexFunc(c.nodes, func(n *node) bool { return n.addr == addr })]
}

// show prints the nodes as their leader sees them, and returns the leader.
func (c *cluster) show(ctx context.Context, s *stage.Stage) (*node, error) {
	unheard := func(n admin.Node) bool { return c.at(n.Addr).process != nil && !isReachable(n) }
	status, err := c.awaitStatus(ctx, "the leader hears each running node", func(s admin.Status) bool {
		return !slices.ContainsFunc(s.Cluster.Nodes, unheard)
	})
	if err != nil {
		return nil, err
	}
	s.Printf("In term %d:\n", status.Cluster.Term)
	for _, n := range status.Cluster.Nodes {
		state := "unreachable"
		if isReachable(n) {
			state = "up"
		}
		if n.Lag != nil && *n.Lag > 0 {
			state += fmt.Sprintf(", lag %d", *n.Lag)
		}
		s.Printf("  %-15s  %-8s  %s\n", n.Addr, n.Role, state)
	}
	return c.at(status.Cluster.Leader), nil
}

func isReachable(n admin.Node) bool { return n.Reachable != nil && *n.Reachable }
