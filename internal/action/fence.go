package action

import (
	"context"
	"database/sql"
	"errors"
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
	"github.com/seatamysql/seatamysql/migrations"
	"github.com/seatamysql/seatamysql/tm"
)

// State is tcc_fence_log.status, with Seata's values.
type State int

// The states of a branch.
const (
	absent     State = 0 // there is no row
	Tried      State = 1
	Committed  State = 2
	RolledBack State = 3
	suspended  State = 4 // no Try took effect, and a late one is barred
)

// tryWindow bounds the time from registering a branch to writing its fence row.
// It is far below MinRetention, so no Try can outwait the row that bars it.
const tryWindow = 10 * time.Minute

// abandonTimeout bounds each of the two things that follow a failed Try.
const abandonTimeout = 2 * time.Second

// ErrNothingToConfirm matches a Confirm whose fence has no row of its Try.
var ErrNothingToConfirm = errors.New("tcc_fence_log shows no Try to confirm")

const (
	fenceMigration = "000002_create_tcc_fence_log.up.sql"
	insertRow      = "INSERT INTO tcc_fence_log (xid, branch_id, action_name, status, gmt_create, gmt_modified) " +
		"VALUES (?, ?, ?, ?, UTC_TIMESTAMP(3), UTC_TIMESTAMP(3))"
)

// Migrate creates tcc_fence_log in db's database. It does nothing if the table is
// there, whether this package or Apache Seata created it.
func Migrate(ctx context.Context, db *sql.DB) error {
	if db == nil {
		return errors.New("the database is nil")
	}
	ctx = tm.WithXID(ctx, "")
	// Looking first spares an account without the CREATE privilege.
	_, err := db.ExecContext(ctx, "SELECT xid, branch_id, action_name, status, gmt_create, gmt_modified FROM tcc_fence_log LIMIT 0")
	if sqlconn.IsError(err, sqlconn.ErrNoSuchTable) {
		var ddl []byte
		ddl, err = migrations.FS.ReadFile(fenceMigration)
		if err == nil {
			_, err = db.ExecContext(ctx, string(ddl))
		}
	}
	return err
}

// Fence orders the steps of one action's branches by the lock on each one's row.
// Its methods need a context without an xid.
type Fence struct {
	mode      Mode
	db        *sql.DB
	action    string
	client    *tclink.Client
	retention time.Duration

	databaseName atomic.Pointer[string] // once it is known
}

// database returns the name of the database that holds the fence table.
func (f *Fence) database(ctx context.Context) (string, error) {
	if name := f.databaseName.Load(); name != nil {
		return *name, nil
	}
	var name string
	if err := f.db.QueryRowContext(ctx, "SELECT COALESCE(DATABASE(), '')").Scan(&name); err != nil {
		return "", f.failure(err)
	}
	f.databaseName.Store(&name)
	return name, nil
}

// Run runs b's first step, unless phase two has come first. start is from before b was registered.
// After an error, mayHaveRow is false if the step's transaction certainly did not commit.
func (f *Fence) Run(ctx context.Context, b Branch, start time.Time, step func(Branch) error) (mayHaveRow bool, err error) {
	err = f.transact(ctx, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, insertRow, b.XID, b.ID, f.action, Tried)
		switch {
		case sqlconn.IsError(err, sqlconn.ErrDuplicateKey):
			mayHaveRow = true
			return f.errorf("%w: phase two of branch %d came first", f.mode.ErrTooLate, b.ID)
		case err != nil:
			return f.failure(err)
		// The monotonic clock may stop while the machine sleeps, so the wall clock counts too.
		case max(time.Since(start), time.Since(start.Round(0))) > tryWindow:
			return f.errorf("%w: branch %d was registered more than %v ago", f.mode.ErrTooLate, b.ID, tryWindow)
		}
		err = f.runStep(ctx, tx, b, Tried, step)
		mayHaveRow = err == nil
		return err
	})
	return mayHaveRow, err
}

// Try is Run for a branch that needs its row in order to commit.
func (f *Fence) Try(ctx context.Context, b Branch, start time.Time, step func(Branch) error) error {
	mayHaveRow, err := f.Run(ctx, b, start, step)
	if err != nil {
		f.abandon(ctx, b, mayHaveRow)
	}
	return err
}

