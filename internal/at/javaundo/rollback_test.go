package javaundo_test

import (
	"context"
	"database/sql"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/at/javaundo"
	"github.com/seatamysql/seatamysql/internal/at/javaundo/golden"
	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

const goldenFolder = "../../../testdata/javaundo"

// recorded is a database as the Java client left it after the branch of a golden file.
type recorded struct {
	*mysqltest.Database
	golden.Case
	before  []string
	catalog *schema.Catalog
	pool    *sqlconn.Pool[*schema.Guard]
}

type newDatabase func(t testing.TB, setup ...string) *mysqltest.Database

func replay(t testing.TB, create newDatabase, file string) *recorded {
	c, err := golden.Read(filepath.Join(goldenFolder, file))
	require.NoError(t, err)
	r := &recorded{Database: create(t, c.Setup...), Case: c}
	r.before = r.Snapshot()
	r.Exec(withoutRecursion(c.Statements)...)
	for _, row := range c.Rows {
		_, err := r.Plain.Exec("INSERT INTO undo_log (xid, branch_id, context, rollback_info, log_status, log_created, log_modified)"+
			" VALUES (?, ?, ?, ?, 0, NOW(), NOW())", row.XID, row.Branch, row.Context, row.Payload())
		require.NoError(t, err)
	}
	config, err := mysql.ParseDSN(r.DSN(""))
	require.NoError(t, err)
	r.catalog, err = schema.NewCatalog(config)
	require.NoError(t, err)
	r.pool, err = sqlconn.NewPool(config, 1, r.catalog.Guard)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, errors.Join(r.pool.Close(), r.catalog.Close())) })
	return r
}

// idle is a coordinator that a rollback has no need of.
type idle struct{}

func (idle) Extended() bool       { return false }
func (idle) Logger() *slog.Logger { return slog.New(slog.DiscardHandler) }
func (idle) Status(context.Context, string) (protocol.GlobalStatus, error) {
	return protocol.GlobalUnknown, tclink.ErrUnreachable
}

func (r *recorded) rollBack(zone *time.Location) error {
	worker := undolog.NewWorker(r.pool, r.Name, idle{}, 0, zone)
	defer worker.Drain()
	return worker.Rollback(context.Background(), tclink.Branch{XID: r.Rows[0].XID, ID: r.Rows[0].Branch})
}

func (r *recorded) requireRestored(t *testing.T, zone *time.Location) {
	require.NotEqual(t, r.before, r.Snapshot())
	require.NoError(t, r.rollBack(zone))
	assert.Equal(t, r.before, r.Snapshot())
	assert.Empty(t, r.Column("SELECT xid FROM undo_log WHERE log_status < 2"))
}

func (r *recorded) requireKept(t *testing.T, zone *time.Location, kind error, text string) {
	data, rows := r.Snapshot(), r.Column("SELECT SHA2(rollback_info,256) FROM undo_log ORDER BY 1")
	err := r.rollBack(zone)
	require.ErrorIs(t, err, kind)
	assert.ErrorContains(t, err, text)
	assert.Equal(t, data, r.Snapshot())
	assert.Equal(t, rows, r.Column("SELECT SHA2(rollback_info,256) FROM undo_log ORDER BY 1"))
}

func TestJavasRowsRollBack(t *testing.T) {
	files, err := os.ReadDir(goldenFolder)
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		if !strings.HasPrefix(file.Name(), "times") {
			t.Run(file.Name(), func(t *testing.T) { replay(t, mysqltest.New, file.Name()).requireRestored(t, nil) })
		}
	}
}

func TestRowsThatCannotBeUsedAreKept(t *testing.T) {
	const setContext, replaceText = "UPDATE undo_log SET context = ", "UPDATE undo_log SET rollback_info = REPLACE(rollback_info, "
	for _, c := range []struct {
		name, file, damage string
		kind               error
		text               string
	}{
		{"other serializer", "old-table.json", setContext + "'serializer=kryo'", undolog.ErrUnknownFormat, "kryo"},
		{"seata-go", "old-table.json", setContext + "'serializerKey=json&compressorTypeKey=None'", undolog.ErrUnknownFormat, "serializer"},
		{"other compressor", "zip.json", setContext + "'serializer=jackson&compressorType=LZ4'", undolog.ErrUnknownFormat, "LZ4"},
		{"cut archive", "gzip.json", "UPDATE undo_log SET rollback_info = LEFT(rollback_info, 900)", undolog.ErrUnknownFormat, "EOF"},
		{"wrong checksum", "zip.json", "UPDATE undo_log SET rollback_info = INSERT(rollback_info, LENGTH(rollback_info) - 11, 4, 'oops')", undolog.ErrUnknownFormat, "checksum"},
		{"empty object", "old-table.json", "UPDATE undo_log SET rollback_info = '{}'", undolog.ErrUnknownFormat, "BranchUndoLog"},
		{"other verb", "old-table.json", replaceText + `'"UPDATE"', '"MERGE"')`, undolog.ErrUnknownFormat, "MERGE"},
		{"dropped column", "old-table.json", "ALTER TABLE account DROP balance", undolog.ErrUnknownFormat, "balance"},
		{"lost piece", "split.json", "DELETE FROM undo_log WHERE context LIKE 'branchId%'", tclink.ErrPermanent, "1 of its 2 pieces"},
		{"outside write", "old-table.json", "UPDATE account SET balance = 1", tclink.ErrPermanent, "changed balance"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := replay(t, mysqltest.New, c.file)
			r.Exec(c.damage)
			r.requireKept(t, nil, c.kind, c.text)
		})
	}
}

