package exactness

import (
	"context"
	"flag"
	"fmt"
	"runtime"
	"runtime/metrics"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
)

var large = flag.Int("rows", 2_000, "how many rows the statements of TestLargeStatements change")

// numbers returns a query for the column n, from 0 to below count, which is at most a million.
func numbers(count int) string {
	const digits = "(SELECT 0 d UNION SELECT 1 UNION SELECT 2 UNION SELECT 3 UNION SELECT 4 UNION SELECT 5 UNION SELECT 6 UNION SELECT 7 UNION SELECT 8 UNION SELECT 9)"
	sum, from := "0", "(SELECT 1) one"
	for place := 1; place < count; place *= 10 {
		sum, from = fmt.Sprintf("%s+%d*p%[2]d.d", sum, place), fmt.Sprintf("%s,%s p%d", from, digits, place)
	}
	return fmt.Sprintf("(SELECT * FROM (SELECT %s n FROM %s) every WHERE n<%d) numbers", sum, from, count)
}

func stock(rows int) []string {
	return []string{
		"CREATE TABLE stock (id INT AUTO_INCREMENT PRIMARY KEY, n INT, label VARCHAR(32))",
		"INSERT INTO stock SELECT n+1, n, LEFT(SHA2(n,256),32) FROM " + numbers(rows) + " ORDER BY n",
	}
}

func (f *fixture) checksum(table string) []string {
	return f.Column("SELECT CONCAT(COUNT(*),'/',SUM(CRC32(CONCAT_WS('/',id,n,label)))) FROM " + table)
}

func TestLargeStatements(t *testing.T) {
	t.Parallel()
	f := newFixture(t, tctest.Start(t), "", append(stock(*large),
		"CREATE TABLE dated (id INT, n INT, label DATETIME, PRIMARY KEY (id,label), FOREIGN KEY (id) REFERENCES stock (id) ON DELETE CASCADE ON UPDATE CASCADE)",
		"INSERT INTO dated SELECT id, n, '2020-01-01'+INTERVAL n MINUTE FROM stock")...)
	before := [][]string{f.checksum("stock"), f.checksum("dated")}
	for _, statement := range []string{
		"UPDATE dated SET n=n+1",
		"UPDATE stock JOIN dated USING (id) SET stock.n=dated.n+1",
		"DELETE FROM stock",
		"INSERT INTO stock (n) SELECT n FROM dated",
		"INSERT INTO stock (id) SELECT id FROM dated d ON DUPLICATE KEY UPDATE label='met'",
		"REPLACE INTO dated SELECT id, 0, label FROM dated",
		"UPDATE dated SET label=label+INTERVAL 1 SECOND",
	} {
		t.Run(statement, func(t *testing.T) {
			require.NoError(t, f.undone([]string{statement}))
			require.Equal(t, before, [][]string{f.checksum("stock"), f.checksum("dated")})
		})
	}
}

func TestBranchOf100000Rows(t *testing.T) {
	t.Parallel()
	f := newFixture(t, tctest.Start(t), "", stock(100_000)...)
	before := f.checksum("stock")
	require.NoError(t, f.undone([]string{"DELETE FROM stock"}))
	require.Equal(t, before, f.checksum("stock"))

	err := f.undone([]string{"INSERT INTO stock (id) SELECT -id-d FROM stock, (SELECT 0 d UNION SELECT 100000 UNION SELECT 200000) thrice"})
	require.ErrorIs(t, err, driver.ErrUnsupported)
	require.ErrorContains(t, err, "at most 250000 rows")
	require.Equal(t, before, f.checksum("stock"))
}

func TestImagesAboveTheByteLimit(t *testing.T) {
	t.Parallel()
	const each = 4 << 20
	f := newFixture(t, tctest.Start(t), "", "CREATE TABLE wide (id INT PRIMARY KEY, n INT, label LONGBLOB AS (REPEAT('x',"+strconv.Itoa(each)+")) VIRTUAL)",
		"INSERT INTO wide (id) SELECT n FROM "+numbers(rowimage.MaxBytes/each+1))
	err := f.undone([]string{"DELETE FROM wide"})
	require.ErrorIs(t, err, driver.ErrUnsupported)
	require.ErrorContains(t, err, "256 MiB")
	require.Equal(t, []string{"65"}, f.Column("SELECT COUNT(*) FROM wide"))
}

func TestRecordAndValueAboveThePacketLimit(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "maxAllowedPacket=65536",
		"CREATE TABLE file (id INT PRIMARY KEY, body LONGBLOB, words LONGTEXT, doc JSON)", "SET group_concat_max_len=1000000",
		"INSERT INTO file SELECT n%2, GROUP_CONCAT(UNHEX(SHA2(n,512))), GROUP_CONCAT(SHA2(n,224),'é'), JSON_ARRAY(GROUP_CONCAT(SHA2(n,256)),1.50) FROM "+numbers(4000)+" GROUP BY 1")
	before := f.Snapshot()
	err := tm.Run(t.Context(), f.tc.Client(), "packets", func(ctx context.Context) error {
		for _, statement := range []string{"UPDATE file SET body=REVERSE(body), words='', doc=NULL WHERE id=0", "DELETE FROM file"} {
			_, err := f.db.ExecContext(ctx, statement)
			require.NoError(t, err)
		}
		require.Greater(t, len(f.Column("SELECT branch_id FROM undo_log")), 10, "the records are split")
		return errAbort
	})
	require.NotErrorIs(t, err, tm.ErrRollbackFailed)
	require.Equal(t, before, f.Snapshot())
	require.Empty(t, f.Column("SELECT xid FROM undo_log WHERE log_status < 2"))
}

