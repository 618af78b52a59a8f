package main

import (
	"database/sql"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/coordinator"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tm"
)

// loseAStore runs each group of statements in a transaction, on a coordinator that then stops for good.
func (s *shop) loseAStore(dir string, transactions ...[]string) (xids []string) {
	lost, err := coordinator.Start(coordinator.Config{Dir: dir, Listen: "127.0.0.1:0"})
	require.NoError(s.t, err)
	defer lost.Close()
	tc, err := tcclient.Dial(s.t.Context(), lost.Addr())
	require.NoError(s.t, err)
	defer tc.Close()
	db, err := sql.Open("seata-mysql", s.DSN("seataTC="+lost.Addr()))
	require.NoError(s.t, err)
	defer db.Close()
	for _, statements := range transactions {
		ctx, _, err := tm.Begin(s.t.Context(), tc, "lost", tm.WithTimeout(time.Hour))
		require.NoError(s.t, err)
		for _, statement := range statements {
			_, err := db.ExecContext(ctx, statement)
			require.NoError(s.t, err)
		}
		xids = append(xids, tm.XID(ctx))
	}
	return xids
}

func TestAnOperatorEndsWhatALostStoreLeft(t *testing.T) {
	t.Parallel()
	s := openShop(t, "")
	xids := s.loseAStore(t.TempDir(),
		[]string{"UPDATE stock SET n = 9 WHERE sku = 7", "UPDATE stock SET n = 8 WHERE sku = 7"},
		[]string{"UPDATE stock SET n = 5 WHERE sku = 8"},
		[]string{"UPDATE stock SET n = 1 WHERE sku = 9", "INSERT INTO orders VALUES (1, 9)"})
	undone, kept, overwritten := xids[0], xids[1], xids[2]
	s.Exec("UPDATE stock SET n = 42 WHERE sku = 9", "INSERT INTO tcc_fence_log VALUES ('"+undone+"', 1, 'pay', 1, NOW(), NOW())")
	ctx, live, err := tm.Begin(t.Context(), s.tc, "live", tm.WithTimeout(time.Hour))
	require.NoError(t, err)
	s.write(ctx, "INSERT INTO orders VALUES (2, 7)")

	doctor := seataTC(t, "", "doctor", s.dsn)
	require.Error(t, doctor.err)
	for _, xid := range xids {
		assert.Contains(t, doctor.out, xid+" has undo rows, but the coordinator does not know it")
	}
	assert.Contains(t, doctor.out, undone+" has a TCC Try")
	assert.NotContains(t, doctor.out, tm.XID(ctx))

	require.ErrorContains(t, seataTC(t, "", "orphans", "rollback", s.dsn, "-y", "--xid", tm.XID(ctx)).err, "no orphan")
	require.ErrorContains(t, seataTC(t, "n\n", "orphans", "rollback", s.dsn).err, "not confirmed")
	require.NoError(t, seataTC(t, "y\n", "orphans", "keep", s.dsn, "--xid", kept).err)
	assert.Equal(t, []string{"8", "5", "42"}, s.stock())

	rollback := seataTC(t, "", "orphans", "rollback", s.dsn, "--yes")
	require.ErrorContains(t, rollback.err, "1 of 2")
	assert.Contains(t, rollback.out, overwritten+"  failed")
	assert.Equal(t, []string{"10", "5", "42"}, s.stock())
	assert.Equal(t, []string{"1", "2"}, s.Column("SELECT id FROM orders ORDER BY id"), "one that fails is left whole")

	require.NoError(t, seataTC(t, "", "orphans", "force", s.dsn, "--yes").err)
	assert.Equal(t, []string{"10", "5", "10"}, s.stock())
	assert.Equal(t, "No transaction is orphaned.\n", seataTC(t, "", "orphans", "list", s.dsn).out)
	require.NoError(t, live.Rollback(ctx))
	assert.Empty(t, s.Column("SELECT id FROM orders"))
	s.requireNothingLeft()
}

func TestServeRefusesADirectoryWithoutItsLog(t *testing.T) {
	t.Parallel()
	s, dir := openShop(t, ""), t.TempDir()
	s.loseAStore(dir, []string{"UPDATE stock SET n = 0"})
	logs, err := filepath.Glob(filepath.Join(dir, "*.log"))
	require.NoError(t, err)
	for _, log := range logs {
		require.NoError(t, os.Remove(log))
	}
	err = seataTC(t, "", "serve", "--listen=127.0.0.1:0", "--admin=off", "--data", dir).err
	require.ErrorContains(t, err, "it is damaged")
	assert.ErrorContains(t, err, "seata-tc doctor")
}

func TestOnlyANewStoreIsAnnounced(t *testing.T) {
	t.Parallel()
	var log strings.Builder
	config := coordinator.Config{Dir: t.TempDir(), Listen: "127.0.0.1:0", Logger: slog.New(slog.NewTextHandler(&log, nil))}
	for range 2 {
		c, err := coordinator.Start(config)
		require.NoError(t, err)
		require.NoError(t, c.Close())
		assert.Equal(t, 1, strings.Count(log.String(), "NEW store"))
	}
}
