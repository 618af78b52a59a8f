package driver_test

import (
	"bytes"
	"context"
	"database/sql"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/tm"
)

// warm lets db's one connection learn the table, so that its next write by key registers early.
func (w *world) warm(db *sql.DB) {
	w.t.Helper()
	db.SetMaxOpenConns(1)
	w.undone(func(ctx context.Context) { execAll(ctx, w.t, db, withdraw) })
}

// holdWrite keeps the write with some text from the database until the channel is closed.
// The reply to its registration is held back too, or the branch would be withdrawn for its age.
func holdWrite(toDatabase, toCoordinator *relay.Relay, text string) chan<- struct{} {
	passed, written := make(chan struct{}), make(chan struct{})
	noteWritten := sync.OnceFunc(func() { close(written) })
	toDatabase.SetFilter(func(_ relay.Direction, data []byte) relay.Verdict {
		if bytes.Contains(data, []byte(text)) {
			<-passed
			time.AfterFunc(20*time.Millisecond, noteWritten)
		}
		return relay.Pass
	})
	toCoordinator.SetFilter(func(d relay.Direction, _ []byte) relay.Verdict {
		if d == relay.ToClient {
			<-written
		}
		return relay.Pass
	})
	return passed
}

// The two writes cancel out, so undoing them in the wrong order would not even get stuck.
func TestAnEarlyBranchThatIsPassedOnTheWayToItsRow(t *testing.T) {
	for name, contextOfOther := range map[string]func(context.Context) context.Context{
		"by another goroutine": func(ctx context.Context) context.Context { return ctx },
		"by another service":   func(ctx context.Context) context.Context { return tm.WithXID(context.Background(), tm.XID(ctx)) },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			toDatabase, through := w.relayDatabase()
			toCoordinator := relay.Start(t, w.addr)
			slow := w.open("seataProtocol=tcp&seataTC="+toCoordinator.Addr(), through)
			w.warm(slow)
			w.warm(w.db)

			passed := holdWrite(toDatabase, toCoordinator, "m + 100")
			w.undone(func(ctx context.Context) {
				branches := w.stats().Branches
				done := make(chan error)
				go func() { done <- exec(ctx, slow, "UPDATE a SET m = m + 100 WHERE id = 1") }()
				w.await("the early branch", func() bool { return w.stats().Branches > branches })
				assert.NoError(t, exec(contextOfOther(ctx), w.db, withdraw))
				close(passed)
				require.NoError(t, <-done)
			})
		})
	}
}

// The commit frees the early branch's lock, which a rival then takes.
func TestAnEarlyBranchWhoseTransactionCommitsOnTheWayToItsRow(t *testing.T) {
	w := newWorld(t)
	toDatabase, through := w.relayDatabase()
	toCoordinator := relay.Start(t, w.addr)
	slow := w.open("seataProtocol=tcp&seataTC="+toCoordinator.Addr(), through)
	w.warm(slow)

	passed := holdWrite(toDatabase, toCoordinator, "m + 7")
	ctx, global := w.begin()
	branches := w.stats().Branches
	done := make(chan error)
	go func() { done <- exec(ctx, slow, "UPDATE a SET m = m + 7 WHERE id = 1") }()
	w.await("the early branch", func() bool { return w.stats().Branches > branches })
	w.end(global, true)

	rival := w.undecided(withdraw)
	close(passed)
	assert.Error(t, <-done)
	w.end(rival, false)
	assert.Equal(t, "1000", w.balance(1))
}

func TestAnEarlyBranchLetsTheHolderOfItsRowCommit(t *testing.T) {
	w := newWorld(t)
	late := w.open("")
	w.warm(late)

	holderCtx, holder := w.begin()
	tx := beginTx(holderCtx, t, w.db)
	execAll(holderCtx, t, tx, withdraw)
	branches := w.stats().Branches
	done := make(chan error)
	go func() { done <- w.run(func(ctx context.Context) error { return exec(ctx, late, withdraw) }) }()
	w.await("the early branch", func() bool { return w.stats().Branches > branches })

	require.NoError(t, tx.Commit())
	w.end(holder, true)
	require.NoError(t, <-done)
	assert.Equal(t, "800", w.balance(1))
}

