package capture

import (
	"cmp"
	"context"
	"slices"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// runReplace runs a REPLACE, all of whose possible victims have been imaged.
func (i *insertion) runReplace(ctx context.Context) error {
	var before []*sqlconn.Query
	var removals int64
	after := append(i.reread(), i.given()...)
	if !i.GapLocks {
		// A row may have come since, and the affected rows do not show one that was replaced by its twin.
		before, after = append(before, countRemovals(&removals, -1)), append(after, countRemovals(&removals, 1))
	}
	if err := i.send(ctx, before, i.statement(i.splices...), false, after...); err != nil {
		return err
	}
	if err := i.confirmPrediction(ctx); err != nil {
		return err
	}
	offered, generated := int64(len(i.tuples)), int64(0)
	for _, row := range i.tuples {
		if i.generated(row) {
			generated++
		}
	}
	if err := i.findGenerated(ctx, generated); err != nil {
		return err
	}
	n := i.rows.tally()
	removed := offered + n.deleted - n.inserted
	if removed < 0 || i.Affected < offered || i.Affected > offered+removed || removals > removed {
		return errMismatch
	}
	return nil
}

// confirmPrediction checks that a REPLACE's query gave the keys that it gave before. The counts cannot tell:
// a row with another key looks like one that was inserted and then replaced.
func (i *insertion) confirmPrediction(ctx context.Context) error {
	t, predicted := i.table, i.valuesOf(i.table.Identity)
	if i.Plan.Insert.Source.Empty() || len(predicted) == 0 {
		return nil
	}
	if len(t.Uniques) == 1 && t.Identity.Exact() { // no later row can take a key away
		distinct := map[string]bool{}
		for _, identity := range predicted {
			distinct[rowimage.Join(identity)] = true
		}
		if n := i.rows.tally(); n.inserted+n.updated+n.unchanged == int64(len(distinct)) {
			return nil
		}
		return errMismatch
	}
	if i.generated(i.tuples[len(i.tuples)-1]) {
		return nil
	}
	verdict := errMismatch // the last row at least must be there
	err := i.Run(ctx, i.rows.byIndex(t.Identity, predicted[len(predicted)-1:], func(rowimage.Row) error {
		verdict = nil
		return nil
	})...)
	return cmp.Or(err, verdict)
}

// countRemovals adds the session's count of rows overwritten or deleted to a total.
func countRemovals(total *int64, sign int64) *sqlconn.Query {
	return sqlconn.Select("SHOW SESSION STATUS WHERE Variable_name IN ('Handler_update','Handler_delete')", func(row rowimage.Row) error {
		n, err := strconv.ParseInt(string(row[1]), 10, 64)
		*total += sign * n
		return err
	})
}

// hit is one time that an upsert met a row: the noted cells before its assignments, and after them if they were needed.
type hit struct{ before, after rowimage.Row }

// runUpsert runs INSERT ... ON DUPLICATE KEY UPDATE, with a trail of the rows that it meets.
func (i *insertion) runUpsert(ctx context.Context) error {
	s := i.rows
	moves := schema.Overlap(i.altered, i.table.Identity.Columns)
	if schema.Overlap(changing(i.table, nil).columns, i.table.Identity.Columns) {
		return errUnknownKeys // the server changes the key after the assignments
	}
	var noted []int
	for cell := range s.Width() {
		c := s.Source(cell)
		if cell < len(i.table.Identity.Columns) || moves || i.table.MayTrigger() || c.OnUpdate || c.Generated || slices.Contains(s.assigned, c) {
			noted = append(noted, cell)
		}
	}
	hits, inserted, err := i.sendUpsert(ctx, noted, moves)
	if err != nil {
		return err
	}
	if err := i.answer(ctx); err != nil {
		return err
	}
	ended, partial, err := i.enterHits(hits, noted)
	if err != nil {
		return err
	}
	if err := i.Run(ctx, slices.Concat(i.reread(), i.given(), s.byIndex(i.table.Identity, ended, s.putAfter))...); err != nil {
		return err
	}
	for _, at := range partial { // what was not noted did not change
		e := s.edits[at]
		for cell := range e.After {
			if !slices.Contains(noted, cell) {
				e.Before[cell] = e.After[cell]
			}
		}
	}
	n := s.tally()
	generated := inserted - n.inserted + n.deleted
	if moves && generated > 0 && i.table.Auto != nil && slices.ContainsFunc(hits, i.movedNewRow) {
		return errUnknownKeys
	}
	if err := i.findGenerated(ctx, generated); err != nil {
		return err
	}
	if i.wide && slices.ContainsFunc(partial, func(at int) bool { return s.edits[at].Before != nil }) {
		return errMismatch // it met a row whose children were not imaged
	}
	if n = s.tally(); n.inserted-n.deleted != inserted || !moves && n.deleted > 0 {
		return errMismatch
	}
	return i.followMoves(ctx)
}

// movedNewRow reports whether a hit may have changed the key of a row whose id the same statement generated.
func (i *insertion) movedNewRow(h hit) bool {
	s := i.rows
	id, _ := parseID(s.Values(h.before, i.table.Auto.Columns)[0])
	return id >= i.lastID && !slices.EqualFunc(s.Key(h.before), s.Key(h.after), rowimage.Same)
}

// sendUpsert runs the statement, and returns its hits and the number of rows that it inserted.
func (i *insertion) sendUpsert(ctx context.Context, noted []int, moves bool) (hits []hit, inserted int64, err error) {
	p := i.Plan
	qualifier := rowimage.Quote(p.Rows.Tables[0].Name.Name) + "."
	trail := i.newTrail(i.table, qualifier)
	if trail == nil || p.Insert.ReadsTarget {
		return nil, 0, errUnknownKeys
	}
	all := i.rows.Cells(qualifier)
	cells := make([]string, len(noted))
	for j, cell := range noted {
		cells[j] = all[cell]
	}
	// Unless every offered row is known to be either inserted or a hit, the affected rows must tell, and they depend on what the hits changed.
	counted := p.Ignore || !p.Insert.Source.Empty()
	splices := append(slices.Clip(i.splices), insertAt(p.Assignments[0].Span.From, " "+trail.note(cells)+","))
	width := len(cells)
	if moves || counted {
		splices, width = append(splices, insertAt(p.Assignments[len(p.Assignments)-1].Span.To, ","+trail.note(cells))), 2*width
	}
	if p.Ignore && i.table.MayReject(i.cause.columns) {
		return nil, 0, errUnknownKeys // an update may be skipped after it was noted
	}
	if err := trail.explain(i.send(ctx, []*sqlconn.Query{trail.start()}, i.statement(splices...), false, trail.collect())); err != nil {
		if sqlconn.IsError(err, sqlconn.ErrAmbiguous) && i.Judge(ctx, p.Of(p.Span)) == nil {
			err = errUnknownKeys // the query has a table of the target's name
		}
		return nil, 0, err
	}
	if len(trail.values)%width != 0 {
		return nil, 0, errMismatch
	}
	inserted = i.Affected
	for values := range slices.Chunk(trail.values, width) {
		h := hit{before: values[:len(cells)], after: values[width-len(cells):]}
		hits = append(hits, h)
		if i.Rows == nil && i.changed(h, noted) {
			inserted -= 2
		} else if i.Rows != nil || i.FoundRows() {
			inserted--
		}
	}
	if !counted {
		inserted = int64(len(i.tuples) - len(hits))
	}
	return hits, inserted, nil
}

func (i *insertion) changed(h hit, noted []int) bool {
	for j, cell := range noted {
		if !i.rows.Source(cell).Generated && !rowimage.Same(h.before[j], h.after[j]) {
			return true
		}
	}
	return false
}

// enterHits gives the rows that were there before the statement their before images. It returns the identities
// that the hit rows ended with, and which of the sheet's edits lack the cells that were not noted.
func (i *insertion) enterHits(hits []hit, noted []int) (ended []rowimage.Row, partial []int, err error) {
	s := i.rows
	ours := map[string]bool{} // identities whose rows the statement made or has met already
	if i.probed {
		for _, identity := range i.valuesOf(i.table.Identity) {
			ours[rowimage.Join(identity)] = true
		}
	}
	for _, h := range hits {
		identity := s.Key(h.before)
		if !ours[rowimage.Join(identity)] && s.find(identity) == nil {
			row := make(rowimage.Row, s.Width())
			for j, cell := range noted {
				row[cell] = h.before[j]
			}
			if partial = append(partial, len(s.edits)); s.putBefore(row) != nil {
				return nil, nil, errTooLarge
			}
		}
		ours[rowimage.Join(s.Key(h.after))], ended = true, append(ended, s.Key(h.after))
	}
	return ended, partial, nil
}
