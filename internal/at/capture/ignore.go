package capture

import (
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// IGNORE skips a row that meets an obstacle: a duplicate, the absence of its parent, or a child that holds it in place.
// The obstacle may belong to an undecided transaction. No error would tell, and once that had rolled back, the write
// would be lost. So a statement that may have skipped a row waits for the global locks on all that could have stopped it.
// The server holds a lock on each obstacle that it met, so none is rolled back before those locks have been checked.

// obstacles is the locks on what could stop the rows that a statement proposes to one table.
type obstacles struct {
	*schema.Projection                  // nil if no constraint is concerned
	changing           []*schema.Column // the columns that get new values
	locks              lockkey.Set
	rows               int              // how many were proposed
	unknown            bool             // some of them could not be worked out
	doubted            []*schema.Column // the columns whose defaults could not
}

func newObstacles(t *schema.Table, changing []*schema.Column) *obstacles {
	return &obstacles{Projection: t.Constrained(changing), changing: changing}
}

// add takes a proposed row, in which NULL stands for whatever meets no obstacle.
func (o *obstacles) add(row rowimage.Row) {
	o.rows++
	if o.rows > rowimage.MaxRows {
		o.unknown = true
		return
	}
	o.locks.AddCollisions(o.Projection, row, o.changing)
	o.locks.AddParents(o.Projection, row, o.changing)
}

// await makes the statement wait for the obstacles. Where the proposed rows are unknown, any row may be a duplicate.
func (a *attempt) await(ctx context.Context, o *obstacles) error {
	if o.unknown || len(o.doubted) > 0 {
		if err := a.suspectAllRows(ctx, o); err != nil {
			return err
		}
	}
	a.effect.Locks.Add(o.locks)
	return nil
}

func (a *attempt) suspectAllRows(ctx context.Context, o *obstacles) error {
	t := o.Table
	unknowable := refusal.New("IGNORE may have skipped a row of %s because of an undecided transaction, and the row's values cannot be"+
		" worked out apart from the statement; give them as arguments, split the work, or leave IGNORE out", t.SQL)
	if a.req.Session.ForeignKeyChecks && slices.ContainsFunc(t.Parents, o.lacksValuesOf) { // An absent parent has no row to read.
		return unknowable
	}
	rows := 0
	return a.db.Run(ctx, sqlconn.Select("SELECT "+o.List("")+" FROM "+t.SQL+forShare(rowimage.MaxRows+1), func(row rowimage.Row) error {
		rows++
		if rows > rowimage.MaxRows {
			return unknowable
		}
		o.locks.AddCollisions(o.Projection, row, o.changing)
		return nil
	}))
}

// lacksValuesOf reports whether it is unknown which parents the proposed rows refer to through a foreign key.
func (o *obstacles) lacksValuesOf(fk *schema.ForeignKey) bool {
	columns := o.Table.Named(fk.ChildColumns)
	isDoubted := func(c *schema.Column) bool { return c.Generated || slices.Contains(o.doubted, c) }
	return schema.Overlap(columns, o.changing) && (o.unknown || slices.ContainsFunc(columns, isDoubted))
}

func forShare(limit int) string { return " LIMIT " + strconv.Itoa(limit) + " LOCK IN SHARE MODE" }

// foreseeObstacles finds those of an INSERT IGNORE ... SELECT, whose query may yield other rows after the write.
func (i *insertion) foreseeObstacles(ctx context.Context) (*obstacles, error) {
	o := newObstacles(i.table, i.table.Columns)
	if i.plan.Insert.Source.Empty() {
		return o, nil
	}
	if i.plan.Insert.Sequence { // It must not be drawn from twice.
		o.unknown = true
		return o, nil
	}
	src, err := i.openSource(ctx)
	if errors.Is(err, errNeedsTable) {
		o.unknown = true
		return o, nil
	}
	if err != nil {
		return nil, err
	}
	err = i.evaluate(ctx, o, i.proposedByQuery(o, src, "("))
	if err != nil || !o.unknown || !i.req.Session.MariaDB {
		return o, err
	}
	// MariaDB stores a UUID or an address in a column of any type, but casts it to few.
	o = newObstacles(i.table, i.table.Columns)
	return o, i.evaluate(ctx, o, i.proposedByQuery(o, src, "CONCAT("))
}

// checkSkipped follows an INSERT IGNORE.
func (i *insertion) checkSkipped(ctx context.Context, o *obstacles) error {
	appeared := i.images.tally().appeared
	if tuples := i.plan.Insert.Tuples; len(tuples) > 0 {
		if appeared == int64(len(tuples)) {
			return nil
		}
		if err := i.evaluate(ctx, o, i.proposedByTuples(o)...); err != nil {
			return err
		}
	} else if !o.unknown && appeared == int64(o.rows) {
		return nil
	}
	if err := i.await(ctx, o); err != nil || !i.upserts() {
		return err
	}
	// Its assignments can meet obstacles too. The values of the new row, which they cannot be evaluated with, were checked above.
	hit := newObstacles(i.table, i.cause.columns)
	proposals := i.proposedByUpsert(hit)
	readsState := hit.unknown
	if err := i.evaluate(ctx, hit, proposals...); err != nil {
		return err
	}
	if readsState {
		if err := i.suspectAllRows(ctx, hit); err != nil {
			return err
		}
	}
	i.effect.Locks.Add(hit.locks)
	return i.checkChildren(ctx, i.images, i.cause, (*images).unchanged)
}

// checkSkipped follows an UPDATE IGNORE or a DELETE IGNORE.
func (u *modification) checkSkipped(ctx context.Context) error {
	for _, t := range u.targets {
		if !u.deletes() {
			o := newObstacles(t.table, t.cause.columns)
			if err := u.evaluate(ctx, o, u.proposedTo(t, o)...); err != nil {
				return err
			}
			if err := u.await(ctx, o); err != nil {
				return err
			}
		}
		if err := u.checkChildren(ctx, t.images, t.cause, (*images).unchanged); err != nil {
			return err
		}
	}
	return nil
}
