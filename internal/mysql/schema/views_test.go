package schema

import (
	"context"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
)

func TestAFailedLookAtTheViewsDoesNotRenewTheOldList(t *testing.T) {
	d := mysqltest.New(t, "CREATE TABLE t (n INT)", "CREATE FUNCTION sneak() RETURNS INT READS SQL DATA BEGIN UPDATE t SET n=0; RETURN 1; END")
	config, err := mysql.ParseDSN(d.DSN(""))
	require.NoError(t, err)
	catalog, err := NewCatalog(config)
	require.NoError(t, err)
	defer catalog.Close()
	const read = "SELECT * FROM sly"
	require.NoError(t, catalog.VetViews(t.Context(), d.Name, read))

	d.Exec("CREATE VIEW sly AS SELECT sneak() AS n")
	known, _ := catalog.views.Get(d.Name)
	known.expires = time.Now().Add(-time.Second)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	require.ErrorIs(t, catalog.VetViews(cancelled, d.Name, read), context.Canceled)
	require.ErrorIs(t, catalog.VetViews(t.Context(), d.Name, read), refusal.Err)
}