// abandon withdraws the branch of a failed Try, whose caller may commit all the same: its Confirm
// would wait for a fence row for ever. The row decides, since a commit that failed may have
// happened, and a step may have committed by mistake. If the database cannot say, mayHaveRow does.
func (f *Fence) abandon(ctx context.Context, b Branch, mayHaveRow bool) {
	ctx = context.WithoutCancel(ctx)
	lookCtx, cancelLook := context.WithTimeout(ctx, abandonTimeout)
	defer cancelLook()
	var current State
	err := f.transact(lookCtx, func(tx *sql.Tx) (err error) {
		current, err = f.lockOrSuspend(lookCtx, tx, b)
		return err
	})
	changedNothing := err == nil && current == suspended || err != nil && !mayHaveRow
	if !changedNothing {
		return
	}
	reportCtx, cancelReport := context.WithTimeout(ctx, abandonTimeout)
	defer cancelReport()
	err = f.client.ReportFailed(reportCtx, protocol.BranchTCC, tclink.Branch{XID: b.XID, ID: b.ID, Resource: f.action})
	if err != nil && !errors.Is(err, tclink.ErrNotActive) {
		f.client.Logger().WarnContext(ctx, "the branch of a failed Try could not be withdrawn", "xid", b.XID, "branch", b.ID, "error", err)
	}
}

// finish runs step if b is tried, and records the outcome. elsewhere is non-nil if the first step ran in another place.
//
// A missing row proves little: it may be in another database, or not written yet. So it fails a
// Confirm, and settles anything else only where the first step would have written it. The coordinator
// then asks another process.
func (f *Fence) finish(ctx context.Context, b Branch, outcome State, elsewhere error, step func(Branch) error) error {
	needsRow := outcome == Committed && f.mode.Confirms
	lock := f.lock
	if !needsRow && elsewhere == nil {
		lock = f.lockOrSuspend
	}
	return f.transact(ctx, func(tx *sql.Tx) error {
		current, err := lock(ctx, tx, b)
		untried := current == absent || current == suspended
		switch {
		case err != nil:
			return f.failure(err)
		case untried && elsewhere != nil:
			return f.errorf("%w", elsewhere)
		case untried && needsRow:
			return f.errorf("%w for branch %d: its Try has not finished, or used another database", ErrNothingToConfirm, b.ID)
		case untried, current == outcome:
			return nil
		case current != Tried:
			return f.errorf("%w: branch %d has fence status %d, which cannot become %d",
				tclink.ErrPermanent, b.ID, current, outcome)
		}
		if _, err := tx.ExecContext(ctx, "UPDATE tcc_fence_log SET status = ?, gmt_modified = UTC_TIMESTAMP(3) WHERE xid = ? AND branch_id = ?",
			outcome, b.XID, b.ID); err != nil {
			return f.failure(err)
		}
		return f.runStep(ctx, tx, b, outcome, step)
	})
}

// runStep runs a step in the transaction that has just given b's row a state. If the step passes over an error with which
// the server has rolled that transaction back, COMMIT would still succeed. The row shows it.
func (f *Fence) runStep(ctx context.Context, tx *sql.Tx, b Branch, written State, step func(Branch) error) error {
	b.Tx = tx
	if err := step(b); err != nil {
		return err
	}
	current, err := f.lock(ctx, tx, b)
	if err != nil {
		return f.failure(err)
	}
	if current != written {
		return f.errorf("the server rolled back the transaction of branch %d, as it does after a deadlock, but the step returned nil;"+
			" return the first error of Branch.Tx", b.ID)
	}
	return nil
}

// lock waits for a step of b in progress, and returns b's state.
func (f *Fence) lock(ctx context.Context, tx *sql.Tx, b Branch) (current State, err error) {
	err = tx.QueryRowContext(ctx, "SELECT status FROM tcc_fence_log WHERE xid = ? AND branch_id = ? FOR UPDATE", b.XID, b.ID).Scan(&current)
	if errors.Is(err, sql.ErrNoRows) {
		return absent, nil
	}
	return current, err
}

// lockOrSuspend is lock, but suspends b if it has no row. Reading first would
// lock the gap instead, and two such readers deadlock on their inserts.
func (f *Fence) lockOrSuspend(ctx context.Context, tx *sql.Tx, b Branch) (State, error) {
	if _, err := tx.ExecContext(ctx, insertRow+" ON DUPLICATE KEY UPDATE status = status", b.XID, b.ID, f.action, suspended); err != nil {
		return absent, err
	}
	return f.lock(ctx, tx, b)
}

// transact commits if work returns nil, and otherwise returns its error as it is.
func (f *Fence) transact(ctx context.Context, work func(*sql.Tx) error) error {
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

func (f *Fence) failure(err error) error {
	if sqlconn.IsError(err, sqlconn.ErrNoSuchTable) {
		return f.errorf("create tcc_fence_log with %s.Migrate or migrations/%s: %w", f.mode.Package, fenceMigration, err)
	}
	return f.errorf("the fence's transaction: %w", err)
}

func (f *Fence) errorf(format string, args ...any) error {
	return f.mode.errorf(f.action, format, args...)
}
