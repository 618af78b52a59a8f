package overlay

import (
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// ByKey reports whether the read names each of its rows by its key, so that its result is small.
func (r *Read) ByKey() bool {
	return len(r.Tables) == 1 && r.Tables[0] != nil && r.keysOf(r.Tables[0]) != nil
}

// SameAsText reports whether a read by key gives the same Go values with its arguments written in as with them bound.
// They must be integers that meet integers, and the result must have no floating-point column, which text rounds.
func (r *Read) SameAsText() bool {
	isFloat := func(c *schema.Column) bool { return c.Kind == rowimage.Float }
	if !r.PlainResults || slices.ContainsFunc(r.columnsOf(r.Tables[0]), isFloat) {
		return false
	}
	harmless := map[int]bool{}
	for _, filter := range r.filters(0) {
		for _, v := range filter.Values {
			harmless[v.Span.From] = v.Kind == plan.Marker && r.resolve(filter)[0].Kind == rowimage.Integer
		}
	}
	for i, at := range r.Plan.Markers {
		n, isInteger := r.Args[i].Value.(int64)
		inLimit := r.Limit.From <= at && at < r.Limit.To && n >= 0
		if !isInteger || !harmless[at] && !inLimit {
			return false
		}
	}
	return true
}
