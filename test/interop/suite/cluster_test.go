package suite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/seatamysql/seatamysql/discovery/etcd"
	"github.com/seatamysql/seatamysql/internal/testkit/child"
	"github.com/seatamysql/seatamysql/internal/testkit/etcdtest"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/test/interop/apache"
	"github.com/seatamysql/seatamysql/tm"
)

// cluster is two of Apache's servers on one db store, registered in etcd.
type cluster struct {
	*stage
	nodes    []*apache.Server
	store    *mysqltest.Database
	resolver *etcd.Resolver
}

func TestApacheClusterWithDBStore(t *testing.T) {
	t.Parallel()
	mysql, registry := mysqltest.OwnServer(t, mysqltest.Options{}), etcdtest.Start(t)
	port, err := child.FreePort()
	require.NoError(t, err)
	c := &cluster{store: mysql.New(t)}
	for i, host := range []string{firstHost, secondHost} {
		c.nodes = append(c.nodes, startServer(t, apache.ServerOptions{
			Store: c.store.DSN(""), Node: i + 1, Host: host, Port: port,
			JVM: apache.JVM{Properties: []string{
				"seata.registry.type=etcd3", "seata.registry.etcd3.server-addr=" + registry,
				// By default, what a dead node had half ended waits for 130 s.
				"seata.server.retry-dead-threshold=10000", "seata.server.distributed-lock-expire-time=3000",
			}},
		}))
	}
	c.stage = newStage(t, c.nodes[0].Addr()+","+c.nodes[1].Addr(), mysql)
	client, err := clientv3.NewFromURL(registry)
	require.NoError(t, err)
	t.Cleanup(func() { _ = client.Close() })
	c.resolver = etcd.NewResolver(client, "")

	t.Run("several addresses", func(t *testing.T) { c.testDiscovery(t, c.addr) })
	t.Run("DNS", func(t *testing.T) { c.testDiscovery(t, net.JoinHostPort(clusterName, strconv.Itoa(port))) })
	t.Run("etcd", func(t *testing.T) { c.testDiscovery(t, "unused.test:1", tcclient.WithResolver(c.resolver)) })
	t.Run("a node that the service does not know", c.testOtherNode)
	c.runGoTests(t)
	t.Run("a node dies under load", func(t *testing.T) {
		for _, bank := range c.transferAcross(t, c.nodes[0].Kill) {
			await(t, c.store, "SELECT row_key FROM lock_table WHERE resource_id LIKE '%/"+bank.Name+"'")
		}
	})
	t.Run("etcd drops the dead node", func(t *testing.T) {
		require.EventuallyWithT(t, func(collect *assert.CollectT) {
			addrs, err := c.resolver.Resolve(t.Context())
			assert.NoError(collect, err)
			assert.Equal(collect, []string{c.nodes[1].Addr()}, addrs)
		}, patience, 100*time.Millisecond)
	})
}

// testDiscovery rolls a transaction back on each node, which only works if the service has registered there.
func (c *cluster) testDiscovery(t *testing.T, addr string, options ...tcclient.Option) {
	tc, err := tcclient.New(addr, options...)
	require.NoError(t, err)
	defer tc.Close()
	found := &stage{addr: addr, tc: tc, mysql: c.mysql}
	d := c.database(t, createAccounts, fillAccounts)
	db := found.open(t, d, "", options...)
	used := map[string]bool{}
	for deadline := time.Now().Add(patience); !used[c.nodes[0].Addr()] || !used[c.nodes[1].Addr()]; {
		require.True(t, time.Now().Before(deadline), "only %v were used", used)
		ctx, global := found.begin(t)
		exec(ctx, t, db, debit)
		end(ctx, t, global, false)
		requireTransfer(t, d, false)
		node, _, _ := protocol.SplitXID(tm.XID(ctx))
		used[node] = true
	}
}

// The nodes share their locks and transactions, so either can take a branch.
func (c *cluster) testOtherNode(t *testing.T) {
	first, second := newStage(t, c.nodes[0].Addr(), c.mysql), newStage(t, c.nodes[1].Addr(), c.mysql)
	d := c.database(t, createAccounts, fillAccounts)
	ctx, global := first.begin(t)
	exec(ctx, t, second.open(t, d, ""), debit, credit)
	end(ctx, t, global, false)
	requireTransfer(t, d, false)
}

// transferAcross runs transfers between two banks, calls fault half way, and checks the books against what
// each caller was told. It returns the banks.
func (s *stage) transferAcross(t *testing.T, fault func()) [2]*mysqltest.Database {
	const workers, accounts, commitsPerHalf = 6, 20, 60
	var banks [2]*mysqltest.Database
	var dbs [2]*sql.DB
	for i := range banks {
		banks[i] = s.database(t, createAccounts, "CREATE TABLE ledger (id BIGINT PRIMARY KEY)")
		for id := range accounts {
			banks[i].Exec(fmt.Sprintf("INSERT INTO account VALUES (%d, 0)", id))
		}
		dbs[i] = s.open(t, banks[i], "seataLockWait=200ms")
	}
	transfer := func(ctx context.Context, id int64) error {
		for i, db := range dbs {
			if _, err := db.ExecContext(ctx, "UPDATE account SET balance = balance + ? WHERE id = ?", 2*i-1, id%accounts); err != nil {
				return err
			}
			if _, err := db.ExecContext(ctx, "INSERT INTO ledger VALUES (?)", id); err != nil {
				return err
			}
		}
		if id%3 == 0 {
			return errAbort
		}
		return nil
	}

	var next, commits atomic.Int64
	var outcomes sync.Map
	var all sync.WaitGroup
	deadline := time.Now().Add(2 * patience)
	for range workers {
		all.Go(func() {
			for commits.Load() < 2*commitsPerHalf && time.Now().Before(deadline) {
				id := next.Add(1)
				err := tm.Run(t.Context(), s.tc, "transfer", func(ctx context.Context) error { return transfer(ctx, id) },
					tm.WithTimeout(10*time.Second), tm.WithEndTimeout(5*time.Second))
				if outcomes.Store(id, err); err == nil && commits.Add(1) == commitsPerHalf {
					fault()
				}
			}
		})
	}
	all.Wait()
	require.GreaterOrEqual(t, commits.Load(), int64(2*commitsPerHalf))

	for _, bank := range banks {
		await(t, bank, undoRows)
	}
	const ledger = "SELECT id FROM ledger ORDER BY id"
	booked := banks[0].Column(ledger)
	require.Equal(t, booked, banks[1].Column(ledger))
	for i, bank := range banks {
		assert.Empty(t, bank.Column("SELECT id FROM account a WHERE balance <> ? * (SELECT COUNT(*) FROM ledger WHERE id % ? = a.id)", 2*i-1, accounts))
	}
	for id, outcome := range outcomes.Range {
		if err, _ := outcome.(error); err == nil {
			assert.Contains(t, booked, fmt.Sprint(id))
		} else if !errors.Is(err, tm.ErrOutcomeUnknown) {
			assert.NotContains(t, booked, fmt.Sprint(id), "%v", err)
		}
	}
	t.Logf("%d transfers, %d booked", next.Load(), len(booked))
	return banks
}
