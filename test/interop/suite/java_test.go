package suite

import (
	"database/sql"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/coordinator"
	"github.com/seatamysql/seatamysql/internal/at/javaundo/golden"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/test/interop/apache"
	"github.com/seatamysql/seatamysql/tm"
)

// smallPackets makes both clients split records of a modest size.
const smallPackets = "--max-allowed-packet=256K"

func TestJavaOnOurCoordinator(t *testing.T) {
	t.Parallel()
	config := coordinator.Config{Dir: t.TempDir(), Listen: "127.0.0.1:0"}
	server, err := coordinator.Start(config)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, server.Close()) })
	config.Listen = server.Addr()
	s := newStage(t, server.Addr(), mysqltest.OwnServer(t, mysqltest.Options{Flags: []string{smallPackets, "--default-time-zone=+08:00"}}))
	t.Run("native protocol", func(t *testing.T) {
		bothWays(t, func(t *testing.T, commit bool) { s.testTransfer(t, "seataProtocol=tcp", commit) })
	})
	j := s.withJava(t, "Asia/Shanghai")
	j.runMixedTests(t)
	t.Run("Java's annotation saga", func(t *testing.T) { bothWays(t, j.testJavasStepsBetweenGos) })
	t.Run("merged requests", j.testManyAtOnce)
	t.Run("Java registers again after a restart", func(t *testing.T) {
		d := j.database(t, createAccounts, fillAccounts)
		ctx, global := j.begin(t)
		require.NoError(t, j.peer.Exec(ctx, tm.XID(ctx), d.DSN(""), debit))
		require.NoError(t, server.Close())
		server, err = coordinator.Start(config)
		require.NoError(t, err)
		end(ctx, t, global, false)
		requireTransfer(t, d, false)
	})
	t.Run("Go undoes the branch of a dead Java service", j.testHandoverToGo)
}

// mixed is a stage with a Java service, in whose time zone the database server is too.
type mixed struct {
	*stage
	peer *apache.Peer
	zone string
}

func (s *stage) withJava(t *testing.T, zone string) *mixed {
	peer, err := apache.StartPeer(t.Context(), apache.PeerOptions{Coordinator: s.addr, JVM: apache.JVM{Properties: []string{"user.timezone=" + zone}}})
	require.NoError(t, err)
	closeWith(t, peer)
	return &mixed{s, peer, zone}
}

// share opens a database in both languages.
func (j *mixed) share(t *testing.T, d *mysqltest.Database) *sql.DB {
	resource, err := j.peer.Open(t.Context(), d.DSN(""))
	require.NoError(t, err)
	return j.open(t, d, url.Values{"seataResource": {resource}, "seataJavaZone": {j.zone}}.Encode())
}

func (j *mixed) runMixedTests(t *testing.T) {
	t.Run("begun by Go", func(t *testing.T) { bothWays(t, j.testBegunByGo) })
	t.Run("begun by Java", func(t *testing.T) { bothWays(t, j.testBegunByJava) })
	t.Run("Go's saga begun by Java", func(t *testing.T) { bothWays(t, j.testGoStepsInJavasTransaction) })
	t.Run("writers exclude each other", j.testExclusion)
	t.Run("Java undoes the branch of a closed Go service", j.testHandoverToJava)
	t.Run("Java undoes what Go wrote", j.testJavaReadsOurRecords)
	t.Run("Java respects Go's defence row", j.testDefenceRow)
}

// transfer has both languages write both rows, so that their branches must be undone in order. Go's comes
// first: Apache Seata 2.0.0 asks for the oldest branch first, which only our client makes up for.
func (j *mixed) transfer(t *testing.T, xid string) *mysqltest.Database {
	d := j.database(t, createAccounts, fillAccounts)
	db, ctx := j.share(t, d), tm.WithXID(t.Context(), xid)
	exec(ctx, t, db, debit)
	require.NoError(t, j.peer.Exec(ctx, xid, d.DSN(""), "UPDATE account SET balance = balance + 5"))
	exec(ctx, t, db, "UPDATE account SET balance = balance - 5")
	require.NoError(t, j.peer.Exec(ctx, xid, d.DSN(""), credit))
	require.Len(t, d.Column(undoRows), 4)
	return d
}

func (j *mixed) testBegunByGo(t *testing.T, commit bool) {
	ctx, global := j.begin(t)
	d := j.transfer(t, tm.XID(ctx))
	end(ctx, t, global, commit)
	requireTransfer(t, d, commit)
}

func (j *mixed) testBegunByJava(t *testing.T, commit bool) {
	xid, err := j.peer.Begin(t.Context(), "from Java", patience)
	require.NoError(t, err)
	d := j.transfer(t, xid)
	decide, want := j.peer.Rollback, "Rollbacked"
	if commit {
		decide, want = j.peer.Commit, "Committed"
	}
	status, err := decide(t.Context(), xid)
	require.NoError(t, err)
	assert.Equal(t, want, status)
	requireTransfer(t, d, commit)
}

