package driver_test

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
)

// racing returns an instance without gap locks. Just before it first sends a write marked /*w*/, the rival runs.
func (w *world) racing(rival func()) *sql.DB {
	link, through := w.relayDatabase()
	var once sync.Once
	link.SetFilter(func(d relay.Direction, data []byte) relay.Verdict {
		if d == relay.ToServer && bytes.Contains(data, []byte("/*w*/")) {
			once.Do(rival)
		}
		return relay.Pass
	})
	return w.open("seataBatch=false&"+w.readCommitted(), through)
}

func TestARivalsNewRowIsNeverTakenForTheStatements(t *testing.T) {
	w := newWorld(t, "CREATE TABLE k (id INT PRIMARY KEY, u INT UNIQUE, n INT)", "INSERT INTO k VALUES (1,1,0),(2,2,0)")
	const arrive, leave = "INSERT INTO k VALUES (6,6,0)", "DELETE FROM k WHERE id=6"
	w.Exec(arrive)
	want := w.Snapshot()
	for _, statement := range []string{
		"INSERT /*w*/ IGNORE INTO k VALUES (6,7,1),(7,8,1)",
		"INSERT /*w*/ IGNORE INTO k VALUES (6e0,7,1),(DATE('2031-05-01'),8,1)",
		"INSERT /*w*/ IGNORE INTO k SELECT id+5, NULL, 1 FROM k WHERE id<3",
		"INSERT /*w*/ INTO k VALUES (6e0,7,1),(8,8,1),(8,9,1) ON DUPLICATE KEY UPDATE n=n+1",
		"INSERT /*w*/ INTO k VALUES (9,6,1) ON DUPLICATE KEY UPDATE n=5",
		"REPLACE /*w*/ INTO k VALUES (6,6,0)",
		"REPLACE /*w*/ INTO k VALUES (7,6,1)",
		"UPDATE /*w*/ k SET n=1 WHERE id IN (1,6)",
		"UPDATE /*w*/ IGNORE k SET id=6 WHERE id=1",
		"DELETE /*w*/ FROM k WHERE id IN (1,6)",
	} {
		w.Exec(leave)
		db := w.racing(func() { assert.NoError(t, exec(t.Context(), w.Plain, arrive)) })
		ctx, global := w.begin()
		require.NoError(t, exec(ctx, db, statement), statement)
		w.end(global, false)
		require.Equal(t, want, w.Snapshot(), statement)
		require.NoError(t, db.Close())
	}
}

func TestNoChildArrivesBetweenItsParentsImageAndWrite(t *testing.T) {
	w := newWorld(t, "CREATE TABLE parent (id INT PRIMARY KEY, code INT UNIQUE)", "INSERT INTO parent VALUES (1,10)",
		"CREATE TABLE child (id INT PRIMARY KEY, code INT, FOREIGN KEY (code) REFERENCES parent (code) ON DELETE CASCADE)")
	impatient := w.open("innodb_lock_wait_timeout=1")
	arrival := make(chan error, 1)
	db := w.racing(func() { arrival <- exec(t.Context(), impatient, "INSERT INTO child VALUES (1,10)") })
	w.undone(func(ctx context.Context) { execAll(ctx, t, db, "DELETE /*w*/ FROM parent WHERE id=1") })
	assert.EqualValues(t, sqlconn.ErrLockWaitTimeout, serverError(t, <-arrival))
}

func TestAWriteSharesTheTablesThatItOnlyReads(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE TABLE rate (k INT PRIMARY KEY, r INT)", "INSERT INTO rate VALUES (1,2)")
	db := w.open("innodb_lock_wait_timeout=1")
	reader := beginTx(t.Context(), t, w.Plain)
	execAll(t.Context(), t, reader, "SELECT * FROM rate LOCK IN SHARE MODE")
	w.undone(func(ctx context.Context) {
		execAll(ctx, t, db,
			"UPDATE a JOIN rate ON k=id SET m=m*r",
			"UPDATE a SET m=0 WHERE id IN (SELECT k FROM rate)",
			"INSERT INTO a (id,m) SELECT k+10, r FROM rate",
			"DELETE a FROM a JOIN rate x USE INDEX (PRIMARY) ON x.k=id")
	})
}

