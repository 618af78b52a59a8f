package schema

import (
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// maxProjections bounds how many projections of one table are remembered.
const maxProjections = 256

// Projection is the cells that are read of each row: the images of some columns, with the table's
// identity first, and then the weights that locks need.
type Projection struct {
	Table   *Table
	Columns []*Column
	weights []Part
	values  []*Expression // of functional indexes; their cells follow the weights
	cellOf  []int         // by a column's position; -1 if it is not read
	list    string
}

// Full returns the projection of whole rows.
func (t *Table) Full() *Projection { return t.project(t.Columns) }

// Keys returns the projection of the identity alone.
func (t *Table) Keys() *Projection { return t.project(nil) }

// MayTrigger reports whether a trigger may change columns that a statement does not name.
func (t *Table) MayTrigger() bool { return t.Blind || len(t.Triggers) > 0 }

// MayRekey reports whether a BEFORE INSERT trigger, which can give a new row another key, exists or cannot be ruled out.
func (t *Table) MayRekey() bool {
	return t.Blind || slices.ContainsFunc(t.Triggers, func(g Trigger) bool { return g.Event == OnInsert && g.before })
}

// Changing returns the projection of all that may change, or be locked, when the columns are assigned.
func (t *Table) Changing(assigned []*Column) *Projection {
	if t.MayTrigger() {
		return t.Full()
	}
	changing := slices.Clone(assigned)
	for _, c := range t.Columns {
		if c.OnUpdate || c.Generated && c.Persists() {
			changing = append(changing, c)
		}
	}
	needed := slices.Clip(changing)
	for _, parts := range t.lockedParts() {
		if slices.ContainsFunc(parts, func(p Part) bool { return slices.Contains(changing, p.Column) }) {
			for _, p := range parts {
				needed = append(needed, p.Column)
			}
		}
	}
	for _, index := range t.Functional {
		if inputs := index.Inputs(); Overlap(inputs, changing) {
			needed = append(needed, inputs...)
		}
	}
	return t.project(needed)
}

// Constrained returns the projection of all that decides whether a row with new values in some columns has a duplicate,
// or lacks a parent. It is nil if those values can make no difference.
func (t *Table) Constrained(changing []*Column) *Projection {
	var needed []*Column
	need := func(columns []*Column) {
		if Overlap(columns, changing) {
			needed = append(needed, columns...)
		}
	}
	for _, index := range slices.Concat(t.Uniques, t.Functional) {
		need(index.Inputs())
	}
	for _, fk := range t.Parents {
		need(t.Named(fk.ChildColumns))
	}
	if needed == nil {
		return nil
	}
	for _, c := range slices.Concat(needed, t.Identity.Columns) {
		if c.formula != nil {
			needed = append(needed, c.formula.Inputs...)
		}
	}
	return t.project(needed)
}

// lockedParts returns each list of columns whose values are locked.
func (t *Table) lockedParts() [][]Part {
	var lists [][]Part
	for _, index := range t.Uniques {
		lists = append(lists, index.Parts)
	}
	for _, fk := range t.Parents {
		lists = append(lists, t.Parts(fk.ChildColumns))
	}
	for _, fk := range t.Children {
		lists = append(lists, t.Parts(fk.ParentColumns))
	}
	return lists
}

// MayReject reports whether a constraint can forbid a change of the columns.
func (t *Table) MayReject(columns []*Column) bool {
	return len(t.Checks) > 0 || len(t.Functional) > 0 || slices.ContainsFunc(slices.Concat(t.lockedParts()...), func(p Part) bool { return slices.Contains(columns, p.Column) })
}

// Parts returns whole columns as parts.
func (t *Table) Parts(names []string) []Part {
	var parts []Part
	for _, c := range t.Named(names) {
		parts = append(parts, Part{Column: c})
	}
	return parts
}

func (t *Table) project(needed []*Column) *Projection {
	mask := make([]byte, len(t.Columns))
	for _, c := range needed {
		mask[c.Position] = 1
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if p := t.projections[string(mask)]; p != nil {
		return p
	}
	p := &Projection{Table: t, Columns: slices.Clone(t.Identity.Columns)}
	for _, c := range t.Columns {
		if mask[c.Position] == 1 && !slices.Contains(t.Identity.Columns, c) {
			p.Columns = append(p.Columns, c)
		}
	}
	for _, c := range t.Columns {
		p.cellOf = append(p.cellOf, slices.Index(p.Columns, c))
	}
	for _, parts := range t.lockedParts() {
		if !slices.ContainsFunc(parts, func(part Part) bool { return mask[part.Position] == 0 }) {
			p.addWeights(parts)
		}
	}
	for _, index := range t.Functional {
		if index.Computable() && !slices.ContainsFunc(index.Inputs(), func(c *Column) bool { return mask[c.Position] == 0 }) {
			p.addWeights(index.Parts)
			p.values = append(p.values, index.Expressions...)
		}
	}
	p.list = strings.Join(p.Cells(""), ",")
	if t.projections == nil || len(t.projections) >= maxProjections {
		t.projections = map[string]*Projection{}
	}
	t.projections[string(mask)] = p
	return p
}

func (p *Projection) addWeights(parts []Part) {
	for _, part := range parts {
		if part.Weighed() && !slices.Contains(p.weights, part) {
			p.weights = append(p.weights, part)
		}
	}
}

// Width returns the number of cells in a row.
func (p *Projection) Width() int { return len(p.Columns) + len(p.weights) + len(p.values) }

// Source returns the column that a cell comes from. For an expression it is a generated column that is not in the table.
func (p *Projection) Source(cell int) *Column {
	if cell < len(p.Columns) {
		return p.Columns[cell]
	}
	if cell < len(p.Columns)+len(p.weights) {
		return p.weights[cell-len(p.Columns)].Column
	}
	return &Column{SQL: p.values[cell-len(p.Columns)-len(p.weights)].text(), Generated: true}
}

// Cells returns the SQL of each cell. The qualifier is empty or ends in a dot.
func (p *Projection) Cells(qualifier string) []string {
	cells := make([]string, 0, p.Width())
	for _, c := range p.Columns {
		cells = append(cells, c.Read(qualifier+c.SQL))
	}
	for _, part := range p.weights {
		cells = append(cells, part.Weigh(qualifier+part.SQL))
	}
	for _, e := range p.values {
		cells = append(cells, e.weigh(qualifier))
	}
	return cells
}

// List returns the cells as a select list.
func (p *Projection) List(qualifier string) string {
	if qualifier == "" {
		return p.list
	}
	return strings.Join(p.Cells(qualifier), ",")
}

// Key returns a row's identity.
func (p *Projection) Key(row rowimage.Row) rowimage.Row { return row[:len(p.Table.Identity.Columns)] }

// Values returns a row's images of some columns, or nil if the row or one of them is absent or NULL.
func (p *Projection) Values(row rowimage.Row, columns []*Column) rowimage.Row {
	return pick(row, len(columns), func(i int) int { return p.cellOf[columns[i].Position] })
}

// Compared is Values with weights in place of the images that have them.
func (p *Projection) Compared(row rowimage.Row, parts []Part) rowimage.Row {
	return pick(row, len(parts), func(i int) int {
		if !parts[i].Weighed() {
			return p.cellOf[parts[i].Position]
		}
		if at := slices.Index(p.weights, parts[i]); at >= 0 {
			return len(p.Columns) + at
		}
		return -1
	})
}

// Computed is Compared for a functional index: its columns, and then the weights of its expressions.
func (p *Projection) Computed(row rowimage.Row, index *Index) rowimage.Row {
	columns := p.Compared(row, index.Parts)
	values := pick(row, len(index.Expressions), func(i int) int {
		if at := slices.Index(p.values, index.Expressions[i]); at >= 0 {
			return len(p.Columns) + len(p.weights) + at
		}
		return -1
	})
	if values == nil || len(columns) < len(index.Parts) {
		return nil
	}
	return append(columns, values...)
}

func pick(row rowimage.Row, n int, cell func(int) int) rowimage.Row {
	if row == nil || n == 0 {
		return nil
	}
	values := make(rowimage.Row, n)
	for i := range values {
		at := cell(i)
		if at < 0 || row[at] == nil {
			return nil
		}
		values[i] = row[at]
	}
	return values
}
