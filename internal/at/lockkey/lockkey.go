// Package lockkey decides which global locks a change needs, and spells them in Seata's grammar.
package lockkey

import (
	"bytes"
	"crypto/sha256"
	"encoding/base32"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// The widths of Apache Seata's lock table.
const (
	maxTable  = 32
	maxValue  = 36
	maxRowKey = 128 // resource, table and value, with two separators
	separator = len("^^^")
	digestLen = 16
)

// Key is one global lock.
type Key struct {
	Table plan.Name
	Value string
}

// Set holds the locks of some statements.
type Set struct {
	Take  []Key // held until the global transaction ends
	Check []Key // must be free of other transactions, but are not taken
}

// Add adds the locks of another set.
func (s *Set) Add(other Set) {
	s.Take, s.Check = append(s.Take, other.Take...), append(s.Check, other.Check...)
}

// Row returns the lock on the row with this identity. For numbers and plain text it is the one that Seata's Java client takes.
func Row(t *schema.Table, identity rowimage.Row) Key {
	parts := make(rowimage.Row, len(identity))
	for i, c := range t.Identity.Columns {
		parts[i] = identity[i]
		if c.Kind != rowimage.Decimal {
			parts[i] = c.Canonical(identity[i])
		}
	}
	value := string(bytes.Join(InJavaOrder(t, parts), []byte("_")))
	if !carries(value, maxValue) {
		value = digest(value)
	}
	return Key{t.Name, value}
}

// Unique returns the lock on a value of a unique index. Compared holds weights where the index has them.
func Unique(t *schema.Table, index *schema.Index, compared rowimage.Row) Key {
	if index == t.Identity && index.Exact() {
		return Row(t, compared)
	}
	return valueKey(t.Name, "unique", names(index.Columns), index.Parts, compared)
}

// Reference returns the lock on a value that a foreign key refers to. The parts are those of either side.
func Reference(fk *schema.ForeignKey, parts []schema.Part, compared rowimage.Row) Key {
	return valueKey(fk.Parent, "referenced", fk.ParentColumns, parts, compared)
}

func names(columns []*schema.Column) []string {
	list := make([]string, len(columns))
	for i, c := range columns {
		list[i] = c.Name
	}
	return list
}

func valueKey(table plan.Name, purpose string, columns []string, parts []schema.Part, compared rowimage.Row) Key {
	text := []byte(purpose)
	for i, part := range parts {
		text = rowimage.AppendValue(text, []byte(strings.ToLower(columns[i])))
		text = rowimage.AppendValue(text, part.Canonical(compared[i]))
	}
	return Key{table, digest(string(text))}
}

// AddEdit adds the locks that keep the rollback of an edit possible.
func (s *Set) AddEdit(p *schema.Projection, e rowimage.Edit) {
	s.addEdit(p, e)
	// An index finds -0 equal to 0. The first release locks it as it is spelt, so both spellings are locked.
	if slices.ContainsFunc(e.Before, isMinusZero) || slices.ContainsFunc(e.After, isMinusZero) {
		s.addEdit(p, rowimage.Edit{Before: withPlainZeros(p, e.Before), After: withPlainZeros(p, e.After)})
	}
}

func isMinusZero(v rowimage.Value) bool { return string(v) == "-0" }

// withPlainZeros returns a row with 0 for each -0 in a floating-point column, or in the expression of an index.
func withPlainZeros(p *schema.Projection, row rowimage.Row) rowimage.Row {
	row = slices.Clone(row)
	for i, v := range row {
		if isMinusZero(v) && (i >= len(p.Columns) || p.Columns[i].Kind == rowimage.Float) {
			row[i] = []byte("0")
		}
	}
	return row
}

// AddCascades makes a statement that reaches the children of a row wait for those that may yet come back.
// AddEdit does so only if the row gives up the value that they refer to.
func (s *Set) AddCascades(p *schema.Projection, row rowimage.Row) {
	for _, fk := range p.Table.Children {
		parts := p.Table.Parts(fk.ParentColumns)
		s.Check = appendReference(s.Check, fk, parts, p.Compared(row, parts))
	}
}

// AddCollisions makes a statement wait for the unique values that a row has, or would have had, in some columns.
func (s *Set) AddCollisions(p *schema.Projection, row rowimage.Row, changing []*schema.Column) {
	var inserted Set
	e := rowimage.Edit{After: withPlainZeros(p, row)}
	for _, index := range p.Table.Uniques {
		if !schema.Overlap(index.Columns, changing) {
			continue
		}
		if value := p.Compared(e.After, index.Parts); value != nil {
			s.Check = append(s.Check, Unique(p.Table, index, value))
		}
		if index.Period {
			inserted.addPeriod(p, e, index)
		}
	}
	for _, index := range p.Table.Functional {
		if schema.Overlap(index.Inputs(), changing) {
			inserted.addFunctional(p, e, index)
		}
	}
	s.Check = append(append(s.Check, inserted.Take...), inserted.Check...)
}

// AddParents makes a statement wait for the parents that a row would have referred to through some columns.
func (s *Set) AddParents(p *schema.Projection, row rowimage.Row, changing []*schema.Column) {
	for _, fk := range p.Table.Parents {
		if parts := p.Table.Parts(fk.ChildColumns); schema.Overlap(p.Table.Named(fk.ChildColumns), changing) {
			s.Check = appendReference(s.Check, fk, parts, p.Compared(row, parts))
		}
	}
}

func (s *Set) addEdit(p *schema.Projection, e rowimage.Edit) {
	t := p.Table
	s.Take = append(s.Take, Row(t, p.Key(e.Any())))
	for _, index := range t.Uniques {
		if index.Period {
			s.addPeriod(p, e, index)
		}
		if index == t.Identity && index.Exact() {
			continue
		}
		freed, taken := moved(p, e, index.Parts)
		for _, value := range []rowimage.Row{freed, taken} {
			if value != nil {
				s.Take = append(s.Take, Unique(t, index, value))
			}
		}
	}
	// A referenced value has a lock of its own, so that a new child need not wait for a mere update of its parent.
	for _, fk := range t.Referrers {
		parts := t.Parts(fk.ParentColumns)
		freed, taken := moved(p, e, parts)
		s.Take = appendReference(appendReference(s.Take, fk, parts, freed), fk, parts, taken)
		if freed == nil && e.Before != nil && e.After != nil && changesAny(p, e, t.Named(fk.ParentColumns)) {
			s.Check = appendReference(s.Check, fk, parts, p.Compared(e.Before, parts)) // A new spelling cascades too.
		}
	}
	// A parent must stay for a child that may come back, and be decided before it gets a new one.
	for _, fk := range t.Parents {
		parts := t.Parts(fk.ChildColumns)
		left, joined := moved(p, e, parts)
		s.Take, s.Check = appendReference(s.Take, fk, parts, left), appendReference(s.Check, fk, parts, joined)
	}
	for _, index := range t.Functional {
		s.addFunctional(p, e, index)
	}
}

// addPeriod locks the columns before a period WITHOUT OVERLAPS, since a period that is freed has no one value to lock.
func (s *Set) addPeriod(p *schema.Projection, e rowimage.Edit, index *schema.Index) {
	n := len(index.Parts) - 2
	freed, taken := moved(p, e, index.Parts)
	if freed != nil {
		s.Take = append(s.Take, valueKey(p.Table.Name, "period", names(index.Columns), index.Parts[:n], freed))
	}
	if taken != nil {
		s.Check = append(s.Check, valueKey(p.Table.Name, "period", names(index.Columns), index.Parts[:n], taken))
	}
}

// AddWholeIndexes adds the locks that the first release takes for an edit in a table's unique indexes on expressions.
// It knows no others there, so only these keep it from a value that the edit has freed.
func (s *Set) AddWholeIndexes(p *schema.Projection, e rowimage.Edit) {
	for _, index := range p.Table.Functional {
		s.addWholeIndex(p, e, index)
	}
}

// addWholeIndex takes one lock for all values that an edit may free. An insert frees none, and only respects the lock.
func (s *Set) addWholeIndex(p *schema.Projection, e rowimage.Edit, index *schema.Index) {
	if e.Before == nil {
		s.Check = append(s.Check, wholeIndex(p.Table, index))
	} else if e.After == nil || changesAny(p, e, index.Inputs()) {
		s.Take = append(s.Take, wholeIndex(p.Table, index))
	}
}

func wholeIndex(t *schema.Table, index *schema.Index) Key {
	return Key{t.Name, digest("functional" + index.Signature)}
}

// addFunctional locks the values of a unique index on expressions, or the whole index where they cannot be computed.
// The first release takes the lock on the whole for every such index, so it is always respected.
func (s *Set) addFunctional(p *schema.Projection, e rowimage.Edit, index *schema.Index) {
	if !index.Computable() {
		s.addWholeIndex(p, e, index)
		return
	}
	freed, taken := p.Computed(e.Before, index), p.Computed(e.After, index)
	if slices.EqualFunc(freed, taken, rowimage.Same) {
		return
	}
	for _, value := range []rowimage.Row{freed, taken} {
		if value != nil {
			s.Take = append(s.Take, Key{p.Table.Name, digest("computed" + index.Signature + rowimage.Join(value))})
		}
	}
	if taken != nil {
		s.Check = append(s.Check, wholeIndex(p.Table, index))
	}
}

func appendReference(keys []Key, fk *schema.ForeignKey, parts []schema.Part, value rowimage.Row) []Key {
	if value == nil {
		return keys
	}
	keys = append(keys, Reference(fk, parts, value))
	// The other side may print the same bytes otherwise, as does an ENUM that lists its members in another order.
	stored, err := schema.AsStored(parts, value)
	if err != nil || slices.EqualFunc(stored, value, rowimage.Same) { // If the sides do differ, such a write is refused.
		return keys
	}
	plain := slices.Repeat([]schema.Part{{Column: &schema.Column{Column: rowimage.Column{Kind: rowimage.Binary}}}}, len(parts))
	return append(keys, Reference(fk, plain, stored))
}

// moved returns the values that an edit gives up and takes on, or nil.
func moved(p *schema.Projection, e rowimage.Edit, parts []schema.Part) (from, to rowimage.Row) {
	from, to = p.Compared(e.Before, parts), p.Compared(e.After, parts)
	if slices.EqualFunc(from, to, rowimage.Same) {
		return nil, nil
	}
	return from, to
}

func changesAny(p *schema.Projection, e rowimage.Edit, columns []*schema.Column) bool {
	for i, c := range p.Columns {
		if !rowimage.Same(e.Before[i], e.After[i]) && slices.Contains(columns, c) {
			return true
		}
	}
	return false
}

// Format spells the keys of one database as "table:key,key;table:key", each once.
func Format(resource, database string, keys []Key) string {
	if len(keys) > 1 {
		keys = slices.Clone(keys)
		slices.SortFunc(keys, func(a, b Key) int {
			if a.Table != b.Table {
				return strings.Compare(a.Table.Schema+"\x00"+a.Table.Name, b.Table.Schema+"\x00"+b.Table.Name)
			}
			return strings.Compare(a.Value, b.Value)
		})
		keys = slices.Compact(keys)
	}
	var text strings.Builder
	var table string
	room := maxRowKey - len(resource) - 2*separator
	for i, key := range keys {
		switch {
		case key.Table.Schema != database:
			continue
		case text.Len() > 0 && key.Table == keys[i-1].Table:
			text.WriteByte(',')
		default:
			if text.Len() > 0 {
				text.WriteByte(';')
			}
			table = key.Table.Name
			if !carries(table, min(maxTable, room-digestLen)) {
				table = digest(table)[:digestLen/2]
			}
			text.WriteString(table + ":")
		}
		if len(key.Value) > max(room-len(table), digestLen) {
			key.Value = digest(key.Value)
		}
		text.WriteString(key.Value)
	}
	return text.String()
}

// carries reports whether text survives the grammar, which has no escapes, and a utf8mb3 column of that width.
func carries(text string, width int) bool {
	return text != "" && utf8.RuneCountInString(text) <= width && strings.TrimSpace(text) == text && !strings.ContainsFunc(text, func(r rune) bool {
		return r == ',' || r == ';' || r == ':' || r == '^' || r >= utf8.RuneError || unicode.IsControl(r)
	})
}

// digest is in one case, as Apache Seata's lock table may ignore case. A collision costs only a needless wait.
func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "#" + base32.StdEncoding.EncodeToString(sum[:10])[:digestLen-1]
}
