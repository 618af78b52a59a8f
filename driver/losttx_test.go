package driver_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"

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
