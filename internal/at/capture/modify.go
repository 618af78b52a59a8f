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

// modification is an attempt at an UPDATE or a DELETE.
type modification struct {
	*attempt
	targets  []*target
	unsorted bool // the server could not sort the selection, so ORDER BY and LIMIT are left to the write
}

func (a *attempt) modify(ctx context.Context) error {
	targets, err := a.targets(ctx)
	if err != nil {
		return err
	}
	if len(targets) == 0 {
		return a.send(ctx, write{statement: a.req.Statement()})
	}
	var namings []naming
	for _, t := range targets {
		if n, ok := namedByPredicate(&a.plan.Rows, t.index, t.table); ok {
			namings = append(namings, n)
		}
	}
	u := &modification{attempt: a, targets: targets}
	a.req.latest = u
	switch {
	case a.scope == wholeTable:
		err = u.compareWhole(ctx)
	case len(namings) == 1 && u.staysUnder(namings[0].index):
		err = u.runByKey(ctx, namings[0])
	default:
		err = u.runSelected(ctx)
	}
	if err != nil {
		return err
	}
	for _, t := range targets {
		if err := a.verifyForeseen(t.images, t.cause); err != nil {
			return err
		}
	}
	if a.plan.Ignore && !a.passedOver {
		if err := u.checkSkipped(ctx); err != nil {
			return err
		}
	}
	if len(namings) < len(targets) {
		namings = nil
		for _, t := range targets {
			namings = append(namings, mentionedByPredicate(&a.plan.Rows, t.index, t.table)...)
		}
	}
	if len(namings) == 0 || len(targets) == 1 && len(namings) == 1 && u.foundAll(namings[0]) {
		return nil
	}
	return a.checkNamed(ctx, namings...)
}

// foundAll reports whether every named row is there, so that each has a lock of its own.
func (u *modification) foundAll(n naming) bool {
	m := u.targets[0].images
	return !n.partial && !m.whole && !m.cascaded && !u.targets[0].moves() && len(m.edits) == len(n.tuples)
}

func (u *modification) joined() bool { return len(u.plan.Rows.Tables) > 1 }

func (u *modification) deletes() bool { return u.plan.Kind == plan.Delete }

// staysUnder reports whether one query on an index can read all that the statement changes, before and after.
func (u *modification) staysUnder(index *schema.Index) bool {
	t := u.targets[0]
	if u.scope != namedRows || u.joined() || u.plan.Ignore {
		return false
	}
	return !t.cascades && !t.moves() && !schema.Overlap(t.cause.columns, index.Columns)
}

// runByKey runs a statement whose predicate names whole keys, in one round trip.
// Whatever else the predicate says, it can touch no other rows.
func (u *modification) runByKey(ctx context.Context, n naming) error {
	m := u.targets[0].images
	before := u.req.quote(u.req.query("SELECT ", m.List(""), " FROM "), u.plan.Rows.From)
	inlined := u.inlineStrings(n)
	separator := " WHERE "
	for _, e := range n.equalities {
		u.req.quote(before.Add(separator), e.Span, inlined...)
		separator = " AND "
	}
	before.Add(forUpdate())
	before.Row = m.putBefore
	before.Reuse = len(inlined) == 0
	before.Exact = false
	after := *before
	after.Row = m.putAfter
	w := write{before: []*sqlconn.Query{before}, statement: u.req.Statement(), after: []*sqlconn.Query{&after}}
	// If the after image fails, the count must still tell whether a fragile index has changed.
	mayLoseCount := u.repeatsUnnoticed() && !m.Table.HasFragileFullText()
	w.expectsRow = !u.deletes() && mayLoseCount && !u.db.HasMissed(m.Table)
	err := u.send(ctx, w)
	if errors.Is(err, errUncounted) {
		u.db.NoteMiss(m.Table)
	}
	if err != nil {
		return err
	}
	return u.verifyConfined()
}

