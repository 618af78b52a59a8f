package suite

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/seatamysql/seatamysql/discovery/etcd"
	"github.com/seatamysql/seatamysql/internal/testkit/etcdtest"
)

func TestEtcdResolver(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	client, err := clientv3.New(clientv3.Config{Endpoints: []string{etcdtest.Start(t)}})
	require.NoError(t, err)
	defer client.Close()
	resolver := etcd.NewResolver(client, "")
	_, err = resolver.Resolve(ctx)
	require.ErrorContains(t, err, `no server of the Seata cluster "default"`)

	register := func(cluster, addr string) clientv3.LeaseID {
		lease, err := client.Grant(ctx, 600)
		require.NoError(t, err)
		_, err = client.Put(ctx, "registry-seata-"+cluster+"-"+addr, addr, clientv3.WithLease(lease.ID))
		require.NoError(t, err)
		return lease.ID
	}
	expect := func(r *etcd.Resolver, want ...string) {
		t.Helper()
		got, err := r.Resolve(ctx)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	first := register("default", "127.0.0.1:1")
	register("default", "127.0.0.1:2")
	register("default-west", "127.0.0.1:3")
	register("default2", "127.0.0.1:4")
	expect(resolver, "127.0.0.1:1", "127.0.0.1:2")
	expect(etcd.NewResolver(client, "default-west"), "127.0.0.1:3")

	_, err = client.Revoke(ctx, first)
	require.NoError(t, err)
	expect(resolver, "127.0.0.1:2")

	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	_, err = resolver.Resolve(cancelled)
	require.ErrorIs(t, err, context.Canceled)
}
