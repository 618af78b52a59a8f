package exactness

import (
	"database/sql"
	"errors"
	"flag"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tctest"
)

const sequencesPerSchema = 50

var (
	sequences = flag.Int("sequences", 400, "how many statement sequences TestSequences draws")
	firstSeed = flag.Int("seed", 1, "the seed of the first schema; each later one has the next")
)

// census counts what became of the drawn statements.
type census struct{ sequences, compared, statements, failed, refused atomic.Int64 }

func TestSequences(t *testing.T) {
	tc, mariaDB := tctest.Start(t), mysqltest.New(t).IsMariaDB()
	require.NoError(t, flag.Set("rapid.checks", strconv.Itoa(sequencesPerSchema)))
	require.NoError(t, flag.Set("rapid.nofailfile", "true")) // the subtest's name holds the seed
	require.NoError(t, flag.Set("rapid.seed", "1"))
	var total census
	t.Cleanup(func() {
		statements := total.statements.Load()
		t.Logf("%d sequences, %d compared with the plain driver; %d statements, %d rejected by the server, %d refused",
			total.sequences.Load(), total.compared.Load(), statements, total.failed.Load(), total.refused.Load())
		require.Less(t, total.failed.Load(), statements/2, "too few of the drawn statements run")
		require.LessOrEqual(t, total.refused.Load(), statements/25, "refusals must be rare")
	})
	for seed := *firstSeed; seed < *firstSeed+*sequences/sequencesPerSchema; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			w := rapid.Custom(func(t *rapid.T) *world { return drawWorld(dice{t, uint64(seed)}, mariaDB) }).Example(seed)
			w.explore(t, uint64(seed), tc, &total)
		})
	}
}

func (w *world) explore(t *testing.T, seed uint64, tc *tctest.Coordinator, total *census) {
	pair := newTwins(t, tc, []string{w.tables[0].create, w.tables[1].create})
	pair.connect(t, w.params, w.session)
	var loaders []*sql.DB
	for _, s := range []side{pair.plain, pair.managed} {
		db, err := sql.Open("mysql", s.DSN("multiStatements=true&sql_mode=''"))
		require.NoError(t, err)
		defer db.Close()
		loaders = append(loaders, db)
	}
	floor := 0
	rapid.Check(t, func(t *rapid.T) {
		floor += 1000
		rows, seq := w.drawRows(dice{t, seed}, floor), w.drawSequence(dice{t, seed}, floor)
		t.Logf("seed %d\n%s;\n%s;\n%s\n%s;\n%s;\n-- tx %t, prepare %t", seed, w.tables[0].create, w.tables[1].create, w.params, strings.Join(w.session, ";"), rows, seq.tx, seq.prepare)
		for _, st := range seq.steps {
			t.Logf("step: %v", st)
		}
		for _, db := range loaders {
			_, err := db.Exec(rows)
			require.NoError(t, err)
		}
		for _, err := range pair.check(t, seq) {
			total.statements.Add(1)
			if errors.Is(err, driver.ErrUnsupported) {
				total.refused.Add(1)
				// Only a whole-table comparison could find these rows, and it needs gap locks.
				require.ErrorContains(t, err, "use REPEATABLE READ")
				require.Contains(t, strings.Join(w.session, ";"), "READ COMMITTED", "%v", err)
			} else if err != nil {
				total.failed.Add(1)
			}
		}
		if total.sequences.Add(1); !seq.volatile {
			total.compared.Add(1)
		}
	})
}
