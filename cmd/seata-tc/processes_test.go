package main

import (
	"context"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/admin"
	"github.com/seatamysql/seatamysql/internal/testkit/child"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
)

const (
	clientToken = "clients"
	adminToken  = "operators"
)

// processes is a cluster of seata-tc serve.
type processes struct {
	t     *testing.T
	all   []*process
	taken []string // addresses
}

type process struct {
	*child.Process
	t                 *testing.T
	addr, admin, data string
}

func newProcesses(t *testing.T, size int) *processes {
	c := &processes{t: t}
	for range size {
		c.extend()
	}
	return c
}

func startProcesses(t *testing.T) *processes {
	c := newProcesses(t, 3)
	c.start(c.all...)
	for _, p := range c.all {
		p.await("/readyz")
	}
	return c
}

func (c *processes) extend() *process {
	p := &process{t: c.t, addr: c.freeAddr(), admin: c.freeAddr(), data: filepath.Join(c.t.TempDir(), "data")}
	c.all = append(c.all, p)
	return p
}

func (c *processes) freeAddr() string {
	for {
		port, err := child.FreePort()
		require.NoError(c.t, err)
		if addr := child.Loopback(port); !slices.Contains(c.taken, addr) {
			c.taken = append(c.taken, addr)
			return addr
		}
	}
}

func (c *processes) list(separator string) string {
	var addrs []string
	for _, p := range c.all {
		addrs = append(addrs, p.addr)
	}
	return strings.Join(addrs, separator)
}

func (c *processes) start(nodes ...*process) {
	for _, p := range nodes {
		p.start("SEATA_TC_PEERS=" + c.list(", ") + ",")
	}
}

// roles returns the leader and the others.
func (c *processes) roles() (leader *process, followers []*process) {
	addr := c.all[0].status().Cluster.Leader
	for _, p := range c.all {
		if p.addr == addr {
			leader = p
		} else {
			followers = append(followers, p)
		}
	}
	return leader, followers
}

func (p *process) start(env ...string) {
	cmd := exec.Command(os.Args[0], "serve", "--listen", p.addr, "--admin", p.admin, "--data", p.data)
	cmd.Env = append([]string{asCommand + "=1", "SEATA_TC_TOKEN=" + clientToken, "SEATA_TC_ADMIN_TOKEN=" + adminToken, "GORACE=atexit_sleep_ms=0"}, env...)
	started, err := child.Start(cmd, p.data+".log")
	require.NoError(p.t, err)
	p.t.Cleanup(started.Kill)
	p.Process = started
}

func (p *process) signal(signal syscall.Signal) {
	running, err := os.FindProcess(p.PID())
	require.NoError(p.t, err)
	require.NoError(p.t, running.Signal(signal))
}

// freeze returns once the process has stopped. Its threads may go on answering for a while after the signal is sent.
func (p *process) freeze() {
	p.signal(syscall.SIGSTOP)
	eventually(p.t, func() bool {
		var status syscall.WaitStatus
		pid, err := syscall.Wait4(p.PID(), &status, syscall.WUNTRACED|syscall.WNOHANG, nil)
		return err == nil && pid == p.PID() && status.Stopped()
	}, "the process never stops")
}

func (p *process) wait() error {
	ctx, cancel := context.WithTimeout(p.t.Context(), tcfixture.Patience)
	defer cancel()
	return p.Wait(ctx)
}

func (p *process) stop() {
	p.signal(syscall.SIGTERM)
	require.NoError(p.t, p.wait())
}

// passes reports whether a health check does, without a token.
func (p *process) passes(path string) bool {
	request, err := http.NewRequestWithContext(p.t.Context(), http.MethodGet, "http://"+p.admin+path, nil)
	require.NoError(p.t, err)
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK
}

func (p *process) await(path string) {
	p.t.Helper()
	eventually(p.t, func() bool { return p.passes(path) }, p.addr+" never passes "+path)
}

func (p *process) ask(args ...string) result {
	return seataTC(p.t, "", append(args, "--admin", p.admin, "--admin-token", adminToken)...)
}

func (p *process) status() admin.Status {
	p.t.Helper()
	return decode[admin.Status](p.t, p.ask("status", "--json"))
}
