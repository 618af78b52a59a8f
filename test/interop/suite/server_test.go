package suite

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/tcc"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/test/interop/apache"
	"github.com/seatamysql/seatamysql/tm"
)

func TestApacheWithFileStore(t *testing.T) {
	t.Parallel()
	server := startServer(t, apache.ServerOptions{})
	s := newStage(t, server.Addr(), mysqltest.OwnServer(t, mysqltest.Options{Flags: []string{smallPackets, "--default-time-zone=+00:00"}}))
	s.runGoTests(t)
	t.Run("forced gRPC", s.testForcedGRPC)
	j := s.withJava(t, "UTC")
	j.runMixedTests(t)
	t.Run("Go undoes the branch of a dead Java service", j.testHandoverToGo)
	t.Run("saga after a restart", func(t *testing.T) { s.testSagaAfterARestart(t, server) })
}

// runGoTests tries Go services alone on one of Apache's servers.
func (s *stage) runGoTests(t *testing.T) {
	for _, mode := range []string{"at", "xa"} {
		t.Run(mode, func(t *testing.T) {
			bothWays(t, func(t *testing.T, commit bool) { s.testTransfer(t, "seataMode="+mode, commit) })
		})
	}
	t.Run("tcc", func(t *testing.T) { bothWays(t, s.testTCC) })
	t.Run("saga", s.runSagaTests)
	t.Run("several branches on one row", s.testOneRowTwice)
	t.Run("the next instance gets the work", s.testNextInstance)
	t.Run("waiter", s.testWaiter)
	t.Run("timeout", s.testTimeout)
	t.Run("outside write", s.testOutsideWrite)
	t.Run("second database", s.testSecondDatabase)
	t.Run("two names for one database", func(t *testing.T) { bothWays(t, s.testTwoNames) })
	t.Run("wide names and keys", s.testWideNamesAndKeys)
	t.Run("large branch", func(t *testing.T) { bothWays(t, s.testLargeBranch) })
	t.Run("message too large", s.testMessageLimit)
}

func (s *stage) testTransfer(t *testing.T, params string, commit bool) {
	d := s.database(t, createAccounts, fillAccounts)
	ctx, global := s.begin(t)
	exec(ctx, t, s.open(t, d, params), debit)
	exec(ctx, t, s.open(t, d, params+"&seataProtocol=tcp"), credit)
	end(ctx, t, global, commit)
	requireTransfer(t, d, commit)
	d.Exec("SET innodb_lock_wait_timeout = 1", "DELETE FROM account") // no prepared XA branch holds a row
}

func (s *stage) testTwoNames(t *testing.T, commit bool) {
	d := s.database(t, createAccounts, fillAccounts)
	first, second := s.open(t, d, ""), s.open(t, d, "seataResource=second-"+d.Name)
	ctx, global := s.begin(t)
	exec(ctx, t, first, debit)
	exec(ctx, t, second, credit)
	rivalCtx, rival := s.begin(t)
	for db, statement := range map[*sql.DB]string{first: credit, second: debit} {
		_, err := db.ExecContext(lock.WithTimeout(rivalCtx, 0), statement)
		require.ErrorIs(t, err, lock.ErrConflict)
	}
	end(rivalCtx, t, rival, false)
	end(ctx, t, global, commit)
	requireTransfer(t, d, commit)
	s.requireUnlocked(t, d)
}

func (s *stage) testTCC(t *testing.T, commit bool) {
	d := s.database(t, createAccounts, fillAccounts, createSteps)
	require.NoError(t, tcc.Migrate(t.Context(), d.Plain))
	type order struct{ Note string }
	step := func(name string) func(context.Context, tcc.Branch, order) error {
		return func(ctx context.Context, b tcc.Branch, o order) error {
			_, err := b.Tx.ExecContext(ctx, "INSERT INTO step (name) VALUES (?)", name+" "+o.Note)
			return err
		}
	}
	action, err := tcc.Register(s.tc, d.Name, tcc.Steps[order]{Try: step("try"), Confirm: step("confirm"), Cancel: step("cancel")}, tcc.WithFence(d.Plain))
	require.NoError(t, err)
	defer action.Close()

	ctx, global := s.begin(t)
	exec(ctx, t, s.open(t, d, ""), debit, credit)
	require.NoError(t, action.Try(ctx, order{"订单 😀"}))
	require.ErrorContains(t, action.Try(ctx, order{strings.Repeat("x", 2000)}), "Apache Seata stores 2000")
	end(ctx, t, global, commit)
	await(t, d, "SELECT name FROM step ORDER BY id", "try 订单 😀", map[bool]string{true: "confirm", false: "cancel"}[commit]+" 订单 😀")
	requireTransfer(t, d, commit)
}

