package suite

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/coordinator"
	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/test/interop/apache"
)

// Java's template judges a transaction by the status in one reply, so each case checks what the application is told.
func TestJavaNeverTakesAFailureForSuccess(t *testing.T) {
	t.Parallel()
	config := coordinator.Config{Dir: t.TempDir(), Listen: "127.0.0.1:0"}
	server, err := coordinator.Start(config)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, server.Close()) })
	config.Listen = server.Addr()
	j := newStage(t, server.Addr(), nil).withJava(t, "UTC")
	rival := (*tclink.Client)(j.tc)

	verdict := func(status int, meanwhile func(xid string)) string {
		work := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			meanwhile(strings.TrimPrefix(r.URL.Path, "/"))
			w.WriteHeader(status)
		}))
		defer work.Close()
		text, err := j.peer.Call(t.Context(), "/transact", "", apache.Request{"work": work.URL + "/"})
		require.NoError(t, err)
		return text
	}
	rollBack := func(xid string) {
		_, _, err := rival.End(t.Context(), protocol.GlobalRollback, xid, 0)
		assert.NoError(t, err)
	}
	startRollingBack := func(xid string) {
		_, err := rival.Register(t.Context(), protocol.BranchAT, tclink.Claim{XID: xid, Resource: "unserved", Keys: "t:1"}, "")
		assert.NoError(t, err)
		rollBack(xid)
	}
	refuseToConfirm := func(xid string) {
		rival.Serve("refusing", protocol.BranchTCC, tcfixture.Handler(func(bool, tclink.Branch) error { return tclink.ErrPermanent }))
		_, err := rival.Register(t.Context(), protocol.BranchTCC, tclink.Claim{XID: xid, Resource: "refusing"}, "")
		assert.NoError(t, err)
	}
	loseTheStore := func(xid string) {
		assert.NoError(t, server.Close())
		config.Dir = t.TempDir()
		server, err = coordinator.Start(config)
		assert.NoError(t, err)
		assert.Eventually(t, func() bool {
			_, err := j.peer.Begin(t.Context(), "reconnected", time.Second)
			return err == nil
		}, patience, 100*time.Millisecond)
	}

	assert.Equal(t, "success", verdict(http.StatusOK, func(string) {}))
	assert.Equal(t, "RollbackDone", verdict(http.StatusConflict, func(string) {}))
	assert.Equal(t, "RollbackDone", verdict(http.StatusOK, rollBack), "a commit after another party's rollback")
	assert.Equal(t, "Rollbacking", verdict(http.StatusOK, startRollingBack), "a commit during another party's rollback")
	assert.Equal(t, "CommitFailure", verdict(http.StatusOK, refuseToConfirm))
	assert.Equal(t, "CommitFailure", verdict(http.StatusOK, loseTheStore))
	assert.Equal(t, "RollbackFailure", verdict(http.StatusConflict, loseTheStore))
}
