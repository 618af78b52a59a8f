package main

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/admin"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

func eventually(t *testing.T, condition func() bool, what string) {
	t.Helper()
	require.Eventually(t, condition, tcfixture.Patience, 10*time.Millisecond, what)
}

// lock leaves a transaction open that holds the row t:1.
func (c *processes) lock() (xid string, link *tclink.Client) {
	link = tcfixture.Client(c.t, tclink.Config{Addrs: c.list(","), Token: clientToken})
	xid, err := link.Begin(c.t.Context(), "test", time.Hour)
	require.NoError(c.t, err)
	_, err = link.Register(c.t.Context(), protocol.BranchAT, tclink.Claim{XID: xid, Resource: "db", Keys: "t:1"}, "")
	require.NoError(c.t, err)
	return xid, link
}

// shop opens an application of the cluster.
func (c *processes) shop(setup ...string) *shop {
	s := &shop{t: c.t, Database: mysqltest.New(c.t, setup...)}
	s.dsn = s.DSN("seataTC=" + c.list(",") + "&seataToken=" + clientToken)
	require.NoError(c.t, seataTC(c.t, "", "migrate", s.dsn).err)
	var err error
	s.db, err = sql.Open("seata-mysql", s.dsn)
	require.NoError(c.t, err)
	c.t.Cleanup(func() { _ = s.db.Close() })
	s.tc, err = tcclient.Dial(c.t.Context(), c.list(","), tcclient.WithToken(clientToken))
	require.NoError(c.t, err)
	c.t.Cleanup(func() { _ = s.tc.Close() })
	return s
}

func TestPeersMayBeTypedLoosely(t *testing.T) {
	parse := func(args ...string) ([]string, error) {
		var cli commands
		parser, err := newParser(t.Context(), &cli, streams{})
		require.NoError(t, err)
		_, err = parser.Parse(append([]string{"serve", "--data=data"}, args...))
		require.NoError(t, err)
		return cli.Serve.peers()
	}
	want := []string{"a:1", "b:1", "[::1]:1"}
	for _, list := range []string{"a:1,b:1,[::1]:1", " a:1, b:1 ,[::1]:1, ", "a:1 b:1 [::1]:1", "a:1,\r\nb:1,\n\t[::1]:1\n"} {
		t.Setenv("SEATA_TC_PEERS", "")
		peers, err := parse("--peers", list)
		require.NoError(t, err)
		assert.Equal(t, want, peers, list)
		t.Setenv("SEATA_TC_PEERS", list)
		peers, err = parse()
		require.NoError(t, err)
		assert.Equal(t, want, peers, list)
	}
	t.Setenv("SEATA_TC_PEERS", "")
	peers, err := parse("--peers=a:1", "--peers=b:1,[::1]:1")
	require.NoError(t, err)
	assert.Equal(t, want, peers)
	peers, err = parse()
	require.NoError(t, err)
	assert.Empty(t, peers)
	_, err = parse("--peers", ",,")
	require.ErrorContains(t, err, "no address")
	require.ErrorContains(t, seataTC(t, "", "serve", "--data=data", "--peers", "a:1,", "b:1,", "c:1").err, "put the list of peers in quotes")
}

func TestTheCommandsWorkThroughAFollower(t *testing.T) {
	c := startProcesses(t)
	s := c.shop("CREATE TABLE stock (sku INT PRIMARY KEY, n INT)", "INSERT INTO stock VALUES (7, 10)")
	xid := s.jam("checkout", "UPDATE stock SET n = 42", "UPDATE stock SET n = 9 WHERE sku = 7")
	leader, followers := c.roles()
	follower := followers[0]

	status := follower.ask("status").out
	assert.Regexp(t, `Stuck +1\n`, status)
	assert.Regexp(t, leader.addr+` +leader +yes +0\n`, status)
	assert.Regexp(t, follower.addr+` +follower +yes +\d+\n`, status)
	assert.Contains(t, follower.ask("list", "--stuck").out, xid)
	assert.Contains(t, follower.ask("show", xid).out, "a write outside the global transaction")
	assert.Contains(t, follower.ask("locks").out, "stock:7")
	onlyFollower := s.DSN("seataTC=" + follower.addr + "&seataToken=" + clientToken)
	require.NoError(t, seataTC(t, "", "orphans", "list", onlyFollower).err)

	require.NoError(t, follower.ask("resolve", xid, "force", "--yes").err)
	assert.Equal(t, []string{"10"}, s.Column("SELECT n FROM stock"))
	require.NoError(t, seataTC(t, "", "doctor", onlyFollower).err)
}