// These tests set what is global to a server.
func TestOnAServerOfItsOwn(t *testing.T) {
	server := mysqltest.OwnServer(t, mysqltest.Options{Flags: []string{"--max-allowed-packet=128K"}})
	shanghai, err := time.LoadLocation("Asia/Shanghai")
	require.NoError(t, err)
	inZone := func(t *testing.T, zone, file string) *recorded {
		server.New(t, "SET GLOBAL time_zone = '"+zone+"'")
		return replay(t, server.New, file)
	}
	t.Run("UTC", func(t *testing.T) { inZone(t, "+00:00", "times.json").requireRestored(t, time.UTC) })
	t.Run("named zone", func(t *testing.T) { inZone(t, "Asia/Shanghai", "times-shanghai.json").requireRestored(t, shanghai) })
	t.Run("offset of a zone", func(t *testing.T) { inZone(t, "+08:00", "times-shanghai.json").requireRestored(t, shanghai) })
	t.Run("no zone", func(t *testing.T) {
		inZone(t, "+00:00", "times.json").requireKept(t, nil, undolog.ErrUnknownFormat, "seataJavaZone")
	})
	t.Run("wrong zone", func(t *testing.T) {
		inZone(t, "+00:00", "times-shanghai.json").requireKept(t, time.UTC, undolog.ErrUnknownFormat, "another zone")
	})
	t.Run("server in another zone", func(t *testing.T) {
		inZone(t, "+00:00", "times-shanghai.json").requireKept(t, shanghai, undolog.ErrUnknownFormat, "default time zone")
	})
	t.Run("too many pieces", func(t *testing.T) {
		tc, d := tctest.Start(t), server.New(t, "CREATE TABLE t (id INT PRIMARY KEY, v BLOB)")
		d.Exec(golden.Noise(600))
		db, before := open(t, tc, d, "seataUndoFormat=jackson"), d.Snapshot()
		require.ErrorIs(t, tm.Run(t.Context(), tc.Client(), "large", func(ctx context.Context) error {
			_, err := db.ExecContext(ctx, "DELETE FROM t")
			assert.ErrorIs(t, err, driver.ErrUnsupported)
			assert.ErrorContains(t, err, "max_allowed_packet")
			_, err = db.ExecContext(ctx, "DELETE FROM t WHERE id <= 200")
			assert.Greater(t, len(d.Column("SELECT xid FROM undo_log WHERE log_status < 2")), 2)
			return errors.Join(errAbort, err)
		}), errAbort)
		assert.Equal(t, before, d.Snapshot())
	})
}

var errAbort = errors.New("abort")

func open(t *testing.T, tc *tctest.Coordinator, d *mysqltest.Database, params string) *sql.DB {
	db, err := sql.Open("seata-mysql", d.DSN("seataTC="+tc.Addr()+"&"+params))
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, db.Close()) })
	require.NoError(t, undo.Migrate(t.Context(), db))
	return db
}

func TestTheFormatFollowsTheResource(t *testing.T) {
	tc := tctest.Start(t)
	for params, serializer := range map[string]string{
		"":                        "seatamysql",
		"seataUndoFormat=jackson": "jackson",
		"seataResource=jdbc:a":    "jackson",
		"seataResource=jdbc:b&seataUndoFormat=binary": "seatamysql",
	} {
		d := mysqltest.New(t, "CREATE TABLE t (id INT PRIMARY KEY, v INT)", "INSERT INTO t VALUES (1, 1)")
		db := open(t, tc, d, params)
		ctx, global, err := tm.Begin(t.Context(), tc.Client(), "format")
		require.NoError(t, err)
		_, err = db.ExecContext(ctx, "UPDATE t SET v = 2")
		require.NoError(t, err)
		assert.Equal(t, []string{"serializer=" + serializer + "&compressorType=NONE"}, d.Column("SELECT context FROM undo_log WHERE log_status < 2"))
		changes, err := undo.Read(t.Context(), db, tm.XID(ctx))
		require.NoError(t, err)
		assert.Len(t, changes, 1)
		require.NoError(t, global.Rollback(ctx))
		assert.Equal(t, []string{"1"}, d.Column("SELECT v FROM t"))
	}
}

