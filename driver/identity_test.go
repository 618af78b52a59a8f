package driver_test

import (
	"context"
	"database/sql"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/tm"
)

const marks = "SELECT rollback_info FROM undo_log WHERE log_status = 2"

// running returns a step for undone.
func (w *world) running(statements ...string) func(context.Context) {
	return func(ctx context.Context) { execAll(ctx, w.t, w.db, statements...) }
}

func (w *world) withdrawing(ctx context.Context) { execAll(ctx, w.t, w.db, withdraw) }

// openDSN starts an instance of the application that has no seataResource, unless dsn does.
func (w *world) openDSN(dsn string) *sql.DB {
	db, err := sql.Open("seata-mysql", dsn+either(strings.Contains(dsn, "?"), "&", "?")+"seataTC="+w.addr)
	require.NoError(w.t, err)
	w.t.Cleanup(func() { assert.NoError(w.t, db.Close()) })
	return db
}

// excludeEachOther checks that each instance waits for the other's write of a row.
func (w *world) excludeEachOther(a, b *sql.DB, table string) {
	w.t.Helper()
	for _, pair := range [][2]*sql.DB{{a, b}, {b, a}} {
		holder, rival := pair[0], pair[1]
		w.undone(func(ctx context.Context) {
			execAll(ctx, w.t, holder, "UPDATE "+table+" SET m = m - 100 WHERE id = 1")
			other, global := w.begin()
			other = lock.WithTimeout(other, 0)
			assert.ErrorIs(w.t, exec(other, rival, "UPDATE "+table+" SET m = 0 WHERE id = 1"), lock.ErrConflict)
			outside := lock.WithTimeout(lock.Require(w.t.Context()), 0)
			assert.ErrorIs(w.t, exec(outside, rival, "SELECT m FROM "+table+" WHERE id = 1 FOR UPDATE"), lock.ErrConflict)
			w.end(global, false)
		})
	}
}

func TestOneDatabaseUnderTwoNamesHasOneSetOfLocks(t *testing.T) {
	alias := func(w *world) string { return strings.Replace(w.DSN(""), "127.0.0.1", "localhost", 1) }
	t.Run("host names", func(t *testing.T) {
		w := newWorld(t)
		w.excludeEachOther(w.openDSN(w.DSN("")), w.openDSN(alias(w)), "a")
	})
	t.Run("neither is the first name", func(t *testing.T) {
		w := newWorld(t)
		w.undone(w.withdrawing)
		w.excludeEachOther(w.openDSN(w.DSN("")), w.openDSN(alias(w)), "a")
	})
	t.Run("another database of the server", func(t *testing.T) {
		w := newWorld(t, "CREATE DATABASE $DB_other", strings.Replace(accounts, " a ", " $DB_other.a ", 1), strings.Replace(funds, " a ", " $DB_other.a ", 1))
		w.excludeEachOther(w.openDSN(w.DSN("")), w.openDSN(alias(w)), w.Name+"_other.a")
	})
	t.Run("a client that knows only the DSN's name", func(t *testing.T) {
		w := newWorld(t)
		w.undone(w.withdrawing)
		db := w.openDSN(w.DSN("seataResource=second"))
		old := (*tclink.Client)(w.tc)
		oldCtx, global := w.begin()
		claim := tclink.Claim{XID: tm.XID(oldCtx), Resource: "second", Keys: "a:1"}
		w.undone(func(ctx context.Context) {
			execAll(ctx, t, db, withdraw)
			assert.ErrorIs(t, old.Check(t.Context(), claim), lock.ErrConflict)
			_, err := old.Register(t.Context(), protocol.BranchAT, tclink.Claim{XID: claim.XID, Resource: "second", Keys: "a:2"}, "")
			require.NoError(t, err)
			assert.ErrorIs(t, exec(lock.WithTimeout(ctx, 0), db, "DELETE FROM a WHERE id = 2"), lock.ErrConflict)
			w.end(global, false)
		})
	})
}

