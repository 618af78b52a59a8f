package datalayers

import (
	"context"
	"database/sql"
	"errors"
	"testing"

	"github.com/golang-migrate/migrate/v4"
	migratemysql "github.com/golang-migrate/migrate/v4/database/mysql"
	"github.com/golang-migrate/migrate/v4/source/iofs"
	"github.com/pressly/goose/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/migrations"
	"github.com/seatamysql/seatamysql/tcc"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
)

func TestGoose(t *testing.T) {
	checkMigrated(t, func(db *sql.DB) error {
		provider, err := goose.NewProvider(goose.DialectMySQL, db, migrations.FS, goose.WithTableName("seata_migrations"))
		if err != nil {
			return err
		}
		return second(provider.Up(t.Context()))
	})
}

func TestGolangMigrate(t *testing.T) {
	checkMigrated(t, func(db *sql.DB) error {
		source, err := iofs.New(migrations.FS, ".")
		require.NoError(t, err)
		target, err := migratemysql.WithInstance(db, &migratemysql.Config{MigrationsTable: "seata_migrations"})
		require.NoError(t, err)
		m, err := migrate.NewWithInstance("iofs", source, "mysql", target)
		require.NoError(t, err)
		defer m.Close()
		if err := m.Up(); !errors.Is(err, migrate.ErrNoChange) {
			return err
		}
		return nil
	})
}

// checkMigrated migrates twice, and then rolls an AT and a TCC branch back on the new tables.
func checkMigrated(t *testing.T, up func(*sql.DB) error) {
	t.Parallel()
	d, tc := newShop(t), tctest.Start(t)
	for range 2 {
		require.NoError(t, up(open(t, "mysql", d.DSN(""))))
	}
	assert.NotEmpty(t, d.Column("SELECT 1 FROM seata_migrations"))

	db := open(t, "seata-mysql", d.DSN("seataTC="+tc.Addr()))
	nothing := func(context.Context, tcc.Branch, struct{}) error { return nil }
	action, err := tcc.Register(tc.Client(), "pay", tcc.Steps[struct{}]{Try: nothing, Confirm: nothing, Cancel: nothing}, tcc.WithFence(db))
	require.NoError(t, err)
	defer action.Close()
	require.Equal(t, errAbort, tm.Run(t.Context(), tc.Client(), "test", func(ctx context.Context) error {
		require.NoError(t, second(db.ExecContext(ctx, "DELETE FROM orders")))
		require.NoError(t, action.Try(ctx, struct{}{}))
		assert.Len(t, d.Column("SELECT xid FROM undo_log WHERE log_status < 2"), 1)
		return errAbort
	}))
	assert.Len(t, d.Column("SELECT id FROM orders"), 3)
	assert.Equal(t, []string{"3"}, d.Column("SELECT status FROM tcc_fence_log"))
}
