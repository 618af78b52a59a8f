package driver_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The plain driver prepares a statement anew for each call. This driver keeps statements, and writes some
// arguments into the text, so each statement here meets arguments of every type, in a seeded order.
func TestAnArgumentMeansTheSameWhateverCameBefore(t *testing.T) {
	moment := time.Date(2024, 2, 29, 10, 20, 30, 500_000_000, time.UTC)
	values := []any{
		nil, true, 0, 7, -7, 61, 20240229, 20240229101112, int64(math.MaxInt64), uint64(7), uint64(math.MaxUint64), 1.5, 1e20,
		"", "7", "007", "7.50", "7e1", "x", "2024-02-29", "2024-02-29 10:20:30.5", "10:20:30", "9007199254740993", []byte("07"),
		moment, moment.Truncate(24 * time.Hour),
	}
	for _, column := range []struct{ definition, start string }{
		{"VARCHAR(40)", "'07'"}, {"BIGINT", "7"}, {"INT UNSIGNED", "7"}, {"DECIMAL(30,4)", "7.5"}, {"DOUBLE", "7"},
		{"DATETIME(3)", "'2024-02-29'"}, {"ENUM('7','0','x')", "'7'"}, {"JSON", "'7'"}, {"BIT(16)", "7"}, {"YEAR", "2007"},
		{"DATE", "'2024-02-29'"}, {"TIME", "'00:00:07'"},
	} {
		t.Run(column.definition, func(t *testing.T) {
			setup := []string{"CREATE TABLE v (id INT PRIMARY KEY, c " + column.definition + ", n INT)", "INSERT INTO v VALUES (1, " + column.start + ", 0)"}
			twin, w := newWorld(t, setup...), newWorld(t, setup...)
			w.db.SetMaxOpenConns(1)
			plain := twin.openPlain("")
			random := rand.New(rand.NewPCG(1, 2))
			const row = "SELECT CONCAT_WS(' ', HEX(CONCAT(c)), n) FROM v"
			ctx, global := w.begin()
			outcome := func(ctx context.Context, w *world, db execer, query string, value any) string {
				failed := exec(ctx, db, query, value) != nil
				defer w.Exec("UPDATE v SET n = 0, c = " + column.start)
				return fmt.Sprint(failed, w.Column(row))
			}
			for _, query := range []string{
				"UPDATE v SET n = 1 WHERE id = 1 AND c = ?", "UPDATE v SET c = ? WHERE id = 1", "UPDATE v SET c = c - ? WHERE id = 1",
				"UPDATE v SET n = 1 WHERE v.c < ?", "UPDATE v SET n = 1 WHERE c <> ?", "UPDATE v SET n = 1 WHERE (id, c) NOT IN ((1, ?))",
				"REPLACE INTO v VALUES (1, ?, 1)",
			} {
				for _, i := range random.Perm(len(values)) {
					assert.Equal(t, outcome(t.Context(), twin, plain, query, values[i]), outcome(ctx, w, w.db, query, values[i]), "%s with %T %[2]v", query, values[i])
				}
			}
			w.end(global, true)
		})
	}
}

func TestAnArgumentMeansWhatItsColumnIsNow(t *testing.T) {
	const widen, respell = "ALTER TABLE t MODIFY v DECIMAL(9,2)", "ALTER TABLE r MODIFY code VARCHAR(9); INSERT INTO r VALUES (2,'007')"
	for name, c := range map[string]struct{ statement, argument, ddl, want string }{
		"a string":        {"UPDATE t SET v=? WHERE id=1", "00501", "ALTER TABLE t MODIFY v VARCHAR(9)", "00501"},
		"a decimal":       {"UPDATE t SET v=? WHERE id>0", "1.25", widen, "1.25"},
		"a new row":       {"REPLACE INTO t VALUES (1,?)", "1.25", widen, "1.25"},
		"in a subquery":   {"UPDATE t SET v=(SELECT MIN(id) FROM r WHERE code=?) WHERE id=1", "007", respell, "2"},
		"in a join":       {"UPDATE t JOIN r ON r.code=? SET t.v=r.id", "007", respell, "2"},
		"in a query":      {"REPLACE INTO t SELECT 1, MIN(id) FROM r WHERE code=?", "007", respell, "2"},
		"behind the view": {"UPDATE t SET v=(SELECT MIN(id) FROM shown WHERE code=?) WHERE id=1", "007", respell, "2"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, "CREATE TABLE t (id INT PRIMARY KEY, v INT)", "INSERT INTO t VALUES (1,0)",
				"CREATE TABLE r (id INT PRIMARY KEY, code INT)", "INSERT INTO r VALUES (1,7)", "CREATE VIEW shown AS SELECT * FROM r")
			conn := pin(t, w.db)
			write := func(ctx context.Context) error { return exec(ctx, conn, c.statement, c.argument) }
			require.NoError(t, w.run(write))
			w.Exec(strings.Split(c.ddl, "; ")...)
			require.NoError(t, w.run(write))
			assert.Equal(t, []string{c.want}, w.Column("SELECT v FROM t"))
		})
	}
}
