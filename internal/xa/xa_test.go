package xa

import (
	"context"
	"database/sql"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/lockwait"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/tm"
)

func TestEveryPathIsABranch(t *testing.T) {
	background := context.Background()
	inTx := func(begin, statement context.Context, db *sql.DB) error {
		tx, err := db.BeginTx(begin, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
		if err != nil {
			return err
		}
		defer tx.Rollback()
		for _, query := range []string{"SELECT 1", "SAVEPOINT s", "DELETE FROM account", "ROLLBACK TO s"} {
			if err := try(statement, tx, query); err != nil {
				return err
			}
		}
		if err := try(statement, tx, take, 1); err != nil {
			return err
		}
		return tx.Commit()
	}
	paths := map[string]func(ctx context.Context, db *sql.DB) error{
		"exec": func(ctx context.Context, db *sql.DB) error { return try(ctx, db, take, 1) },
		"prepared": func(ctx context.Context, db *sql.DB) error {
			stmt, err := db.PrepareContext(background, take)
			if err != nil {
				return err
			}
			defer stmt.Close()
			_, err = stmt.ExecContext(ctx, 1)
			return err
		},
		"procedure": func(ctx context.Context, db *sql.DB) error {
			return db.QueryRowContext(ctx, "CALL withdraw(?)", 1).Scan(new(int))
		},
		"function": func(ctx context.Context, db *sql.DB) error {
			return db.QueryRowContext(ctx, "SELECT spend()").Scan(new(int))
		},
		"trigger":           func(ctx context.Context, db *sql.DB) error { return try(ctx, db, "INSERT INTO sale VALUES (1)") },
		"xid at begin":      func(ctx context.Context, db *sql.DB) error { return inTx(ctx, background, db) },
		"xid on statements": func(ctx context.Context, db *sql.DB) error { return inTx(background, ctx, db) },
	}
	eachEnding(t, func(t *testing.T, result error) {
		f := newFixture(t, "CREATE TABLE sale (id INT)",
			"CREATE TRIGGER sold AFTER INSERT ON sale FOR EACH ROW UPDATE account SET n = n - 10 WHERE id = NEW.id",
			"CREATE PROCEDURE withdraw(a INT) BEGIN SELECT 1; UPDATE account SET n = n - 10 WHERE id = a; SELECT 2; END",
			"CREATE FUNCTION spend() RETURNS INT DETERMINISTIC BEGIN UPDATE account SET n = n - 10 WHERE id = 1; RETURN 1; END")
		for _, params := range []string{"", "interpolateParams=true"} {
			p := f.open(params)
			p.SetMaxOpenConns(1)
			for name, path := range paths {
				f.Exec("UPDATE account SET n = 100")
				require.Equal(t, result, f.run(func(ctx context.Context) error {
					require.NoError(t, path(ctx, p.DB), name)
					assert.Len(t, f.prepared(), 1, name)
					// The pool's one connection is not the prepared one, and a read is no branch.
					var n int
					require.NoError(t, p.QueryRowContext(ctx, "SELECT n FROM account WHERE id = 1").Scan(&n), name)
					assert.Equal(t, 100, n, name)
					assert.Len(t, f.prepared(), 1, name)
					return result
				}), name)
				require.Equal(t, after(result, "90 100 100"), f.balances(), name)
			}
			p.stop()
		}
	})
}

func TestResultsAreTheStatementsOwn(t *testing.T) {
	f := newFixture(t, "CREATE TABLE sale (id INT AUTO_INCREMENT PRIMARY KEY) AUTO_INCREMENT = 7",
		"CREATE PROCEDURE two() BEGIN SELECT 1; SELECT 2; END")
	p := f.open("")
	require.NoError(t, f.run(func(ctx context.Context) error {
		result, err := p.ExecContext(ctx, "INSERT INTO sale VALUES (), ()")
		require.NoError(t, err)
		first, _ := result.LastInsertId()
		count, _ := result.RowsAffected()
		assert.Equal(t, []int64{7, 2}, []int64{first, count})
		assert.IsType(t, &mysql.MySQLError{}, try(ctx, p, "INSERT INTO account VALUES (9, 0), (1, 0)"))

		rows, err := p.QueryContext(ctx, "CALL two()")
		require.NoError(t, err)
		defer rows.Close()
		var values []int
		for more := true; more && rows.Next(); more = rows.NextResultSet() {
			values = append(values, 0)
			require.NoError(t, rows.Scan(&values[len(values)-1]))
		}
		assert.Equal(t, []int{1, 2}, values)
		return rows.Err()
	}))
	assert.Equal(t, "100 100 100", f.balances())
	assert.Equal(t, []string{"7", "8"}, f.Column("SELECT id FROM sale"))
}

func TestWithoutAnXIDNothingChanges(t *testing.T) {
	f := newFixture(t, "CREATE PROCEDURE nothing() DO 1")
	p := f.open("innodb_lock_wait_timeout=777")
	p.SetMaxOpenConns(1)
	wait := func(ctx context.Context) (seconds int) {
		require.NoError(t, p.QueryRowContext(ctx, "SELECT @@innodb_lock_wait_timeout").Scan(&seconds))
		return seconds
	}
	require.NoError(t, f.run(func(ctx context.Context) error {
		assert.Equal(t, int(patience.Seconds()), wait(ctx))
		assert.Equal(t, 2, wait(lockwait.WithTimeout(ctx, 1500*time.Millisecond)))
		assert.Equal(t, 777, wait(lockwait.WithTimeout(ctx, time.Hour)))
		assert.Equal(t, int(patience.Seconds()), wait(ctx))
		return nil
	}))
	assert.Equal(t, 777, wait(t.Context()))
	require.NoError(t, f.run(func(ctx context.Context) error { return try(ctx, p, "CALL nothing()") }))
	var autocommit bool
	require.NoError(t, p.QueryRow("SELECT @@autocommit").Scan(&autocommit))
	assert.True(t, autocommit)

	require.NoError(t, p.r.Client.Close())
	tx, err := p.Begin()
	require.NoError(t, err)
	require.NoError(t, try(t.Context(), tx, take, 1))
	require.NoError(t, tx.Commit())
	assert.Equal(t, "90 100 100", f.balances())
	assert.True(t, sqlconn.IsError(try(t.Context(), p, "DO 1; DO 2"), sqlconn.ErrSyntax))
}

func TestTwoBranchesOnOneRow(t *testing.T) {
	f := newFixture(t)
	p := f.open("", func(c *Config, _ *tclink.Config) { c.LockWait = 0 })
	err := f.run(func(ctx context.Context) error {
		require.NoError(t, try(ctx, p, take, 1))
		require.NoError(t, try(ctx, p, take, 2))
		require.ErrorIs(t, p.QueryRowContext(ctx, "SELECT n FROM account WHERE id = 1 FOR UPDATE").Scan(new(int)), tclink.ErrConflict)
		return try(ctx, p, take, 1)
	})
	require.ErrorIs(t, err, tclink.ErrConflict)
	require.ErrorContains(t, err, "earlier XA branch of this same global transaction")
	assert.True(t, sqlconn.IsError(err, sqlconn.ErrLockWaitTimeout))
	assert.Equal(t, "100 100 100", f.balances())
}

func TestNothingRunsAfterADeadlock(t *testing.T) {
	t.Parallel()
	for name, query := range map[string]string{
		"write": "UPDATE account SET n = 0 WHERE id = 2", "streamed read": "SELECT n FROM account FOR UPDATE",
		"procedure that goes on": "CALL stubborn()",
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, "CREATE TABLE ballast (id INT)", `CREATE PROCEDURE stubborn() BEGIN
				DECLARE EXIT HANDLER FOR 1213 BEGIN UPDATE account SET n = 0 WHERE id = 3; RESIGNAL; END;
				UPDATE account SET n = 0 WHERE id = 2;
			END`)
			p := f.open("")
			require.NoError(t, f.run(func(ctx context.Context) error {
				tx, err := p.BeginTx(ctx, nil)
				require.NoError(t, err)
				defer tx.Rollback()
				require.NoError(t, try(ctx, tx, take, 1))
				rival, err := f.Plain.Begin()
				require.NoError(t, err)
				// InnoDB's victim is the one that has done less.
				require.NoError(t, try(ctx, rival, "INSERT INTO ballast VALUES (0)"+strings.Repeat(",(0)", 50)))
				require.NoError(t, try(ctx, rival, take, 2))
				var waiting sync.WaitGroup
				waiting.Go(func() { assert.NoError(t, try(ctx, rival, take, 1)) })
				rows, err := tx.QueryContext(ctx, query)
				if err == nil {
					for rows.Next() {
						continue
					}
					err = rows.Err()
				}
				waiting.Wait()
				require.NoError(t, rival.Rollback())
				require.True(t, sqlconn.IsError(err, sqlconn.ErrDeadlock, errWrongState, errDeadlocked), "%v", err)
				assert.ErrorContains(t, try(ctx, tx, take, 3), "can only roll back")
				assert.ErrorContains(t, tx.Commit(), "can only roll back")
				return nil
			}))
			assert.Equal(t, "100 100 100", f.balances())
		})
	}
}

