package capture

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// rivalsIn returns queries for the before images of the rows that collide with the offered ones in an index.
func (i *insertion) rivalsIn(index *schema.Index) []*sqlconn.Query {
	m, tuples := i.images, i.offer.values(index)
	if !slices.ContainsFunc(index.Parts, func(p schema.Part) bool { return p.Prefix > 0 }) {
		return m.byIndex(index, tuples, m.putBefore)
	}
	var queries []*sqlconn.Query
	for _, tuple := range tuples {
		conjuncts := make([]string, len(tuple))
		for j, part := range index.Parts {
			conjuncts[j] = collides(part, tuple[j])
		}
		queries = append(queries, m.scan(index.Hint()+" WHERE "+strings.Join(conjuncts, " AND "), m.putBefore))
	}
	return queries
}

// collides returns a predicate for the values that an index's part finds equal to v. Its LIKE lets the index help.
func collides(p schema.Part, v rowimage.Value) string {
	if p.Prefix == 0 {
		return string(schema.AppendMatch(nil, "", []*schema.Column{p.Column}, []rowimage.Row{{v}}))
	}
	length := "," + strconv.Itoa(p.Prefix) + ")"
	literal := string(p.AppendLiteral(nil, v))
	if p.Kind == rowimage.Text {
		literal += " COLLATE " + rowimage.Quote(p.Collation)
	}
	start := "LEFT(" + literal + length
	pattern := "RTRIM(" + start + ")"
	for _, special := range []string{"|", "%", "_"} {
		pattern = "REPLACE(" + pattern + ",'" + special + "','|" + special + "')"
	}
	return p.SQL + " LIKE CONCAT(" + pattern + ",'%') ESCAPE '|' AND LEFT(" + p.SQL + length + "=" + start
}

// runReplace runs a REPLACE, whose likely rivals have been read.
func (i *insertion) runReplace(ctx context.Context) error {
	m := i.images
	// A row with a guessed id may replace one with a generated id. The count would prove nothing, and the ids be wasted.
	guessesID := func(row []key) bool { return row[0].image != nil && isGuess(row[0]) }
	if i.req.GapLocks && i.offer.generated() > 0 && slices.ContainsFunc(i.offer.rows, guessesID) {
		return errNeedsTable
	}
	rivals := int64(len(m.edits))
	children := i.newCascade()
	if err := children.readBefore(ctx, m, i.cause); err != nil {
		return err
	}
	// A rival that was not read, as it came late or a trigger chose it, may have been replaced by an identical row.
	// The affected rows do not show that, unless foreign keys refer to the table, which makes the server delete each rival.
	var w write
	var removals int64
	hidesRemovals := len(i.table.Children) == 0 || !i.plan.Returning.Empty()
	if hidesRemovals && (!i.req.GapLocks || i.table.MayRekey()) {
		w.before = []*sqlconn.Query{countRemovals(&removals, -1)}
		w.after = []*sqlconn.Query{countRemovals(&removals, 1)}
	}
	if err := i.sendInsert(ctx, w); err != nil {
		return err
	}
	if err := i.readGenerated(ctx, int64(i.offer.generated()), m.putAfter); err != nil {
		return err
	}
	if err := children.readAfter(ctx); err != nil {
		return err
	}
	n, offered := m.tally(), int64(len(i.offer.rows))
	removed := offered - n.growth()
	if removals > removed {
		return errUnproven
	}
	// The server counts each row that it writes, and each that it removes. Whatever was not seen would add to that.
	// RETURNING hides the count, and a cascade removes rows that it leaves out.
	counted := i.effect.Rows == nil && !m.cascaded
	if counted && i.effect.Affected == n.appeared+n.vanished+2*n.updated {
		return nil
	}
	// A row that is replaced by an identical one counts as one. The removals then tell it from a new row that was not seen.
	if counted && i.countsOnlyRemovals() && removals > 0 && removals == removed && i.effect.Affected == offered+n.vanished+n.updated {
		return nil
	}
	// The count is also higher if an identical row was deleted and inserted, or a row replaced by a later one of the statement.
	// It then proves nothing, and the reads must be known to have covered every rival.
	if removed < 0 || i.effect.Affected < offered || i.effect.Affected > offered+removed {
		return errUnproven
	}
	if m.cascaded && !i.req.GapLocks && i.effect.Affected > offered+rivals {
		return errUnproven // The rows that the cascade removed may be standing in for a late rival.
	}
	// A row that the statement both inserted and replaced may have had children: old orphans.
	replacedOwn := offered > 1 && (m.cascaded || removed > n.vanished+n.updated+n.unchanged)
	if replacedOwn && i.reachesChildren {
		return errNeedsTable
	}
	return i.verifyAllRivalsRead()
}

// verifyAllRivalsRead holds if every value of every unique index was known beforehand.
func (i *insertion) verifyAllRivalsRead() error {
	if !i.offer.proven() || len(i.table.Functional) > 0 || i.table.MayRekey() || i.offer.bulk && !i.sourceRepeats() {
		return errNeedsTable
	}
	return nil
}

// countsOnlyRemovals reports whether nothing but a replaced row adds to the session's count of removals, and each only once.
// Otherwise that count is an upper bound. MariaDB counts a row of a partitioned table twice, and a trigger,
// a sequence or a query's temporary table has rows of its own to overwrite.
func (i *insertion) countsOnlyRemovals() bool {
	t := i.table
	drawsDefault := func(c *schema.Column) bool { return len(c.Sequences) > 0 }
	if t.Partitioned || len(t.Triggers) > 0 || i.offer.bulk || slices.ContainsFunc(t.Columns, drawsDefault) {
		return false
	}
	usesTables := func(v plan.Value) bool { return v.MayQuery || v.UsesState }
	return !slices.ContainsFunc(i.plan.Insert.Tuples, func(tuple plan.Tuple) bool { return slices.ContainsFunc(tuple.Values, usesTables) })
}

// countRemovals adds the session's count of rows overwritten or deleted to a total.
func countRemovals(total *int64, sign int64) *sqlconn.Query {
	return sqlconn.Select("SHOW SESSION STATUS WHERE Variable_name IN ('Handler_update','Handler_delete')", func(row rowimage.Row) error {
		n, err := strconv.ParseInt(string(row[1]), 10, 64)
		*total += sign * n
		return err
	})
}
