package overlay

import (
	"math"
	"slices"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

const (
	// maxJoins bounds the chain of joins through which a source is restricted.
	maxJoins = 4
	// maxKeys bounds the keys of a read that counts as one by key.
	maxKeys = 1000
)

// column is a reference that has been resolved.
type column struct {
	*schema.Column
	source int
}

// resolve returns a condition's columns, or nil if one is unknown or ambiguous.
func (r *Read) resolve(c *plan.Condition) (columns []column) {
	for i, reference := range c.Columns {
		for _, source := range reference.Sources {
			if t := r.Tables[source]; t != nil && t.Column(reference.Name) != nil {
				columns = append(columns, column{t.Column(reference.Name), source})
			}
		}
		if len(columns) != i+1 {
			return nil
		}
	}
	return columns
}

// filters returns the conditions that are about the source alone.
func (r *Read) filters(source int) (filters []*plan.Condition) {
	for _, c := range r.Sources[source].Conditions {
		columns := r.resolve(c)
		if columns != nil && !slices.ContainsFunc(columns, func(c column) bool { return c.source != source }) {
			filters = append(filters, c)
		}
	}
	return filters
}

func (r *Read) leadsIndex(c column) bool {
	return slices.ContainsFunc(r.Tables[c.source].Indexes, func(x *schema.Index) bool { return len(x.Columns) > 0 && x.Columns[0] == c.Column })
}

// selectivity ranks a source's own filters: 2 if an index finds equal values, 1 if one may find a range, else 0.
func (r *Read) selectivity(source int) (rank int) {
	for _, c := range r.filters(source) {
		if !r.leadsIndex(r.resolve(c)[0]) {
			continue
		}
		if len(c.Values) > 0 {
			return 2
		}
		rank = 1
	}
	return rank
}

// join is an equality through which an index can find a source's rows, given another's.
type join struct{ own, other column }

func (r *Read) joins(source int, via []int) (joins []join) {
	for _, c := range r.Sources[source].Conditions {
		columns := r.resolve(c)
		if !c.Joins || columns == nil {
			continue
		}
		j := join{columns[0], columns[1]}
		if j.own.source != source {
			j = join{j.other, j.own}
		}
		alike := j.own.Kind == j.other.Kind && j.own.Collation == j.other.Collation && j.own.Kind != rowimage.Enum
		if alike && j.own.source == source && j.other.source != source && !slices.Contains(via, j.other.source) && r.leadsIndex(j.own) {
			joins = append(joins, j)
		}
	}
	return joins
}

// bestJoin returns the join that leads to the most selective filter, and that one's rank.
func (r *Read) bestJoin(source int, via []int) (best *join, rank int) {
	if len(via) >= maxJoins {
		return nil, 0
	}
	via = append(slices.Clip(via), source)
	for _, j := range r.joins(source, via) {
		_, beyond := r.bestJoin(j.other.source, via)
		if reached := max(r.selectivity(j.other.source), beyond); best == nil || reached > rank {
			best, rank = &j, reached
		}
	}
	return best, rank
}

// restrict writes further conjuncts for a source's table: its filters, and unless those serve as well,
// that it has a partner in a join.
func (w *writer) restrict(source int, via []int) {
	for _, c := range w.filters(source) {
		w.text.add(" AND (")
		w.copy(&w.text, c.Span.From, c.Span.To)
		w.text.add(")")
	}
	j, rank := w.bestJoin(source, via)
	own := w.selectivity(source)
	if j == nil || own == 2 || own > rank || rank == 0 && len(via) > 0 {
		return
	}
	via = append(slices.Clip(via), source)
	other := j.other.source
	alias := rowimage.Quote(w.Sources[other].Alias)
	w.text.add(" AND ", j.own.SQL, " IN (SELECT ", alias, ".", j.other.SQL, " FROM ")
	if w.pasts[w.Tables[other]] != nil {
		w.derived(other, via)
	} else {
		w.text.add(w.Tables[other].SQL, " AS ", alias, " WHERE TRUE")
		w.restrict(other, via)
	}
	w.text.add(")")
}

// top returns the clauses, if any, that keep only as many of a table's first rows as the query can use.
func (w *writer) top(source int) string {
	top := w.Sources[source].Top
	if top == nil || len(w.filters(source)) < len(w.Sources[source].Conditions) || w.Tables[source].Named(top.Columns) == nil {
		return ""
	}
	var rows int64
	for _, limit := range top.Limits {
		n, known := w.integer(limit)
		if !known || n < 0 || n > math.MaxInt32 {
			return ""
		}
		rows += n
	}
	return " ORDER BY " + w.Plan.Of(top.Order) + " LIMIT " + strconv.FormatInt(rows, 10)
}

func (r *Read) integer(v plan.Value) (n int64, known bool) {
	switch v.Kind {
	case plan.Integer:
		n, err := strconv.ParseInt(r.Plan.Of(v.Span), 10, 64)
		return n, err == nil
	case plan.Marker:
		switch arg := r.argument(v.Span).(type) {
		case int64:
			return arg, true
		case uint64:
			return int64(arg), arg <= math.MaxInt64
		}
	}
	return 0, false
}

// keySet holds, for each column of a table's key, the images of the values that a read can select. Nil stands for any key.
type keySet []map[string]bool

func (k keySet) admit(change rowimage.Change, e rowimage.Edit) bool {
	for i, values := range k {
		if !values[string(change.Columns[i].Canonical(e.Any()[i]))] {
			return false
		}
	}
	return true
}

// keysOf returns the keys to which the read's conditions confine it in a table. Only integers
// count, since only the server knows which strings a collation finds equal.
func (r *Read) keysOf(t *schema.Table) keySet {
	if t.Identity == nil || r.Obstacle != "" {
		return nil
	}
	keys, combinations := make(keySet, len(t.Identity.Columns)), 1
	for i, c := range t.Identity.Columns {
		keys[i] = map[string]bool{}
		for source, table := range r.Tables {
			if table == t && !r.addIntegers(keys[i], source, c) {
				return nil
			}
		}
		combinations *= len(keys[i])
		if combinations > maxKeys {
			return nil
		}
	}
	return keys
}

// addIntegers adds the values that a filter allows a source's column, and reports whether there is such a filter.
func (r *Read) addIntegers(values map[string]bool, source int, c *schema.Column) bool {
	unknown := func(v plan.Value) bool {
		_, known := r.integer(v)
		return !known
	}
	for _, filter := range r.filters(source) {
		if c.Kind != rowimage.Integer || len(filter.Values) == 0 || r.resolve(filter)[0].Column != c || slices.ContainsFunc(filter.Values, unknown) {
			continue
		}
		for _, v := range filter.Values {
			n, _ := r.integer(v)
			values[strconv.FormatInt(n, 10)] = true
		}
		return true
	}
	return false
}