func TestWhatJavaCouldNotUndoIsRefused(t *testing.T) {
	tc := tctest.Start(t)
	d := mysqltest.New(t, "CREATE TABLE kept (id INT PRIMARY KEY)")
	db := open(t, tc, d, "seataResource=jdbc:shop")
	for _, c := range []struct{ columns, rows, statement, cause string }{
		{"id INT PRIMARY KEY, v FLOAT", "(1, 1.2345678)", "DELETE FROM t", "six digits"},
		{"id INT PRIMARY KEY, v BOOLEAN", "(1, 5)", "UPDATE t SET v = 0", "TINYINT(1)"},
		{"id INT PRIMARY KEY, v INT UNSIGNED", "(1, 2147483648)", "UPDATE t SET v = 0", "UNSIGNED"},
		{"id INT PRIMARY KEY, v BIGINT UNSIGNED", "(1, 9223372036854775808)", "DELETE FROM t", "UNSIGNED"},
		{"id INT PRIMARY KEY, v TIME", "(1, '25:00:00')", "DELETE FROM t", "outside one day"},
		{"id INT PRIMARY KEY, v SET('', 'z')", "(1, 0)", "DELETE FROM t", "empty member"},
		{"id INT PRIMARY KEY, v YEAR", "(1, 2000)", "DELETE FROM t", "YEAR"},
		{"id INT PRIMARY KEY, v DATETIME", "(1, '2024-01-01')", "DELETE FROM t", "seataJavaZone"},
		{"id INT PRIMARY KEY, v POINT", "(1, POINT(1, 2))", "DELETE FROM t", "point"},
		{"id INT PRIMARY KEY, v TEXT CHARACTER SET sjis", "(1, 'あ')", "DELETE FROM t", "sjis"},
		{"id INT PRIMARY KEY, `a b` INT", "(1, 1)", "DELETE FROM t", "needs quoting"},
		{"id INT PRIMARY KEY, v INT UNIQUE", "(1, 1), (2, 2)", "UPDATE t SET v = v - 1 ORDER BY v", "trade values"},
		{"id INT NOT NULL UNIQUE", "(1)", "DELETE FROM t", "no primary key"},
		{"id BINARY(2) PRIMARY KEY", "('ab')", "DELETE FROM t", "key column"},
		{"id INT PRIMARY KEY, up INT, FOREIGN KEY (up) REFERENCES t (id) ON DELETE CASCADE", "(1, NULL), (2, 1)", "DELETE FROM t WHERE id = 1", "cascades"},
		{"id VARCHAR(9) PRIMARY KEY", "('a,b')", "DELETE FROM t", "respect the lock"},
		{"id VARCHAR(99) PRIMARY KEY", "(REPEAT('a', 37))", "DELETE FROM t", "respect the lock"},
	} {
		d.Exec("DROP TABLE IF EXISTS t", "CREATE TABLE t ("+c.columns+")", "INSERT INTO t VALUES "+c.rows)
		before := d.Snapshot()
		refused := func(_ sql.Result, err error) {
			assert.ErrorIs(t, err, driver.ErrUnsupported, c.columns)
			assert.ErrorContains(t, err, c.cause, c.columns)
		}
		// Both transactions commit, so whatever a refused statement had changed would stay.
		require.NoError(t, tm.Run(t.Context(), tc.Client(), "refused", func(ctx context.Context) error {
			refused(db.ExecContext(ctx, c.statement))
			tx, err := db.BeginTx(ctx, nil)
			require.NoError(t, err)
			defer tx.Rollback()
			_, err = tx.Exec("INSERT INTO kept VALUES (1)")
			require.NoError(t, err)
			refused(tx.Exec(c.statement))
			return tx.Commit()
		}))
		require.Equal(t, []string{"1"}, d.Column("SELECT id FROM kept"))
		d.Exec("DELETE FROM kept")
		assert.Equal(t, before, d.Snapshot(), c.columns)
	}
}

// FuzzDecode demands that whatever decodes has the shape that a restoration relies on.
func FuzzDecode(f *testing.F) {
	var tables []map[string]*schema.Table
	for i, file := range []string{"old-table.json", "keys.json", "numbers.json", "text.json", "times.json", "zip.json", "gzip.json"} {
		r := replay(f, mysqltest.New, file)
		tables = append(tables, map[string]*schema.Table{})
		for _, name := range r.Column("SHOW TABLES") {
			t, err := r.catalog.Load(f.Context(), plan.Name{Schema: r.Name, Name: name})
			require.NoError(f, err)
			tables[i][name] = t
		}
		_, compressor, _ := strings.Cut(r.Rows[0].Context, "compressorType=")
		compressor, _, _ = strings.Cut(compressor, "&")
		f.Add(uint(i), compressor, r.Rows[0].Payload())
	}
	f.Fuzz(func(t *testing.T, database uint, compressor string, payload []byte) {
		changes, err := javaundo.Decode(compressor, payload, func(name plan.Name) (*schema.Table, error) {
			if table := tables[database%uint(len(tables))][name.Name]; table != nil {
				return table, nil
			}
			return nil, os.ErrNotExist
		}, javaundo.AgreedClock(time.UTC))
		require.True(t, err == nil || changes == nil)
		for _, change := range changes {
			require.Positive(t, change.KeyLen)
			for _, edit := range change.Edits {
				require.Len(t, edit.Any(), len(change.Columns))
				require.True(t, edit.After == nil || len(edit.After) == len(change.Columns))
				for _, part := range edit.Any()[:change.KeyLen] {
					require.NotNil(t, part)
				}
			}
		}
	})
}
