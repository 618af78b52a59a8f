package tcc

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/action"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tctest"
)

func ten() hold { return hold{"a", 10} }

// redeliver repeats a delivery that lost a deadlock or came before its Try, as the coordinator would.
func redeliver(ctx context.Context, a *Action[hold], outcome action.State, id int64) error {
	for {
		err := a.deliver(ctx, outcome, id, ten())
		if !sqlconn.IsError(err, sqlconn.ErrDeadlock) && !errors.Is(err, action.ErrNothingToConfirm) {
			return err
		}
	}
}

func TestDuplicateDeliveriesTakeEffectOnce(t *testing.T) {
	b := newBank(t)
	a := b.register(holdSteps())
	for id, outcome := range []action.State{action.Committed, action.RolledBack} {
		require.NoError(t, a.tryAs(t.Context(), int64(id), ten()))
		var all sync.WaitGroup
		for range 8 {
			all.Go(func() { assert.NoError(t, a.deliver(t.Context(), outcome, int64(id), ten())) })
		}
		all.Wait()
		require.NoError(t, a.deliver(t.Context(), outcome, int64(id), ten()))
		assert.Equal(t, "990 0 10", b.balance())
	}
	assert.Equal(t, []string{"2", "3"}, b.statuses())
}

func TestAnEmptyCancelDoesNothingAndBarsTheTry(t *testing.T) {
	b := newBank(t)
	a := b.register(holdSteps())
	var all sync.WaitGroup
	for range 8 {
		all.Go(func() { assert.NoError(t, a.deliver(t.Context(), action.RolledBack, 1, ten())) })
	}
	all.Wait()
	require.ErrorIs(t, a.tryAs(t.Context(), 1, ten()), ErrTooLate)
	require.ErrorIs(t, a.deliver(t.Context(), action.Committed, 1, ten()), action.ErrNothingToConfirm)
	assert.Equal(t, "1000 0 0", b.balance())
	assert.Equal(t, []string{"4"}, b.statuses())
}

func TestAnEmptyConfirmFailsUntilTheTryHasRun(t *testing.T) {
	b := newBank(t)
	a := b.register(holdSteps())
	err := a.deliver(t.Context(), action.Committed, 1, ten())
	require.ErrorIs(t, err, action.ErrNothingToConfirm)
	require.NotErrorIs(t, err, tclink.ErrPermanent)
	assert.Empty(t, b.statuses())
	require.NoError(t, a.tryAs(t.Context(), 1, ten()))
	require.NoError(t, a.deliver(t.Context(), action.Committed, 1, ten()))
	assert.Equal(t, "990 0 10", b.balance())
}

func TestCancelWaitsForATryInProgress(t *testing.T) {
	for name, tryErr := range map[string]error{"that succeeds": nil, "that fails": errAbort} {
		t.Run(name, func(t *testing.T) {
			b := newBank(t)
			var cancels sync.WaitGroup
			var a *Action[hold]
			steps := holdSteps()
			steps.Try = func(ctx context.Context, branch Branch, h hold) error {
				require.NoError(t, holdSteps().Try(ctx, branch, h))
				for range 3 {
					cancels.Go(func() { assert.NoError(t, redeliver(ctx, a, action.RolledBack, branch.ID)) })
				}
				require.Eventually(t, func() bool {
					return len(b.Column("SELECT id FROM information_schema.processlist WHERE db = '$DB' AND info LIKE 'INSERT INTO tcc_fence_log%'")) == 3
				}, patience, time.Millisecond)
				return tryErr
			}
			a = b.register(steps)
			assert.Equal(t, tryErr, a.tryAs(t.Context(), 1, ten()))
			cancels.Wait()
			assert.Equal(t, "1000 0 0", b.balance())
			assert.Equal(t, map[error][]string{nil: {"3"}, errAbort: {"4"}}[tryErr], b.statuses())
		})
	}
}

