package driver_test

import (
	"context"
	"database/sql"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The count travels with the after image, which may be empty, and which a session's limits may keep apart from the write.
func TestRowsAffectedOfAWriteByKey(t *testing.T) {
	for _, params := range []string{"", "interpolateParams=true", "sql_select_limit=0", "sql_big_selects=0"} {
		t.Run(params, func(t *testing.T) {
			w := newWorld(t, accounts, funds)
			db := w.open(params)
			db.SetMaxOpenConns(1)
			w.undone(func(ctx context.Context) {
				for _, c := range []struct {
					query string
					want  int64
				}{
					{withdraw, 1},
					{"UPDATE a SET m = m WHERE id = 1", 0},
					{"UPDATE a SET m = 1 WHERE id = 2 AND m = 5", 0},
					{"UPDATE a SET m = 1 WHERE id IN (2, 3, 99)", 2},
					{"INSERT INTO a (id, m) VALUES (6, 1), (7, 1)", 2},
					{"UPDATE a SET m = 1 WHERE id = 99", 0},
					{withdraw, 1},
				} {
					result, err := db.ExecContext(ctx, c.query)
					require.NoError(t, err, c.query)
					affected, err := result.RowsAffected()
					require.NoError(t, err)
					assert.Equal(t, c.want, affected, c.query)
				}
			})
		})
	}
}

func TestOnlyTheFirstUpdateOfAMissingRowRunsTwice(t *testing.T) {
	w := newWorld(t, accounts, funds)
	conn := pin(t, w.open(""))
	updates := func() (n int) {
		require.NoError(t, conn.QueryRowContext(t.Context(), "SHOW SESSION STATUS LIKE 'Com_update'").Scan(new(string), &n))
		return n
	}
	w.undone(func(ctx context.Context) {
		execAll(ctx, t, conn, withdraw)
		before := updates()
		for range 10 {
			execAll(ctx, t, conn, "UPDATE a SET m = 1 WHERE id = 99")
		}
		assert.Equal(t, 11, updates()-before)
	})
}

// Not all that a statement does to the session can be taken back: a variable, once made, cannot be removed.
func TestAnUpdateOfAMissingRowAssignsItsVariablesOnce(t *testing.T) {
	const update = "UPDATE a SET m = 1 WHERE id = 99 AND (SELECT @n := IFNULL(@n, 0) + 1)"
	w := newWorld(t, accounts, funds)
	assigned := func(ctx context.Context, db *sql.DB) (n sql.NullString) {
		conn := pin(t, db)
		execAll(ctx, t, conn, update)
		require.NoError(t, conn.QueryRowContext(ctx, "SELECT @n").Scan(&n))
		return n
	}
	w.undone(func(ctx context.Context) {
		assert.Equal(t, assigned(t.Context(), w.Plain), assigned(ctx, w.db))
	})
}

func TestAnUpdateOfAMissingRowTakesANamedLockOnce(t *testing.T) {
	w := newWorld(t, accounts, funds)
	conn := pin(t, w.db)
	w.undone(func(ctx context.Context) {
		execAll(ctx, t, conn, "UPDATE a SET m = 1 WHERE id = 99 AND GET_LOCK(DATABASE(), 0)")
	})
	execAll(t.Context(), t, conn, "DO RELEASE_LOCK(DATABASE())")
	assert.Equal(t, []string{"1"}, w.Column("SELECT IS_FREE_LOCK(DATABASE())"))
}
