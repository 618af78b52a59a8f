package coordinator_test

import (
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/coordinator"
	"github.com/seatamysql/seatamysql/internal/tc/admin"
)

func TestTheAdminAddress(t *testing.T) {
	rival, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer rival.Close()
	config := coordinator.Config{Dir: t.TempDir(), Listen: "127.0.0.1:0", Admin: rival.Addr().String(), Token: "sesame"}
	_, err = coordinator.Start(config)
	require.ErrorContains(t, err, "the admin address")

	config.Admin = ""
	server, err := coordinator.Start(config)
	require.NoError(t, err, "the failed start has let go of the directory")
	assert.Empty(t, server.AdminAddr())
	require.NoError(t, server.Close())

	config.Admin = "127.0.0.1:0"
	server, err = coordinator.Start(config)
	require.NoError(t, err)
	status := func(token string) error {
		client, err := admin.NewClient(server.AdminAddr(), token, nil)
		require.NoError(t, err)
		_, err = client.Status(t.Context())
		return err
	}
	require.NoError(t, status("sesame"))
	require.ErrorContains(t, status(""), "token")
	for range 2 {
		require.NoError(t, server.Close())
	}
}

func TestAClientsTokenIsNoOperators(t *testing.T) {
	server, err := coordinator.Start(coordinator.Config{Dir: t.TempDir(), Listen: "127.0.0.1:0", Admin: "127.0.0.1:0", Token: "client", AdminToken: "operator"})
	require.NoError(t, err)
	defer server.Close()
	for token, admitted := range map[string]bool{"client": false, "operator": true} {
		client, err := admin.NewClient(server.AdminAddr(), token, nil)
		require.NoError(t, err)
		_, err = client.Status(t.Context())
		assert.Equal(t, admitted, err == nil, token)
	}
}