func TestAReaderLeavesNoMarkAndMeetsTheFirstWriter(t *testing.T) {
	w := newWorld(t)
	reader := w.open("seataResource=reader")
	ctx := lock.WithTimeout(lock.Require(t.Context()), 0)
	const read = "SELECT m FROM a WHERE id = 1 FOR UPDATE"
	require.NoError(t, exec(ctx, reader, read))
	assert.Empty(t, w.Column(marks), "it may be on a replica")
	global := w.undecided(withdraw)
	assert.ErrorIs(t, exec(ctx, reader, read), lock.ErrConflict)
	w.end(global, false)
}

func TestLetterCaseOfADatabaseThatIgnoresIt(t *testing.T) {
	t.Parallel()
	server := mysqltest.OwnServer(t, mysqltest.Options{Flags: []string{"--lower-case-table-names=1"}})
	for _, params := range []string{"", "seataResource=main%2F"} {
		w := worldOn(t, server.New(t, accounts, funds))
		if params != "" {
			params += w.Name
		}
		loud := strings.Replace(w.DSN(params), "/"+w.Name, "/"+strings.ToUpper(w.Name), 1)
		w.excludeEachOther(w.openDSN(loud), w.openDSN(w.DSN(params)), "A")
	}
}

func TestADumpLoadedBesideItsSourceIsAnotherDatabase(t *testing.T) {
	w := newWorld(t)
	w.undone(w.withdrawing)
	w.Exec("CREATE DATABASE $DB_copy")
	for _, table := range []string{"a", "undo_log"} {
		w.Exec("CREATE TABLE $DB_copy."+table+" LIKE "+table, "INSERT INTO $DB_copy."+table+" SELECT * FROM "+table)
	}
	copied := strings.Replace(w.DSN(""), w.Name, w.Name+"_copy", 1)

	global := w.undecided(withdraw)
	require.NoError(t, w.run(func(ctx context.Context) error {
		return exec(lock.WithTimeout(ctx, 0), w.openDSN(copied), withdraw)
	}), "the copy has locks of its own")

	require.NoError(t, w.db.Close())
	require.NoError(t, w.openDSN(copied+"?seataResource="+w.Name).Ping())
	reason := w.rollBackInVain(global)
	assert.Contains(t, reason, "ran in `"+w.Name+"`")
	assert.Contains(t, reason, "came to `"+w.Name+"_copy`")
	require.NoError(t, w.open("").Ping())
	w.settled()
	assert.Equal(t, "1000", w.balance(1))
}

func TestTheMarkNeedsOnlyTheUsualGrantsAndOutlivesDamage(t *testing.T) {
	w := newWorld(t)
	user := w.Name
	w.Exec("CREATE USER "+user, "GRANT SELECT, INSERT, UPDATE, DELETE ON $DB.* TO "+user)
	t.Cleanup(func() { w.Exec("DROP USER " + user) })
	_, server, _ := strings.Cut(w.DSN(""), "@")
	for _, damage := range []string{"DO 0", "UPDATE undo_log SET rollback_info = 'junk'", "TRUNCATE undo_log"} {
		w.Exec(damage)
		w.db = w.openDSN(user + "@" + server)
		w.undone(w.withdrawing)
		found := w.Column(marks)
		require.Len(t, found, 1, damage)
		assert.Contains(t, found[0], `"term":1`, damage)
		require.NoError(t, w.db.Close())
	}
}

func TestABranchThatNeverCommittedEndsAfterTheApplicationRestarts(t *testing.T) {
	w := newWorld(t)
	toDatabase, through := w.relayDatabase()
	db := w.open("", through)
	global := w.uncommitted(toDatabase, db)
	require.NoError(t, db.Close())
	require.NoError(t, w.db.Ping())
	w.end(global, false)
	assert.Len(t, w.Column("SELECT xid FROM undo_log WHERE log_status = 1"), 1)
}
