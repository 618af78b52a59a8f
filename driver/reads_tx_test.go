package driver_test

import (
	"context"
	"database/sql"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

func beginReadCommitted(t *testing.T, db *sql.DB) *sql.Tx {
	tx, err := db.BeginTx(t.Context(), &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	require.NoError(t, err)
	t.Cleanup(func() { _ = tx.Rollback() })
	return tx
}

// keepTransferring moves money, and rolls every other transfer back, until stop is called.
func (w *world) keepTransferring() (stop func()) {
	ctx, cancel := context.WithCancel(w.t.Context())
	var writer sync.WaitGroup
	writer.Go(func() {
		for i := 0; ctx.Err() == nil; i++ {
			err := tm.Run(context.WithoutCancel(ctx), w.tc, "transfer", func(ctx context.Context) error {
				assert.NoError(w.t, exec(ctx, w.db, withdraw))
				assert.NoError(w.t, exec(ctx, w.db, "UPDATE a SET m = m + 100 WHERE id = 2"))
				return either(i%2 == 0, errAbort, nil)
			})
			if i%2 != 0 {
				assert.NoError(w.t, err)
			}
		}
	})
	stop = func() {
		cancel()
		writer.Wait()
	}
	w.t.Cleanup(stop)
	return stop
}

func TestAReadCommittedTxReadsBesideSteadyWrites(t *testing.T) {
	w := newWorld(t)
	stop := w.keepTransferring()
	tx := beginReadCommitted(t, w.open(committedReads+"&seataLockWait=0s"))
	for range 40 {
		require.Equal(t, "5000", sum(t.Context(), t, tx))
	}
	stop()

	// It is still one transaction, at its own level.
	execAll(t.Context(), t, tx, "UPDATE a SET m = m + 1 WHERE id = 5")
	assert.Equal(t, "5001", sum(t.Context(), t, tx))
	execAll(t.Context(), t, w.Plain, "UPDATE a SET m = m + 10 WHERE id = 4")
	assert.Equal(t, "5011", sum(t.Context(), t, tx))
	require.NoError(t, tx.Rollback())
	assert.Equal(t, "5010", sum(t.Context(), t, w.Plain))
}

func TestACommittedReadNeverRepeatsAnAssignment(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE FUNCTION tick() RETURNS INT DETERMINISTIC BEGIN SET @n = @n + 1 + SLEEP(0.01); RETURN 0; END")
	tx := beginReadCommitted(t, w.open(committedReads))
	execAll(t.Context(), t, tx, "UPDATE a SET m = m + 1 WHERE id = 5")
	w.keepTransferring()
	for range 10 {
		execAll(t.Context(), t, tx, "SET @n = 0")
		if _, err := tryRead(lock.WithTimeout(t.Context(), 50*time.Millisecond), tx, "SELECT tick()"); err != nil {
			require.Regexp(t, "a second run could repeat|waited in vain", err)
		}
		require.Equal(t, "int64(1)", readAll(t.Context(), t, tx, "SELECT @n <= 1")[1])
	}
}

func TestAWriteWithoutAnXIDCarriesNoUndecidedChangeIntoItsReads(t *testing.T) {
	w := newWorld(t)
	ctx := lock.WithTimeout(t.Context(), 20*time.Millisecond)
	tx := beginTx(t.Context(), t, w.open(committedReads))
	assert.Equal(t, "5000", sum(ctx, t, tx))
	global := w.undecided(withdraw)

	execAll(ctx, t, tx, "UPDATE a SET m = m + 1 WHERE id = 2")
	assert.Equal(t, "5001", sum(ctx, t, tx), "another row")
	execAll(ctx, t, tx, "UPDATE a SET m = m + 1 WHERE id = 1")
	_, err := tryRead(ctx, tx, total)
	require.ErrorIs(t, err, lock.ErrConflict)
	w.end(global, true)
	assert.Equal(t, "4902", sum(ctx, t, tx))
}

func TestAWriteWithoutAnXIDIsNotUndoneInPlaceOfAnother(t *testing.T) {
	w := newWorld(t)
	global := w.undecided(withdraw)
	tx := beginTx(t.Context(), t, w.open(committedReads))
	assert.Equal(t, "5000", sum(t.Context(), t, tx))
	w.end(global, false)

	execAll(t.Context(), t, tx, "UPDATE a SET m = m + 1 WHERE id = 2")
	assert.Equal(t, "5001", sum(t.Context(), t, tx), "another row")
	execAll(t.Context(), t, tx, withdraw)
	_, err := tryRead(t.Context(), tx, total)
	assert.ErrorContains(t, err, "has been rolled back; begin again")
}

func TestAnothersRepeatOfARolledBackChangeFailsNoRead(t *testing.T) {
	w := newWorld(t)
	global := w.undecided(withdraw)
	tx := beginTx(t.Context(), t, w.open(committedReads))
	assert.Equal(t, "5000", sum(t.Context(), t, tx))
	execAll(t.Context(), t, tx, "UPDATE a SET m = m + 1 WHERE id = 2")
	w.end(global, false)
	w.end(w.undecided(withdraw), true)
	assert.Equal(t, "5001", sum(t.Context(), t, tx))

	execAll(t.Context(), t, tx, "UPDATE a SET note = 'mine' WHERE id = 1")
	_, err := tryRead(t.Context(), tx, total)
	assert.ErrorContains(t, err, "has been rolled back; begin again")
}

// neighbour returns another AT database on the same server, and a way to write to it.
func (w *world) neighbour() (*mysqltest.Database, *sql.DB) {
	other := mysqltest.New(w.t, accounts, funds)
	require.NoError(w.t, undo.Migrate(w.t.Context(), other.Plain))
	db, err := sql.Open("seata-mysql", other.DSN("seataTC="+w.addr))
	require.NoError(w.t, err)
	w.t.Cleanup(func() { assert.NoError(w.t, db.Close()) })
	return other, db
}

func TestATxSeesNoHalfOfACommitInADatabaseThatItReadsLate(t *testing.T) {
	w := newWorld(t)
	other, writer := w.neighbour()
	otherTotal := "SELECT SUM(m) FROM " + other.Name + ".a"
	committed := w.open(committedReads)
	ctx, global := w.begin()
	execAll(ctx, t, writer, withdraw)
	early, late := beginTx(t.Context(), t, committed), beginTx(t.Context(), t, committed)
	sum(t.Context(), t, early)
	sum(t.Context(), t, late)
	assert.Equal(t, "5000", readAll(t.Context(), t, early, otherTotal)[1])

	execAll(ctx, t, writer, "UPDATE a SET m = m + 100 WHERE id = 2")
	w.end(global, true)
	assert.Equal(t, "5000", readAll(t.Context(), t, early, otherTotal)[1])
	_, err := tryRead(t.Context(), late, otherTotal)
	assert.ErrorContains(t, err, "may have committed since the transaction's first read")
}

func TestADefinersViewShowsNothingUndecidedOfAHiddenDatabase(t *testing.T) {
	w := newWorld(t)
	other, writer := w.neighbour()
	w.Exec("CREATE VIEW v AS SELECT * FROM " + other.Name + ".a")
	const through = "SELECT SUM(m) FROM v"
	reader := w.open(committedReads+"&seataLockWait=0s", w.asUser("SELECT"))
	assert.Equal(t, "5000", readAll(t.Context(), t, reader, through)[1])

	ctx, global := w.begin()
	execAll(ctx, t, writer, withdraw)
	_, err := tryRead(t.Context(), reader, through)
	require.ErrorIs(t, err, lock.ErrConflict)
	require.ErrorContains(t, err, "GRANT SELECT ON `"+other.Name+"`.`undo_log`")
	tx := beginTx(t.Context(), t, reader)
	assert.Equal(t, "5000", sum(t.Context(), t, tx))
	w.view(func(ctx context.Context) {
		w.end(global, true)
		_, err = tryRead(ctx, reader, through)
		require.ErrorIs(t, err, driver.ErrUnsupported)
	})
	_, err = tryRead(t.Context(), tx, through)
	require.ErrorIs(t, err, driver.ErrUnsupported)
	assert.Equal(t, "4900", readAll(t.Context(), t, reader, through)[1])
}