func (j *mixed) testExclusion(t *testing.T) {
	d := j.database(t)
	db := j.share(t, d)
	for _, c := range []struct{ table, columns, key string }{
		{"number", "id BIGINT UNSIGNED PRIMARY KEY", "9223372036854775807"},
		{"MixedCase", "id INT(5) ZEROFILL PRIMARY KEY", "7"},
		{"word", "id VARCHAR(36) PRIMARY KEY", "'Ab_c 名'"},
		{"amount", "id DECIMAL(9,2) PRIMARY KEY", "1.5"},
		{"calendar", "id DATE PRIMARY KEY", "'2024-02-29'"},
		{"pair", "a INT, b CHAR(3), PRIMARY KEY (a, b)", "1, 'x'"},
		{"crossed", "a INT, b CHAR(3), PRIMARY KEY (b, a)", "1, 'x'"},
		{"unsorted", "z INT, m INT, a INT, PRIMARY KEY (z, m, a)", "1, 2, 3"},
		{"line", "tenant_id INT, order_no INT, item INT, PRIMARY KEY (tenant_id, order_no, item)", "1, 2, 3"},
		{"colliding", "a INT, q INT, PRIMARY KEY (q, a)", "1, 2"}, // in one bucket of Java's HashMap
	} {
		t.Run(c.table, func(t *testing.T) {
			d.Exec("CREATE TABLE "+c.table+" (v INT, "+c.columns+")", "INSERT INTO "+c.table+" VALUES (0, "+c.key+")")
			write := "UPDATE " + c.table + " SET v = v + 1"
			goCtx, inGo := j.begin(t)
			javaCtx, inJava := j.begin(t)
			exec(goCtx, t, db, write)
			assert.ErrorContains(t, j.peer.Exec(javaCtx, tm.XID(javaCtx), d.DSN(""), write), "LockWaitTimeoutException")
			end(goCtx, t, inGo, true)

			require.NoError(t, j.peer.Exec(javaCtx, tm.XID(javaCtx), d.DSN(""), write))
			goCtx, inGo = j.begin(t)
			_, err := db.ExecContext(lock.WithTimeout(goCtx, 0), write)
			assert.ErrorIs(t, err, lock.ErrConflict)
			end(javaCtx, t, inJava, true)

			exec(goCtx, t, db, write)
			end(goCtx, t, inGo, true)
			assert.Equal(t, []string{"3"}, d.Column("SELECT v FROM "+c.table))
		})
	}
}

func (j *mixed) testHandoverToJava(t *testing.T) {
	d := j.database(t, createAccounts, fillAccounts)
	db := j.share(t, d)
	ctx, global := j.begin(t)
	exec(ctx, t, db, debit, credit)
	require.NoError(t, db.Close())
	end(ctx, t, global, false)
	requireTransfer(t, d, false)
}

// testHandoverToGo kills the Java service.
func (j *mixed) testHandoverToGo(t *testing.T) {
	ctx, global := j.begin(t)
	before := map[*mysqltest.Database][]string{}
	for name, c := range branches(t, false) {
		d := j.database(t, c.Setup...)
		before[d] = d.Snapshot()
		j.share(t, d)
		require.NoError(t, j.peer.Exec(ctx, tm.XID(ctx), d.DSN(""), c.Statements...), name)
		require.NotEqual(t, before[d], d.Snapshot(), name)
		if name == "pieces" {
			require.Greater(t, len(d.Column(undoRows)), 1)
		}
	}
	j.peer.Kill()
	end(ctx, t, global, false)
	for d, rows := range before {
		assert.Equal(t, rows, d.Snapshot())
		assert.Empty(t, d.Column(undoRows))
	}
}

func (j *mixed) testJavaReadsOurRecords(t *testing.T) {
	for name, c := range branches(t, j.database(t).IsMariaDB()) {
		t.Run(name, func(t *testing.T) {
			d := j.database(t, c.Setup...)
			db, before := j.share(t, d), d.Snapshot()
			ctx, global := j.begin(t)
			tx, err := db.BeginTx(ctx, nil)
			require.NoError(t, err)
			defer tx.Rollback()
			for _, statement := range c.Statements {
				_, err := tx.Exec(statement)
				require.NoError(t, err, statement)
			}
			require.NoError(t, tx.Commit())
			require.NotEqual(t, before, d.Snapshot())
			if name == "pieces" {
				require.Greater(t, len(d.Column(undoRows)), 2)
			}

			branch, err := strconv.ParseInt(d.Column("SELECT MAX(branch_id) FROM undo_log WHERE log_status < 2")[0], 10, 64)
			require.NoError(t, err)
			assert.NoError(t, j.peer.Undo(ctx, d.DSN(""), tm.XID(ctx), branch))
			assert.Equal(t, before, d.Snapshot())
			assert.Empty(t, d.Column(undoRows))
			end(ctx, t, global, false)
		})
	}
}

