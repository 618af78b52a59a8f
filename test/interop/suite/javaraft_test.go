package suite

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/test/interop/apache"
	"github.com/seatamysql/seatamysql/tm"
)

// javaOnCluster is a Java service with registry.type=raft on three of our nodes. No Go service opens its
// databases, so every phase two is Java's.
type javaOnCluster struct {
	*mixed
	nodes []*ourNode
	// idle are databases that Java has opened. Opening one while a node is dead would stall it for 20 s.
	idle chan *mysqltest.Database
}

func TestJavaFollowsOurLeader(t *testing.T) {
	t.Parallel()
	nodes, list := startOurCluster(t)
	s := newStage(t, list, mysqltest.OwnServer(t, mysqltest.Options{}))
	peer, err := apache.StartPeer(t.Context(), apache.PeerOptions{Coordinator: list, FollowLeader: true, JVM: apache.JVM{
		// A request that a dying node takes with it waits for these in full, by default 30 s and 15 s.
		Properties: []string{"transport.rpcTmRequestTimeout=8000", "transport.rpcRmRequestTimeout=8000"},
	}})
	require.NoError(t, err)
	closeWith(t, peer)
	j := &javaOnCluster{&mixed{s, peer, "UTC"}, nodes, make(chan *mysqltest.Database, 3)}
	for range cap(j.idle) {
		d := j.database(t, createAccounts, fillAccounts)
		_, err := peer.Open(t.Context(), d.DSN(""))
		require.NoError(t, err)
		j.idle <- d
	}

	t.Run("at first", j.testBothEndings)
	load := j.startLoad(t)
	for _, signal := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGKILL, syscall.SIGTERM} {
		load.awaitProgress(t)
		t.Run("leader "+signal.String(), func(t *testing.T) { j.testLossOfLeader(t, signal) })
	}
	load.awaitProgress(t)
	t.Run("verdicts under load", load.check)
}

// write has Java make a transfer, and returns a function that checks how it has ended.
func (j *javaOnCluster) write(t *testing.T, xid string) (check func(committed bool)) {
	require.NotEmpty(t, j.idle, "an earlier failure has left a transfer open")
	d := <-j.idle
	require.NoError(t, j.peer.Exec(t.Context(), xid, d.DSN(""), debit, credit))
	return func(committed bool) {
		requireTransfer(t, d, committed)
		d.Exec("UPDATE account SET balance = 100")
		j.idle <- d
	}
}

// prepare begins a transfer in Java, and returns a function that ends it and checks the result.
func (j *javaOnCluster) prepare(t *testing.T, commit bool) (finish func()) {
	xid, err := j.peer.Begin(t.Context(), "from Java", 5*patience)
	require.NoError(t, err)
	check := j.write(t, xid)
	return func() {
		decide, want := j.peer.Rollback, "Rollbacked"
		if commit {
			decide, want = j.peer.Commit, "Committed"
		}
		status, err := decide(t.Context(), xid)
		require.NoError(t, err)
		assert.Equal(t, want, status)
		check(commit)
	}
}

func (j *javaOnCluster) testBothEndings(t *testing.T) {
	bothWays(t, func(t *testing.T, commit bool) { j.prepare(t, commit)() })
}

func (j *javaOnCluster) testLossOfLeader(t *testing.T, signal syscall.Signal) {
	commit, rollBack := j.prepare(t, true), j.prepare(t, false)
	ctx, global := j.begin(t)
	check := j.write(t, tm.XID(ctx))
	leader := j.issuer(tm.XID(ctx))

	leader.signal(t, signal)
	lost := time.Now()
	end(ctx, t, global, false) // through a registration that a follower has kept
	check(false)
	t.Logf("Java undid a branch after %v", time.Since(lost))
	require.Eventually(t, func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second) // Java would wait for a frozen node
		defer cancel()
		xid, err := j.peer.Begin(ctx, "followed", time.Second)
		return err == nil && j.issuer(xid) != leader
	}, patience, 50*time.Millisecond)
	t.Logf("Java began a transaction after %v", time.Since(lost))

	commit()
	rollBack()
	status, err := j.peer.Commit(t.Context(), tm.XID(ctx))
	require.NoError(t, err)
	assert.Equal(t, "TimeoutRollbacked", status, "a status for which Java's commit raises an error")
	j.testBothEndings(t)
	leader.revive(t, signal)
}

