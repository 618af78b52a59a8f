package driver_test

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
)

func TestPreparedStatementsAreSharedWithOtherClients(t *testing.T) {
	const tables, limit = 24, 40
	var setup []string
	for i := range tables {
		setup = append(setup, fmt.Sprintf("CREATE TABLE t%d (id INT PRIMARY KEY, s CHAR(9))", i))
	}
	w := worldOn(t, mysqltest.OwnServer(t, mysqltest.Options{}).New(t, setup...))
	inUse := func() int {
		var name, count string
		require.NoError(t, w.Plain.QueryRowContext(t.Context(), "SHOW GLOBAL STATUS LIKE 'Prepared_stmt_count'").Scan(&name, &count))
		n, err := strconv.Atoi(count)
		require.NoError(t, err)
		return n
	}
	insertAll := func(ctx context.Context, db execer) {
		for i := range tables {
			require.NoError(t, exec(ctx, db, fmt.Sprintf("INSERT INTO t%d VALUES (?, ?)", i), 1, "x"))
		}
	}
	setLimit := func(n int) { w.Exec("SET GLOBAL max_prepared_stmt_count = " + strconv.Itoa(n)) }

	t.Log("The driver keeps some, and leaves half of the limit to others.")
	setLimit(limit)
	conn := pin(t, w.db)
	w.undone(func(ctx context.Context) {
		insertAll(ctx, conn)
		assert.Positive(t, inUse())
		assert.LessOrEqual(t, inUse(), limit/2)
	})

	t.Log("When none is left, a connection gives up its own.")
	w.undone(func(ctx context.Context) {
		setLimit(inUse())
		insertAll(ctx, conn)
		setLimit(limit)
	})

	t.Log("With interpolateParams it needs none, like the plain driver.")
	before := w.Snapshot()
	setLimit(0)
	db := w.open("interpolateParams=true")
	ctx, global := w.begin()
	insertAll(ctx, db)
	for _, ctx := range []context.Context{t.Context(), ctx} {
		assert.True(t, strings.HasPrefix(answer(ctx, db, `UPDATE t0 SET s = 'it\'s; so' WHERE id = 2; -- none`), "0 rows"))
		require.Error(t, exec(ctx, db, `SELECT 'it\'s'; DROP TABLE t1`))
	}
	w.end(global, false)
	setLimit(limit)
	assert.Equal(t, before, w.Snapshot())
}