func TestAnEarlyBranchKeepsOnlyTheLocksThatItsStatementNeeds(t *testing.T) {
	for query, locks := range map[string]int{
		"UPDATE a SET m = 1 WHERE id = 1 AND m < 0": 0,
		"UPDATE a SET m = 1 WHERE id = 99":          0,
		"UPDATE a SET m = NULL WHERE id = 1":        0,
		"INSERT INTO a (id, m) VALUES (1, 1)":       0,
		"UPDATE a SET m = 1 WHERE id IN (1, 99)":    1,
		"DELETE FROM a WHERE id IN (1, 2)":          2,
	} {
		t.Run(query, func(t *testing.T) {
			w := newWorld(t)
			w.warm(w.db)
			w.undone(func(ctx context.Context) {
				branches := w.stats().Branches
				_ = exec(ctx, w.db, query) // Two of them fail.
				assert.Greater(t, w.stats().Branches, branches, "it did not register early")
				assert.Equal(t, locks, w.stats().Locks)
			})
		})
	}
}

func TestATxThatBeginsWithItsFirstStatement(t *testing.T) {
	w := newWorld(t)
	w.warm(w.db)
	ctx, global := w.begin()
	defer w.end(global, true)
	read := func(from *sql.Tx) (m string) {
		require.NoError(t, from.QueryRowContext(ctx, "SELECT m FROM a WHERE id = 1").Scan(&m))
		return m
	}
	outsiderAdds := func() { require.NoError(t, exec(t.Context(), w.Plain, "UPDATE a SET m = m + 1 WHERE id = 1")) }

	for _, end := range []func(*sql.Tx) error{(*sql.Tx).Commit, (*sql.Tx).Rollback} {
		empty, err := w.db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
		require.NoError(t, err)
		require.NoError(t, end(empty))

		// It has a snapshot, so it is a transaction, and has not inherited the level of the empty one.
		tx := beginTx(ctx, t, w.db)
		before := read(tx)
		outsiderAdds()
		assert.Equal(t, before, read(tx))
		require.NoError(t, end(tx))
	}

	tx, err := w.db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	require.NoError(t, err)
	before := read(tx)
	outsiderAdds()
	assert.NotEqual(t, before, read(tx))
	require.NoError(t, tx.Rollback())
}

func TestBeginTxCommitsWhatAutocommitOffHasLeftOpen(t *testing.T) {
	w := newWorld(t)
	conn := pin(t, w.open("autocommit=0"))
	ctx, global := w.begin()
	defer w.end(global, true)
	for _, balance := range []string{"900", "800"} { // The second time, the driver knows the session.
		execAll(t.Context(), t, conn, withdraw)
		tx, err := conn.BeginTx(ctx, nil)
		require.NoError(t, err)
		assert.Equal(t, balance, w.balance(1))
		execAll(ctx, t, tx, "SELECT 1")
		require.NoError(t, tx.Rollback())
	}
}

// endingContext is cancelled once it has been asked for its error some number of times.
type endingContext struct {
	context.Context //nolint:containedctx // it is one
	cancel          context.CancelFunc
	questions       atomic.Int32
}

func (c *endingContext) Err() error {
	if c.questions.Add(-1) < 0 {
		c.cancel()
	}
	return c.Context.Err()
}

func TestATxWhoseFirstStatementIsCancelledIsATransactionOrFails(t *testing.T) {
	w := newWorld(t)
	const query = "SELECT m FROM a WHERE id = 1"
	for questions := range int32(5) {
		w.warm(w.db)
		ctx, global := w.begin()
		tx := beginTx(ctx, t, w.db)
		ending := new(endingContext)
		ending.Context, ending.cancel = context.WithCancel(ctx)
		ending.questions.Store(questions)
		_ = exec(ending, tx, "SELECT 1")
		ending.cancel()

		var before, after string
		if tx.QueryRowContext(ctx, query).Scan(&before) == nil {
			w.Exec("UPDATE a SET m = m + 1 WHERE id = 1")
			require.NoError(t, tx.QueryRowContext(ctx, query).Scan(&after))
			assert.Equal(t, before, after, "it has no snapshot after %d questions", questions)
		}
		_ = tx.Rollback()
		w.end(global, false)
	}
}

func TestATxChecksATableAgainOnceItHasLetGoOfIt(t *testing.T) {
	w := newWorld(t)
	w.warm(w.db)
	ctx, global := w.begin()
	tx := beginTx(ctx, t, w.db)
	execAll(ctx, t, tx, "DELETE FROM a WHERE id = 1")
	require.NoError(t, tx.Rollback())

	require.NoError(t, exec(t.Context(), w.Plain, "ALTER TABLE a ADD extra INT"))
	require.NoError(t, exec(t.Context(), w.Plain, "UPDATE a SET extra = 7"))
	before := w.Snapshot()
	require.NoError(t, inTx(ctx, w.db, "DELETE FROM a WHERE id = 1", "DELETE FROM a WHERE id = 2"))
	w.end(global, false)
	assert.Equal(t, before, w.Snapshot())
}
