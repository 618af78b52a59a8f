package capture

import (
	"context"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// An upsert's log holds each row that the statement collided with, as it was at that moment: a hit. The first hit on an
// older row is its before image. The log cannot say whether a row is older, or was inserted by the statement itself.
// Taking a new row for an older one, like missing a row, makes the table's growth fall short of the rows inserted.
// Nothing can make up for that but taking an older row for new, which the read beforehand or the second look rules out.

// moves reports whether the statement may change the identity of a row that it hits.
func (i *insertion) moves() bool { return schema.Overlap(i.cause.columns, i.table.Identity.Columns) }

// runUpsert runs INSERT ... ON DUPLICATE KEY UPDATE.
func (i *insertion) runUpsert(ctx context.Context) error {
	if i.provesNothing() {
		return errNeedsTable
	}
	children := i.newCascade()
	if err := children.readBefore(ctx, i.images, i.cause); err != nil {
		return err
	}
	var err error
	if i.carrier != nil {
		err = i.upsertWithLog(ctx, i.carrier)
	} else {
		err = i.upsertByCount(ctx)
	}
	if err != nil {
		return err
	}
	return children.readAfter(ctx)
}

// provesNothing reports whether the count is likely to be of no use. Finding that out by trying would waste ids.
func (i *insertion) provesNothing() bool {
	if !i.mayGenerate() || !i.req.GapLocks {
		return false
	}
	if i.carrier == nil {
		return i.moves() || i.countsUnchanged()
	}
	return i.plan.Ignore && (i.moves() || i.countsUnchanged() && i.table.MayReject(i.cause.columns))
}

// upsertByCount runs an upsert that can keep no log. Its likely rivals have been read. The server counts one for
// each new row and two for each change, so anything that was not seen would show in the count.
func (i *insertion) upsertByCount(ctx context.Context) error {
	m := i.images
	if !i.plan.Returning.Empty() {
		return errNeedsTable
	}
	if err := i.sendInsert(ctx, write{}); err != nil {
		return err
	}
	unseen := func() int64 {
		n := m.tally()
		return i.effect.Affected - n.appeared - n.vanished - 2*n.updated
	}
	if unseen() > 0 {
		m.doubtful = true // Fewer ids may have been generated than are read.
		if err := i.readGenerated(ctx, unseen(), m.putAfter); err != nil {
			return err
		}
	}
	if unseen() != 0 || m.cascaded {
		return errUnproven
	}
	return nil
}

func (i *insertion) upsertWithLog(ctx context.Context, carrier *schema.Column) error {
	m := i.images
	log, err := i.sendLogged(ctx, carrier)
	if err != nil {
		return err
	}
	if err := i.enterHits(ctx, log); err != nil {
		return err
	}
	inserted, err := i.countInserted(log)
	if err != nil {
		return err
	}
	if i.mayMistakeOlderRow(log) {
		m.doubtful = true
	}
	if err := i.readGenerated(ctx, min(inserted, inserted-m.tally().growth()), i.putGenerated); err != nil {
		return err
	}
	if m.tally().growth() != inserted {
		return errUnproven
	}
	return nil
}

// putGenerated enters a row with a generated id. If it was hit with that id, a later row of the statement did that.
func (i *insertion) putGenerated(row rowimage.Row) error {
	m := i.images
	if e := m.find(m.Key(row)); e != nil && e.Before != nil && !m.differ(*e, i.table.Auto.Columns) {
		e.Before = nil
	}
	return m.putAfter(row)
}

// enterHits gives each older row that was hit its two images.
func (i *insertion) enterHits(ctx context.Context, log *hitLog) error {
	m := i.images
	absent := map[string]bool{} // identities that were looked for beforehand, unless they have a before image
	if i.scope == candidateRows && i.keyLog == nil {
		for _, identity := range i.offer.givenIdentities() {
			absent[rowimage.Join(identity)] = true
		}
	}
	if i.reachesChildren && i.hitsOwnWork(log) {
		return errNeedsTable // A value that only the statement gave a row may have had children: old orphans.
	}
	var entered []rowimage.Row
	movedTo := map[string]bool{}
	for n, hit := range log.hits {
		e := m.find(m.Key(hit))
		switch {
		case e != nil && e.Before != nil, movedTo[rowimage.Join(m.Key(hit))]:
		case absent[rowimage.Join(m.Key(hit))] || e != nil && len(absent) > 0:
			m.doubtful = m.doubtful || !i.req.GapLocks
		case i.reachesChildren:
			return errUnproven // Its children have not been read.
		default:
			entered = append(entered, hit)
			if err := m.putBefore(hit); err != nil {
				return err
			}
		}
		if log.movedTo != nil && !sameRow(log.movedTo[n], m.Key(hit)) {
			movedTo[rowimage.Join(log.movedTo[n])] = true
		}
	}
	// A move that was logged may yet be skipped by IGNORE, or diverted by a trigger. Its goal may then be an older row.
	if len(movedTo) > 0 && i.plan.Ignore {
		return errNeedsTable
	}
	m.doubtful = m.doubtful || len(movedTo) > 0
	if err := i.db.Run(ctx, append(m.reread(), m.byIdentity(log.movedTo, m.putAfter)...)...); err != nil {
		return err
	}
	if len(log.cells) == m.Width() {
		return nil
	}
	for _, hit := range entered {
		after := m.find(m.Key(hit)).After
		if after == nil {
			return errUnproven
		}
		log.fillIn(hit, after)
		i.read.Bytes += bytesOf(after)
	}
	return nil
}

// hitsOwnWork reports whether some hit found a row other than as it was read beforehand.
func (i *insertion) hitsOwnWork(log *hitLog) bool {
	m := i.images
	return (i.offer.bulk || len(i.offer.rows) > 1) && slices.ContainsFunc(log.hits, func(hit rowimage.Row) bool {
		e := m.find(m.Key(hit))
		differs := func(cell int) bool { return m.Source(cell).Indexed && !rowimage.Same(hit[cell], e.Before[cell]) }
		return e == nil || e.Before == nil || slices.ContainsFunc(log.cells, differs)
	})
}

// countInserted returns how many rows the statement inserted.
func (i *insertion) countInserted(log *hitLog) (int64, error) {
	hits := int64(len(log.hits))
	if !i.offer.bulk && !i.plan.Ignore {
		return int64(len(i.offer.rows)) - hits, nil
	}
	changed := i.countChanged(log)
	// IGNORE skips an update that a constraint rejects. It looks like one that changed nothing, but is not counted like one.
	maySkip := i.plan.Ignore && changed < hits && i.table.MayReject(i.cause.columns)
	switch {
	case i.images.cascaded, maySkip && i.countsUnchanged():
		return 0, errNeedsTable
	case i.effect.Rows != nil:
		return i.effect.Affected - hits, nil
	case i.countsUnchanged():
		return i.effect.Affected - hits - changed, nil
	}
	return i.effect.Affected - 2*changed, nil
}

// mayMistakeOlderRow reports whether an older row could pass for new without the growth showing it.
// That takes a second error to cancel the first, and so a hit.
func (i *insertion) mayMistakeOlderRow(log *hitLog) bool {
	if len(log.hits) == 0 {
		return false
	}
	several := i.offer.bulk || len(i.offer.rows) > 1
	// A row that has an offered identity is hit, unless the offered row is skipped or collides elsewhere first.
	mayPassOver := i.plan.Ignore || len(i.table.Uniques)+len(i.table.Functional) > 1
	if mayPassOver && (i.scope == namedRows || i.keyLog != nil) && (several || i.moves()) {
		return true
	}
	// The number of generated ids is inferred, and if it is too high then other rows are read.
	return i.mayGenerate() && (i.offer.bulk || i.plan.Ignore || i.moves())
}

// checkDiverted makes an upsert wait for the unique values of the rows that it did not insert. A row may have hit
// another in one index only because an undecided transaction has removed the one that it would have hit first.
func (i *insertion) checkDiverted(ctx context.Context) error {
	t, m, tuples := i.table, i.images, i.plan.Insert.Tuples
	if !i.upserts() || i.collidingIndexes() < 2 {
		return nil
	}
	// The server tries the identity first, so a row that has met its own was not diverted.
	doubtful := given{columns: i.listed}
	for _, tuple := range tuples {
		identity := given{i.listed, []plan.Tuple{tuple}}.constants(t.Identity.Columns)
		if len(identity) > 0 {
			if stored := i.req.storedTuple(t.Identity.Columns, identity[0]); stored != nil && m.find(stored) != nil {
				continue
			}
		}
		doubtful.rows = append(doubtful.rows, tuple)
	}
	if len(doubtful.rows) == 0 || m.tally().appeared == int64(len(tuples)) && !i.moves() {
		return nil
	}
	return i.checkNamed(ctx, doubtful.uniques(t)...)
}

// collidingIndexes returns the number of unique indexes in which a new row may meet an older one.
func (i *insertion) collidingIndexes() int {
	n := len(i.table.Functional)
	isGenerated := func(c *schema.Column) bool { return c.AutoIncrement && !slices.Contains(i.listed, c) }
	for _, index := range i.table.Uniques {
		if !slices.ContainsFunc(index.Columns, isGenerated) {
			n++
		}
	}
	return n
}
