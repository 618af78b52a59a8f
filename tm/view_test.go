package tm_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/tcfixture"
	"github.com/seatamysql/seatamysql/internal/view"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

// classify does what a read under ctx does at the coordinator.
func (s *shop) classify(ctx context.Context, xids ...string) ([]tclink.Standing, error) {
	answer, err := (*tclink.Client)(s.tc).Classify(ctx, tclink.ViewQuery{View: view.ID(ctx), XIDs: xids})
	return answer.Standings, err
}

// committed runs a transaction with one AT branch, and returns its xid.
func (s *shop) committed() (xid string) {
	require.NoError(s.t, tm.Run(s.t.Context(), s.tc, "sale", func(ctx context.Context) error {
		xid = tm.XID(ctx)
		return s.write(ctx)
	}))
	return xid
}

func TestAViewKeepsLaterCommitsOutUntilItReturns(t *testing.T) {
	s := newShop(t)
	before := s.committed()
	var after string
	var leaked context.Context
	err := tm.View(t.Context(), s.tc, func(ctx context.Context) error {
		leaked, after = ctx, s.committed()
		standings, err := s.classify(ctx, before, after)
		require.NoError(t, err)
		assert.Equal(t, []tclink.Standing{tclink.InCut, tclink.OutsideCut}, standings)
		return errBusiness
	})
	require.Same(t, errBusiness, err)

	_, err = s.classify(leaked, after)
	require.ErrorIs(t, err, tm.ErrViewEnded)
	require.ErrorContains(t, err, "it was closed")
	require.Eventually(t, func() bool {
		status, err := (*tclink.Client)(s.tc).Status(t.Context(), after)
		return err == nil && status == protocol.GlobalCommitted
	}, tcfixture.Patience, time.Millisecond)
}

func TestAPanicClosesTheView(t *testing.T) {
	s := newShop(t)
	var leaked context.Context
	require.PanicsWithValue(t, "boom", func() {
		_ = tm.View(t.Context(), s.tc, func(ctx context.Context) error {
			leaked = ctx
			panic("boom")
		})
	})
	_, err := s.classify(leaked)
	require.ErrorIs(t, err, tm.ErrViewEnded)
}

func TestANestedViewJoinsAndLeavesTheOuterOneOpen(t *testing.T) {
	s := newShop(t)
	require.NoError(t, tm.View(t.Context(), s.tc, func(outer context.Context) error {
		require.NoError(t, tm.View(outer, s.tc, func(inner context.Context) error {
			assert.Equal(t, view.ID(outer), view.ID(inner))
			return nil
		}))
		_, err := s.classify(outer)
		return err
	}))
}

func TestAViewInATransactionIsOutsideIt(t *testing.T) {
	s := newShop(t)
	require.NoError(t, tm.Run(t.Context(), s.tc, "sale", func(ctx context.Context) error {
		return tm.View(ctx, s.tc, func(ctx context.Context) error {
			assert.Empty(t, tm.XID(ctx))
			assert.Positive(t, view.ID(ctx))
			return nil
		})
	}))
}

func TestNoTransactionBeginsInAView(t *testing.T) {
	s := newShop(t)
	require.NoError(t, tm.View(t.Context(), s.tc, func(ctx context.Context) error {
		for _, option := range []tm.Option{{}, tm.WithNew(), tm.WithDegradation()} {
			err := tm.Run(ctx, s.tc, "sale", func(context.Context) error { return errBusiness }, option)
			require.ErrorContains(t, err, "inside tm.View")
		}
		_, _, err := tm.Begin(tm.WithXID(ctx, "127.0.0.1:8091:1"), s.tc, "sale")
		require.ErrorContains(t, err, "inside tm.View")
		return nil
	}))
}

func TestViewRefusesWhatItCannotUse(t *testing.T) {
	unreached := func(context.Context) error { return errBusiness }
	require.ErrorContains(t, tm.View(t.Context(), nil, unreached), "the client is nil")
	require.ErrorContains(t, tm.View(t.Context(), newShop(t).tc, nil), "the function is nil")

	apache := tcfixture.Scripted(t, func(_ *protocol.Conn, m protocol.Message) {
		assert.Failf(t, "Apache's server got a request", "type %d", m.Type)
	})
	tc, err := tcclient.Dial(t.Context(), apache)
	require.NoError(t, err)
	defer tc.Close()
	err = tm.View(t.Context(), tc, unreached)
	require.ErrorIs(t, err, tclink.ErrNoViews)
	require.ErrorContains(t, err, "Apache Seata's server")
}

func TestTheLargestQueryIsAnswered(t *testing.T) {
	s := newShop(t)
	xids := make([]string, protocol.MaxViewXIDs, protocol.MaxViewXIDs+1)
	stranger := strings.Repeat("h", protocol.MaxXID-len(":1:1")) + ":1:1"
	for i := range xids {
		xids[i] = stranger
	}
	xids[len(xids)-1] = s.committed()
	require.NoError(t, tm.View(t.Context(), s.tc, func(ctx context.Context) error {
		standings, err := s.classify(ctx, xids...)
		require.NoError(t, err)
		assert.Equal(t, []tclink.Standing{tclink.Unknown, tclink.InCut}, standings[len(xids)-2:])
		_, err = s.classify(ctx, append(xids, stranger)...)
		require.ErrorIs(t, err, tclink.ErrTooLarge)
		return nil
	}))
}
