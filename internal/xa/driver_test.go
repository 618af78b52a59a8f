package xa_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	_ "github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
)

// Wrappers that predate connectors open each connection through the driver.
func TestConnectionFromTheDriverServesPhaseTwo(t *testing.T) {
	t.Parallel()
	d, tc := mysqltest.New(t, "CREATE TABLE sale (id INT)"), tctest.Start(t)
	db, err := sql.Open("seata-mysql", "")
	require.NoError(t, err)
	defer db.Close()
	conn, err := db.Driver().Open(d.DSN("seataMode=xa&seataTC=" + tc.Addr()))
	require.NoError(t, err)
	for _, result := range []error{errors.New("abort"), nil} {
		require.Equal(t, result, tm.Run(t.Context(), tc.Client(), "test", func(ctx context.Context) error {
			_, err := conn.(driver.ExecerContext).ExecContext(ctx, "INSERT INTO sale VALUES (1)", nil)
			require.NoError(t, err)
			assert.Empty(t, d.Column("SELECT id FROM sale"))
			return result
		}))
	}
	require.NoError(t, conn.Close())
	assert.Equal(t, []string{"1"}, d.Column("SELECT id FROM sale"))
}
