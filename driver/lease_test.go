package driver_test

import (
	"context"
	"database/sql"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

// leasing returns a client that has a lease, and the relay between it and the coordinator.
func (w *world) leasing() (*tcclient.Client, *relay.Relay) {
	toCoordinator := relay.Start(w.t, w.addr)
	starter := w.dial(toCoordinator.Addr())
	require.NoError(w.t, tm.Run(w.t.Context(), starter, "first", func(context.Context) error { return nil }))
	return starter, toCoordinator
}

func TestABeginThatWasNotWaitedForOutlastsARestart(t *testing.T) {
	w := newWorld(t)
	starter, toCoordinator := w.leasing()
	toCoordinator.Hang()
	ctx, global, err := tm.Begin(t.Context(), starter, "second")
	require.NoError(t, err)
	require.NoError(t, w.crashCoordinator())
	toCoordinator.Cut()
	toCoordinator.Resume()

	execAll(ctx, t, w.db, withdraw)
	w.end(global, true)
	assert.Equal(t, "900", w.balance(1))
}

func TestAnotherServiceMaySeeTheXIDBeforeTheCoordinator(t *testing.T) {
	w := newWorld(t)
	starter, toCoordinator := w.leasing()
	toCoordinator.SetDelay(200 * time.Millisecond)
	ctx, global, err := tm.Begin(t.Context(), starter, "second")
	require.NoError(t, err)
	execAll(tm.WithXID(t.Context(), tm.XID(ctx)), t, w.db, withdraw)
	w.end(global, false)
	assert.Equal(t, "1000", w.balance(1))
}

func TestDegradationDoesNotTrustALease(t *testing.T) {
	w := newWorld(t)
	starter, toCoordinator := w.leasing()
	toCoordinator.Refuse(true)
	toCoordinator.SetFilter(func(relay.Direction, []byte) relay.Verdict { return relay.Cut })
	require.NoError(t, tm.Run(t.Context(), starter, "second", func(ctx context.Context) error {
		assert.Empty(t, tm.XID(ctx))
		return nil
	}, tm.WithDegradation()))
}

func TestAnOutageThatALeaseHidIsNoFailedRollback(t *testing.T) {
	works := map[string]func(context.Context, *sql.DB) error{
		"a write": func(ctx context.Context, db *sql.DB) error { return exec(ctx, db, withdraw) },
		"nothing": func(context.Context, *sql.DB) error { return nil },
	}
	together(t, works, func(t *testing.T, work func(context.Context, *sql.DB) error) {
		w := newWorld(t)
		starter, toCoordinator := w.leasing()
		db := w.open("seataTC=" + toCoordinator.Addr())
		toCoordinator.Refuse(true)
		toCoordinator.SetFilter(func(relay.Direction, []byte) relay.Verdict { return relay.Cut })

		err := tm.Run(t.Context(), starter, "second", func(ctx context.Context) error { return work(ctx, db) })
		require.ErrorIs(t, err, tcclient.ErrUnreachable)
		require.NotErrorIs(t, err, tm.ErrRollbackFailed)
		require.NotErrorIs(t, err, tm.ErrOutcomeUnknown)
		assert.Equal(t, "1000", w.balance(1))
	})
}