// branches returns local transactions that either language must be able to undo for the other.
// The values are those that Java can write back, which on MariaDB excludes fractions of a second.
func branches(t *testing.T, wholeSeconds bool) map[string]golden.Case {
	const times = "'2024-02-29', '01:02:03', '2024-07-01 12:00:00', '1960-01-02 03:04:05.123456', '2024-07-01 12:00:00.120'"
	all := map[string]golden.Case{
		"times": {
			Setup: []string{
				"CREATE TABLE t (id INT PRIMARY KEY, a DATE, b TIME, c DATETIME, d DATETIME(6), e TIMESTAMP(3) NULL," +
					" changed TIMESTAMP(6) NOT NULL DEFAULT '2020-01-01 00:00:00' ON UPDATE CURRENT_TIMESTAMP(6))",
				"INSERT INTO t (id, a, b, c, d, e) VALUES (1, " + times + "), (2, " + times + ")",
			},
			Statements: []string{
				"UPDATE t SET a = '1969-07-20', b = '23:59:59', c = NULL, d = '9999-12-31 23:59:59.5', e = '2001-01-01 00:00:01' WHERE id = 1",
				"DELETE FROM t WHERE id = 2", "INSERT INTO t (id, a, b, c, d, e) VALUES (3, " + times + ")",
			},
		},
		"pieces": {Setup: []string{"CREATE TABLE t (id INT PRIMARY KEY, v BLOB)", golden.Noise(400)}, Statements: []string{"DELETE FROM t"}},
		"family": {
			Setup: []string{
				"CREATE TABLE parent (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(9) UNIQUE)", "INSERT INTO parent VALUES (1, 'a'), (2, 'b')",
				"CREATE TABLE child (id INT PRIMARY KEY, parent INT, FOREIGN KEY (parent) REFERENCES parent (id))", "INSERT INTO child VALUES (1, 1)",
			},
			Statements: []string{
				"INSERT INTO parent (name) VALUES ('c')", "UPDATE child SET parent = 3", "DELETE FROM parent WHERE id = 1", "UPDATE parent SET name = 'a' WHERE id = 2",
			},
		},
	}
	for _, name := range []string{"numbers", "text", "keys", "zip", "old-table"} {
		c, err := golden.Read("../../../testdata/javaundo/" + name + ".json")
		require.NoError(t, err)
		all[name] = c
	}
	limits := []string{"4294967295", "2147483647", "18446744073709551615", "9223372036854775807"}
	if wholeSeconds {
		limits = append(limits, ".123456'", "'", ".120'", "'", ".5'", "'", " ON UPDATE CURRENT_TIMESTAMP(6)", " ON UPDATE CURRENT_TIMESTAMP", "changed TIMESTAMP(6)", "changed TIMESTAMP")
	}
	within := strings.NewReplacer(limits...)
	for _, c := range all {
		for _, statements := range [][]string{c.Setup, c.Statements} {
			for i, statement := range statements {
				statements[i] = within.Replace(statement)
			}
		}
	}
	return all
}

func (j *mixed) testDefenceRow(t *testing.T) {
	d := j.database(t, createAccounts, fillAccounts)
	db := j.open(t, d, "")
	ctx, global := j.begin(t)
	exec(ctx, t, db, debit)
	d.Exec("DELETE FROM undo_log", "UPDATE account SET balance = 100") // as if phase one had not committed yet
	end(ctx, t, global, false)
	branch, err := strconv.ParseInt(strings.Join(d.Column("SELECT branch_id FROM undo_log WHERE log_status = 1"), ""), 10, 64)
	require.NoError(t, err)
	require.NoError(t, j.peer.Undo(ctx, d.DSN(""), tm.XID(ctx), branch))
	assert.Equal(t, []string{"1"}, d.Column("SELECT log_status FROM undo_log WHERE log_status < 2"))
}

// Java's client merges the requests that its threads make at about the same time.
func (j *mixed) testManyAtOnce(t *testing.T) {
	const threads, rounds = 8, 6
	d := j.database(t, createAccounts)
	var all sync.WaitGroup
	for thread := range threads {
		all.Go(func() {
			for round := range rounds {
				xid, err := j.peer.Begin(t.Context(), "many", 10*time.Minute)
				assert.NoError(t, err)
				assert.NoError(t, j.peer.Exec(t.Context(), xid, d.DSN(""), fmt.Sprintf("INSERT INTO account VALUES (%d, %d)", thread*rounds+round, round%2)))
				decide := j.peer.Rollback
				if round%2 == 1 {
					decide = j.peer.Commit
				}
				_, err = decide(t.Context(), xid)
				assert.NoError(t, err)
			}
		})
	}
	all.Wait()
	assert.Equal(t, []string{fmt.Sprintf("%[1]d %[1]d", threads*rounds/2)}, d.Column("SELECT CONCAT(COUNT(*), ' ', SUM(balance)) FROM account"))
	await(t, d, undoRows)
}
