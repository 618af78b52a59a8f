package capture

// Under LIMIT, with ties or with no ORDER BY, the server chooses the rows. It sorts otherwise for a write than for a
// query, and no hint makes the two agree. So the write first runs as it is, and its count shows whether it took the
// selected rows. If not, all rows that match are selected, and it chooses among them. Only where those are too many
// is it confined to the query's choice, which SQL allows just as well.

// maxChoices bounds the rows that are read so that a write may make its own choice.
const maxChoices = 10_000

// choice is what a statement's attempts have learnt about its LIMIT.
type choice struct {
	selected  int   // how many rows the first attempt selected
	forfeited bool  // the matching rows could not all be imaged
	resume    scope // where to go on then
}

// leavesChoice reports whether the write is to pick its rows under LIMIT itself.
func (u *modification) leavesChoice() bool {
	block := &u.plan.Rows
	return !block.Limit.Empty() && !block.Volatile && !u.unsorted && !u.choice.forfeited
}

// offersAll reports whether the selection takes every matching row for that.
func (u *modification) offersAll() bool { return u.leavesChoice() && u.scope == candidateRows }

// countShowsChoice reports whether a write with the right count can have met only selected rows.
// DELETE IGNORE passes over rows without a trace.
func (u *modification) countShowsChoice() bool {
	return u.countable() && (!u.deletes() || !u.plan.Ignore)
}

// usedUpLimit reports whether the write has changed as many rows as it may, and so has not come to the others.
func (u *modification) usedUpLimit() bool {
	changed, _ := u.counts()
	return u.choice.selected > 0 && changed >= int64(u.choice.selected) && (!u.deletes() || !u.plan.Ignore)
}
