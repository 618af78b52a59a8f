// Package etcdtest starts a throwaway etcd for tests.
package etcdtest

import (
	"context"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/child"
)

// Start runs the installed etcd on loopback until the test ends, and returns its URL.
func Start(t testing.TB) string {
	t.Helper()
	dir, clients, peers := t.TempDir(), freeURL(t), freeURL(t)
	process, err := child.Start(exec.Command("etcd", "--data-dir", filepath.Join(dir, "data"),
		"--listen-client-urls", clients, "--advertise-client-urls", clients, "--listen-peer-urls", peers,
		"--initial-advertise-peer-urls", peers, "--initial-cluster", "default="+peers,
		"--heartbeat-interval", "20", "--election-timeout", "100"), filepath.Join(dir, "log"))
	require.NoError(t, err, "etcd comes in Debian's package etcd-server")
	t.Cleanup(process.Kill)

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	client := http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	require.NoError(t, process.Await(ctx, func() error {
		response, err := client.Get(clients + "/health")
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if response.StatusCode != http.StatusOK {
			return fmt.Errorf("health: %s", response.Status)
		}
		return nil
	}))
	return clients
}

func freeURL(t testing.TB) string {
	port, err := child.FreePort()
	require.NoError(t, err)
	return "http://" + child.Loopback(port)
}
