package driver_test

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/internal/testkit/relay"
	"github.com/seatamysql/seatamysql/tm"
)

func TestAnUpdateIsRolledBackOrCommitted(t *testing.T) {
	bothEnds(t, func(t *testing.T, commit bool) {
		w := newWorld(t, "CREATE TABLE product (id BIGINT PRIMARY KEY, name VARCHAR(100), since VARCHAR(100))",
			"INSERT INTO product VALUES (1, 'TXC', '2014'), (2, 'GTS', '2016')")
		names := func() []string { return w.Column("SELECT name FROM product ORDER BY id") }
		global := w.undecided("update product set name='GTS' where name='TXC'")
		assert.Equal(t, []string{"GTS", "GTS"}, names())
		assert.Equal(t, "1", w.undoRows())
		assert.Equal(t, 1, w.stats().Locks)

		w.end(global, commit)
		assert.Equal(t, []string{either(commit, "GTS", "TXC"), "GTS"}, names())
		w.settled()
	})
}

type session interface {
	execer
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	PrepareContext(ctx context.Context, query string) (*sql.Stmt, error)
}

func drain(rows *sql.Rows, err error) error {
	if err != nil {
		return err
	}
	return errors.Join(rows.Close(), rows.Err())
}

func TestEveryPathIsImaged(t *testing.T) {
	prepared := func(use func(context.Context, *sql.Stmt, []any) error) func(context.Context, session, string, []any) error {
		return func(ctx context.Context, s session, query string, args []any) error {
			stmt, err := s.PrepareContext(context.Background(), query) // with no xid yet
			if err != nil {
				return err
			}
			return errors.Join(use(ctx, stmt, args), stmt.Close())
		}
	}
	paths := map[string]func(ctx context.Context, s session, query string, args []any) error{
		"Exec": func(ctx context.Context, s session, query string, args []any) error {
			return exec(ctx, s, query, args...)
		},
		"Query": func(ctx context.Context, s session, query string, args []any) error {
			return drain(s.QueryContext(ctx, query, args...))
		},
		"Stmt.Exec": prepared(func(ctx context.Context, stmt *sql.Stmt, args []any) error {
			_, err := stmt.ExecContext(ctx, args...)
			return err
		}),
		"Stmt.Query": prepared(func(ctx context.Context, stmt *sql.Stmt, args []any) error {
			return drain(stmt.QueryContext(ctx, args...))
		}),
	}
	w := newWorld(t)
	for _, params := range []string{"", "interpolateParams=true", "multiStatements=true", "seataBatch=false", "seataProtocol=tcp", "compress=true"} {
		db := w.open(params)
		for name, send := range paths {
			for _, explicit := range []bool{false, true} {
				label := fmt.Sprintf("%s, %q, in a Tx: %v", name, params, explicit)
				w.undone(func(ctx context.Context) {
					var s session = db
					finish := func() error { return nil }
					if explicit {
						tx := beginTx(ctx, t, db)
						s, finish = tx, tx.Commit
					}
					require.NoError(t, send(ctx, s, "INSERT INTO a VALUES (?, ?, ?)", []any{6, 6, "it's; new"}), label)
					require.NoError(t, send(ctx, s, "UPDATE a SET m = m + ? WHERE id = ?", []any{1, 1}), label)
					require.NoError(t, send(ctx, s, "DELETE FROM a WHERE id BETWEEN ? AND ?", []any{2, 4}), label)
					require.NoError(t, send(ctx, s, "UPDATE a SET note = 'five' WHERE id = 5", nil), label)
					require.NoError(t, finish(), label)
					assert.Equal(t, []string{"1001", "1000five", "6it's; new"}, w.Column("SELECT CONCAT(m, note) FROM a ORDER BY id"), label)
				})
			}
		}
	}
}

func TestBranchesOnOneRowAreUndoneNewestFirst(t *testing.T) {
	w := newWorld(t)
	other := w.open("")
	w.undone(func(ctx context.Context) {
		for i := range 20 {
			execAll(ctx, t, either(i%2 == 0, w.db, other), "DELETE FROM a WHERE id = 1", fmt.Sprintf("INSERT INTO a (id, m) VALUES (1, %d)", i), withdraw)
		}
		require.NoError(t, w.crashCoordinator())
	})
}

func TestParallelBranchesShareAnXID(t *testing.T) {
	w := newWorld(t)
	w.undone(func(ctx context.Context) {
		var branches sync.WaitGroup
		for i := range 8 {
			branches.Go(func() {
				for range 5 {
					assert.NoError(t, exec(ctx, w.db, "UPDATE a SET m = m * 2 + ? WHERE id = ?", i, i%4+1))
				}
			})
		}
		branches.Wait()
		assert.Equal(t, "40", w.undoRows())
	})
}

func TestALargeRecordIsCompressed(t *testing.T) {
	w := newWorld(t, accounts, fill(1, 500))
	w.undone(func(ctx context.Context) {
		execAll(ctx, t, w.db, withdraw, "UPDATE a SET m = 0")
		assert.Equal(t, []string{"serializer=seatamysql&compressorType=NONE", "serializer=seatamysql&compressorType=ZSTD"},
			w.Column("SELECT context FROM undo_log WHERE log_status < 2 ORDER BY branch_id"))
	})
}

