package exactness

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/driver"
	"github.com/seatamysql/seatamysql/lock"
	"github.com/seatamysql/seatamysql/tm"
)

// fault is a broken promise.
type fault struct{ kind, detail string }

const corruptTable = "corrupt table"

func (f *fault) Error() string { return f.kind + ": " + f.detail }

func faultf(kind, format string, args ...any) error {
	return &fault{kind, fmt.Sprintf(format, args...)}
}

// outcome is what a sequence did on one side.
type outcome struct {
	seen []string // by the caller, for each step
	errs []error
	rows []string // after the last step
}

// play runs a round and adds it to a tally. It returns nil, a *fault or errUnplayable.
func (a *arena) play(r round, count *tally) error {
	err := a.playRound(r, count)
	found, ok := errors.AsType[*fault](err)
	if !ok {
		return err
	}
	complaints := found.detail
	if found.kind != corruptTable { // A second check would find the mark that the first has set.
		complaints = fmt.Sprint(a.managed.corruption(a.t))
	}
	if a.spoiltByPurge(complaints) {
		count.add(purged)
		return fmt.Errorf("%w: the server's purge has marked an index as corrupt: %s", errUnplayable, complaints)
	}
	return err
}

// spoiltByPurge recognises a fault of MariaDB's own, which the twin escapes only because it never commits. If a cascade
// updates a row that was deleted and inserted again, the purge of that delete may mark an index on a virtual column
// as corrupt. CHECK TABLE describes an index with wrong entries in other words.
func (w *world) spoiltByPurge(complaints string) bool {
	return w.version.MariaDB && slices.ContainsFunc(w.tables, func(t *table) bool {
		marked := regexp.MustCompile(`\.` + t.name + `: InnoDB: Index \w+ is marked as corrupted`)
		return t.child && t.virtualIndex != "" && marked.MatchString(complaints)
	})
}

func (a *arena) playRound(r round, count *tally) error {
	if err := a.prepare(r); err != nil {
		return err
	}
	before := a.rows
	ctx, global, err := tm.Begin(context.Background(), a.tc.Client(), "exactness", tm.WithEndTimeout(20*time.Second))
	require.NoError(a.t, err)
	defer func() { _ = global.Rollback(ctx) }() // if a fault ends the round early

	got, err := a.runManaged(ctx, r.sequence)
	if err != nil {
		return faultf("failed commit", "of the local transaction: %v", err)
	}
	if err := count.addSequence(a.world, r, got); err != nil {
		return err
	}
	if !r.volatile {
		if err := a.compareWithTwin(r, got, count); err != nil {
			return err
		}
	}

	switch {
	case r.commit:
		a.loaded = nil
		if err := global.Commit(ctx); err != nil {
			return faultf("failed commit", "%v", err)
		}
		return differ("wrong commit", got.rows, a.managed.snapshot(a.t))
	case r.rival != nil:
		return a.rollBackBesideRival(global, r, got.rows, count)
	case r.between.statements != nil:
		return a.rollBackAfterDDL(global, r.between, count)
	}
	return a.judgeRollback(global.Rollback(ctx), before)
}

// prepare brings both twins into the state in which a round begins, and a.rows up to date.
func (a *arena) prepare(r round) error {
	a.load(r.rows)
	if r.before.statements != nil {
		errPlain := a.plain.alter(r.before)
		errManaged := a.managed.alter(r.before)
		if (errPlain == nil) != (errManaged == nil) {
			return fmt.Errorf("%w: %w", errUnplayable, errors.Join(errPlain, errManaged))
		}
		a.describeTables()
	}
	if slices.ContainsFunc(r.steps, step.inserts) {
		for _, s := range a.stations() {
			a.raiseCounters(s, r.floor)
		}
	}
	if a.rows == nil {
		a.rows = a.managed.snapshot(a.t)
	}
	return nil
}

func (s step) inserts() bool {
	return strings.HasPrefix(s.sql, "INSERT") || strings.HasPrefix(s.sql, "REPLACE")
}