// MariaDB numbers a partitioned table's rows outside InnoDB, and so without its lock on the counter.
func TestARivalsIDIsNotTakenForOneOfAQuerys(t *testing.T) {
	for _, partitions := range []string{"", " PARTITION BY HASH (id) PARTITIONS 3"} {
		w := newWorld(t, accounts, funds, "CREATE TABLE k (id INT AUTO_INCREMENT PRIMARY KEY, n INT)"+partitions)
		gate, err := w.Plain.Conn(t.Context())
		require.NoError(t, err)
		for _, params := range []string{"", w.readCommitted()} {
			w.Exec("DELETE FROM k")
			execAll(t.Context(), t, gate, "DO GET_LOCK(DATABASE(), 60)")
			ctx, global := w.begin()
			db, done := w.open(params), make(chan error, 2)
			go func() {
				done <- exec(ctx, db, "INSERT INTO k (n) SELECT IF(id=2, GET_LOCK(DATABASE(), 60) + RELEASE_LOCK(DATABASE()), id) FROM a")
			}()
			w.await("the first row", func() bool {
				return len(w.Column("SELECT id FROM information_schema.processlist WHERE db=DATABASE() AND state='User lock'")) > 0
			})
			arrived := make(chan struct{})
			go func() {
				done <- exec(t.Context(), w.Plain, "INSERT INTO k (n) VALUES (-1)")
				close(arrived)
			}()
			select {
			case <-arrived:
			case <-time.After(300 * time.Millisecond): // It is kept out until the statement ends.
			}
			execAll(t.Context(), t, gate, "DO RELEASE_LOCK(DATABASE())")
			require.NoError(t, errors.Join(<-done, <-done))
			w.end(global, false)
			assert.Equal(t, []string{"-1"}, w.Column("SELECT n FROM k"), params+partitions)
		}
		require.NoError(t, gate.Close())
	}
}

func TestWritesThatTheDriverMadeLockOneGapBothSucceed(t *testing.T) {
	w := newWorld(t)
	link, through := w.relayDatabase()
	db := w.open("seataBatch=false", through)
	id := 10 // A key is used once, since a deleted row splits the gap until it is purged.
	alone := func(ctx context.Context, db *sql.DB, statements ...string) error { return exec(ctx, db, statements[0]) }
	for _, run := range []func(context.Context, *sql.DB, ...string) error{alone, inTx} {
		for _, statements := range [][2]string{
			{"UPDATE /*w*/ a SET id = ? WHERE id = 1", "UPDATE /*w*/ a SET id = ? WHERE id = 2"},
			{"REPLACE /*w*/ INTO a (id, m) VALUES (?, 1)", "REPLACE /*w*/ INTO a (id, m) VALUES (?, 2)"},
		} {
			// Neither is sent until both have locked the gap.
			var arrivals atomic.Int32
			both := make(chan struct{})
			link.SetFilter(func(d relay.Direction, data []byte) relay.Verdict {
				if d == relay.ToServer && bytes.Contains(data, []byte("/*w*/")) {
					if arrivals.Add(1) == 2 {
						close(both)
					}
					select {
					case <-both:
					case <-t.Context().Done():
					}
				}
				return relay.Pass
			})
			w.undone(func(ctx context.Context) {
				var writers sync.WaitGroup
				for _, statement := range statements {
					id++
					text := strings.Replace(statement, "?", strconv.Itoa(id), 1)
					writers.Go(func() { assert.NoError(t, run(ctx, db, text), text) })
				}
				writers.Wait()
			})
			assert.Greater(t, arrivals.Load(), int32(2), "one of them has lost a deadlock")
		}
	}
}
