package exactness

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
)

func TestALimitAmongTooManyRowsToChooseFrom(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", "CREATE TABLE d (n INT PRIMARY KEY)", "INSERT INTO d VALUES (0),(1),(2),(3),(4),(5),(6),(7),(8),(9)",
		"CREATE TABLE t (id INT PRIMARY KEY, n INT)", "INSERT INTO t VALUES (10000,1)",
		"INSERT INTO t SELECT a.n*1000+b.n*100+c.n*10+e.n, e.n%2 FROM d a, d b, d c, d e ORDER BY 1")
	const state = "SELECT CONCAT_WS(' ',COUNT(*),SUM(n),SUM(id)) FROM t"
	before := f.Column(state)
	err := tm.Run(t.Context(), f.tc.Client(), "choice", func(ctx context.Context) error {
		for _, write := range []string{"UPDATE t SET id=id+20000 ORDER BY n LIMIT 5", "DELETE FROM t ORDER BY n DESC LIMIT 5"} {
			_, err := f.db.ExecContext(ctx, write)
			require.NoError(t, err, write)
		}
		require.Equal(t, []string{"9996 4996 5"}, f.Column("SELECT CONCAT_WS(' ',COUNT(*),SUM(n),SUM(id>=20000 AND n=0)) FROM t"))
		return errAbort
	})
	require.NotErrorIs(t, err, tm.ErrRollbackFailed)
	require.Equal(t, before, f.Column(state))
}
