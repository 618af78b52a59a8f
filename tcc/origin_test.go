package tcc

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/action"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
)

// Both services have the default application name, so the coordinator cannot tell them apart.
func TestAnActionOfTheSameNameOnAnotherDatabaseFinishesNothing(t *testing.T) {
	for want, decision := range map[string]protocol.Type{"990 0 10": protocol.GlobalCommit, "1000 0 0": protocol.GlobalRollback} {
		t.Run(want, func(t *testing.T) {
			b, other := newBank(t), mysqltest.New(t)
			require.NoError(t, Migrate(t.Context(), other.Plain))
			ctx, _, err := tm.Begin(t.Context(), b.tc.Client(), "test")
			require.NoError(t, err)
			first := b.registerOn(b.dial(), b.Plain, holdSteps())
			require.NoError(t, first.Try(ctx, ten()))
			require.NoError(t, first.Close())
			stranger := b.registerOn(b.dial(), other.Plain, holdSteps())

			require.EventuallyWithT(t, func(c *assert.CollectT) {
				outcome, _, err := stranger.core.Client.End(ctx, decision, tm.XID(ctx), 0)
				require.NoError(c, err)
				assert.Contains(c, outcome.Reason, other.Name)
			}, patience, 5*time.Millisecond)
			assert.Equal(t, "990 10 0", b.balance())
			assert.Empty(t, other.Column("SELECT status FROM tcc_fence_log"))

			b.registerOn(b.dial(), b.Plain, holdSteps())
			b.awaitBalance(want)
		})
	}
}

// Apache's server, and the first release of ours, deliver such a branch.
func TestAnUnfencedActionRefusesAnotherApplicationsBranch(t *testing.T) {
	t.Parallel()
	never := func(context.Context, Branch, hold) error { t.Error("a step ran"); return nil }
	a, err := Register(tctest.Start(t).Client(), "hold", Steps[hold]{never, never, never})
	require.NoError(t, err)
	defer a.Close()
	data, err := encode(newHeader("hold", false, time.Now()), action.Origin{Application: "hotel"}, ten())
	require.NoError(t, err)
	for _, outcome := range []action.State{action.Committed, action.RolledBack} {
		err := a.finish(t.Context(), tclink.Branch{XID: someXID, ID: 1, Data: data}, outcome)
		assert.ErrorContains(t, err, `application "hotel"`)
	}
}

func TestATryThatCommittedBeforeItFailedIsStillCancelled(t *testing.T) {
	b := newBank(t)
	steps := holdSteps()
	steps.Try = func(ctx context.Context, branch Branch, h hold) error {
		require.NoError(t, holdSteps().Try(ctx, branch, h))
		require.NoError(t, branch.Tx.Commit())
		return errAbort
	}
	assert.Equal(t, errAbort, b.transact(b.register(steps), nil))
	assert.Equal(t, "1000 0 0", b.balance())
	assert.Equal(t, []string{"3"}, b.statuses())
}
