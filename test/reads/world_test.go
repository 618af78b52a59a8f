package reads

import (
	"database/sql"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/undo"
)

// world is what a seed's sequences have in common: a schema in two databases, and the settings of the connections.
type world struct {
	t      *testing.T
	seed   int
	census *census
	tables []*table
	params string
	tc     *tcclient.Client

	at, java, committed *sql.DB // through our driver
	mariaDB             bool
	plain, twin         *sql.DB // through the plain one
}

func newWorld(t *testing.T, seed int, census *census) *world {
	d, coordinator := newDice(seed, 0), tctest.Start(t)
	database, twin := mysqltest.New(t), mysqltest.New(t)
	w := &world{t: t, seed: seed, census: census, mariaDB: database.IsMariaDB(), tables: drawTables(d, database.IsMariaDB()), params: drawParams(d), tc: coordinator.Client()}
	for _, table := range w.tables {
		database.Exec(table.create())
		twin.Exec(table.create())
	}
	require.NoError(t, undo.Migrate(t.Context(), database.Plain))
	ours := database.DSN(w.params + "&seataLockWait=0s&seataTC=" + coordinator.Addr() + pick(d, "", "", "&seataBatch=false"))
	w.at = w.open("seata-mysql", ours)
	w.java = w.open("seata-mysql", ours+"&seataUndoFormat=jackson")
	w.committed = w.open("seata-mysql", ours+"&seataReads=committed")
	w.plain = w.open("mysql", database.DSN(w.params+"&multiStatements=true"))
	w.twin = w.open("mysql", twin.DSN(w.params+"&multiStatements=true"))
	return w
}

func drawParams(d dice) string {
	params := []string{"time_zone=" + pick(d, "%27%2B00%3A00%27", "%27-09%3A30%27")}
	for _, param := range []string{"interpolateParams=true", "parseTime=true", "sql_mode=%27STRICT_ALL_TABLES,ANSI_QUOTES%27"} {
		if d.oneIn(3) {
			params = append(params, param)
		}
	}
	return strings.Join(params, "&")
}

func (w *world) open(driverName, dsn string) *sql.DB {
	db, err := sql.Open(driverName, dsn)
	require.NoError(w.t, err)
	w.t.Cleanup(func() { assert.NoError(w.t, db.Close()) })
	return db
}
