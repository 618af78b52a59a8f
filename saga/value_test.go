package saga_test

import (
	"context"
	"encoding/json"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/saga"
	"github.com/seatamysql/seatamysql/tctest"
)

type chain struct{ Next *chain }

func chainOf(length int) (c *chain) {
	for range length {
		c = &chain{c}
	}
	return c
}

type private struct{ id int }

func TestAValueThatUndoWouldNotGetBackIsRefused(t *testing.T) {
	h := newHotel(t)
	for _, c := range []struct {
		value any
		want  string
	}{
		{chainOf(10_000), "nested too deeply"},
		{chainOf(10_001), "nested too deeply"},
		{"\x11\xee\x8f", "use []byte"},
		{map[string]any{"id": []string{"\xff"}}, "use []byte"},
		{private{7}, "no exported field"},
		{&private{7}, "no exported field"},
	} {
		step := register(t, h.tc, "book", saga.Steps[any]{
			Do: func(ctx context.Context, b saga.Branch, _ any) error {
				require.NoError(t, book(ctx, b, "ann"))
				return b.SetResult(ctx, c.value)
			},
			Undo: func(context.Context, saga.Branch, any) error { t.Error("there is nothing to undo"); return nil },
		}, saga.WithFence(h.Plain))
		ctx, global := begin(t, h.tc)
		assert.ErrorContains(t, step.Do(ctx, c.value), c.want, "as the parameters")
		assert.ErrorContains(t, step.Do(ctx, nil), c.want, "as the result")
		h.requireGuests()
		require.NoError(t, global.Rollback(ctx))
	}
}

func TestOddValuesReachUndo(t *testing.T) {
	t.Parallel()
	tc := tctest.Start(t).Client()
	for _, value := range []any{
		nil, (*private)(nil), private{}, struct{}{}, chainOf(9_999), time.Unix(1, 1).UTC(),
		"\uFFFD", `\ufffd`, "\x00<>\u2028", []byte("\xff"), json.RawMessage(`"\ufffd"`),
	} {
		undone := make(chan json.RawMessage, 1)
		step := register(t, tc, "charge", saga.Steps[any]{
			Do: func(ctx context.Context, b saga.Branch, _ any) error { return b.SetResult(ctx, value) },
			Undo: func(_ context.Context, b saga.Branch, _ any) error {
				var result json.RawMessage
				_, err := b.Result(&result)
				undone <- result
				return err
			},
		})
		ctx, global := begin(t, tc)
		require.NoError(t, step.Do(ctx, value))
		require.NoError(t, global.Rollback(ctx))
		want, err := json.Marshal(value)
		require.NoError(t, err)
		assert.Equal(t, json.RawMessage(want), <-undone)
	}
}
