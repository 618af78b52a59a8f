package suite

import (
	"context"
	osexec "os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/child"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

// ourNode is a seata-tc process in a cluster.
type ourNode struct {
	addr    string
	command []string
	log     string
	process *child.Process
}

// startOurCluster builds seata-tc and starts three nodes. It returns them, and the list of their addresses.
func startOurCluster(t *testing.T) (nodes []*ourNode, list string) {
	program := filepath.Join(t.TempDir(), "seata-tc")
	out, err := osexec.CommandContext(t.Context(), "go", "build", "-C", "../../..", "-o", program, "./cmd/seata-tc").CombinedOutput()
	require.NoError(t, err, "%s", out)
	var addrs []string
	for len(addrs) < 3 {
		port, err := child.FreePort()
		require.NoError(t, err)
		if addr := child.Loopback(port); !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	list = strings.Join(addrs, ",")
	for _, addr := range addrs {
		dir := t.TempDir()
		n := &ourNode{addr: addr, log: filepath.Join(dir, "log"), command: []string{
			program, "serve", "--listen", addr, "--admin", "127.0.0.1:0", "--data", filepath.Join(dir, "data"), "--peers", list,
		}}
		n.start(t)
		t.Cleanup(func() {
			if t.Failed() {
				t.Log(n.process.LogTail())
			}
			n.process.Kill()
		})
		nodes = append(nodes, n)
	}
	return nodes, list
}

func (n *ourNode) start(t *testing.T) {
	var err error
	n.process, err = child.Start(osexec.Command(n.command[0], n.command[1:]...), n.log)
	require.NoError(t, err)
}

func (n *ourNode) signal(t *testing.T, signal syscall.Signal) {
	require.NoError(t, syscall.Kill(n.process.PID(), signal))
}

// revive undoes a signal, and waits until the node serves again.
func (n *ourNode) revive(t *testing.T, signal syscall.Signal) {
	if signal == syscall.SIGSTOP {
		n.signal(t, syscall.SIGCONT)
	} else {
		_ = n.process.Wait(t.Context()) // an error tells of the signal
		n.start(t)
	}
	tc, err := tcclient.New(n.addr)
	require.NoError(t, err)
	defer tc.Close()
	require.EventuallyWithT(t, func(c *assert.CollectT) {
		assert.NoError(c, tm.Run(t.Context(), tc, "revived", func(context.Context) error { return nil }))
	}, patience, 50*time.Millisecond)
}