// inlineStrings writes a key's string arguments as literals, so that its images need no prepared statement.
func (u *modification) inlineStrings(n naming) []splice {
	var splices []splice
	for _, tuple := range n.tuples {
		for i, v := range tuple {
			c := n.index.Columns[i]
			k, _ := u.req.constant(v)
			if v.Kind != plan.Marker || !k.quoted || k.text == nil || !u.req.arrivesIntact(k.text, c) {
				continue
			}
			if c.Kind == rowimage.Binary {
				splices = append(splices, splice{v.Span, " " + string(rowimage.AppendString(nil, "binary", k.text))})
			} else if c.Kind == rowimage.Text && sameInCharset(k.text, c.Charset) {
				splices = append(splices, splice{v.Span, " " + rowimage.String(string(k.text))})
			}
		}
	}
	return splices
}

// compareWhole runs the statement as it is, between two reads of its whole tables.
func (u *modification) compareWhole(ctx context.Context) error {
	children := u.newCascade()
	for _, t := range u.targets {
		if err := u.db.Run(ctx, t.images.readWhole(u.req.GapLocks)); err != nil {
			return err
		}
		if err := children.readBefore(ctx, t.images, t.cause); err != nil {
			return err
		}
	}
	if err := u.send(ctx, write{statement: u.req.Statement(), after: u.reread()}); err != nil {
		return err
	}
	if err := children.readAfter(ctx); err != nil {
		return err
	}
	// Without gap locks, a row may have come after the first read. It is there in the second, unless it was deleted.
	if u.deletes() && !u.req.GapLocks {
		return u.verifyExactCount()
	}
	return u.verifyNoneLost()
}

// verifyNoneLost checks that each row that changed its key has been found again, and that no other has turned up.
func (u *modification) verifyNoneLost() error {
	for _, t := range u.targets {
		n := t.images.tally()
		mayMove := !u.deletes() && (t.images.whole || t.images.cascaded || u.movesRowsOf(t.images))
		if n.appeared > 0 && !mayMove || !u.deletes() && n.growth() != 0 {
			return errUnproven
		}
	}
	return nil
}

func (u *modification) movesRowsOf(m *images) bool {
	return slices.ContainsFunc(u.targets, func(t *target) bool { return t.images == m && t.moves() })
}

// countable reports whether the server counts each changed row of the targets once. It leaves out
// those that a cascade changes, and may count twice one that it reaches under two names.
func (u *modification) countable() bool {
	for i, t := range u.targets {
		twice := slices.ContainsFunc(u.targets[:i], func(other *target) bool { return other.images == t.images })
		if twice || t.images.cascaded || t.moves() {
			return false
		}
	}
	return true
}

// counts returns how many of the targets' rows were seen to change, and how many were read.
func (u *modification) counts() (changed, read int64) {
	for _, t := range u.targets {
		n := t.images.tally()
		changed += n.updated + n.vanished
		read += int64(len(t.images.edits))
	}
	return changed, read
}

// verifyExactCount is the proof for a write that could reach rows that were not read.
func (u *modification) verifyExactCount() error {
	if changed, _ := u.counts(); !u.countable() || changed != u.effect.Affected {
		return errUnproven
	}
	return u.verifyNoneLost()
}

// verifyConfined checks a write that could reach only the rows that were read. The count is a second line of defence,
// and in some statements it includes rows that were matched and left as they were.
func (u *modification) verifyConfined() error {
	changed, read := u.counts()
	most := changed
	if u.mayCountUnchanged() {
		most = read
	}
	if u.countable() && (u.effect.Affected < changed || u.effect.Affected > most) {
		return errUnproven
	}
	return u.verifyNoneLost()
}

func (u *modification) mayCountUnchanged() bool {
	if u.deletes() {
		return u.plan.Ignore // MySQL counts the rows that it skipped.
	}
	// MySQL also counts a JSON document that it has encoded anew, though it is the same.
	isJSON := func(c *schema.Column) bool { return c.Kind == rowimage.JSON }
	return u.countsUnchanged() || slices.ContainsFunc(u.targets, func(t *target) bool { return slices.ContainsFunc(t.assigned, isJSON) })
}
