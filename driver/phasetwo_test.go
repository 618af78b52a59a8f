package driver_test

import (
	"context"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tm"
)

func TestRollbackNeedsNoneOfTheApplicationsConnections(t *testing.T) {
	w := newWorld(t)
	w.db.SetMaxOpenConns(1)
	holder := w.undecided(withdraw)
	waiter := w.waiting(func() error { return w.run(func(ctx context.Context) error { return exec(ctx, w.db, withdraw) }) })
	assert.Equal(t, 1, w.db.Stats().InUse)
	w.end(holder, false)
	require.NoError(t, <-waiter)
	assert.Equal(t, "900", w.balance(1))
}

func TestRepeatedRollbacksRestoreOnce(t *testing.T) {
	const xid, instances, rounds = "127.0.0.1:1:7", 3, 2
	var mu sync.Mutex
	conns := map[*protocol.Conn]bool{}
	answers := make(chan protocol.BranchStatus, instances)
	addr := tcfixture.Scripted(t, func(conn *protocol.Conn, m protocol.Message) {
		switch m.Type {
		case protocol.BranchRegister:
			tcfixture.Reply(conn, m, protocol.Message{OK: true, BranchID: 8})
		case protocol.LockQuery:
			mu.Lock()
			defer mu.Unlock()
			conns[conn] = true
			tcfixture.Reply(conn, m, protocol.Message{OK: true})
		case protocol.BranchRollback.Result():
			answers <- m.BranchStatus
		}
	})
	w, ctx := newWorld(t), tm.WithXID(t.Context(), xid)
	for i := range instances {
		db := w.open("seataTC=" + addr)
		execAll(ctx, t, db, "SELECT m FROM a FOR UPDATE")
		if i == 0 {
			execAll(ctx, t, db, withdraw)
		}
	}
	mu.Lock()
	defer mu.Unlock()
	for round := range rounds {
		for conn := range conns {
			require.NoError(t, conn.Send(&protocol.Message{Type: protocol.BranchRollback, ID: 1, XID: xid, BranchID: 8, Resource: w.Name}))
		}
		for range instances {
			assert.Equal(t, protocol.BranchRollbacked, <-answers)
		}
		assert.Equal(t, either(round == 0, "1000", "900"), w.balance(1))
		w.Exec(withdraw) // the after image again, which a second restore would overwrite
	}
}

func TestSweepingTakesOnlyWhatNoTransactionNeeds(t *testing.T) {
	w := newWorld(t)
	committedCtx, committed := w.begin()
	w.end(committed, true)
	openCtx, open := w.begin()
	execAll(openCtx, t, w.db, withdraw)
	w.Exec("UPDATE undo_log SET log_created = log_created - INTERVAL 9 DAY")

	const ours = "serializer=seatamysql&compressorType=NONE"
	kept := []string{tm.XID(openCtx)}
	for i, row := range []struct {
		xid, context string
		defence      int
		age          time.Duration
		swept        bool
	}{
		{"old:1:1", "serializer=jackson", 1, 48 * time.Hour, true},
		{"young:1:2", "serializer=jackson", 1, time.Hour, false},
		{tm.XID(committedCtx), ours, 0, time.Minute, true},
		{"lost:1:3", ours, 0, 48 * time.Hour, false},
		{"stuck:1:4", ours + "&stuck=1", 0, 48 * time.Hour, false},
		{"java:1:5", "serializer=jackson", 0, 48 * time.Hour, false},
	} {
		require.NoError(t, exec(t.Context(), w.Plain, "INSERT INTO undo_log VALUES (?, ?, ?, '', ?, UTC_TIMESTAMP() - INTERVAL ? SECOND, UTC_TIMESTAMP())",
			i, row.xid, row.context, row.defence, row.age.Seconds()))
		if !row.swept {
			kept = append(kept, row.xid)
		}
	}
	require.NoError(t, w.open("seataSweepAge=1s").Ping())
	w.await("the sweep", func() bool { return len(w.Column("SELECT xid FROM undo_log WHERE log_status < 2")) <= len(kept) })
	assert.ElementsMatch(t, kept, w.Column("SELECT xid FROM undo_log WHERE log_status < 2"))
	w.end(open, false)
	assert.Equal(t, "1000", w.balance(1))
}

func TestAnInstanceNeverAnswersForADatabaseThatItLacks(t *testing.T) {
	w := newWorld(t)
	require.NoError(t, w.db.Ping())
	ctx, global := w.begin(tm.WithEndTimeout(200 * time.Millisecond))
	stranger := tcfixture.Client(t, tclink.Config{Addrs: w.addr})
	_, err := stranger.Register(ctx, protocol.BranchAT, tclink.Claim{XID: tm.XID(ctx), Resource: "elsewhere", Keys: "a:1"}, "")
	require.NoError(t, err)
	require.ErrorIs(t, global.Rollback(ctx), tm.ErrRollbackFailed)
	assert.Empty(t, w.Column("SELECT xid FROM undo_log WHERE log_status < 2"))
}

// TestMain checks for goroutines.
func TestConnectionsAndStatementsAreBoundedAndClosed(t *testing.T) {
	w := newWorld(t)
	link, through := w.relayDatabase()
	db := w.open("", through)
	db.SetMaxOpenConns(1)
	held := func() int {
		var name string
		var prepared, closed int
		require.NoError(t, db.QueryRow("SHOW SESSION STATUS LIKE 'Com_stmt_prepare'").Scan(&name, &prepared))
		require.NoError(t, db.QueryRow("SHOW SESSION STATUS LIKE 'Com_stmt_close'").Scan(&name, &closed))
		return prepared - closed
	}
	var counts []int
	for i := range 120 {
		err := w.run(func(ctx context.Context) error {
			require.NoError(t, exec(ctx, db, "UPDATE a SET note = ?, m = "+strconv.Itoa(i)+" WHERE id = 1", "x"))
			return either(i%4 == 0, errAbort, nil)
		})
		require.NotErrorIs(t, err, tm.ErrRollbackFailed)
		if i%60 == 59 {
			counts = append(counts, held())
		}
	}
	assert.Equal(t, counts[0], counts[1], "prepared statements")
	// The application's, the catalog's, and one each for a rollback, the clean-up and the sweep. A probe's may be closing.
	w.await("no connection to be left over", func() bool { return link.Connections() <= 5 })

	w.settled()
	require.NoError(t, db.Close())
	w.await("every connection to close", func() bool { return link.Connections() == 0 && w.stats().Connections == 1 })
}
