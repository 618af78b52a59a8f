package undolog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// Coordinator is what a Worker needs of the coordinator's client.
type Coordinator interface {
	Extended() bool
	Status(ctx context.Context, xid string) (protocol.GlobalStatus, error)
	Logger() *slog.Logger
}

// Connections lends connections to a database's server, as sqlconn.Pool does.
type Connections interface {
	Do(ctx context.Context, use func(*schema.Guard) error) error
}

// Worker carries out phase two for one database, on connections that the application cannot exhaust.
// It implements tclink.Handler.
type Worker struct {
	database, table string
	javaZone        *time.Location
	pool            Connections
	coordinator     Coordinator

	// expected counts this process's branches whose phase two has not come here yet.
	expected atomic.Int64

	// AllowsTriggers, if it is set before the first rollback, names tables whose triggers may fire whatever a record says.
	AllowsTriggers func(plan.Name) bool
	absences       absences

	mu        sync.Mutex
	committed []commit
	wake      chan struct{}
	cancel    context.CancelFunc
	running   sync.WaitGroup
}

// NewWorker starts a worker. If sweepAge is not zero, it also sweeps leftover rows of that age.
func NewWorker(pool Connections, database string, coordinator Coordinator, sweepAge time.Duration, javaZone *time.Location) *Worker {
	ctx, cancel := context.WithCancel(context.Background())
	w := &Worker{
		database: database, table: schema.Qualified(TableName(database)), pool: pool, coordinator: coordinator, javaZone: javaZone,
		wake: make(chan struct{}, 1), cancel: cancel,
	}
	w.running.Go(func() { w.deleteCommitted(ctx) })
	if sweepAge > 0 {
		w.running.Go(func() { w.sweepPeriodically(ctx, sweepAge) })
	}
	return w
}

// Rollback implements tclink.Handler. It is safe to repeat, also at the same time.
func (w *Worker) Rollback(ctx context.Context, b tclink.Branch) error {
	return w.RollbackOn(ctx, w.pool, b)
}

// RollbackOn is Rollback on a given server.
func (w *Worker) RollbackOn(ctx context.Context, pool Connections, b tclink.Branch) (err error) {
	if b.Data == protocol.LocksOnly {
		return nil
	}
	if !b.HoldsMoreLocks() {
		defer w.arrived(1)
	}
	const attempts = 3
	for range attempts {
		var again bool
		var verdict error
		err = pool.Do(ctx, func(g *schema.Guard) error {
			var culprit tclink.Branch
			culprit, verdict = w.rollback(ctx, g, b)
			again = g.Stale(verdict) || errors.Is(verdict, errLateBranch) || sqlconn.IsError(verdict, sqlconn.ErrDuplicateKey, sqlconn.ErrDeadlock)
			if errors.Is(verdict, tclink.ErrPermanent) {
				// The mark keeps the sweeper off the row where the coordinator forgets such transactions.
				entry := Entry{XID: b.XID, BranchID: culprit.ID}
				return g.Exec(ctx, "ROLLBACK", "UPDATE "+w.table+" SET context=CONCAT(context,'"+stuckMark+"')"+entry.where(false)+" AND context NOT LIKE '%"+stuckMark+"'")
			}
			return verdict
		})
		if errors.Is(verdict, tclink.ErrPermanent) {
			return verdict
		}
		if !again {
			break
		}
	}
	return Missing(w.database, err)
}

const (
	stuckMark      = "&stuck=1"
	defenceContext = "serializer=jackson"
)

// rollback also returns the branch that an error is about.
func (w *Worker) rollback(ctx context.Context, g *schema.Guard, b tclink.Branch) (tclink.Branch, error) {
	if !w.coordinator.Extended() {
		return w.rollbackFrom(ctx, g, b)
	}
	g.Queue(sqlconn.Text("BEGIN"))
	if err := w.undo(ctx, g, b); err != nil {
		return b, err
	}
	return b, g.Exec(ctx, "COMMIT")
}

// undo restores one branch's rows, in the open transaction. It leaves its last statement queued.
func (w *Worker) undo(ctx context.Context, g *schema.Guard, b tclink.Branch) error {
	entry, err := w.load(ctx, g, b)
	switch {
	case err != nil:
		return err
	case entry == nil:
		// Phase one may still be on its way. This row makes its insert fail on the unique key.
		g.Queue(w.defence(b, defenceContext))
		return nil
	case entry.Defence && entry.Context != undoneContext:
		return nil
	case !entry.Defence && b.Resolution != tclink.ResolveKeep:
		if err := w.restore(ctx, g, entry, b.Resolution == tclink.ResolveForce); err != nil {
			return err
		}
	}
	g.Queue(sqlconn.Text("DELETE FROM " + w.table + entry.where(entry.Split())))
	return nil
}

func (w *Worker) defence(b tclink.Branch, settings string) *sqlconn.Query {
	row := Entry{XID: b.XID, BranchID: b.ID, Context: settings, Payload: []byte("{}"), Defence: true}
	return row.insertRow(w.table)
}

// load locks and returns the branch's entry, or nil.
func (w *Worker) load(ctx context.Context, g *schema.Guard, b tclink.Branch) (*Entry, error) {
	var rows []rowimage.Row
	entry := Entry{XID: b.XID, BranchID: b.ID}
	read := func(pieces bool) *sqlconn.Query {
		rows = nil
		return sqlconn.Collect("SELECT "+Fields+" FROM "+w.table+entry.where(pieces)+" FOR UPDATE", &rows)
	}
	err := g.Run(ctx, read(false))
	if err != nil || len(rows) == 0 {
		return nil, err
	}
	entry, err = parseRow(rows[0])
	if err != nil || !entry.Split() || b.Resolution == tclink.ResolveKeep {
		return &entry, err
	}
	if err := g.Run(ctx, read(true)); err != nil {
		return nil, err
	}
	entries, err := Join(rows)
	if err != nil || len(entries) != 1 {
		return nil, stuck("branch %d: %v", b.ID, errors.Join(errCorrupt, err))
	}
	return &entries[0], nil
}

func (w *Worker) restore(ctx context.Context, g *schema.Guard, entry *Entry, force bool) (err error) {
	defer func() {
		if failure := recover(); failure != nil {
			err = stuck("branch %d: internal error while restoring: %v", entry.BranchID, failure)
		}
	}()
	changes, err := Source{g, w.database, w.javaZone}.Decode(ctx, entry)
	if errors.Is(err, ErrUnknownFormat) { // another instance may know it, so the coordinator should try again
		return fmt.Errorf("branch %d: %w", entry.BranchID, err)
	} else if err != nil {
		return stuck("branch %d: %v", entry.BranchID, err)
	}
	r := restoration{Guard: g, home: w.database, force: force, allowsTriggers: w.AllowsTriggers}
	err = r.run(ctx, changes)
	passing := w.absences.note(entry, sqlconn.IsError(err, sqlconn.ErrNoSuchTable), time.Now())
	if sqlconn.IsSignal(err) || !passing && sqlconn.IsError(err, sqlconn.Lasting()...) {
		return stuck("branch %d: %v", entry.BranchID, err)
	}
	if passing { // The cause is not wrapped, or it would be taken for an absent undo_log.
		return fmt.Errorf("branch %d: waiting for a table that may be being swapped: %s", entry.BranchID, err.Error())
	}
	return err
}
