// Package etcd finds the Apache Seata servers that have registered in etcd, as they do with
// registry.type set to etcd3. It is a package of its own, so that only its users link etcd's client.
package etcd

import (
	"cmp"
	"context"
	"fmt"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// Resolver lists the servers of one cluster. It is a tcclient.Resolver, and safe for concurrent use.
type Resolver struct {
	kv      clientv3.KV
	cluster string
}

// NewResolver returns a resolver that reads through kv, usually a *clientv3.Client, which stays
// the caller's to close. cluster is the servers' registry.etcd3.cluster; empty means "default".
func NewResolver(kv clientv3.KV, cluster string) *Resolver {
	return &Resolver{kv: kv, cluster: cmp.Or(cluster, "default")}
}

// Resolve returns the host:port of each registered server. Finding none is an error.
func (r *Resolver) Resolve(ctx context.Context) ([]string, error) {
	prefix := "registry-seata-" + r.cluster + "-"
	response, err := r.kv.Get(ctx, prefix, clientv3.WithPrefix())
	if err != nil {
		return nil, fmt.Errorf("etcd: listing the Seata cluster %q: %w", r.cluster, err)
	}
	var addrs []string
	for _, entry := range response.Kvs {
		// The prefix of the cluster "eu" also matches the servers of "eu-west".
		if addr := string(entry.Value); addr != "" && string(entry.Key) == prefix+addr {
			addrs = append(addrs, addr)
		}
	}
	if len(addrs) == 0 {
		return nil, fmt.Errorf("etcd: no server of the Seata cluster %q is registered under %q", r.cluster, prefix)
	}
	return addrs, nil
}
