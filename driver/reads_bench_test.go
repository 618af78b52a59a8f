package driver_test

import (
	"context"
	"database/sql"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

const (
	benchRows = 1_000_000
	byKey     = "SELECT m FROM a WHERE id = ?"
)

// rowsRead returns how many rows the server's handlers have read for a connection, temporary tables included.
func rowsRead(t testing.TB, conn *sql.Conn) (n int) {
	rows, err := conn.QueryContext(t.Context(), "SHOW SESSION STATUS LIKE 'Handler_read%'")
	require.NoError(t, err)
	defer rows.Close()
	for rows.Next() {
		var count int
		require.NoError(t, rows.Scan(new(string), &count))
		n += count
	}
	require.NoError(t, rows.Err())
	return n
}

// mostRowsRead returns the most that a query reads for any of the first keys.
func mostRowsRead(b *testing.B, db *sql.DB, query string, keys int) (most int) {
	conn, err := db.Conn(b.Context())
	require.NoError(b, err)
	defer conn.Close()
	for key := range keys {
		before := rowsRead(b, conn)
		require.NoError(b, conn.QueryRowContext(b.Context(), query, key).Scan(new(int)))
		most = max(most, rowsRead(b, conn)-before)
	}
	return most
}

// BenchmarkReads reports committed reads as ratios to plain ones. The two take turns, so that the machine's drift cancels.
func BenchmarkReads(b *testing.B) {
	database := mysqltest.New(b, "CREATE TABLE a (id INT PRIMARY KEY, parent INT, m INT NOT NULL, KEY (parent))",
		"CREATE TABLE d (n INT PRIMARY KEY)", "INSERT INTO d VALUES (0),(1),(2),(3),(4),(5),(6),(7),(8),(9)",
		"INSERT INTO a SELECT id, id, 0 FROM (SELECT a.n+10*b.n+100*c.n+1000*d.n+10000*e.n+100000*f.n id FROM d a, d b, d c, d, d e, d f) ids ORDER BY id",
		"ANALYZE TABLE a")
	require.NoError(b, undo.Migrate(b.Context(), database.Plain))
	coordinator := tctest.Start(b)
	open := func(params string) *sql.DB {
		db, err := sql.Open("seata-mysql", database.DSN("seataTC="+coordinator.Addr()+"&"+params))
		require.NoError(b, err)
		db.SetMaxIdleConns(16)
		b.Cleanup(func() { assert.NoError(b, db.Close()) })
		return db
	}
	writer, committed := open(""), open(committedReads)

	compare := func(query string, keys int) func(*testing.B) {
		return func(b *testing.B) {
			var spent [2]time.Duration
			for b.Loop() {
				for i, db := range []*sql.DB{database.Plain, committed} {
					start := time.Now()
					require.NoError(b, db.QueryRow(query, rand.IntN(keys)).Scan(new(int)))
					spent[i] += time.Since(start)
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(spent[1].Microseconds())/float64(b.N), "µs/read")
			b.ReportMetric(float64(spent[1])/float64(spent[0]), "×plain")
		}
	}
	var commits atomic.Int64
	startWriters := func(b *testing.B) {
		var writers sync.WaitGroup
		b.Cleanup(writers.Wait)
		for range 16 {
			writers.Go(func() {
				for b.Context().Err() == nil {
					assert.NoError(b, tm.Run(context.WithoutCancel(b.Context()), coordinator.Client(), "write", func(ctx context.Context) error {
						return exec(ctx, writer, "UPDATE a SET m = m + 1 WHERE id = ?", rand.IntN(benchRows))
					}))
					commits.Add(1)
				}
			})
		}
	}

	b.Run("nothing undecided", compare(byKey, benchRows))
	ctx, global, err := tm.Begin(b.Context(), coordinator.Client(), "undecided")
	require.NoError(b, err)
	require.NoError(b, exec(ctx, writer, "UPDATE a SET m = 1 WHERE id < 100"))
	withoutScan := func(query string) func(*testing.B) {
		return func(b *testing.B) {
			compare(query, 100)(b)
			rows := mostRowsRead(b, committed, query, 100)
			b.ReportMetric(float64(rows), "rows/read")
			require.Less(b, rows, benchRows/100, "the read has scanned the table")
		}
	}
	b.Run("one of 100 undecided rows", withoutScan(byKey))
	b.Run("a join on them", withoutScan("SELECT child.m FROM a JOIN a child ON child.parent = a.id WHERE a.id = ?"))
	require.NoError(b, global.Rollback(b.Context()))

	b.Run("beside 16 writers", func(b *testing.B) {
		startWriters(b)
		compare(byKey, benchRows)(b)
	})
	b.Run("writers beside a view", func(b *testing.B) {
		startWriters(b)
		var without, with int64
		turn := func(count *int64) {
			before := commits.Load()
			time.Sleep(time.Second)
			*count += commits.Load() - before
		}
		for b.Loop() {
			turn(&without)
			require.NoError(b, tm.View(b.Context(), coordinator.Client(), func(context.Context) error {
				turn(&with)
				return nil
			}))
			turn(&with) // in which the clean-up catches up
			turn(&without)
		}
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(float64(with)/float64(without), "×rate")
	})
}