func TestARollbackThatOvertakesPhaseOneMakesItFail(t *testing.T) {
	for name, write := range map[string]func(context.Context, *sql.DB) error{
		"autocommit": func(ctx context.Context, db *sql.DB) error { return exec(ctx, db, withdraw) },
		"Tx":         func(ctx context.Context, db *sql.DB) error { return inTx(ctx, db, withdraw) },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			link, through := w.relayDatabase()
			db := w.open("", through)
			ctx, global := w.begin()
			var overtake sync.Once
			link.SetFilter(func(d relay.Direction, data []byte) relay.Verdict {
				if d == relay.ToServer && bytes.Contains(data, []byte("COMMIT AND NO CHAIN")) {
					overtake.Do(func() { assert.NoError(t, global.Rollback(ctx)) })
				}
				return relay.Pass
			})
			require.ErrorContains(t, write(ctx, db), "rolled back before this branch could commit")
			assert.Equal(t, "1000", w.balance(1))
			assert.Equal(t, []string{"1"}, w.Column("SELECT log_status FROM undo_log WHERE log_status < 2"), "only the defence row")
			w.settled()
		})
	}
}

func TestAMissingUndoLogSaysHowToCreateIt(t *testing.T) {
	w := newWorld(t)
	w.undone(func(ctx context.Context) { execAll(ctx, t, w.db, withdraw) })
	w.Exec("DROP TABLE undo_log")
	for name, db := range map[string]*sql.DB{"dropped while running": w.db, "never there": w.open("")} {
		for _, write := range []func(context.Context) error{
			func(ctx context.Context) error { return exec(ctx, db, withdraw) },
			func(ctx context.Context) error { return inTx(ctx, db, withdraw) },
		} {
			err := w.run(write)
			require.ErrorContains(t, err, "undo.Migrate", name)
			require.NotErrorIs(t, err, tm.ErrRollbackFailed, name)
			assert.Equal(t, "1000", w.balance(1), name)
		}
	}
}

func TestTheCallerSeesItsOwnIDsWithSeatasOldTable(t *testing.T) {
	w := newWorld(t, "CREATE TABLE o (id INT AUTO_INCREMENT PRIMARY KEY, n INT) AUTO_INCREMENT = 50",
		`CREATE TABLE undo_log (id BIGINT AUTO_INCREMENT PRIMARY KEY, branch_id BIGINT NOT NULL, xid VARCHAR(100) NOT NULL,
			context VARCHAR(128) NOT NULL, rollback_info LONGBLOB NOT NULL, log_status INT NOT NULL, log_created DATETIME NOT NULL,
			log_modified DATETIME NOT NULL, ext VARCHAR(100), UNIQUE KEY ux_undo_log (xid, branch_id))`)
	w.undone(func(ctx context.Context) {
		conn := pin(t, w.db)
		result, err := conn.ExecContext(ctx, "INSERT INTO o (n) VALUES (1), (2)")
		require.NoError(t, err)
		id, _ := result.LastInsertId()
		affected, _ := result.RowsAffected()
		var remembered int64
		require.NoError(t, conn.QueryRowContext(ctx, "SELECT LAST_INSERT_ID()").Scan(&remembered))
		assert.Equal(t, []int64{50, 2, 50}, []int64{id, affected, remembered})
	})
}

func TestAFailedStatementLeavesItsTxUsable(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE TABLE keyless (n INT)")
	w.undone(func(ctx context.Context) {
		tx := beginTx(ctx, t, w.db)
		execAll(ctx, t, tx, withdraw)
		assert.EqualValues(t, 1062, serverError(t, exec(ctx, tx, "INSERT INTO a (id, m) VALUES (7, 0), (1, 0)")))
		assert.EqualValues(t, 1064, serverError(t, exec(ctx, tx, "UPDATE a SET")))
		require.ErrorIs(t, exec(ctx, tx, "INSERT INTO keyless VALUES (1)"), driver.ErrUnsupported)
		execAll(ctx, t, tx, "SAVEPOINT s", "DELETE FROM a", "ROLLBACK TO s", withdraw)
		require.NoError(t, tx.Commit())
		assert.Equal(t, []string{"800", "1000", "1000", "1000", "1000"}, w.Column("SELECT m FROM a ORDER BY id"))
		assert.Equal(t, 1, w.stats().Locks)
	})
}

func TestTablesOfOneNameInTwoDatabasesStayApart(t *testing.T) {
	w := newWorld(t, accounts, funds, "CREATE DATABASE $DB_b", "CREATE TABLE $DB_b.a (m INT, code CHAR(2) PRIMARY KEY)", "INSERT INTO $DB_b.a VALUES (5, 'x')")
	w.undone(func(ctx context.Context) {
		execAll(ctx, t, pin(t, w.db), "UPDATE a SET m = 1", "UPDATE "+w.Name+"_b.a SET m = 2", "USE "+w.Name+"_b", "UPDATE a SET m = m + 1")
		assert.Equal(t, []string{"1", "3"}, w.Column("SELECT m FROM a UNION SELECT m FROM $DB_b.a"))
	})
}

func TestAnAllowedTriggerMayStampTheTime(t *testing.T) {
	w := newWorld(t, "CREATE TABLE a (id INT PRIMARY KEY, m INT, at DATETIME(6))", funds, "CREATE TRIGGER stamp BEFORE UPDATE ON a FOR EACH ROW SET NEW.at = NOW(6)")
	ctx, global := w.begin()
	execAll(ctx, t, w.open("seataAllowTriggers=a"), withdraw, withdraw)
	w.end(global, false)
	assert.Equal(t, "1000", w.balance(1))
	w.settled()
}
