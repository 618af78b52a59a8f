package undolog

import (
	"fmt"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// step is what restoring one row takes.
type step struct {
	rowimage.Edit
	now rowimage.Row // as it was read, with the binding's extra columns; nil if there is no such row
	set []int        // the cells that an update sets
	// generated says that the generated columns are known to belong to the before image.
	generated bool
}

func (s step) deletes() bool { return s.Before == nil }

func (s step) inserts() bool { return s.now == nil }

func (s step) updates() bool { return s.Before != nil && s.now != nil }

// want returns the row that the step must leave, or nil.
func (s step) want() rowimage.Row {
	if !s.updates() {
		return s.Before
	}
	row := slices.Clone(s.now)
	for _, cell := range s.set {
		row[cell] = s.Before[cell]
	}
	return row
}

// work is what restoring one change takes.
type work []step

func (w work) only(keep func(step) bool) work {
	return slices.DeleteFunc(slices.Clone(w), func(s step) bool { return !keep(s) })
}

func (w work) edits() []rowimage.Edit {
	edits := make([]rowimage.Edit, len(w))
	for i, s := range w {
		edits[i] = s.Edit
	}
	return edits
}

// accesses returns the kinds of write in the work.
func (w work) accesses(b *binding) (writes []schema.Access) {
	if slices.ContainsFunc(w, step.deletes) {
		writes = append(writes, schema.Access{Verb: schema.OnDelete})
	}
	if slices.ContainsFunc(w, step.inserts) {
		writes = append(writes, schema.Access{Verb: schema.OnInsert})
	}
	if i := slices.IndexFunc(w, func(s step) bool { return len(s.set) > 0 }); i >= 0 {
		writes = append(writes, schema.Access{Verb: schema.OnUpdate, Columns: []*schema.Column{b.live[w[i].set[0]]}})
	}
	return writes
}

// plan returns a step for each row that needs one, or the conflict that forbids it.
func (b *binding) plan(now map[string]rowimage.Row, force bool) (w work, err error) {
	for key, row := range now {
		if !b.keys[key] && !force { // The index finds it equal to a recorded key.
			return nil, stuck("table %s, row %s: a write outside the global transaction changed the spelling of its key", b.table.SQL, b.FormatKey(row))
		}
	}
	for _, e := range b.Edits {
		s := step{Edit: e, now: now[b.key(e.Any())]}
		if s.now == nil && e.After != nil && b.retyped && !force {
			return nil, stuck("table %s, row %s: its key has another type now, and the row cannot be found", b.table.SQL, b.FormatKey(e.After))
		}
		if _, asLeft := b.differences(e, e.After, s.now); !asLeft {
			_, restored := b.differences(e, e.Before, s.now)
			if restored && !force && b.mayOnlySeemRestored(s) {
				return nil, stuck("table %s, row %s: it is not as the branch left it, and the table's key may have changed since,"+
					" so it may be under another key or have been written by another transaction", b.table.SQL, b.FormatKey(e.Any()))
			}
			if restored || force && s.now == nil && e.After != nil { // Of an updated row that is gone, too little is known to bring it back.
				continue
			}
			if !force {
				return nil, b.conflict(e, s.now)
			}
		}
		s.generated = b.generatedAsLeft(s)
		if s.updates() {
			s.set = b.cellsToSet(s)
		}
		if !s.updates() || len(s.set) > 0 || b.misgenerated(s, s.now) {
			w = append(w, s)
		}
	}
	return w, nil
}

// mayOnlySeemRestored reports whether a migration can explain why a row is as the branch found it. A lock is named
// after the key, so under a new one a rival may have added back what the branch took. And an inserted row is not found
// if its key has been renumbered, or a column that seems dropped has taken over the key's name.
func (b *binding) mayOnlySeemRestored(s step) bool {
	return b.rekeyed || s.now == nil && slices.Contains(b.live, nil)
}

func (b *binding) cellsToSet(s step) (cells []int) {
	for i, c := range b.Columns {
		// A stamp that a later write has set belongs to that write.
		if b.touched(s.Edit, i) && !b.live[i].Generated && (!c.Stamped || s.After == nil || c.Equal(s.After[i], s.now[i])) {
			cells = append(cells, i)
		}
	}
	return cells
}

// generatedAsLeft reports whether neither their formulas nor a later write have changed a row's generated columns.
func (b *binding) generatedAsLeft(s step) bool {
	if s.deletes() || b.Origin != nil && b.Origin.Formulas != b.table.Formulas {
		return false
	}
	return s.now == nil || s.After == nil || b.sameGenerated(s.After, s.now, (*schema.Column).Persists)
}

func (b *binding) sameGenerated(image, row rowimage.Row, counts func(*schema.Column) bool) bool {
	for i, c := range b.live {
		if c != nil && c.Generated && counts(c) && !b.Columns[i].Equal(image[i], row[i]) {
			return false
		}
	}
	return true
}

// misgenerated reports whether a restored row differs from its before image in stored generated columns, and in no others.
func (b *binding) misgenerated(s step, row rowimage.Row) bool {
	if !s.generated || b.sameGenerated(s.Before, row, func(c *schema.Column) bool { return c.Stored }) {
		return false
	}
	for i, c := range b.live {
		if c != nil && !c.Generated && !b.Columns[i].Equal(s.Before[i], row[i]) {
			return false
		}
	}
	return true
}

// wrongRowError describes a row that is not as it should be after a write.
type wrongRowError string

func (e wrongRowError) Error() string { return string(e) }

// verify checks the rows that the work has left. Unless triggers are tolerated, no column may differ from what was wanted.
func (b *binding) verify(w work, rows map[string]rowimage.Row, triggers bool) error {
	whole := b.withExtras()
	for _, s := range w {
		row := rows[b.key(s.Any())]
		names, same := b.differences(s.Edit, s.Before, row)
		if same && row != nil && !triggers {
			for _, cell := range whole.wrongCells(s.want(), row) {
				names = append(names, whole.Columns[cell].Name)
			}
		}
		switch {
		case s.deletes() && !same:
			return wrongRowError(fmt.Sprintf("table %s, row %s: it is still there after it was deleted", b.table.SQL, b.FormatKey(s.After)))
		case !same || len(names) > 0:
			return wrongRowError(fmt.Sprintf("table %s, row %s: the table no longer stores what the row had (%s)",
				b.table.SQL, b.FormatKey(s.Any()), strings.Join(names, ", ")))
		case b.misindexed(s, row):
			return wrongRowError(fmt.Sprintf("table %s, row %s: an index would not get the entry that it had", b.table.SQL, b.FormatKey(s.Any())))
		}
	}
	return nil
}

// misindexed reports whether the session computes another value for an indexed virtual column than the writer did.
func (b *binding) misindexed(s step, row rowimage.Row) bool {
	return s.generated && s.After == nil && !b.sameGenerated(s.Before, row, func(c *schema.Column) bool { return !c.Stored })
}

// withExtras returns a binding in which the extra columns count as the change's own, unless it has them in another form.
func (b *binding) withExtras() *binding {
	whole := &binding{Change: &rowimage.Change{KeyLen: b.KeyLen, Columns: slices.Clone(b.Columns)}, table: b.table, live: slices.Clone(b.live)}
	for _, c := range b.extra {
		whole.Columns = append(whole.Columns, c.Column)
		if slices.Contains(b.live, c) {
			c = nil
		}
		whole.live = append(whole.live, c)
	}
	return whole
}

// wrongCells returns the writable cells in which a row differs from what is wanted.
func (b *binding) wrongCells(want, row rowimage.Row) (cells []int) {
	for i := range want {
		if c := b.live[i]; c != nil && !c.Generated && !b.Columns[i].Equal(want[i], row[i]) {
			cells = append(cells, i)
		}
	}
	return cells
}

// corrections returns the updates that would make some rows what the work wanted, and the binding that they belong to.
func (b *binding) corrections(w work, rows map[string]rowimage.Row) (whole *binding, updates work) {
	whole = b.withExtras()
	for _, s := range w {
		want, row := s.want(), rows[b.key(s.Any())]
		if want == nil || row == nil {
			continue
		}
		if cells := whole.wrongCells(want, row); len(cells) > 0 {
			updates = append(updates, step{Edit: rowimage.Edit{Before: want}, now: row, set: cells})
		}
	}
	return whole, updates
}