func (j *javaOnCluster) issuer(xid string) *ourNode {
	addr, _, _ := protocol.SplitXID(xid)
	return j.nodes[slices.IndexFunc(j.nodes, func(n *ourNode) bool { return n.addr == addr })]
}

// javaLoad runs transactions through the template behind @GlobalTransactional. Each inserts its number. The work
// of every third fails, and another third is rolled back by a rival just before Java commits it.
type javaLoad struct {
	*javaOnCluster
	ledger          *mysqltest.Database
	stop            func()
	next, successes atomic.Int64
	xids, verdicts  sync.Map // by number
}

func (j *javaOnCluster) startLoad(t *testing.T) *javaLoad {
	const workers = 4
	l := &javaLoad{javaOnCluster: j, ledger: j.database(t, "CREATE TABLE ledger (id BIGINT PRIMARY KEY)")}
	_, err := j.peer.Open(t.Context(), l.ledger.DSN(""))
	require.NoError(t, err)
	work := httptest.NewServer(http.HandlerFunc(l.work))
	ctx, cancel := context.WithCancel(t.Context())
	var all sync.WaitGroup
	for range workers {
		all.Go(func() {
			for ctx.Err() == nil {
				id := l.next.Add(1)
				verdict, err := j.peer.Call(t.Context(), "/transact", "", apache.Request{"work": fmt.Sprintf("%s/%d/", work.URL, id)})
				if err != nil {
					verdict = "exception"
				}
				l.verdicts.Store(id, verdict)
				if verdict == "success" {
					l.successes.Add(1)
				}
				time.Sleep(50 * time.Millisecond) // a begin at a dead node fails at once
			}
		})
	}
	l.stop = func() {
		cancel()
		all.Wait()
		work.Close()
	}
	t.Cleanup(l.stop)
	return l
}

func (l *javaLoad) work(w http.ResponseWriter, r *http.Request) {
	var id int64
	var xid string
	_, err := fmt.Sscanf(r.URL.Path, "/%d/%s", &id, &xid)
	if err == nil {
		l.xids.Store(id, xid)
		err = l.peer.Exec(r.Context(), xid, l.ledger.DSN(""), fmt.Sprintf("INSERT INTO ledger VALUES (%d)", id))
	}
	if err == nil && id%3 == 1 {
		_, err = l.rollBack(r.Context(), xid)
	}
	if err != nil || id%3 == 2 {
		w.WriteHeader(http.StatusConflict)
	}
}

// rollBack returns the status that the transaction has after a rival's request to roll it back.
func (l *javaLoad) rollBack(ctx context.Context, xid string) (protocol.GlobalStatus, error) {
	outcome, _, err := (*tclink.Client)(l.tc).End(ctx, protocol.GlobalRollback, xid, 0)
	return outcome.Status, err
}

func (l *javaLoad) awaitProgress(t *testing.T) {
	want := l.successes.Load() + 5
	require.Eventually(t, func() bool { return l.successes.Load() >= want }, patience, 10*time.Millisecond)
}

// check compares what Java told its caller with the ledger.
func (l *javaLoad) check(t *testing.T) {
	l.stop()
	for _, xid := range l.xids.Range { // for those that Java could not end
		_, err := l.rollBack(t.Context(), xid.(string))
		require.NoError(t, err)
	}
	await(t, l.ledger, undoRows)
	booked, counts := l.ledger.Column("SELECT id FROM ledger"), map[string]int{}
	for key, value := range l.verdicts.Range {
		id, verdict := key.(int64), value.(string)
		counts[verdict]++
		isBooked := slices.Contains(booked, fmt.Sprint(id))
		switch {
		case verdict == "success":
			assert.True(t, isBooked, "%d was taken for committed", id)
		case id%3 != 0, strings.HasPrefix(verdict, "Rollback"):
			assert.False(t, isBooked, "%d was booked after %s", id, verdict)
		}
	}
	assert.Positive(t, counts["RollbackDone"])
	t.Log(counts)
}