// Apache Seata 2.0.0 rolls the oldest branch back first.
func (s *stage) testOneRowTwice(t *testing.T) {
	d := s.database(t, createAccounts, fillAccounts)
	ctx, global := s.begin(t)
	exec(ctx, t, s.open(t, d, ""), debit, credit, credit, "UPDATE account SET balance = 100 WHERE id = 1")
	end(ctx, t, global, false)
	requireTransfer(t, d, false)
}

// The server would send the work to any connection of the same application and host, the bystanders' included.
func (s *stage) testNextInstance(t *testing.T) {
	for _, params := range []string{"seataMode=at", "seataMode=xa"} {
		for range 4 {
			ctx, global := s.begin(t)
			exec(ctx, t, s.open(t, s.database(t, createAccounts, fillAccounts), params), debit)
			end(ctx, t, global, false)
		}
		d := s.database(t, createAccounts, fillAccounts)
		ctx, global := s.begin(t)
		first := s.open(t, d, params)
		exec(ctx, t, first, debit)
		require.NoError(t, first.Close())
		s.open(t, d, params, tcclient.WithApplication("renamed"))
		end(ctx, t, global, false)
		requireTransfer(t, d, false)
		s.requireUnlocked(t, d)
	}
}

func (s *stage) testWaiter(t *testing.T) {
	d := s.database(t, createAccounts, fillAccounts)
	db := s.open(t, d, "")
	holderCtx, holder := s.begin(t)
	exec(holderCtx, t, db, "UPDATE account SET balance = 0")

	ctx, waiter := s.begin(t)
	_, err := db.ExecContext(lock.WithTimeout(ctx, 50*time.Millisecond), debit)
	require.ErrorIs(t, err, lock.ErrConflict)
	_, err = db.ExecContext(lock.WithTimeout(lock.Require(t.Context()), 50*time.Millisecond), debit)
	require.ErrorIs(t, err, lock.ErrConflict)

	rolledBack := make(chan error, 1)
	time.AfterFunc(100*time.Millisecond, func() { rolledBack <- holder.Rollback(holderCtx) })
	exec(lock.WithTimeout(ctx, patience), t, db, debit, credit)
	require.NoError(t, <-rolledBack)
	end(ctx, t, waiter, true)
	requireTransfer(t, d, true)
}

func (s *stage) testTimeout(t *testing.T) {
	d := s.database(t, createAccounts, fillAccounts)
	db := s.open(t, d, "")
	var xid string
	// On a slow machine the timeout may pass before the write.
	for timeout := time.Second; xid == ""; timeout *= 2 {
		require.Less(t, timeout, patience)
		ctx, _, err := tm.Begin(t.Context(), s.tc, "abandoned", tm.WithTimeout(timeout))
		require.NoError(t, err)
		if _, err := db.ExecContext(ctx, debit); err == nil {
			xid = tm.XID(ctx)
		}
	}
	await(t, d, undoRows)
	_, err := db.ExecContext(tm.WithXID(lock.WithTimeout(t.Context(), patience), xid), credit)
	require.ErrorIs(t, err, tclink.ErrNotActive)
	requireTransfer(t, d, false)
}

func (s *stage) testOutsideWrite(t *testing.T) {
	d := s.database(t, createAccounts, fillAccounts)
	ctx, global := s.begin(t)
	exec(ctx, t, s.open(t, d, ""), debit)
	d.Exec("UPDATE account SET balance = 5 WHERE id = 1")
	require.ErrorIs(t, global.Rollback(ctx), tm.ErrRollbackFailed)
	assert.Equal(t, []string{"5", "100"}, d.Column(balances))
	assert.Len(t, d.Column(undoRows), 1)

	status, err := (*tclink.Client)(s.tc).Status(t.Context(), tm.XID(ctx))
	require.NoError(t, err)
	assert.Equal(t, protocol.GlobalRollbackFailed, status, "a later question must not be told that all is well")
}

func (s *stage) testSecondDatabase(t *testing.T) {
	home, other := s.database(t), s.database(t, createAccounts, fillAccounts)
	ctx, global := s.begin(t)
	exec(ctx, t, s.open(t, home, ""), "DELETE FROM "+other.Name+".account WHERE id = 1", "DELETE FROM "+other.Name+".account")
	end(ctx, t, global, false)
	requireTransfer(t, other, false)
	s.requireUnlocked(t, other)
}

