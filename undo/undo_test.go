package undo_test

import (
	"context"
	"database/sql"
	"fmt"
	"sync"
	"testing"

	"github.com/DATA-DOG/go-sqlmock"
	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	_ "github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
	"github.com/seatamysql/seatamysql/undo"
)

const (
	stock    = "CREATE TABLE stock (sku INT PRIMARY KEY, n INT)"
	oldTable = `CREATE TABLE undo_log (id BIGINT AUTO_INCREMENT PRIMARY KEY, branch_id BIGINT NOT NULL, xid VARCHAR(100) NOT NULL,
		context VARCHAR(128) NOT NULL, rollback_info LONGBLOB NOT NULL, log_status INT NOT NULL, log_created DATETIME NOT NULL,
		log_modified DATETIME NOT NULL, ext VARCHAR(100), UNIQUE KEY ux_undo_log (xid, branch_id)) DEFAULT CHARSET = utf8`
	newTable = `CREATE TABLE undo_log (branch_id BIGINT NOT NULL, xid VARCHAR(128) NOT NULL, context VARCHAR(128) NOT NULL,
		rollback_info LONGBLOB NOT NULL, log_status INT NOT NULL, log_created DATETIME(6) NOT NULL, log_modified DATETIME(6) NOT NULL,
		UNIQUE KEY ux_undo_log (xid, branch_id), KEY ix_log_created (log_created)) DEFAULT CHARSET = utf8mb4`
)

func connect(t *testing.T, d *mysqltest.Database, params string) (*sql.DB, *tctest.Coordinator) {
	tc := tctest.Start(t)
	db, err := sql.Open("seata-mysql", d.DSN("seataTC="+tc.Addr()+"&"+params))
	require.NoError(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db, tc
}

func TestEachTableThatMigrateAcceptsServesARollback(t *testing.T) {
	for name, setup := range map[string][]string{"ours": {stock}, "Seata's old": {stock, oldTable}, "Seata's new": {stock, newTable}} {
		for _, format := range []string{"binary", "jackson"} {
			t.Run(name+" "+format, func(t *testing.T) {
				t.Parallel()
				d := mysqltest.New(t, setup...)
				db, tc := connect(t, d, "seataUndoFormat="+format)
				require.NoError(t, undo.Migrate(t.Context(), db))
				ctx, tx, err := tm.Begin(t.Context(), tc.Client(), "test")
				require.NoError(t, err)
				for _, statement := range []string{"INSERT INTO stock VALUES (7, 10)", "UPDATE stock SET n = 9"} {
					_, err := db.ExecContext(ctx, statement)
					require.NoError(t, err)
				}

				require.NoError(t, undo.Migrate(t.Context(), db), "again, over live undo rows")
				changes, err := undo.Read(ctx, db, tm.XID(ctx))
				require.NoError(t, err)
				assert.Equal(t, "[insert stock (sku=7): n 10 update stock (sku=7): n 10 -> 9]", fmt.Sprint(changes))
				if _, err := undo.Read(ctx, d.Plain, tm.XID(ctx)); format == "binary" {
					require.NoError(t, err)
				} else {
					require.ErrorContains(t, err, "seata-mysql driver")
				}

				require.NoError(t, tx.Rollback(ctx))
				assert.Empty(t, d.Snapshot())
				changes, err = undo.Read(t.Context(), db, tm.XID(ctx))
				require.NoError(t, err)
				assert.Empty(t, changes)
			})
		}
	}
}

func TestServicesMayMigrateAtOnce(t *testing.T) {
	d := mysqltest.New(t)
	var services sync.WaitGroup
	for range 8 {
		services.Go(func() { assert.NoError(t, undo.Migrate(t.Context(), d.Plain)) })
	}
	services.Wait()
	assert.Equal(t, []string{"undo_log"}, d.Column("SHOW TABLES"))
}

func TestMigrateLeavesAStrangersTableAlone(t *testing.T) {
	d := mysqltest.New(t, "CREATE TABLE undo_log (step INT)", "INSERT INTO undo_log VALUES (1)")
	require.ErrorContains(t, undo.Migrate(t.Context(), d.Plain), "rename it")
	assert.Equal(t, []string{"1"}, d.Column("SELECT * FROM undo_log"))
}

func TestAMissingTableSaysHowToCreateIt(t *testing.T) {
	d := mysqltest.New(t, stock)
	db, tc := connect(t, d, "")
	_, err := undo.Read(t.Context(), db, "tc:1:1")
	require.ErrorContains(t, err, "undo.Migrate")
	insert := func(ctx context.Context) error {
		_, err := db.ExecContext(ctx, "INSERT INTO stock VALUES (7, 10)")
		return err
	}
	require.ErrorContains(t, tm.Run(t.Context(), tc.Client(), "test", insert), "seata-tc migrate")
	assert.Empty(t, d.Snapshot())

	require.NoError(t, undo.Migrate(t.Context(), db))
	require.NoError(t, tm.Run(t.Context(), tc.Client(), "test", insert), "without opening the database again")
}

func TestReadSkipsDefenceRowsAndReportsDamage(t *testing.T) {
	d := mysqltest.New(t, newTable, `INSERT INTO undo_log VALUES (1, 'tc:1:1', 'serializer=jackson', '{}', 1, NOW(), NOW()),
		(2, 'tc:1:2', 'serializer=seatamysql', X'0100000000000000', 0, NOW(), NOW())`)
	for _, xid := range []string{"tc:1:1", "' OR ''='"} {
		changes, err := undo.Read(t.Context(), d.Plain, xid)
		require.NoError(t, err)
		assert.Empty(t, changes)
	}
	_, err := undo.Read(t.Context(), d.Plain, "tc:1:2")
	require.ErrorContains(t, err, "branch 2: the undo record is corrupt")
}

func mocked(t *testing.T) (*sql.DB, sqlmock.Sqlmock) {
	db, mock, err := sqlmock.New()
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, mock.ExpectationsWereMet())
		_ = db.Close()
	})
	return db, mock
}

