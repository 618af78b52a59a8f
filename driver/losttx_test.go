package driver_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
)

// Under innodb_snapshot_isolation, MariaDB rolls a whole transaction back when it locks a row that is newer than its
// snapshot. That can happen in a query of the driver's own whose failure is otherwise harmless.
func TestNothingCommitsAfterAnErrorThatEndsTheTx(t *testing.T) {
	const rowChanged, unknownError = 1020, 1105
	for _, number := range []uint16{rowChanged, unknownError} {
		w := newWorld(t, accounts, funds, "CREATE TABLE p (k INT PRIMARY KEY, v INT)", "INSERT INTO p VALUES (1, 10)")
		toDatabase, through := w.relayDatabase()
		toDatabase.SetFilter(renumber(rowChanged, number))
		isolates := w.Version().MariaDB
		db := w.open(either(isolates, "innodb_snapshot_isolation=ON", ""), through)
		for _, statement := range []string{
			"INSERT INTO a (id, m) SELECT v, 0 FROM p",
			"INSERT IGNORE INTO a (id, m) SELECT v, 0 FROM p",
			"INSERT INTO a (id, m) VALUES ((SELECT v FROM p), 0)",
			"REPLACE INTO a (id, m) SELECT v, 0 FROM p",
			"UPDATE a SET id = (SELECT v FROM p) WHERE id = 2",
			"UPDATE IGNORE a JOIN p ON k = id SET m = v",
		} {
			w.undone(func(ctx context.Context) {
				tx := beginTx(ctx, t, db)
				execAll(ctx, t, tx, "UPDATE a SET m = 0 WHERE id = 5", "SELECT COUNT(*) FROM p")
				w.Exec("UPDATE p SET v = v + 1")
				err := exec(ctx, tx, statement)
				assert.Equal(t, isolates, err != nil, "%s: %v", statement, err)
				if isolates && number == rowChanged {
					assert.Equal(t, number, serverError(t, err), statement)
				}
				err = tx.Commit()
				assert.Equal(t, isolates, err != nil, "the commit after %s: %v", statement, err)
				w.Exec("UPDATE p SET v = v - 1")
			})
		}
	}
}

// renumber gives one of the server's errors another number, as if it were one that the driver has never heard of.
func renumber(from, to uint16) func(relay.Direction, []byte) relay.Verdict {
	start := func(number uint16) []byte { return append(binary.LittleEndian.AppendUint16([]byte{0xff}, number), '#') }
	return func(_ relay.Direction, data []byte) relay.Verdict {
		copy(data, bytes.ReplaceAll(data, start(from), start(to)))
		return relay.Pass
	}
}

// Some queries of the driver's own only take locks. If one loses a deadlock, the write must not run after it.
func TestNothingCommitsAfterALostDeadlock(t *testing.T) {
	w := newWorld(t, accounts, funds,
		"CREATE TABLE parted (id INT AUTO_INCREMENT PRIMARY KEY, n INT) PARTITION BY HASH(id) PARTITIONS 2",
		"CREATE TABLE parent (id INT PRIMARY KEY, code INT UNIQUE, n INT)",
		"CREATE TABLE child (id INT PRIMARY KEY, code INT, FOREIGN KEY (code) REFERENCES parent (code) ON DELETE CASCADE)",
		"INSERT INTO parted VALUES (1, 0)", "INSERT INTO parent VALUES (1, 10, 0)")
	for _, c := range []struct{ params, rival, statement string }{
		{"", "SELECT id FROM parted FOR UPDATE", "INSERT INTO parted (n) SELECT n FROM parent"},
		{w.readCommitted(), "INSERT INTO child VALUES (1, 10)", "DELETE FROM parent WHERE id = 1"},
	} {
		w.undone(func(ctx context.Context) {
			tx := beginTx(ctx, t, w.open(c.params))
			execAll(ctx, t, tx, withdraw)
			rival := beginTx(t.Context(), t, w.Plain)
			execAll(t.Context(), t, rival, c.rival, fill(100, 200)) // The server rolls back whoever has done less.
			ended := make(chan error, 1)
			go func() { ended <- errors.Join(exec(t.Context(), rival, withdraw), rival.Rollback()) }()

			err := exec(ctx, tx, c.statement)
			assert.True(t, sqlconn.IsError(err, sqlconn.ErrDeadlock), "%s: %v", c.statement, err)
			assert.Error(t, tx.Commit())
			assert.NoError(t, <-ended)
		})
	}
}

// The driver's query takes a snapshot by reading the view, and a row changes before the write locks it.
func TestAWriteRunsAgainIfTheDriversSnapshotStopsIt(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE TABLE p (k INT PRIMARY KEY, v INT)", "INSERT INTO p VALUES (1, 0)",
		"CREATE TABLE q AS SELECT 1 AS k", "CREATE VIEW keys_in_use AS SELECT DISTINCT k FROM q")
	const statement = "UPDATE a SET m = (SELECT v FROM p) WHERE id IN (SELECT k FROM keys_in_use)"
	toDatabase, through := w.relayDatabase()
	db := w.open(either(w.IsMariaDB(), "innodb_snapshot_isolation=ON", ""), through)
	for _, run := range []func(context.Context) error{
		func(ctx context.Context) error { return exec(ctx, db, statement) },
		func(ctx context.Context) error { return inTx(ctx, db, statement) },
	} {
		var rival sync.Once
		toDatabase.SetFilter(func(d relay.Direction, data []byte) relay.Verdict {
			if d == relay.ToServer && bytes.Contains(data, []byte(statement)) {
				rival.Do(func() { assert.NoError(t, exec(t.Context(), w.Plain, "UPDATE p SET v = 7")) })
			}
			return relay.Pass
		})
		w.undone(func(ctx context.Context) {
			assert.NoError(t, run(ctx))
			assert.Equal(t, "7", w.balance(1))
			w.Exec("UPDATE p SET v = 0")
		})
	}
}

// The errors of a probe for hidden triggers are passed over. Here one ends the transaction just before the rehearsal.
func TestNoRehearsalCommitsAfterAProbeThatEndsTheTx(t *testing.T) {
	w := newWorld(t)
	toDatabase, through := w.relayDatabase()
	db := w.open("", through, w.asUser("SELECT, INSERT, UPDATE, DELETE"))
	probe := regexp.MustCompile(`UPDATE [^;]*=~0\+\(RAND\(\)<2\)[^;]* LIMIT 1`)
	var ended, rehearsed atomic.Bool
	toDatabase.SetFilter(func(d relay.Direction, data []byte) relay.Verdict {
		if found := probe.Find(data); d == relay.ToServer && found != nil {
			copy(found, fmt.Sprintf("%-*s", len(found), "ROLLBACK; DO no_such_column"))
			ended.Store(true)
		}
		if ended.Load() && bytes.Contains(data, []byte("SET foreign_key_checks=0")) {
			rehearsed.Store(true)
		}
		return relay.Pass
	})
	w.undone(func(ctx context.Context) {
		err := exec(ctx, db, withdraw)
		probes := w.Version().MySQLBefore("9.1") // Other servers show or count their triggers.
		require.Equal(t, probes, ended.Load())
		assert.Equal(t, probes, err != nil, err)
		assert.False(t, rehearsed.Load())
	})
}