func TestNothingRunsAfterADeadlockInPrepare(t *testing.T) {
	f := newFixture(t, "CREATE TABLE ledger (id INT)")
	p := f.open("")
	require.NoError(t, f.run(func(ctx context.Context) error {
		tx, err := p.BeginTx(ctx, nil)
		require.NoError(t, err)
		defer tx.Rollback()
		require.NoError(t, try(ctx, tx, "INSERT INTO ledger VALUES (1)"))
		var swapping sync.WaitGroup
		swapping.Go(func() {
			assert.NoError(t, try(ctx, f.Plain, "RENAME TABLE account TO b, b TO account, ledger TO m, m TO ledger"))
		})
		require.Eventually(t, func() bool {
			return len(f.Column("SELECT id FROM information_schema.processlist WHERE db = '$DB' AND state LIKE '%metadata lock'")) > 0
		}, patience, 5*time.Millisecond)
		require.True(t, sqlconn.IsError(try(ctx, tx, take, 1), sqlconn.ErrDeadlock))
		assert.ErrorContains(t, try(ctx, tx, take, 1), "can only roll back")
		assert.ErrorContains(t, tx.Commit(), "can only roll back")
		swapping.Wait()
		return nil
	}))
	assert.Equal(t, "100 100 100", f.balances())
}