func TestValueThatNoPacketCouldRestore(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "", "CREATE TABLE grown (id INT PRIMARY KEY, words LONGTEXT CHARSET latin1)",
		"INSERT INTO grown VALUES (1,REPEAT('x',@@max_allowed_packet/4+1))", "ALTER TABLE grown MODIFY words LONGTEXT CHARSET utf32")
	err := f.undone([]string{"DELETE FROM grown"})
	require.ErrorIs(t, err, driver.ErrUnsupported)
	require.ErrorContains(t, err, "exceeds max_allowed_packet")
	require.Equal(t, []string{"1"}, f.Column("SELECT LENGTH(words)>@@max_allowed_packet FROM grown"))
}

// These must not fall back on comparing whole tables, which waits for every row that another session holds.
func TestUsualStatementsLeaveOtherRowsAlone(t *testing.T) {
	f := newFixture(t, tctest.Start(t), "innodb_lock_wait_timeout=2", append(stock(1000),
		"CREATE TABLE minted (id CHAR(36) NOT NULL, n INT, url VARCHAR(99), UNIQUE (id), UNIQUE (url(9)))",
		"INSERT INTO minted SELECT CONCAT('z',id), n, label FROM stock",
		"CREATE TABLE event (id BIGINT AUTO_INCREMENT, at DATETIME DEFAULT CURRENT_TIMESTAMP, PRIMARY KEY (id,at))",
		"INSERT INTO event (id) SELECT id FROM stock", "ANALYZE TABLE stock, minted, event")...)
	mint := "INSERT INTO minted (id,n) VALUES (UUID(),1),(UUID(),2)"
	if !f.Version().MySQLBefore("8.0.13") { // which brought default expressions
		f.Exec("ALTER TABLE minted MODIFY id CHAR(36) NOT NULL DEFAULT (REPLACE(UUID(),'-',''))")
		mint = "INSERT INTO minted (n) VALUES (1),(2)"
	}
	rival, err := f.Plain.Begin()
	require.NoError(t, err)
	defer rival.Rollback()
	for _, row := range []string{"stock WHERE id=500", "minted WHERE id='z500'", "event WHERE id=500"} {
		_, err := rival.Exec("DELETE FROM " + row)
		require.NoError(t, err)
	}
	before := f.Snapshot()
	for _, statement := range []string{
		mint,
		"INSERT INTO minted (id,n) SELECT UUID(),n FROM stock WHERE id<9",
		"REPLACE INTO minted VALUES ('a',1,CONCAT(LEFT(SHA2(1,256),9),'%'))",
		"INSERT INTO event (id) VALUES (5000),(5001)",
		"INSERT INTO stock (id,n) VALUES (1,1),(NULL,2) ON DUPLICATE KEY UPDATE id=VALUES(id), n=VALUES(n)",
		"UPDATE stock SET id=-id WHERE id<5",
		"UPDATE stock SET n=0 ORDER BY id LIMIT 3",
		"DELETE FROM stock WHERE id<9 AND RAND()<2",
		"UPDATE stock s JOIN (SELECT 1 id UNION SELECT 2) d USING (id) SET n=7 WHERE ATAN(n)<9",
		"SELECT SOUNDEX(label) FROM stock WHERE id=1 AND ATAN(n)<9 FOR UPDATE",
	} {
		assert.NoError(t, f.undone([]string{statement}), statement)
	}
	require.Equal(t, before, f.Snapshot())
}

// BenchmarkBranch times one UPDATE of all rows and its rollback. The memory includes the coordinator's.
func BenchmarkBranch(b *testing.B) {
	for _, rows := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint("rows=", rows), func(b *testing.B) {
			f := newFixture(b, tctest.Start(b), "", stock(rows)...)
			b.ReportAllocs()
			peak := watchHeap()
			for b.Loop() {
				require.NoError(b, f.undone([]string{"UPDATE stock SET n=n+1, label=REVERSE(label)"}))
			}
			b.ReportMetric(float64(peak()), "peak-B")
		})
	}
}

// watchHeap returns a function that ends the watch, and says how far the heap grew.
func watchHeap() (growth func() uint64) {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	read := func() uint64 {
		metrics.Read(sample)
		return sample[0].Value.Uint64()
	}
	runtime.GC()
	start, most, done := read(), uint64(0), make(chan struct{})
	var watching sync.WaitGroup
	watching.Go(func() {
		for tick := time.Tick(2 * time.Millisecond); ; {
			select {
			case <-tick:
				most = max(most, read())
			case <-done:
				return
			}
		}
	})
	return func() uint64 {
		close(done)
		watching.Wait()
		return max(most, start) - start
	}
}