func TestAFrozenLeaderDoesNotHangACommand(t *testing.T) {
	c := startProcesses(t)
	xid, link := c.lock()
	_, _, err := link.End(t.Context(), protocol.GlobalRollback, xid, 0) // which fails, as nobody serves the branch
	require.NoError(t, err)
	leader, followers := c.roles()
	branch := decode[admin.Transaction](t, leader.ask("show", xid, "--json")).Branches[0].ID
	client, err := admin.NewClient(followers[0].admin, adminToken, nil)
	require.NoError(t, err)

	leader.freeze()
	resolved := make(chan error, 1)
	go func() {
		_, err := client.Resolve(t.Context(), xid, admin.Resolution{Action: admin.Retry, Branch: branch})
		resolved <- err
	}()
	after := followers[1].status()
	assert.NotEqual(t, leader.addr, after.Cluster.Leader, "a read goes on to the next leader")
	assert.Equal(t, 1, after.Locks)
	unheard := regexp.MustCompile(leader.addr + ` +follower +no +\?\n`)
	eventually(t, func() bool { return unheard.MatchString(followers[1].ask("status").out) }, "the new leader cannot know its lag")
	require.ErrorContains(t, <-resolved, "may or may not have been carried out", "an action is not repeated")

	eventually(t, func() bool { return followers[0].ask("resolve", xid, "keep", "--yes").err == nil }, "it is never resolved")
	leader.signal(syscall.SIGCONT)
	assert.Zero(t, leader.status().Locks, "the deposed leader answers from its memory")
}

func TestStatusWithoutALeaderShowsTheNodesAndFails(t *testing.T) {
	c := startProcesses(t)
	c.all[1].Kill()
	c.all[2].Kill()
	var status result
	eventually(t, func() bool {
		status = c.all[0].ask("status")
		return status.err != nil && strings.Contains(status.err.Error(), "it reaches 1 of the 3 nodes")
	}, "status never gives the reason")
	assert.Regexp(t, `Leader +none\n`, status.out)
	assert.Regexp(t, c.all[1].addr+` +follower +\? +\?\n`, status.out)
	assert.NotContains(t, status.out, "Stuck", "it does not know")

	status = c.all[0].ask("status", "--json")
	var refusal admin.Error
	require.NoError(t, json.Unmarshal([]byte(status.out), &refusal))
	require.EqualError(t, status.err, refusal.Message)
	assert.Len(t, refusal.Cluster.Nodes, 3)
	require.ErrorContains(t, c.all[0].ask("list").err, "the cluster has no leader")
}

func TestANodeIsMovedByAddAndRemove(t *testing.T) {
	c := startProcesses(t)
	xid, _ := c.lock()
	leader, followers := c.roles()
	require.ErrorContains(t, followers[0].ask("cluster", "add", "nowhere").err, "is not host:port")
	require.ErrorContains(t, followers[0].ask("cluster", "remove", c.freeAddr()).err, "is not a node of the cluster")

	added := c.extend()
	require.NoError(t, followers[0].ask("cluster", "add", added.addr).err)
	assert.Regexp(t, added.addr+` +invited`, followers[0].ask("status").out)
	c.start(added)
	added.await("/readyz")

	require.NoError(t, added.ask("cluster", "remove", leader.addr).err)
	require.Error(t, leader.wait())
	assert.Contains(t, leader.LogTail(), "this node was removed from the cluster")
	assert.Len(t, added.status().Cluster.Nodes, 3)
	assert.Contains(t, added.ask("locks").out, xid)
}

