package undolog

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

const (
	// gatherFor is how long committed branches wait for others to share a DELETE, and its syncs, with.
	// They wait longer after a DELETE that at least busyBatch have shared, as more are then likely to come.
	gatherFor     = 100 * time.Millisecond
	gatherBusyFor = 400 * time.Millisecond
	busyBatch     = 4
	// maxQueued bounds the committed branches that wait. Beyond it, the coordinator must send them again.
	maxQueued = 100_000
	// lingerFor is how long Drain waits for the phase two of branches that this process made.
	lingerFor = 250 * time.Millisecond
	flushFor  = 2 * time.Second

	sweepEvery = time.Minute
	// defenceLife is how long a late phase one is kept out at least.
	defenceLife = 24 * time.Hour
)

var errBacklog = errors.New("too many committed branches wait for their undo rows to be deleted")

type commit struct {
	xid  string
	done func(error) // nil if the coordinator has had its answer
}

// Expect notes that this process has registered a branch.
func (w *Worker) Expect() { w.expected.Add(1) }

func (w *Worker) arrived(n int64) {
	if w.expected.Add(-n) < 0 { // another process's branch
		w.expected.Store(0)
	}
}

// Commit implements tclink.Handler. Our coordinator has answered the application already, and gets its own answer
// once the row is gone, so that no crash leaves one behind. Apache's waits for each answer, and gets it at once.
func (w *Worker) Commit(_ context.Context, b tclink.Branch, done func(error)) {
	if b.Data == protocol.LocksOnly || b.HoldsMoreLocks() {
		done(nil)
		return
	}
	c := commit{xid: b.XID}
	if w.coordinator.Extended() {
		c.done = done
	}
	w.mu.Lock()
	full := len(w.committed) >= maxQueued
	if !full {
		w.committed = append(w.committed, c)
	}
	w.mu.Unlock()
	w.arrived(1)
	if full {
		done(errBacklog)
	} else if c.done == nil {
		done(nil)
	}
	w.signal()
}

func (w *Worker) signal() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

func (w *Worker) deleteCommitted(ctx context.Context) {
	var busyUntil time.Time
	for {
		select {
		case <-w.wake:
		case <-ctx.Done():
			return
		}
		if !pause(ctx, max(gatherFor, time.Until(busyUntil))) {
			return
		}
		if w.queued() >= busyBatch {
			busyUntil = time.Now().Add(gatherBusyFor)
		}
		if err := w.flush(ctx); err != nil && ctx.Err() == nil {
			w.coordinator.Logger().WarnContext(ctx, "deleting committed undo rows failed", "database", w.database, "error", err)
			pause(ctx, time.Second)
			w.signal()
		}
	}
}

func (w *Worker) queued() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.committed)
}

func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// flush deletes all rows of the committed transactions. What fails stays queued.
func (w *Worker) flush(ctx context.Context) error {
	w.mu.Lock()
	batch := w.committed
	w.committed = nil
	w.mu.Unlock()
	xids := make([]rowimage.Row, len(batch))
	for i, c := range batch {
		xids[i] = rowimage.Row{[]byte(c.xid)}
	}
	if err := w.deleteTransactions(ctx, xids, ""); err != nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.committed = append(w.committed, batch...)
		return err
	}
	for _, c := range batch {
		if c.done != nil {
			c.done(nil)
		}
	}
	return nil
}

func (w *Worker) deleteTransactions(ctx context.Context, xids []rowimage.Row, condition string) error {
	if len(xids) == 0 {
		return nil
	}
	var queries []*sqlconn.Query
	for chunk := range slices.Chunk(xids, schema.LookupSize) {
		q := sqlconn.Text("DELETE FROM " + w.table + " WHERE ")
		q.SQL = rowimage.AppendMatch(q.SQL, []string{"xid"}, []rowimage.Column{{Kind: rowimage.Text, Charset: "utf8mb4"}}, chunk)
		queries = append(queries, q.Add(condition))
	}
	return w.pool.Do(ctx, func(g *schema.Guard) error { return g.Run(ctx, queries...) })
}

// Drain stops the background work. It first waits a moment for phase two, so that a short program leaves no rows behind.
func (w *Worker) Drain() {
	const poll = 5 * time.Millisecond
	for end := time.Now().Add(lingerFor); w.expected.Load() > 0 && time.Now().Before(end); {
		time.Sleep(poll)
	}
	w.cancel()
	w.running.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), flushFor)
	defer cancel()
	if err := w.flush(ctx); err != nil {
		w.coordinator.Logger().WarnContext(ctx, "committed undo rows are left for the next instance", "database", w.database, "error", err)
	}
}

func (w *Worker) sweepPeriodically(ctx context.Context, age time.Duration) {
	for wait := min(age, 5*time.Second); pause(ctx, wait); wait = min(age, sweepEvery) {
		if err := w.Sweep(ctx, age); err != nil && ctx.Err() == nil && !sqlconn.IsError(err, sqlconn.ErrNoSuchTable) {
			w.coordinator.Logger().InfoContext(ctx, "sweeping undo_log failed", "database", w.database, "error", err)
		}
	}
}

func olderThan(age time.Duration) string {
	return "log_created<UTC_TIMESTAMP(6)-INTERVAL " + strconv.FormatInt(age.Microseconds(), 10) + " MICROSECOND"
}

// Sweep deletes old defence rows, and the rows of transactions known to have committed.
//
// Our coordinator drives a commit until its rows are gone, so rows of a transaction that it does not know are orphans
// of a lost store, and stay for an operator. Apache's forgets a commit at once, so there they go when older than age.
func (w *Worker) Sweep(ctx context.Context, age time.Duration) error {
	const settled = 5 * time.Second // younger rows are phase two's business
	for from := ""; ; {
		var rows []rowimage.Row
		err := w.pool.Do(ctx, func(g *schema.Guard) error {
			return g.Run(ctx,
				sqlconn.Text("DELETE FROM "+w.table+" WHERE log_status=1 AND "+olderThan(max(age, defenceLife))+" LIMIT 10000"),
				sqlconn.Collect("SELECT "+sqlconn.AsBinary("xid", "MIN("+olderThan(age)+" AND context NOT LIKE '%"+stuckMark+"')",
					"MAX(context LIKE 'serializer="+binarySerializer+"&%')")+" FROM "+w.table+" WHERE log_status=0 AND xid>"+rowimage.String(from)+
					" AND "+olderThan(min(age, settled))+" GROUP BY xid ORDER BY xid LIMIT "+strconv.Itoa(schema.LookupSize), &rows))
		})
		if err != nil || len(rows) == 0 {
			return err
		}
		var finished []rowimage.Row
		for _, row := range rows {
			from = string(row[0])
			if protocol.ValidateXID(from) != nil {
				continue
			}
			status, err := w.coordinator.Status(ctx, from)
			if err != nil {
				return err
			}
			// Rows in another format may be those of a Java rollback that failed, which carry no mark.
			oldAndOurs := string(row[1]) == "1" && string(row[2]) == "1"
			forgottenByApache := status == protocol.GlobalFinished && !w.coordinator.Extended()
			if status == protocol.GlobalCommitted || forgottenByApache && oldAndOurs {
				finished = append(finished, row[:1])
			}
		}
		if err := w.deleteTransactions(ctx, finished, " AND log_status=0"); err != nil {
			return err
		}
	}
}