func TestRefusals(t *testing.T) {
	f := newFixture(t, createLegacy)
	p := f.open("")
	before := f.Snapshot()
	refused := func(err error, want string) {
		t.Helper()
		assert.ErrorIs(t, err, refusal.Err)
		assert.ErrorContains(t, err, want)
	}
	require.NoError(t, f.run(func(ctx context.Context) error {
		refused(try(ctx, p, "TRUNCATE account"), "DDL")
		refused(try(ctx, p, "BEGIN"), "sql.Tx")
		refused(try(ctx, p, "INSERT INTO legacy VALUES (1)"), "MyISAM")
		refused(try(ctx, p, "DELETE FROM "+f.Name+".legacy"), "MyISAM")
		refused(try(tm.WithXID(ctx, strings.Repeat("h", 110)+":1:1"), p, take, 1), "shorter name")
		assert.ErrorContains(t, try(tm.WithXID(ctx, "a'b"), p, take, 1), "malformed xid")

		tx, err := p.BeginTx(ctx, nil)
		require.NoError(t, err)
		require.NoError(t, try(ctx, tx, take, 1))
		refused(try(ctx, tx, "COMMIT"), "COMMIT")
		refused(try(tm.WithXID(ctx, "127.0.0.1:1:1"), tx, take, 2), "cannot join another")
		require.NoError(t, tx.Rollback())

		tx, err = p.Begin()
		require.NoError(t, err)
		require.NoError(t, try(t.Context(), tx, take, 1))
		refused(try(ctx, tx, take, 2), "before it joined")
		require.NoError(t, tx.Rollback())

		c, err := p.Conn(ctx)
		require.NoError(t, err)
		defer c.Close()
		require.NoError(t, try(t.Context(), c, "BEGIN"))
		refused(try(ctx, c, take, 1), "SQL text began")
		return try(t.Context(), c, "ROLLBACK")
	}))
	assert.Equal(t, before, f.Snapshot())
}

func TestPinnedConnectionKeepsItsSession(t *testing.T) {
	f := newFixture(t)
	c, err := f.open("").Conn(t.Context())
	require.NoError(t, err)
	defer c.Close()
	require.NoError(t, try(t.Context(), c, "SET @id = 2"))
	for range 2 {
		require.NoError(t, f.run(func(ctx context.Context) error {
			require.NoError(t, try(ctx, c, "UPDATE account SET n = n - 10 WHERE id = @id"))
			require.ErrorIs(t, try(ctx, c, take, 1), refusal.Err)
			return c.PingContext(ctx)
		}))
	}
	assert.Equal(t, "100 80 100", f.balances())
}

func TestSessionsAreReused(t *testing.T) {
	f := newFixture(t, "CREATE TABLE seen (id BIGINT)")
	p := f.open("")
	for range 10 {
		require.NoError(t, f.run(func(ctx context.Context) error { return try(ctx, p, "INSERT INTO seen VALUES (CONNECTION_ID())") }))
	}
	assert.Equal(t, []string{"10 1"}, f.Column("SELECT CONCAT(COUNT(*), ' ', COUNT(DISTINCT id)) FROM seen"))
	p.stop()
	f.Plain.SetMaxIdleConns(0)
	require.Eventually(t, func() bool {
		return len(f.Column("SELECT id FROM information_schema.processlist WHERE db = '$DB'")) == 1
	}, patience, 5*time.Millisecond)
}

func TestConcurrentTransfersKeepTheTotal(t *testing.T) {
	f := newFixture(t)
	p := f.open("")
	p.SetMaxOpenConns(2)
	var workers sync.WaitGroup
	for range 6 {
		workers.Go(func() {
			for i := range 10 {
				result := []error{nil, errAbort}[i%2]
				assert.Equal(t, result, f.run(func(ctx context.Context) error {
					tx, err := p.BeginTx(ctx, nil)
					if err != nil {
						return err
					}
					defer tx.Rollback()
					if err := try(ctx, tx, "UPDATE account SET n = n + IF(id = 1, -1, 1) WHERE id <= ?", 2); err != nil {
						return err
					}
					if err := tx.Commit(); err != nil {
						return err
					}
					return result
				}))
			}
		})
	}
	workers.Wait()
	assert.Equal(t, "70 130 100", f.balances())
}
