package tcc

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/migrations"
	"github.com/seatamysql/seatamysql/tm"
)

// state is tcc_fence_log.status, with Seata's values.
type state int

const (
	tried      state = 1
	committed  state = 2
	rolledBack state = 3
	suspended  state = 4 // phase two found no Try, and bars a late one
)

// tryWindow bounds the time from registering a branch to writing its fence row.
// It is far below minRetention, so no Try can outwait the row that bars it.
const tryWindow = 10 * time.Minute

const (
	fenceMigration = "000002_create_tcc_fence_log.up.sql"
	insertRow      = "INSERT INTO tcc_fence_log (xid, branch_id, action_name, status, gmt_create, gmt_modified) " +
		"VALUES (?, ?, ?, ?, UTC_TIMESTAMP(3), UTC_TIMESTAMP(3))"
)

// Migrate creates tcc_fence_log in db's database. It does nothing if the table is
// there, whether this package or Apache Seata created it.
func Migrate(ctx context.Context, db *sql.DB) error {
	if db == nil {
		return errors.New("tcc: migrate: the database is nil")
	}
	ctx = tm.WithXID(ctx, "")
	// Looking first spares an account without the CREATE privilege.
	_, err := db.ExecContext(ctx, "SELECT xid, branch_id, action_name, status, gmt_create, gmt_modified FROM tcc_fence_log LIMIT 0")
	if sqlconn.IsError(err, sqlconn.ErrNoSuchTable) {
		var ddl []byte
		if ddl, err = migrations.FS.ReadFile(fenceMigration); err == nil {
			_, err = db.ExecContext(ctx, string(ddl))
		}
	}
	if err != nil {
		return fmt.Errorf("tcc: migrate: %w", err)
	}
	return nil
}

// fence orders the steps of one action's branches by the lock on each one's row.
// Its methods need a context without an xid.
type fence struct {
	db        *sql.DB
	action    string
	client    *tclink.Client
	retention time.Duration
}

// try runs step unless phase two has come first. start is from before b was registered.
func (f *fence) try(ctx context.Context, b Branch, start time.Time, step func(Branch) error) error {
	return f.transact(ctx, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, insertRow, b.XID, b.ID, f.action, tried)
		switch {
		case sqlconn.IsError(err, sqlconn.ErrDuplicateKey):
			return fmt.Errorf("tcc: %s: %w: phase two of branch %d came first", f.action, ErrTooLate, b.ID)
		case err != nil:
			return f.failure(err)
		// The monotonic clock may stop while the machine sleeps, so the wall clock counts too.
		case max(time.Since(start), time.Since(start.Round(0))) > tryWindow:
			return fmt.Errorf("tcc: %s: %w: branch %d was registered more than %v ago", f.action, ErrTooLate, b.ID, tryWindow)
		}
		b.Tx = tx
		return step(b)
	})
}

// finish runs step if b is tried, and records the outcome.
func (f *fence) finish(ctx context.Context, b Branch, outcome state, step func(Branch) error) error {
	return f.transact(ctx, func(tx *sql.Tx) error {
		current, err := f.lock(ctx, tx, b)
		switch {
		case err != nil:
			return f.failure(err)
		case current == suspended && outcome == committed:
			// The caller committed after Try's error, or without waiting for Try.
			f.client.Logger().WarnContext(ctx, "a TCC branch committed with no Try to confirm", "xid", b.XID, "branch", b.ID, "action", f.action)
			return nil
		case current == suspended, current == outcome:
			return nil
		case current != tried:
			return fmt.Errorf("tcc: %s: %w: branch %d has fence status %d, which cannot become %d",
				f.action, tclink.ErrPermanent, b.ID, current, outcome)
		}
		if _, err := tx.ExecContext(ctx, "UPDATE tcc_fence_log SET status = ?, gmt_modified = UTC_TIMESTAMP(3) WHERE xid = ? AND branch_id = ?",
			outcome, b.XID, b.ID); err != nil {
			return f.failure(err)
		}
		b.Tx = tx
		return step(b)
	})
}

// lock waits for a step of b in progress, and suspends b if it has no row. Reading
// first would lock the gap instead, and two such readers deadlock on their inserts.
func (f *fence) lock(ctx context.Context, tx *sql.Tx, b Branch) (current state, err error) {
	if _, err := tx.ExecContext(ctx, insertRow+" ON DUPLICATE KEY UPDATE status = status", b.XID, b.ID, f.action, suspended); err != nil {
		return 0, err
	}
	err = tx.QueryRowContext(ctx, "SELECT status FROM tcc_fence_log WHERE xid = ? AND branch_id = ? FOR UPDATE", b.XID, b.ID).Scan(&current)
	return current, err
}

// transact commits if work returns nil, and otherwise returns its error as it is.
func (f *fence) transact(ctx context.Context, work func(*sql.Tx) error) error {
	tx, err := f.db.BeginTx(ctx, nil)
	if err != nil {
		return f.failure(err)
	}
	defer tx.Rollback()
	if err := work(tx); err != nil {
		return err
	}
	if err := tx.Commit(); err != nil {
		return f.failure(err)
	}
	return nil
}

func (f *fence) failure(err error) error {
	if sqlconn.IsError(err, sqlconn.ErrNoSuchTable) {
		return fmt.Errorf("tcc: %s: create tcc_fence_log with tcc.Migrate or migrations/%s: %w", f.action, fenceMigration, err)
	}
	return fmt.Errorf("tcc: %s: the fence's transaction: %w", f.action, err)
}