func (s *stage) requireUnlocked(t *testing.T, d *mysqltest.Database) {
	exec(lock.WithTimeout(lock.Require(t.Context()), patience), t, s.open(t, d, ""), "UPDATE account SET balance = balance + 1")
}

// The db store's columns hold a table of 32 characters, a key of 36, and both with the resource in 128.
func (s *stage) testWideNamesAndKeys(t *testing.T) {
	table := strings.Repeat("t", 64)
	d := s.database(t, "CREATE TABLE "+table+" (id VARBINARY(300) PRIMARY KEY, v INT)")
	keys := []string{strings.Repeat("k", 299) + "1", strings.Repeat("k", 299) + "2", "a,b;c:d", "", " ", "😀", "\xff\x00", "case", "CASE", strings.Repeat("k", 36)}
	for _, resource := range []string{"short", strings.Repeat("r", 95)} {
		db := s.open(t, d, "seataResource="+resource)
		ctx, global, err := tm.Begin(t.Context(), s.tc, strings.Repeat("名", 128))
		require.NoError(t, err)
		rivalCtx, rival := s.begin(t)
		for _, key := range keys {
			_, err := db.ExecContext(ctx, "INSERT INTO "+table+" VALUES (?, 1)", []byte(key))
			require.NoError(t, err, "%q", key)
			_, err = db.ExecContext(lock.WithTimeout(rivalCtx, 0), "UPDATE "+table+" SET v = 2 WHERE id = ?", []byte(key))
			require.ErrorIs(t, err, lock.ErrConflict, "%q", key)
		}
		end(ctx, t, global, false)
		end(rivalCtx, t, rival, true)
		require.Empty(t, d.Snapshot())
	}
}

// A frame over the server's limit would make it drop the connection, with every request on it.
func (s *stage) testMessageLimit(t *testing.T) {
	link := (*tclink.Client)(s.tc)
	ctx, global := s.begin(t)
	claim := tclink.Claim{XID: tm.XID(ctx), Resource: "large", Keys: "t:" + strings.Repeat("k", protocol.MaxApacheFrame)}
	_, err := link.Register(ctx, protocol.BranchAT, claim, "")
	require.ErrorIs(t, err, tclink.ErrTooLarge)
	claim.Keys = "t:1," + strings.Repeat(" ", protocol.MaxApacheFrame-1024) // a blank key, which the server skips
	require.NoError(t, link.Check(ctx, claim), "just under the limit")
	end(ctx, t, global, false)
}

func fillWith(rows int) string {
	const hundred = "(WITH RECURSIVE s AS (SELECT 0 n UNION ALL SELECT n + 1 FROM s WHERE n < 99) SELECT n FROM s)"
	return fmt.Sprintf("INSERT INTO account SELECT CRC32(a.n * 100 + b.n), 100 FROM %[1]s a, %[1]s b LIMIT %d", hundred, rows)
}

// The file store holds 16 KiB for a branch, which these keys exceed even when it compresses them.
func (s *stage) testLargeBranch(t *testing.T, commit bool) {
	d := s.database(t, createAccounts, fillWith(4000))
	db := s.open(t, d, "")
	ctx, global := s.begin(t)
	exec(ctx, t, db, "UPDATE account SET balance = 1")
	for _, order := range []string{"CONCAT(id)", "CONCAT(id) DESC"} {
		_, err := db.ExecContext(lock.WithTimeout(lock.Require(t.Context()), 0), "DELETE FROM account ORDER BY "+order+" LIMIT 1")
		require.ErrorIs(t, err, lock.ErrConflict)
	}
	end(ctx, t, global, commit)
	assert.Equal(t, []string{map[bool]string{true: "1", false: "100"}[commit]}, d.Column("SELECT DISTINCT balance FROM account"))
	await(t, d, "SELECT xid FROM undo_log WHERE log_status < 2")
	s.requireUnlocked(t, d)
}

func (s *stage) testForcedGRPC(t *testing.T) {
	_, err := tcclient.Dial(t.Context(), s.addr, tcclient.WithProtocol("grpc"))
	require.ErrorContains(t, err, "seataProtocol=grpc")

	d := s.database(t, createAccounts, fillAccounts)
	ctx, global := s.begin(t)
	_, err = s.open(t, d, "seataProtocol=grpc").ExecContext(ctx, debit)
	require.ErrorContains(t, err, "seataProtocol=grpc")
	end(ctx, t, global, true)
	requireTransfer(t, d, false)
}
