package admin

import (
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/tc/engine"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

func TestListsAreBoundedAndFiltered(t *testing.T) {
	s, ctx := newSite(t, ""), t.Context()
	assert.JSONEq(t, `{"locks":[],"waiters":[],"more":false}`, s.request(http.MethodGet, "/api/v1/locks", "").body)
	open, _ := s.begin(protocol.BranchAT, "db", "t:1,2")
	stuck, _ := s.stuck("t:3")

	list, err := s.client.Transactions(ctx, false, 1)
	require.NoError(t, err)
	require.Len(t, list.Transactions, 1)
	assert.Equal(t, stuck, list.Transactions[0].XID, "stuck ones come first")
	assert.True(t, list.More)
	list, err = s.client.Transactions(ctx, true, 1)
	require.NoError(t, err)
	assert.Len(t, list.Transactions, 1)
	assert.False(t, list.More)

	waited := make(chan error)
	go func() { waited <- s.link.Check(ctx, tclink.Claim{Resource: "db", Keys: "t:2", Wait: time.Minute}) }()
	require.Eventually(t, func() bool { return s.tc.Engine().Stats().Waiters == 1 }, tcfixture.Patience, 5*time.Millisecond)
	locks, err := s.client.Locks(ctx, open, 1)
	require.NoError(t, err)
	assert.Equal(t, []Lock{{Resource: "db", Table: "t", Key: "1", XID: open}}, locks.Locks)
	assert.True(t, locks.More)
	require.Len(t, locks.Waiters, 1)
	assert.Equal(t, []string{open}, locks.Waiters[0].WaitsFor)
	locks, err = s.client.Locks(ctx, stuck, 1)
	require.NoError(t, err)
	assert.Equal(t, LockList{Locks: []Lock{{Resource: "db", Table: "t", Key: "3", XID: stuck}}, Waiters: []Waiter{}}, locks)

	s.end(protocol.GlobalCommit, open, Committed)
	require.NoError(t, <-waited)
	assert.JSONEq(t, `{"xid":"`+open+`","name":"","application":"","state":"committed","decision":"commit","branch_count":0,"lock_count":0,"branches":[]}`,
		s.request(http.MethodGet, "/api/v1/transactions/"+open, "").body)
}

func TestBadRequestsNameTheCauseAndChangeNothing(t *testing.T) {
	s := newSite(t, "")
	xid, branch := s.stuck("t:1")
	for path, want := range map[string]string{
		"transactions?limit=0": "400 the limit", "locks?limit=10001": "400 the limit", "locks?limit=many": "400 the limit",
		"transactions?stuck=maybe": "400 true or false", "locks?xid=%0A": "400 malformed xid",
		"transactions/%3Cb%3E": "400 malformed xid", "transactions/tc:1:1": "404 does not know",
	} {
		reply := s.request(http.MethodGet, "/api/v1/"+path, "")
		assert.Equal(t, want[:3], strconv.Itoa(reply.code), path)
		assert.Contains(t, reply.body, want[4:], path)
	}
	keep := fmt.Sprintf(`{"action":"keep","branch":"%d",`, branch)
	for body, want := range map[string]string{
		``: "no resolution", `{"action":"keep"}`: "id is required", `{"action":"drop","branch":"1"}`: "retry, keep or force",
		`{"action":"keep","branch":"1"}`: "no failing branch 1", keep + `"yes":true}`: "unknown field",
		keep + `"note":"` + strings.Repeat("é", maxNote+1) + `"}`:    "1000 characters",
		keep + `"note":"` + strings.Repeat("x", maxBodyBytes) + `"}`: "too large",
	} {
		assert.Contains(t, s.request(http.MethodPost, "/api/v1/transactions/"+xid+"/resolve", body).body, want)
	}
	assert.Equal(t, Stuck, s.state(xid))
	assert.NoFileExists(t, s.auditPath)
}

func TestTheAuditLogKeepsItsFormatAndSurvivesATornLine(t *testing.T) {
	s := newSite(t, "")
	xid, branch := s.stuck("t:1")
	require.NoError(t, os.WriteFile(s.auditPath, []byte(`{"v":1,"ti`), 0o600))
	_, err := s.client.Resolve(t.Context(), xid, Resolution{Action: Keep, Branch: branch, Operator: "ops", Note: "two\nlines"})
	require.NoError(t, err)

	written, err := os.ReadFile(s.auditPath)
	require.NoError(t, err)
	golden, err := os.ReadFile("../../../testdata/audit/v1.jsonl")
	require.NoError(t, err)
	text := strings.NewReplacer(xid, "127.0.0.1:8091:1", strconv.FormatInt(branch, 10), "2").Replace(string(written))
	text = regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.]+Z`).ReplaceAllString(text, "2026-01-02T03:04:05Z")
	text = regexp.MustCompile(`("remote":"127.0.0.1:)\d+`).ReplaceAllString(text, "${1}50000")
	assert.Equal(t, `{"v":1,"ti`+"\n"+string(golden), text)
}

func TestNothingIsResolvedWithoutItsAuditLine(t *testing.T) {
	s := newSite(t, "")
	xid, branch := s.stuck("t:1")
	require.NoError(t, os.Mkdir(s.auditPath, 0o700))
	_, err := s.client.Resolve(t.Context(), xid, Resolution{Action: Force, Branch: branch})
	require.ErrorContains(t, err, "nothing was done")
	assert.Equal(t, Stuck, s.state(xid))
}

func TestOperatorsAtOnceResolveOnlyTheBranchTheySaw(t *testing.T) {
	s := newSite(t, "")
	xid, older := s.begin(protocol.BranchAT, "nobody serves this", "t:1")
	newer, err := s.link.Register(t.Context(), protocol.BranchAT, tclink.Claim{XID: xid, Resource: "nobody serves this", Keys: "t:2"}, "")
	require.NoError(t, err)
	s.end(protocol.GlobalRollback, xid, Retrying)
	var operators sync.WaitGroup
	var applied atomic.Int32
	for range 8 {
		operators.Go(func() {
			if _, err := s.client.Resolve(t.Context(), xid, Resolution{Action: Keep, Branch: newer}); err == nil {
				applied.Add(1)
			}
		})
	}
	operators.Wait()
	assert.EqualValues(t, 1, applied.Load())
	after, err := s.client.Transaction(t.Context(), xid)
	require.NoError(t, err)
	_, err = after.Failing(older, Keep)
	require.NoError(t, err)
}

func TestAFailingCommitCanBeGivenUpButNotForced(t *testing.T) {
	s := newSite(t, "")
	xid, branch := s.begin(protocol.BranchTCC, "nobody serves this", "")
	s.end(protocol.GlobalCommit, xid, Retrying)
	_, err := s.client.Resolve(t.Context(), xid, Resolution{Action: Force, Branch: branch})
	require.ErrorContains(t, err, "only to the rollback of an AT branch")
	after, err := s.client.Resolve(t.Context(), xid, Resolution{Action: Keep, Branch: branch})
	require.NoError(t, err)
	assert.Equal(t, Committed, after.State)
}

func TestMetrics(t *testing.T) {
	s := newSite(t, "")
	xid, _ := s.begin(protocol.BranchAT, "db", "t:1")
	s.end(protocol.GlobalCommit, xid, Committed)
	s.stuck("t:1,2,3")
	body := s.request(http.MethodGet, "/metrics", "").body
	for _, line := range []string{
		"transactions_begun_total 2", "transactions_committed_total 1", "transactions_rolled_back_total 0", "branches_total 2",
		"transactions 1", "transactions_stuck 1", "locks 3", "connections 1",
		`transaction_duration_seconds_bucket{le="65.536"} 1`, "transaction_duration_seconds_count 1",
	} {
		assert.Contains(t, body, "\nseata_tc_"+line+"\n")
	}
	s.requireDocumentedMetrics()
	assert.NotContains(t, body, "seata_tc_cluster_")
}

func TestHistoryHoldsEachPeriodsRatesAndLatencies(t *testing.T) {
	var h history
	now, stats := time.Now().UTC(), engine.Stats{Committed: 1000}
	stats.Latency.Counts[10] = 1000
	h.add(now, stats)
	stats.Committed, stats.RolledBack = 1090, 10
	stats.Latency.Counts[3], stats.Latency.Counts[19] = 80, 20 // from 1 to 2 ms, and beyond the last bound
	now = now.Add(2 * time.Second)
	h.add(now, stats)
	require.Len(t, h.recent(), 1)
	got := h.recent()[0]
	assert.InDeltaSlice(t, []float64{45, 5, 0.001625, 65.536}, []float64{got.CommittedPerSecond, got.RolledBackPerSecond, got.P50Seconds, got.P99Seconds}, 1e-9)

	for range maxSamples + 1 {
		now = now.Add(samplePeriod)
		h.add(now, stats)
	}
	require.Len(t, h.recent(), maxSamples)
	assert.Equal(t, Sample{Time: now}, h.recent()[maxSamples-1])
}