func (a *arena) runManaged(ctx context.Context, seq sequence) (got outcome, err error) {
	got.seen, got.errs, err = a.managed.runAll(ctx, seq)
	if err == nil {
		got.rows = a.managed.snapshot(a.t)
	}
	return got, err
}

// runPlain runs the steps that the driver did not refuse, and takes them back. Before that, it runs
// step i in vain[i] times, which leaves no trace but the ids that it uses up.
func (a *arena) runPlain(seq sequence, got outcome, vain []int) outcome {
	ctx := context.Background()
	tx, err := a.plain.conn.BeginTx(ctx, nil)
	require.NoError(a.t, err)
	want := outcome{seen: slices.Clone(got.seen)}
	for i, st := range seq.steps {
		for range vain[i] {
			for _, part := range []step{{sql: "SAVEPOINT vain"}, st, {sql: "ROLLBACK TO vain"}} {
				_, _ = a.plain.run(ctx, tx, part, false) // it may fail, as the real run may
			}
		}
		if !errors.Is(got.errs[i], driver.ErrUnsupported) {
			want.seen[i], _ = a.plain.run(ctx, tx, st, seq.prepare)
		}
	}
	want.rows = a.plain.snapshot(a.t)
	require.NoError(a.t, tx.Rollback())
	return want
}

// compareWithTwin demands the plain driver's results and rows. One difference is allowed: a statement that
// the driver ran more than once, or ran and then refused, has used up more ids. To tell that this is the
// only one, the twin repeats statements too, and must then agree in everything.
func (a *arena) compareWithTwin(r round, got outcome, count *tally) error {
	count.add(compared)
	difference := got.differsFrom(a.runPlain(r.sequence, got, make([]int, len(r.steps))))
	if difference == nil {
		return nil
	}
	for _, vain := range repetitions(r.steps, got.errs, a.mostVainRuns())[1:] {
		if !a.rewindCounters(r.floor) {
			break
		}
		if got.differsFrom(a.runPlain(r.sequence, got, vain)) == nil {
			count.add(moreIDs)
			return nil
		}
	}
	return difference
}

// mostVainRuns is one for each scope that comes before the whole table. Without gap locks the driver
// cannot tell a wrong guess at a key from another session's row, and tries twice more.
func (w *world) mostVainRuns() int {
	if w.readCommitted {
		return 4
	}
	return 2
}

// repetitions lists the ways in which the steps that can move a counter may have run in vain, fewest runs first.
func repetitions(steps []step, errs []error, mostVainRuns int) [][]int {
	ways := [][]int{make([]int, len(steps))}
	for i, st := range steps {
		if !st.inserts() && !errors.Is(errs[i], driver.ErrUnsupported) {
			continue
		}
		for _, way := range ways {
			for runs := 1; runs <= mostVainRuns; runs++ {
				longer := slices.Clone(way)
				longer[i] = runs
				ways = append(ways, longer)
			}
		}
	}
	sum := func(way []int) (total int) {
		for _, runs := range way {
			total += runs
		}
		return total
	}
	slices.SortStableFunc(ways, func(a, b []int) int { return sum(a) - sum(b) })
	return ways
}

func (got outcome) differsFrom(want outcome) error {
	for i := range got.seen {
		if got.seen[i] != want.seen[i] {
			return faultf("wrong result", "step %d gave %.300q (%v), and through the plain driver %.300q", i+1, got.seen[i], got.errs[i], want.seen[i])
		}
	}
	return differ("wrong commit", want.rows, got.rows)
}

func differ(kind string, want, got []string) error {
	if slices.Equal(want, got) {
		return nil
	}
	return faultf(kind, "missing %.300s, surplus %.300s", minus(want, got), minus(got, want))
}

