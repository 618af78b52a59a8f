package undolog_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/dsn"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/undo"
)

// ignorant is a coordinator of either make that knows no transaction.
type ignorant struct {
	foreign
	ours bool
}

func (c ignorant) Extended() bool { return c.ours }
func (ignorant) Status(context.Context, string) (protocol.GlobalStatus, error) {
	return protocol.GlobalFinished, nil
}

func TestUnknownTransactionsAreSweptOnlyBesideApachesServer(t *testing.T) {
	d := mysqltest.New(t)
	require.NoError(t, undo.Migrate(t.Context(), d.Plain))
	d.Exec(`INSERT INTO undo_log VALUES
		(1, 'old:1:1', 'serializer=seatamysql&compressorType=NONE', '', 0, '2020-01-01', '2020-01-01'),
		(2, 'stuck:1:2', 'serializer=seatamysql&compressorType=NONE&stuck=1', '', 0, '2020-01-01', '2020-01-01'),
		(3, 'java:1:3', 'serializer=jackson', '', 0, '2020-01-01', '2020-01-01'),
		(4, 'young:1:4', 'serializer=seatamysql&compressorType=NONE', '', 0, UTC_TIMESTAMP() - INTERVAL 1 MINUTE, '2020-01-01')`)
	settings, err := dsn.Parse(d.DSN(""))
	require.NoError(t, err)
	catalog, err := schema.NewCatalog(settings.MySQL)
	require.NoError(t, err)
	defer catalog.Close()
	pool, err := sqlconn.NewPool(settings.MySQL, 1, catalog.Guard)
	require.NoError(t, err)
	defer pool.Close()
	left := func(coordinator ignorant) []string {
		worker := undolog.NewWorker(pool, d.Name, coordinator, 0, nil)
		defer worker.Drain()
		require.NoError(t, worker.Sweep(t.Context(), time.Hour))
		return d.Column("SELECT branch_id FROM undo_log ORDER BY 1")
	}
	assert.Equal(t, []string{"1", "2", "3", "4"}, left(ignorant{ours: true}))
	assert.Equal(t, []string{"2", "3", "4"}, left(ignorant{}))
}