func TestADissolvedNodeServesAlone(t *testing.T) {
	c := startProcesses(t)
	xid, _ := c.lock()
	survivor, followers := c.roles()
	dissolve := func(input string) result { return seataTC(t, input, "cluster", "dissolve", "--data", survivor.data) }
	require.Error(t, dissolve("y\n").err, "the node is running")
	for _, p := range append(followers, survivor) {
		p.Kill()
	}
	t.Setenv("SEATA_TC_YES", "true")
	declined := dissolve("")
	require.ErrorContains(t, declined.err, "not confirmed")
	assert.Contains(t, declined.prompt, "must never serve again")
	require.NoError(t, dissolve("y\n").err)
	require.ErrorContains(t, dissolve("y\n").err, "does not belong to a cluster")

	survivor.start()
	survivor.await("/readyz")
	assert.Nil(t, survivor.status().Cluster)
	assert.Contains(t, survivor.ask("locks").out, xid)
	require.ErrorContains(t, survivor.ask("cluster", "add", followers[0].addr).err, "this is a single coordinator")
}

func TestDissolveLeavesAWrongDirectoryAsItIs(t *testing.T) {
	dir := t.TempDir()
	require.ErrorIs(t, seataTC(t, "", "cluster", "dissolve", "--yes", "--data", filepath.Join(dir, "absent")).err, os.ErrNotExist)
	require.ErrorContains(t, seataTC(t, "", "cluster", "dissolve", "--yes", "--data", dir).err, "does not belong to a cluster")
	files, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Empty(t, files)
}

func TestARollingRestartLosesNoTransaction(t *testing.T) {
	const workers = 4
	c := startProcesses(t)
	s := c.shop("CREATE TABLE counters (id INT PRIMARY KEY, n INT)", "INSERT INTO counters VALUES (0, 0), (1, 0), (2, 0), (3, 0)",
		"CREATE TABLE events (id INT AUTO_INCREMENT PRIMARY KEY)")
	errDeclined := errors.New("declined")
	var committed atomic.Int64
	transact := func(worker int, verdict error) {
		err := tm.Run(t.Context(), s.tc, "count", func(ctx context.Context) error {
			if _, err := s.db.ExecContext(ctx, "UPDATE counters SET n = n + 1 WHERE id = ?", worker); err != nil {
				return err
			}
			_, err := s.db.ExecContext(ctx, "INSERT INTO events VALUES (NULL)")
			return errors.Join(err, verdict)
		}, tm.WithTimeout(tcfixture.Patience/2)) // a begin whose reply was lost ends only by this
		if err == nil {
			committed.Add(1)
		} else {
			assert.EqualError(t, err, errDeclined.Error())
		}
	}
	traffic, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	for worker := range workers {
		running.Go(func() {
			for i := 0; traffic.Err() == nil; i++ {
				transact(worker, []error{nil, nil, nil, errDeclined}[i%4])
			}
		})
	}
	awaitCommits := func() {
		goal := committed.Load() + 20
		eventually(t, func() bool { return committed.Load() >= goal }, "nothing commits")
	}

	firstTerm := c.all[0].status().Cluster.Term
	for _, p := range c.all {
		awaitCommits()
		p.stop()
		awaitCommits()
		c.start(p)
		p.await("/readyz")
	}
	stop()
	running.Wait()

	eventually(t, func() bool { return c.all[0].status().Transactions == 0 }, "a transaction never ends")
	assert.Greater(t, c.all[0].status().Cluster.Term, firstTerm)
	want := []string{strconv.FormatInt(committed.Load(), 10)}
	assert.Equal(t, want, s.Column("SELECT SUM(n) FROM counters"))
	assert.Equal(t, want, s.Column("SELECT COUNT(*) FROM events"))
}
