package saga_test

import (
	"context"
	"database/sql"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	_ "github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/saga"
	"github.com/seatamysql/seatamysql/tcc"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

func TestCommitKeepsTheWorkAndRollbackUndoesIt(t *testing.T) {
	h := newHotel(t)
	step := h.register(h.tc, book, cancel)
	ctx, global := begin(t, h.tc)
	require.NoError(t, step.Do(ctx, "ann"))
	require.NoError(t, global.Commit(ctx))

	ctx, global = begin(t, h.tc)
	require.NoError(t, step.Do(ctx, "bob"))
	h.requireGuests("ann", "bob")
	require.NoError(t, global.Rollback(ctx))
	h.requireGuests("ann")
	require.Eventually(t, func() bool { return strings.Join(h.statuses(), " ") == "2 3" }, patience, 5*time.Millisecond)
}

func TestAllModesAreUndoneNewestFirst(t *testing.T) {
	h := newHotel(t)
	require.NoError(t, undo.Migrate(t.Context(), h.Plain))
	open := func(mode string) *sql.DB {
		db, err := sql.Open("seata-mysql", h.DSN("seataTC="+h.addr+"&seataMode="+mode))
		require.NoError(t, err)
		t.Cleanup(func() { _ = db.Close() })
		return db
	}
	at, xa := open("at"), open("xa")
	var d diary
	seeRooms := func(ctx context.Context, _ saga.Branch, name string) error {
		var free string
		err := at.QueryRowContext(ctx, "SELECT free FROM rooms").Scan(&free)
		d.note(name + " saw " + free)
		return err
	}
	step := register(t, h.tc, "same name", saga.Steps[string]{Do: nothing, Undo: seeRooms}, saga.WithFence(at))
	pass := func(context.Context, tcc.Branch, struct{}) error { return nil }
	action, err := tcc.Register(h.tc, "same name", tcc.Steps[struct{}]{
		Try: pass, Confirm: pass, Cancel: func(context.Context, tcc.Branch, struct{}) error { d.note("cancel"); return nil },
	})
	require.NoError(t, err)
	defer action.Close()

	for _, commit := range []bool{false, true} {
		ctx, global := begin(t, h.tc)
		require.NoError(t, step.Do(ctx, "first"))
		_, err = at.ExecContext(ctx, "UPDATE rooms SET free = 9 WHERE id = 1")
		require.NoError(t, err)
		require.NoError(t, action.Try(ctx, struct{}{}))
		_, err = xa.ExecContext(ctx, "INSERT INTO booking (guest) VALUES ('ann')")
		require.NoError(t, err)
		require.NoError(t, step.Do(ctx, "last"))
		if commit {
			require.NoError(t, global.Commit(ctx))
			require.Eventually(t, func() bool { return len(h.Column("SELECT id FROM booking")) == 1 }, patience, 5*time.Millisecond)
			h.requireGuests("ann")
		} else {
			require.NoError(t, global.Rollback(ctx))
			h.requireGuests()
		}
		assert.Equal(t, []string{"last saw 9", "cancel", "first saw 10"}, d.read())
	}
}

func TestConcurrentStepsEachGetTheirOwnResult(t *testing.T) {
	h := newHotel(t)
	step := h.register(h.tc, book, cancel)
	ctx, global := begin(t, h.tc)
	var all sync.WaitGroup
	for range 8 {
		all.Go(func() { assert.NoError(t, step.Do(ctx, "ann")) })
	}
	all.Wait()
	require.NoError(t, global.Rollback(ctx))
	h.requireGuests()
}

func TestWithoutAFence(t *testing.T) {
	t.Parallel()
	tc := tctest.Start(t).Client()
	var inDo saga.Branch
	undone := make(chan uint64, 1)
	step := register(t, tc, "charge", saga.Steps[uint64]{
		Do: func(ctx context.Context, b saga.Branch, n uint64) error {
			inDo = b
			assert.Nil(t, b.Tx)
			assert.Empty(t, tm.XID(ctx))
			require.NoError(t, b.SetResult(ctx, "replaced"))
			cancelled, stop := context.WithCancel(ctx)
			stop()
			require.NoError(t, b.SetResult(cancelled, n))
			return errAbort
		},
		Undo: func(ctx context.Context, b saga.Branch, n uint64) error {
			assert.Equal(t, []any{inDo.XID, inDo.ID}, []any{b.XID, b.ID})
			assert.ErrorContains(t, b.SetResult(ctx, 1), "only while")
			_, err := b.Result(new(string))
			assert.ErrorContains(t, err, "the result")
			var result uint64
			found, err := b.Result(&result)
			assert.True(t, found)
			assert.Equal(t, n, result)
			undone <- n
			return err
		},
	})
	assert.Equal(t, errAbort, tm.Run(t.Context(), tc, "test", func(ctx context.Context) error { return step.Do(ctx, 1<<64-1) }))
	assert.Equal(t, uint64(1<<64-1), <-undone, "a Do that failed may have done a part of its work")
	assert.ErrorContains(t, inDo.SetResult(t.Context(), 1), "only while")
}

type explosive struct{}

func (explosive) MarshalJSON() ([]byte, error) { panic("boom") }

func TestBadInput(t *testing.T) {
	t.Parallel()
	tc := tctest.Start(t).Client()
	never := func(context.Context, saga.Branch, any) error { t.Error("a step ran"); return nil }
	steps := saga.Steps[any]{Do: never, Undo: never}
	refused := func(want string, tc *tcclient.Client, name string, steps saga.Steps[any], opts ...saga.Option) {
		_, err := saga.Register(tc, name, steps, opts...)
		assert.ErrorContains(t, err, want)
	}
	refused("saga: the client is nil", nil, "a", steps)
	refused("action name", tc, "a,b", steps)
	refused("both Do and Undo", tc, "a", saga.Steps[any]{Do: never})
	refused("database is nil", tc, "a", steps, saga.WithFence(nil))
	refused("at least 1h", tc, "a", steps, saga.WithRetention(time.Second))
	require.ErrorContains(t, saga.Migrate(t.Context(), nil), "saga: migrate: the database is nil")
	require.Error(t, saga.Branch{}.SetResult(t.Context(), 1))
	found, err := saga.Branch{}.Result(new(int))
	require.NoError(t, err)
	assert.False(t, found)

	step := register(t, tc, strings.Repeat("é", 64), steps, saga.Option{})
	require.ErrorContains(t, step.Do(t.Context(), 1), "call Do inside tm.Run")
	require.ErrorContains(t, step.Do(tm.WithXID(t.Context(), "nonsense"), 1), "malformed xid")
	ctx, global := begin(t, tc)
	assert.ErrorContains(t, step.Do(ctx, func() {}), "unsupported type")
	assert.ErrorContains(t, step.Do(ctx, explosive{}), "panicked: boom")
	assert.ErrorContains(t, step.Do(ctx, strings.Repeat("x", 1<<20)), "limit exceeded")
	assert.ErrorContains(t, tm.View(t.Context(), tc, func(view context.Context) error {
		return step.Do(tm.WithXID(view, tm.XID(ctx)), 1)
	}), "tm.View")
	require.NoError(t, global.Rollback(ctx))
	require.ErrorIs(t, step.Do(ctx, 1), saga.ErrTooLate)
	require.NoError(t, step.Close())
	require.ErrorContains(t, step.Do(ctx, 1), "closed")
}

func TestAMissingTableSaysHowToCreateIt(t *testing.T) {
	h := newHotel(t)
	h.Exec("DROP TABLE tcc_fence_log")
	ctx, _ := begin(t, h.tc)
	require.ErrorContains(t, h.register(h.tc, book, cancel).Do(ctx, "ann"), "saga.Migrate")
}
