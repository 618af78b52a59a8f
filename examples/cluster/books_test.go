package main

import (
	"context"
	"io"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/examples/internal/shop"
	"github.com/seatamysql/seatamysql/examples/internal/stage"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
)

// `make demo-cluster` is the test of the rest. This shows that it can fail.
func TestTheBooksShowHalfAPurchase(t *testing.T) {
	name := mysqltest.New(t).Name
	err := stage.Run(t.Context(), os.Getenv(mysqltest.ServerVariable), name, io.Discard, func(ctx context.Context, s *stage.Stage) error {
		m, err := openMarket(ctx, s, s.Coordinator)
		require.NoError(t, err)
		defer m.close()
		check := func() error {
			b, err := m.books(ctx, receipts{committed: 1, teapots: 2})
			require.NoError(t, err)
			return b.check(s.Printf)
		}
		require.NoError(t, m.buy(ctx, shop.Teapots(2)))
		require.NoError(t, check())
		require.NoError(t, shop.TakeStock(ctx, m.dbs["stock"], shop.Teapots(1)))
		return check()
	})
	require.EqualError(t, err, "the books do not balance: teapots gone from stock: 3, and not 2")
}