func TestMigrateNeedsCreateOnlyForAMissingTable(t *testing.T) {
	db, mock := mocked(t)
	mock.ExpectExec("SELECT .* FROM undo_log").WillReturnResult(sqlmock.NewResult(0, 0))
	require.NoError(t, undo.Migrate(t.Context(), db))

	denied := &mysql.MySQLError{Number: 1142, Message: "CREATE command denied"}
	mock.ExpectExec("SELECT .* FROM undo_log").WillReturnError(&mysql.MySQLError{Number: 1146})
	mock.ExpectExec("CREATE TABLE").WillReturnError(denied)
	require.ErrorIs(t, undo.Migrate(t.Context(), db), denied)
}

func TestMigrateDoesNotBlameTheTableForALostConnection(t *testing.T) {
	db, mock := mocked(t)
	mock.ExpectExec("SELECT .* FROM undo_log").WillReturnError(&mysql.MySQLError{Number: 1146})
	mock.ExpectExec("CREATE TABLE").WillReturnResult(sqlmock.NewResult(0, 0))
	mock.ExpectExec("SELECT .* FROM undo_log").WillReturnError(mysql.ErrInvalidConn)
	err := undo.Migrate(t.Context(), db)
	require.ErrorIs(t, err, mysql.ErrInvalidConn)
	assert.NotContains(t, err.Error(), "rename")
}

func TestAReadThatFailsMidwayReturnsNothing(t *testing.T) {
	db, mock := mocked(t)
	rows := sqlmock.NewRows([]string{"xid", "branch_id", "context", "rollback_info", "log_status"}).
		AddRow("tc:1:1", "1", "", "", "0").AddRow("tc:1:1", "2", "", "", "0").RowError(1, mysql.ErrInvalidConn)
	mock.ExpectQuery("FROM undo_log").WillReturnRows(rows)
	changes, err := undo.Read(t.Context(), db, "tc:1:1")
	require.ErrorIs(t, err, mysql.ErrInvalidConn)
	assert.Nil(t, changes)
}

func TestMigrateStaysOutOfAGlobalTransactionAndNeedsADatabase(t *testing.T) {
	d := mysqltest.New(t)
	db, tc := connect(t, d, "")
	require.NoError(t, tm.Run(t.Context(), tc.Client(), "test", func(ctx context.Context) error { return undo.Migrate(ctx, db) }))
	assert.Equal(t, []string{"undo_log"}, d.Column("SHOW TABLES"))
	require.ErrorContains(t, undo.Migrate(t.Context(), nil), "nil")
	_, err := undo.Read(t.Context(), nil, "")
	require.ErrorContains(t, err, "nil")
}
