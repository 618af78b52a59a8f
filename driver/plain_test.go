package driver_test

import (
	"context"
	"database/sql"
	sqldriver "database/sql/driver"
	"io"
	"math"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/tcclient"
)

func TestWithoutAnXIDNeitherCoordinatorNorParserIsNeeded(t *testing.T) {
	w := newWorld(t)
	ctx, _ := w.begin()
	require.NoError(t, w.server.Close())
	db, err := sql.Open("seata-mysql", w.dsn(""))
	require.NoError(t, err)
	defer db.Close()
	execAll(t.Context(), t, db, withdraw, "CREATE TABLE keyless (n BIGINT UNSIGNED) ENGINE = MyISAM", "HANDLER a OPEN", "HANDLER a CLOSE")
	require.NoError(t, exec(t.Context(), db, "INSERT INTO keyless VALUES (?)", uint64(math.MaxUint64)))
	require.NoError(t, inTx(t.Context(), db, withdraw))
	assert.Equal(t, []string{"18446744073709551615"}, w.Column("SELECT n FROM keyless"))

	require.ErrorIs(t, exec(ctx, db, withdraw), tcclient.ErrUnreachable)
	assert.Equal(t, "800", w.balance(1))
	assert.Equal(t, "0", w.undoRows())
}

func TestAllOfThePlainDriversInterfacesAreForwarded(t *testing.T) {
	w := newWorld(t)
	assert.Implements(t, (*sqldriver.DriverContext)(nil), w.db.Driver())
	assert.Implements(t, (*io.Closer)(nil), new(driver.Connector))
	ctx, global := w.begin()
	require.NoError(t, pin(t, w.open("multiStatements=true")).Raw(func(raw any) error {
		require.Implements(t, (*sqlconn.Inner)(nil), raw)
		conn := raw.(sqlconn.Inner)
		stmt, err := conn.Prepare(withdraw)
		require.NoError(t, err)
		assert.Implements(t, (*sqlconn.Stmt)(nil), stmt)
		for _, ctx := range []context.Context{t.Context(), ctx} {
			result, err := conn.ExecContext(ctx, withdraw+"; UPDATE a SET m = m + 1 WHERE id > 2", nil)
			require.NoError(t, err)
			assert.Equal(t, []int64{1, 3}, result.(mysql.Result).AllRowsAffected())
		}
		return stmt.Close()
	}))
	w.end(global, false)
	assert.Equal(t, []string{"900", "1001"}, []string{w.balance(1), w.balance(3)})
}

func TestAConnectionFromOpenStandsAlone(t *testing.T) {
	w := newWorld(t)
	conn, err := w.db.Driver().Open(w.dsn(""))
	require.NoError(t, err)
	w.undone(func(ctx context.Context) {
		_, err := conn.(sqldriver.ExecerContext).ExecContext(ctx, withdraw, nil)
		require.NoError(t, err)
		assert.Equal(t, "900", w.balance(1))
	})
	require.NoError(t, conn.Close())
	w.await("only the starter to stay connected", func() bool { return w.stats().Connections == 1 })
}

func TestALockingReadHasThePlainDriversColumnsAndValues(t *testing.T) {
	w := newWorld(t, "CREATE TABLE v (id INT PRIMARY KEY, d DECIMAL(8,3) NOT NULL, at DATETIME(3), f FLOAT, b BLOB)",
		"INSERT INTO v VALUES (1, 1.5, '2024-01-02 03:04:05.678', 0.1, NULL)")
	read := func(ctx context.Context, db *sql.DB) (types []*sql.ColumnType, values [5]any) {
		rows, err := db.QueryContext(ctx, "SELECT * FROM v WHERE id = ? FOR UPDATE", 1)
		require.NoError(t, err)
		defer rows.Close()
		types, err = rows.ColumnTypes()
		require.NoError(t, err)
		require.True(t, rows.Next())
		require.NoError(t, rows.Scan(&values[0], &values[1], &values[2], &values[3], &values[4]))
		require.NoError(t, rows.Err())
		return types, values
	}
	for _, params := range []string{"parseTime=true", "interpolateParams=true&columnsWithAlias=true"} {
		db := w.open(params)
		wantTypes, wantValues := read(t.Context(), db)
		types, values := read(lock.Require(t.Context()), db)
		assert.Equal(t, wantTypes, types, params)
		assert.Equal(t, wantValues, values, params)
	}
}

func TestStackedStatementsStayAnErrorUnlessTheDSNAllowsThem(t *testing.T) {
	w := newWorld(t)
	for _, params := range []string{"", "interpolateParams=true"} {
		db := w.open(params)
		w.undone(func(global context.Context) {
			for _, ctx := range []context.Context{t.Context(), global} {
				for _, query := range []string{
					"SELECT 1; DELETE FROM a", withdraw + "; DELETE FROM a", "SELECT ';' /* ; */;\nDELETE FROM a -- ;", "DO 1;/*! DELETE FROM a */",
				} {
					assert.EqualValues(t, 1064, serverError(t, exec(ctx, db, query)), query)
					assert.EqualValues(t, 1064, serverError(t, drain(db.QueryContext(ctx, query))), query)
				}
				assert.EqualValues(t, 1064, serverError(t, exec(ctx, db, "SELECT ?; DELETE FROM a", 1)))
				execAll(ctx, t, db, "SELECT 'a;b';", "SELECT 1 -- ; DELETE FROM a")
				require.NoError(t, exec(ctx, db, "SELECT ?", "é'; DELETE FROM a; --"))
			}
		})
	}
}

func TestABadDSNOrConnectorIsAnError(t *testing.T) {
	_, err := sql.Open("seata-mysql", "app:hunter2@tcp(127.0.0.1:3306)/shop?seataTimeout=1s")
	require.ErrorContains(t, err, "seataTimeout")
	assert.NotContains(t, err.Error(), "hunter2")
	_, err = driver.NewConnector("/shop?seataTC=nowhere")
	require.ErrorContains(t, err, "nowhere")
	_, err = new(driver.Connector).Connect(t.Context())
	require.ErrorContains(t, err, "NewConnector")
}

func TestAReadOnlyTxStaysReadOnly(t *testing.T) {
	w := newWorld(t)
	w.undone(func(ctx context.Context) {
		ctx = lock.WithTimeout(ctx, time.Second)
		tx, err := w.db.BeginTx(ctx, &sql.TxOptions{ReadOnly: true})
		require.NoError(t, err)
		assert.EqualValues(t, 1792, serverError(t, exec(ctx, tx, withdraw)))
		require.NoError(t, tx.Commit())
	})
}
