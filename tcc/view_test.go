package tcc

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/tm"
)

func TestTryIsRefusedInAView(t *testing.T) {
	b := newBank(t)
	tc := b.dial()
	action := b.register(holdSteps())
	err := tm.Run(t.Context(), tc, "test", func(global context.Context) error {
		return tm.View(global, tc, func(ctx context.Context) error {
			return action.Try(tm.WithXID(ctx, tm.XID(global)), hold{})
		})
	})
	require.ErrorContains(t, err, "tm.View")
	assert.Empty(t, b.statuses())
}