func TestTryRacesWithDeliveries(t *testing.T) {
	for _, level := range []string{"READ-COMMITTED", "REPEATABLE-READ"} {
		t.Run(level, func(t *testing.T) {
			b := newBank(t)
			variable := map[bool]string{true: "tx_isolation", false: "transaction_isolation"}[b.IsMariaDB()]
			a := b.registerOn(b.tc.Client(), b.open("mysql", variable+"='"+level+"'"), holdSteps())
			var spent int64
			for id := range int64(60) {
				outcome := []action.State{action.Committed, action.RolledBack}[id%2]
				var all sync.WaitGroup
				var tryErr error
				for turn := range int64(4) {
					if turn == id/2%4 {
						all.Go(func() { tryErr = a.tryAs(t.Context(), id, ten()) })
					} else {
						all.Go(func() { assert.NoError(t, redeliver(t.Context(), a, outcome, id)) })
					}
				}
				all.Wait()
				if tryErr != nil {
					require.ErrorIs(t, tryErr, ErrTooLate)
				} else if outcome == action.Committed {
					spent += 10
				}
				require.Equal(t, fmt.Sprint(1000-spent, 0, spent), b.balance())
			}
		})
	}
}

func TestContradictoryDeliveryIsPermanent(t *testing.T) {
	b := newBank(t)
	a := b.register(holdSteps())
	for id, order := range [][2]action.State{{action.Committed, action.RolledBack}, {action.RolledBack, action.Committed}} {
		require.NoError(t, a.tryAs(t.Context(), int64(id), ten()))
		require.NoError(t, a.deliver(t.Context(), order[0], int64(id), ten()))
		require.ErrorIs(t, a.deliver(t.Context(), order[1], int64(id), ten()), tclink.ErrPermanent)
	}
	assert.Equal(t, "990 0 10", b.balance())
}

func TestTryCannotOutwaitTheRowThatBarsIt(t *testing.T) {
	b := newBank(t)
	err := b.register(holdSteps()).core.Fence.Try(t.Context(), action.Branch{XID: someXID, ID: 1}, time.Now().Add(-action.MinRetention), func(action.Branch) error { return errAbort })
	require.ErrorIs(t, err, ErrTooLate)
	assert.Equal(t, []string{"4"}, b.statuses())
}

func TestMissingTableSaysHowToCreateIt(t *testing.T) {
	t.Parallel()
	d := mysqltest.New(t)
	a, err := Register(tctest.Start(t).Client(), "hold", holdSteps(), WithFence(d.Plain))
	require.NoError(t, err)
	defer a.Close()
	f := a.core.Fence
	require.ErrorContains(t, f.Try(t.Context(), action.Branch{XID: someXID}, time.Now(), nil), "tcc.Migrate")
	require.NoError(t, Migrate(t.Context(), d.Plain))
	require.NoError(t, Migrate(t.Context(), d.Plain))
	require.NoError(t, f.Try(t.Context(), action.Branch{XID: someXID}, time.Now(), func(action.Branch) error { return nil }))

	d.Exec("ALTER TABLE tcc_fence_log DROP action_name")
	require.ErrorContains(t, Migrate(t.Context(), d.Plain), "action_name")
	require.ErrorContains(t, Migrate(t.Context(), nil), "nil")
}

func TestSweep(t *testing.T) {
	b := newBank(t)
	client := b.dial(tcclient.WithApplication("sweeper"))
	a := b.registerOn(client, b.open("mysql", "autocommit=0&parseTime=true&time_zone='%2B08:00'"), holdSteps())
	unfinished, err := a.core.Client.Begin(t.Context(), "unfinished", patience)
	require.NoError(t, err)
	row := func(xid string, id int, name string, status action.State, hours int) string {
		return fmt.Sprintf(",('%s', %d, '%s', %d, @now, @now - INTERVAL %d HOUR)", xid, id, name, status, hours)
	}
	rows := row(someXID, 1, "hold", action.Tried, 99) + row(someXID, 2, "hold", action.Committed, 23) + row(someXID, 3, "other", action.Committed, 99)
	// More than a page must stay, and more than a page behind those must go.
	for id := range action.SweepPage + 10 {
		rows += row(unfinished, id, "hold", action.Committed+action.State(id%3), 99) + row(someXID, 10+id, "hold", action.Committed+action.State(id%3), 25)
	}
	b.Exec("SET @now = UTC_TIMESTAMP(3)", "INSERT INTO tcc_fence_log VALUES "+rows[1:])

	require.NoError(t, a.core.Fence.Sweep(t.Context()))
	assert.Equal(t, []string{"1", "2", "3"}, b.Column("SELECT branch_id FROM tcc_fence_log WHERE xid = ? ORDER BY 1", someXID))
	assert.Len(t, b.statuses(), 3+action.SweepPage+10)

	require.NoError(t, client.Close())
	require.Error(t, a.core.Fence.Sweep(t.Context()))
	assert.Len(t, b.statuses(), 3+action.SweepPage+10, "rows went without the coordinator's word")
}
