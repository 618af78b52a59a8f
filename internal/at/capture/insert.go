package capture

import (
	"context"
	"errors"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// insertion is an attempt at an INSERT or a REPLACE.
type insertion struct {
	*attempt
	table  *schema.Table
	images *images
	listed []*schema.Column // the columns that the values go to

	// cause is what the statement does to the older rows that it collides with.
	cause cause
	// reachesChildren says that this may be passed on through a foreign key.
	reachesChildren bool
	// readsRivals says that those rows are read beforehand, through every unique index.
	readsRivals bool
	// carrier is the column through which an upsert logs the rows that it hits, if there is one.
	carrier *schema.Column

	offer  *offer
	keyLog *keyLog // in place of the offer's rows; usually nil
	ids    insertIDs
}

func (a *attempt) insert(ctx context.Context) error {
	t, err := a.tableToWrite(ctx, a.plan.Rows.Tables[0].Name)
	if err != nil {
		return err
	}
	if a.outsideGlobalLocks(t) {
		return a.send(ctx, write{statement: a.req.Statement(), needsInsertID: true})
	}
	i := &insertion{attempt: a, table: t}
	if err := i.resolve(ctx); err != nil {
		return err
	}
	a.req.latest = i
	if !a.plan.Ignore {
		if err := i.runInScope(ctx); err != nil {
			return err
		}
		return i.checkDiverted(ctx)
	}
	o, err := i.foreseeObstacles(ctx)
	if err != nil {
		return err
	}
	if err := i.runInScope(ctx); err != nil {
		return err
	}
	return i.checkSkipped(ctx, o)
}

func (i *insertion) runInScope(ctx context.Context) (err error) {
	if i.scope == wholeTable {
		return i.compareWhole(ctx)
	}
	if err := i.makeOffer(ctx); err != nil {
		return err
	}
	if err := i.readCandidates(ctx); err != nil {
		return err
	}
	switch {
	case i.replaces():
		err = i.runReplace(ctx)
	case i.upserts():
		err = i.runUpsert(ctx)
	default:
		err = i.runInsert(ctx)
	}
	if err != nil {
		return err
	}
	return i.verifyForeseen(i.images, i.cause)
}

func (a *attempt) replaces() bool { return a.plan.Kind == plan.Replace }

func (i *insertion) upserts() bool { return len(i.plan.Assignments) > 0 }

// listedColumns returns the columns that an INSERT's values go to, or nil if it names an unknown one.
func listedColumns(in *plan.Insertion, t *schema.Table) []*schema.Column {
	if len(in.Columns) > 0 || len(in.Tuples) > 0 && len(in.Tuples[0].Values) == 0 {
		return t.Named(in.Columns)
	}
	return slices.DeleteFunc(slices.Clone(t.Columns), func(c *schema.Column) bool { return c.Invisible })
}

// resolve matches the statement with its table, and refuses it if that could not be restored.
func (i *insertion) resolve(ctx context.Context) error {
	t, in := i.table, &i.plan.Insert
	if t.Problem != nil {
		return t.Problem
	}
	i.images = i.imagesOf(t.Full())
	i.listed = listedColumns(in, t)
	misfit := func(tuple plan.Tuple) bool { return len(tuple.Values) != len(i.listed) }
	if i.listed == nil || slices.ContainsFunc(in.Tuples, misfit) {
		return i.reject(ctx, "the values do not fit the columns of "+t.SQL)
	}
	if len(in.Tuples)+i.req.Used.Rows > rowimage.MaxRows {
		return errTooLarge
	}
	var altered []*schema.Column
	for _, assignment := range i.plan.Assignments {
		c := t.Column(assignment.Name)
		if c == nil {
			return i.reject(ctx, "the column "+rowimage.Quote(assignment.Name)+" is not in "+t.SQL)
		}
		i.images.assigned = append(i.images.assigned, c)
		if !i.keepsValue(assignment, c) {
			altered = append(altered, c)
		}
	}
	events := []schema.Event{schema.OnInsert}
	switch {
	case i.replaces():
		events = append(events, schema.OnDelete)
		i.cause = cause{deleted: true}
		i.reachesChildren = i.cascades(t, i.cause)
		i.readsRivals = true
	case i.upserts():
		events = append(events, schema.OnUpdate)
		i.cause = i.changing(t, altered)
		i.reachesChildren = i.cascades(t, i.cause)
		var err error
		i.carrier, err = i.findCarrier(ctx)
		if err != nil {
			return err
		}
		i.readsRivals = i.reachesChildren || i.carrier == nil
	}
	return i.admit(ctx, t, i.images.assigned, events...)
}

// makeOffer works out the keys of the new rows.
func (i *insertion) makeOffer(ctx context.Context) (err error) {
	t := i.table
	if t.Auto != nil && t.Auto.Columns[0].Kind != rowimage.Integer {
		return errNeedsTable
	}
	indexes := []*schema.Index{t.Identity}
	if i.readsRivals {
		indexes = t.Uniques
		if len(t.Functional) > 0 && t.Auto != nil { // A first attempt that failed would waste ids.
			return errNeedsTable
		}
	}
	i.offer = newOffer(t, indexes)
	if i.plan.Insert.Source.Empty() {
		err = i.offerTuples(ctx)
	} else {
		err = i.offerQuery(ctx)
	}
	if i.zeroAsksForID() {
		i.offer.noteRequestsForIDs()
	}
	return err
}

// needsCandidates reports whether the rows that have the offered keys must be read before the write too.
func (i *insertion) needsCandidates() bool {
	o := i.offer
	if i.readsRivals || !o.located() {
		return true
	}
	if o.bulk { // The query may give the write other keys than it gave the driver.
		return len(o.rows) > 0
	}
	// Where an older row may have an offered key, a second attempt is likely, and that would waste ids.
	mixed := o.generated() > 0 && o.generated() < len(o.rows)
	return mixed && (i.plan.Ignore || i.upserts())
}

// readCandidates takes the before images of the rows that the new ones could meet, unless the keys are proven.
func (i *insertion) readCandidates(ctx context.Context) error {
	m := i.images
	if i.needsCandidates() {
		i.scope = candidateRows
	}
	var queries []*sqlconn.Query
	if i.scope == namedRows || i.keyLog != nil {
		m.doubtful = i.table.MayRekey()
	} else {
		m.doubtful = !i.req.GapLocks && (i.table.MayRekey() || i.offer.bulk || !i.offer.located())
		queries = i.candidateQueries()
	}
	m.doubtful = m.doubtful || i.req.MayForceZeroID && i.mayGenerate()
	if i.idsInterleave() {
		queries = append(queries, i.lockEndOfIDs())
	}
	if len(queries) == 0 {
		return nil
	}
	return i.db.Run(ctx, queries...)
}

func (i *insertion) candidateQueries() []*sqlconn.Query {
	if !i.readsRivals {
		return i.images.byIdentity(i.offer.givenIdentities(), i.images.putBefore)
	}
	var queries []*sqlconn.Query
	for _, index := range i.table.Uniques {
		queries = append(queries, i.rivalsIn(index)...)
	}
	return queries
}

// sendInsert runs the statement, and reads the rows that have the offered identities, and those that were imaged.
func (i *insertion) sendInsert(ctx context.Context, w write, more ...splice) error {
	m := i.images
	w.statement = i.req.statement(append(more, i.offer.splices...)...)
	w.needsInsertID = true
	if i.table.Auto != nil {
		w.before = append(w.before, i.ids.readBefore())
		w.after = append(w.after, i.ids.readAfter())
	}
	if i.keyLog != nil {
		w.before = append(w.before, i.keyLog.start())
		w.after = append(w.after, i.keyLog.collect())
	}
	w.after = slices.Concat(w.after, i.reread(), m.byIdentity(i.offer.givenIdentities(), m.putAfter))
	err := i.send(ctx, w)
	if sqlconn.IsError(err, sqlconn.ErrResultTooLarge) && (i.keyLog != nil || len(more) > 0) {
		return errNeedsTable // A log has outgrown max_allowed_packet.
	}
	if err != nil || i.keyLog == nil {
		return err
	}
	queries, err := i.keyLog.lookUp(m)
	if err != nil {
		return err
	}
	return i.db.Run(ctx, queries...)
}

// runInsert runs an INSERT that changes no older row.
func (i *insertion) runInsert(ctx context.Context) error {
	o, m := i.offer, i.images
	uniform := o.generated() == 0 || o.generated() == len(o.rows)
	var err error
	if i.scope == namedRows && !o.bulk && !i.plan.Ignore && uniform && len(o.rows) <= schema.LookupSize {
		err = i.insertInOneTrip(ctx)
	} else {
		err = i.insertInSteps(ctx)
	}
	if err != nil {
		return err
	}
	if i.effect.Affected == 0 { // Whatever was read is older.
		m.edits = nil
		return nil
	}
	return i.verifyOnlyInserted()
}

func (i *insertion) verifyOnlyInserted() error {
	n := i.images.tally()
	if n.appeared != i.effect.Affected || n.updated > 0 || n.vanished > 0 {
		return errUnproven
	}
	return nil
}

// insertInOneTrip sends the write together with the read of its rows. All have proven identities, or all generated ids.
func (i *insertion) insertInOneTrip(ctx context.Context) error {
	o, m := i.offer, i.images
	w := write{statement: i.req.statement(o.splices...), after: m.byIdentity(o.givenIdentities(), m.putAfter)}
	generates := o.generated() > 0
	if generates {
		w.after = []*sqlconn.Query{i.ids.readAfter(), i.readNextIDs(len(o.rows))}
		if m.doubtful {
			w.before = []*sqlconn.Query{i.ids.readBefore()}
		}
	}
	w.expectsRow = len(w.after) > 0
	err := i.send(ctx, w)
	if errors.Is(err, errUncounted) { // None of the new rows is where it was looked for, whatever the count.
		return errUnproven
	}
	if err != nil {
		return err
	}
	if generates && i.freshIDs() {
		m.doubtful = false
	}
	answered := w.statement.Result != nil || i.effect.Rows != nil
	if answered || i.table.Auto == nil {
		return nil
	}
	// The server reports the first id that it generated, or else the last one that was given.
	id := i.ids.after
	if !generates {
		id, _ = parseID(o.rows[len(o.rows)-1][0].image)
	}
	i.effect.InsertID = asSigned(id)
	return nil
}

func (i *insertion) insertInSteps(ctx context.Context) error {
	if err := i.sendInsert(ctx, write{}); err != nil {
		return err
	}
	return i.readGenerated(ctx, i.effect.Affected-i.images.tally().appeared, i.images.putAfter)
}

// compareWhole runs the statement as it is, between two reads of the whole table.
func (i *insertion) compareWhole(ctx context.Context) error {
	m := i.images
	if err := i.db.Run(ctx, m.readWhole(i.req.GapLocks)); err != nil {
		return err
	}
	if !i.replaces() && !i.upserts() {
		if err := i.send(ctx, write{statement: i.req.Statement(), after: i.reread(), needsInsertID: true}); err != nil {
			return err
		}
		return i.verifyOnlyInserted()
	}
	if !i.req.GapLocks { // A row could come and be overwritten between the two reads.
		return errNeedsTable
	}
	children := i.newCascade()
	first := wave{images: m, cause: i.cause, rows: m.beforeImages(), open: len(i.plan.Insert.Tuples) != 1}
	if err := children.spread(ctx, first); err != nil {
		return err
	}
	if err := i.send(ctx, write{statement: i.req.Statement(), after: i.reread(), needsInsertID: true}); err != nil {
		return err
	}
	return children.readAfter(ctx)
}
