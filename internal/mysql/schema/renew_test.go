package schema

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
)

func TestAWatchIsRenewedByAnotherConnectionsRead(t *testing.T) {
	ctx := t.Context()
	db := mysqltest.New(t, "CREATE TABLE t (id INT PRIMARY KEY, v INT)")
	g, name := openGuard(t, db), plan.Name{Schema: db.Name, Name: "t"}

	// expireAndUse uses the table after the watch has expired, and the catalog has read it at some time.
	expireAndUse := func(readAt time.Time) (*watch, error) {
		old := g.watches[use{name, true}]
		old.expires = time.Now().Add(-time.Second)
		old.answers.asked = true
		old.table.confirmed.Store(&readAt)
		_, err := g.Table(ctx, name)
		require.NoError(t, err)
		return g.watches[use{name, true}], g.Run(ctx)
	}
	_, err := g.Table(ctx, name)
	require.NoError(t, err)
	first := g.watches[use{name, true}]

	lately := time.Now()
	renewed, err := expireAndUse(lately)
	require.NoError(t, err)
	assert.Same(t, first, renewed)
	assert.Equal(t, lately.Add(watchLife), renewed.expires, "its life counts from the read")
	assert.False(t, renewed.answers.asked, "privileges are asked for again")

	replaced, err := expireAndUse(time.Now().Add(-2 * watchLife))
	require.NoError(t, err)
	assert.NotSame(t, first, replaced)

	db.Exec("ALTER TABLE t ADD w INT")
	_, err = expireAndUse(time.Now())
	assert.True(t, g.Stale(err), "a renewed tripwire must still fail: %v", err)
}
