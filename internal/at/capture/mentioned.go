package capture

import (
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A predicate can spell out a key without a conjunct that fixes it: under OR, with <=>, in a tuple with other columns,
// in ON, or as an expression such as ?+1. Such a mention is no means to find the statement's rows. But the statement waits
// for the key's lock all the same, or its write would be lost to a delete that is then rolled back.

// mentionedByPredicate returns the unique values that a block's predicate spells out for its i-th table.
func mentionedByPredicate(block *plan.Block, i int, t *schema.Table) (namings []naming) {
	if n, ok := namedByPredicate(block, i, t); ok {
		return []naming{n}
	}
	for _, index := range t.Uniques {
		search := keySearch{place: func(c plan.Column) int { return slices.Index(index.Columns, columnOf(block, i, t, c)) }}
		keys := search.narrow([][]plan.Value{make([]plan.Value, len(index.Columns))}, block.Predicate)
		n := naming{table: t, index: index, block: block, alias: block.Tables[i].Alias}
		n.tuples = slices.DeleteFunc(keys, isIncomplete)
		n.partial = len(n.tuples) < len(keys)
		if !n.partial {
			return []naming{n}
		}
		if len(n.tuples) > 0 {
			namings = append(namings, n)
		}
	}
	return namings
}

func isIncomplete(key []plan.Value) bool {
	return slices.ContainsFunc(key, func(v plan.Value) bool { return !v.Known() })
}

// keySearch works out the values that a predicate allows in one index.
type keySearch struct {
	place func(plan.Column) int // in the index, or -1
}

// narrow returns the keys that remain of some incomplete ones if a term is true. It passes over a term that gives too many.
func (s keySearch) narrow(keys [][]plan.Value, t plan.Term) [][]plan.Value {
	switch {
	case !s.concerns(t):
		return keys
	case t.Equality != nil:
		return s.fill(keys, t.Equality)
	case t.Or == nil:
		for _, conjunct := range t.And {
			keys = s.narrow(keys, conjunct)
		}
		return keys
	}
	var union [][]plan.Value
	for _, alternative := range t.Or {
		union = append(union, s.narrow(keys, alternative)...)
		if len(union) > maxNamed {
			return keys
		}
	}
	return union
}

// concerns reports whether a term has an equality on a column of the index.
func (s keySearch) concerns(t plan.Term) bool {
	if t.Equality != nil {
		return slices.ContainsFunc(t.Equality.Columns, func(c plan.Column) bool { return s.place(c) >= 0 })
	}
	return slices.ContainsFunc(t.And, s.concerns) || slices.ContainsFunc(t.Or, s.concerns)
}

func (s keySearch) fill(keys [][]plan.Value, e *plan.Equality) (filled [][]plan.Value) {
	if len(keys)*len(e.Tuples) > maxNamed {
		return keys
	}
	for _, key := range keys {
		if !isIncomplete(key) {
			filled = append(filled, key)
			continue
		}
		for _, values := range e.Tuples {
			next := slices.Clone(key)
			for j, c := range e.Columns {
				if at := s.place(c); at >= 0 && !next[at].Known() {
					next[at] = values[j]
				}
			}
			filled = append(filled, next)
		}
	}
	return filled
}

// matchTuples adds a condition for the rows that have a naming's values.
func (r *Request) matchTuples(q *sqlconn.Query, n naming) {
	q.Add("(0")
	for _, tuple := range n.tuples {
		separator := " OR "
		for j, c := range n.index.Columns {
			r.quote(q.Add(separator, c.SQL, "=("), tuple[j].Span).Add(")")
			separator = " AND "
		}
	}
	q.Add(")")
}
