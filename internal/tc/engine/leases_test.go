package engine

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	p "github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// lease returns the xids of a new lease.
func (c *client) lease() (xids []string) {
	node, first, _ := p.SplitXID(c.succeeds(c.ask(p.Message{Type: p.IDLease})).XID)
	for id := range int64(p.LeaseSize) {
		xids = append(xids, node+":"+strconv.FormatInt(first+id, 10))
	}
	return xids
}

// carry sends a request with the begin of a transaction that may take an hour.
func (c *client) carry(request p.Type, xid string, age time.Duration) p.Message {
	m := p.Message{Type: request, XID: xid, Resource: db, Keys: "t:" + xid[len(xid)-3:]}
	m.Begin = &p.Begin{Name: "leased", Timeout: time.Hour, Age: age}
	return c.call(m)
}

func TestLeasedIDsAreIssuedOnce(t *testing.T) {
	r := start(t, Config{})
	seen := map[string]bool{}
	for range 3 {
		for _, xid := range append(r.lease(), r.begin()) {
			require.False(t, seen[xid])
			seen[xid] = true
		}
		r = r.crash()
	}
}

func TestTheFirstBranchCarriesTheBegin(t *testing.T) {
	r := start(t, Config{})
	xid := r.lease()[5]
	assert.Zero(t, r.e.Stats().Begun)
	require.False(t, r.connect("other", p.FlagHello, db).carry(p.BranchRegister, xid, time.Minute).Failed)

	r = r.crash()
	r.e.mu.Lock()
	stored := r.e.find(xid).Transaction
	r.e.mu.Unlock()
	assert.Equal(t, "leased", stored.Name)
	assert.Equal(t, "app", stored.Application)
	assert.Equal(t, time.Hour, stored.Timeout)
	assert.GreaterOrEqual(t, time.Since(stored.Began), time.Minute)
}

func TestATimeoutCountsFromTheClientsBegin(t *testing.T) {
	r := start(t, Config{})
	xids := r.lease()
	assert.Equal(t, p.CodeNoSuchGlobal, r.carry(p.BranchRegister, xids[0], 2*time.Hour).Code)
	assert.Equal(t, p.GlobalTimeoutRollbacked, r.carry(p.GlobalCommit, xids[1], 2*time.Hour).GlobalStatus)
	assert.Equal(t, p.GlobalCommitted, r.carry(p.GlobalCommit, xids[2], 0).GlobalStatus)
	r.requireIdle()
}

func TestARequestThatOvertakesTheBeginWaitsForIt(t *testing.T) {
	r := start(t, Config{})
	xids := r.lease()
	java := r.connect("java", 0, db)
	early, orphan := java.claim(xids[0], "t:1", 0, 0), java.claim(xids[1], "t:2", 0, 0)
	assert.Empty(t, early)
	assert.Equal(t, p.GlobalBegun, r.carry(p.GlobalQuery, xids[0], 0).GlobalStatus)
	java.succeeds(early)
	assert.True(t, r.locked("t:1"))

	assert.Empty(t, orphan)
	r.e.mu.Lock()
	r.e.expireLeases(time.Now().Add(2 * beginPatience))
	r.e.unlock()
	assert.Equal(t, p.CodeNoSuchGlobal, java.await(orphan).Code)
	assert.False(t, r.locked("t:2"))
}

func TestALateBeginRevivesNothing(t *testing.T) {
	r := start(t, Config{})
	xids := r.lease()
	require.Equal(t, p.GlobalRollbacked, r.carry(p.GlobalRollback, xids[0], 0).GlobalStatus)
	assert.Equal(t, p.GlobalRollbacked, r.carry(p.GlobalCommit, xids[0], 0).GlobalStatus)

	r = r.crash()
	require.Equal(t, p.GlobalRollbacked, r.await(r.end(p.GlobalRollback, xids[1])).GlobalStatus)
	assert.Equal(t, p.GlobalRollbacked, r.carry(p.GlobalCommit, xids[1], 0).GlobalStatus)
	assert.Equal(t, p.GlobalFinished, start(t, Config{}).carry(p.GlobalCommit, xids[2], 0).GlobalStatus, "at another coordinator")
}

func TestAfterARestartOnlyTheStarterCanUseItsLease(t *testing.T) {
	r := start(t, Config{})
	xid := r.lease()[0]
	r = r.crash()
	assert.Equal(t, p.CodeNoSuchGlobal, r.carry(p.BranchRegister, xid, 0).Code)
	assert.Equal(t, p.GlobalBegun, r.carry(p.GlobalQuery, xid, 0).GlobalStatus)
	r.register(xid, "t:1")
}

func TestLeasesKeepToTheLimitOnTransactions(t *testing.T) {
	r := start(t, Config{Limits: Limits{Transactions: leaseRoom}})
	xids := r.lease()
	r.begin()
	assert.True(t, r.call(p.Message{Type: p.IDLease}).Failed)
	for range leaseRoom - 1 {
		r.begin()
	}
	assert.True(t, r.carry(p.BranchRegister, xids[0], 0).Flags.Has(p.FlagTooLarge))
	assert.Equal(t, p.GlobalRollbacked, r.carry(p.GlobalRollback, xids[0], 0).GlobalStatus)
}
