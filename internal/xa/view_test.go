package xa

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/tm"
)

func TestAViewAllowsOnlyPlainReads(t *testing.T) {
	f := newFixture(t, "CREATE PROCEDURE wipe() DELETE FROM account")
	db := f.open("multiStatements=true")
	refused := []string{
		"UPDATE account SET n = 0", "INSERT INTO account VALUES (4, 1)", "DELETE FROM account", "CALL wipe()", "TRUNCATE account",
		"SELECT n FROM account FOR UPDATE", "SELECT n FROM account LOCK IN SHARE MODE", "SELECT 1; DELETE FROM account",
		"SELECT (SELECT n FROM account WHERE id = 1 FOR UPDATE)", "SELECT some_function()",
	}
	require.NoError(t, tm.View(t.Context(), f.tc, func(ctx context.Context) error {
		tx, err := db.BeginTx(ctx, nil)
		require.NoError(t, err)
		defer tx.Rollback()
		for _, query := range refused {
			assert.ErrorIs(t, try(ctx, db, query), refusal.Err, query)
			assert.ErrorIs(t, try(t.Context(), tx, query), refusal.Err, "in a Tx of the view: %s", query)
		}
		require.ErrorIs(t, try(ctx, db, take, 1), refusal.Err, "prepared")

		var n int
		require.NoError(t, db.QueryRowContext(ctx, "SELECT n FROM account WHERE id = ?", 1).Scan(&n))
		assert.Equal(t, 100, n)
		for _, query := range []string{"SET @a = 1", "SAVEPOINT s", "SELECT SUM(n) FROM account", "SHOW TABLES"} {
			require.NoError(t, try(ctx, tx, query), query)
		}
		return tx.Commit()
	}))
	assert.Equal(t, "100 100 100", f.balances())
}