// judgeRollback demands that a rollback has succeeded, left these rows, and left sound indexes.
func (a *arena) judgeRollback(err error, want []string) error {
	if err != nil {
		return faultf("failed rollback", "%v", err)
	}
	a.rows = a.managed.snapshot(a.t)
	if err := differ("silent damage", want, a.rows); err != nil {
		return err
	}
	complaints := a.managed.corruption(a.t)
	if complaints == nil {
		return nil
	}
	if own := a.plain.corruption(a.t); own != nil {
		return fmt.Errorf("%w: the server corrupts the table by itself: %s", errUnplayable, own)
	}
	return faultf(corruptTable, "%s", complaints)
}

// rollBackAfterDDL demands the rows that the DDL gives on the twin, where the transaction never happened.
func (a *arena) rollBackAfterDDL(global *tm.Transaction, change alteration, count *tally) error {
	errManaged := a.managed.alter(change)
	errPlain := a.plain.alter(change)
	err := global.Rollback(context.Background())
	if (errPlain == nil) != (errManaged == nil) {
		return fmt.Errorf("%w: only the old rows or only the new ones fit the DDL: %w", errUnplayable, errors.Join(errPlain, errManaged))
	}
	if errManaged == nil {
		count.add(altered)
	}
	// Where a neighbour has the very values that a dropped column was given, a rename would have left the same table.
	likeRename := change.drops && err != nil && strings.Contains(err.Error(), "which holds the values that the branch wrote")
	if errManaged == nil && (change.lossy || likeRename) && errors.Is(err, tm.ErrRollbackFailed) {
		count.add(stopped)
		return nil // it is the world's last round
	}
	// The key is new, so nothing tells the rollback whether a row that it would leave without a parent had one before.
	spared := errors.Is(err, tm.ErrRollbackFailed) && strings.Contains(err.Error(), "(foreign key `fk_")
	if errManaged == nil && spared && change.orphans != "" && len(a.plain.Column(change.orphans)) > 0 {
		count.add(stopped)
		return fmt.Errorf("%w: the old rows break a foreign key that was added between the phases", errUnplayable)
	}
	a.describeTables()
	return a.judgeRollback(err, a.plain.snapshot(a.t))
}

// rollBackBesideRival lets a rival write, and demands that in the end its changes alone remain, if it commits.
// The rival may read undecided rows, so the twin cannot say what these changes are.
func (a *arena) rollBackBesideRival(global *tm.Transaction, r round, undecided []string, count *tally) error {
	if a.rivalConn == nil {
		a.rivalConn = a.connectManaged()
	}
	ctx, second, err := tm.Begin(context.Background(), a.tc.Client(), "rival", tm.WithEndTimeout(20*time.Second))
	require.NoError(a.t, err)
	defer func() { _ = second.Rollback(ctx) }() // if a fault ends the round early
	for _, st := range r.rival.steps {
		_, err := a.managed.run(lock.WithTimeout(ctx, 0), a.rivalConn, st, false)
		_, rejected := errors.AsType[*mysql.MySQLError](err)
		switch {
		case errors.Is(err, lock.ErrConflict):
			count.add(rivalsBlocked)
		case err == nil:
			count.add(rivalsPassed)
		case !rejected && !errors.Is(err, driver.ErrUnsupported):
			return faultf("wrong result", "of the rival's %v: %v", st, err)
		}
	}
	both := a.managed.snapshot(a.t)
	replaced := minus(undecided, both)
	if dirty := minus(replaced, a.rows); len(dirty) > 0 {
		return faultf("dirty write", "the rival changed %.300s", dirty)
	}

	want := a.rows
	endRival := second.Rollback
	if r.rival.commit {
		want = slices.Sorted(slices.Values(slices.Concat(minus(a.rows, replaced), minus(both, undecided))))
		endRival = second.Commit
		if !slices.Equal(want, a.rows) {
			a.loaded = nil
		}
	}
	if r.rival.endsFirst {
		return a.judgeRollback(errors.Join(endRival(ctx), global.Rollback(ctx)), want)
	}
	return a.judgeRollback(errors.Join(global.Rollback(ctx), endRival(ctx)), want)
}
