package undolog

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// stuckError is a rollback that only an operator can take further.
type stuckError string

func (e stuckError) Error() string { return string(e) }

func (stuckError) Is(target error) bool { return target == tclink.ErrPermanent }

func stuck(format string, args ...any) error { return stuckError(fmt.Sprintf(format, args...)) }

// binding is a change, matched up with its table as that is now.
type binding struct {
	*rowimage.Change // with its values converted to the columns' present types
	table            *schema.Table
	live             []*schema.Column // for each of the change's columns; nil if it has been dropped
	extra            []*schema.Column // read after the change's columns
	list             string
	keys             map[string]bool // of all its edits
	// retyped says that the key has another type now, so that a row may have another key than was recorded.
	retyped bool
	// rekeyed says that the key has been redefined in some way, so that the branch's locks may no longer name its rows.
	rekeyed bool
}

func bind(ctx context.Context, conn *sqlconn.Conn, recorded *rowimage.Change, t *schema.Table) (*binding, error) {
	if t.Problem != nil {
		return nil, stuck("%v", t.Problem)
	}
	b := &binding{table: t, keys: make(map[string]bool, len(recorded.Edits))}
	grown := slices.ContainsFunc(t.Layout, func(hash uint32) bool { return !slices.Contains(recorded.Layout, hash) })
	for i, column := range recorded.Columns {
		c := t.Column(column.Name)
		isKey := i < recorded.KeyLen
		if c == nil && (grown || isKey) {
			return nil, stuck("%s no longer has the column %s, which may have been renamed", t.SQL, rowimage.Quote(column.Name))
		}
		b.retyped = b.retyped || isKey && !SameType(column, c)
		b.live = append(b.live, c)
	}
	b.rekeyed = b.retyped || redefinition{recorded, t}.touchesKey(b.live[:recorded.KeyLen])
	err := vetNames(recorded, t)
	if err != nil {
		return nil, err
	}
	b.Change, err = convert(ctx, conn, recorded, t)
	if err != nil {
		return nil, err
	}
	for _, e := range b.Edits {
		b.keys[b.key(e.Any())] = true
	}
	for _, fk := range t.Children {
		b.readAlso(t.Named(fk.ParentColumns))
	}
	for _, fk := range t.Parents {
		b.readAlso(t.Named(fk.ChildColumns))
	}
	if t.MayTrigger() { // A trigger can change any column.
		b.readAlso(t.Writable())
	}
	b.listCells()
	return b, nil
}

// readAlso adds columns to the extra ones, unless the change has them in their present form.
func (b *binding) readAlso(columns []*schema.Column) {
	for _, c := range columns {
		if b.cellOf(c) < 0 {
			b.extra = append(b.extra, c)
		}
	}
}

// cellOf returns where a row that has been read holds a column in its present form, or -1.
func (b *binding) cellOf(c *schema.Column) int {
	if i := slices.Index(b.live, c); i >= 0 && sameForm(b.Columns[i], c) {
		return i
	}
	if i := slices.Index(b.extra, c); i >= 0 {
		return len(b.live) + i
	}
	return -1
}

// listCells makes the select list. A column of another kind than it had is read in the form of the images.
func (b *binding) listCells() {
	var cells []string
	for i, c := range b.live {
		switch recorded := b.Columns[i]; {
		case c == nil:
			cells = append(cells, "NULL")
		case sameForm(recorded, c):
			cells = append(cells, c.Read(c.SQL))
		case recorded.Kind == rowimage.Text || recorded.Kind == rowimage.Enum:
			cells = append(cells, recorded.Read("CONVERT("+c.SQL+" USING "+recorded.Charset+")"))
		default:
			cells = append(cells, recorded.Read(c.SQL))
		}
	}
	for _, c := range b.extra {
		cells = append(cells, c.Read(c.SQL))
	}
	b.list = strings.Join(cells, ",")
}

func nameOf(change *rowimage.Change, home string) plan.Name {
	return plan.Name{Schema: cmp.Or(change.Schema, home), Name: change.Table}
}

// key returns what identifies a row, whatever scale its columns have now.
func (b *binding) key(row rowimage.Row) string {
	key := make(rowimage.Row, b.KeyLen)
	for i := range key {
		key[i] = b.Columns[i].Canonical(row[i])
	}
	return rowimage.Join(key)
}

// where returns, in chunks, predicates for the edits' rows.
func (b *binding) where(qualifier string, edits []rowimage.Edit) []string {
	refs, forms := make([]string, b.KeyLen), slices.Clone(b.Columns[:b.KeyLen])
	for i, c := range b.live[:b.KeyLen] {
		refs[i] = qualifier + c.SQL
		if sameForm(forms[i], c) {
			forms[i] = c.Column
		}
	}
	var predicates []string
	for chunk := range slices.Chunk(edits, schema.LookupSize) {
		keys := make([]rowimage.Row, len(chunk))
		for i, e := range chunk {
			keys[i] = e.Any()[:b.KeyLen]
		}
		predicates = append(predicates, " WHERE "+string(rowimage.AppendMatch(nil, refs, forms, keys)))
	}
	return predicates
}

// read returns queries that lock the edits' rows and put them into a map by key.
func (b *binding) read(edits []rowimage.Edit, rows map[string]rowimage.Row) []*sqlconn.Query {
	from := " FROM " + b.table.SQL
	if slices.Equal(b.live[:b.KeyLen], b.table.Identity.Columns) {
		from += b.table.Identity.Hint()
	}
	var queries []*sqlconn.Query
	for _, where := range b.where("", edits) {
		seen := map[string]bool{}
		queries = append(queries, sqlconn.Select("SELECT "+b.list+from+where+" FOR UPDATE", func(row rowimage.Row) error {
			key := b.key(row)
			if seen[key] {
				return stuck("%s now has several rows with %s", b.table.SQL, b.FormatKey(row))
			}
			seen[key], rows[key] = true, row
			return nil
		}))
	}
	return queries
}

// touched reports whether an edit changed a column that still exists.
func (b *binding) touched(e rowimage.Edit, i int) bool {
	return b.live[i] != nil && i >= b.KeyLen && (e.Before == nil || e.After == nil || !rowimage.Same(e.Before[i], e.After[i]))
}

// differences names the columns, of those that an edit changed, in which a row differs from one of its images.
func (b *binding) differences(e rowimage.Edit, image, row rowimage.Row) (names []string, same bool) {
	if image == nil || row == nil {
		return nil, image == nil && row == nil
	}
	for i, c := range b.Columns {
		if b.touched(e, i) && !c.Stamped && !c.Equal(image[i], row[i]) {
			names = append(names, c.Name)
		}
	}
	return names, len(names) == 0
}

// conflict describes a row that is neither as the branch left it nor as it found it.
func (b *binding) conflict(e rowimage.Edit, row rowimage.Row) error {
	what := "deleted it"
	if names, _ := b.differences(e, e.After, row); len(names) > 0 {
		what = "changed " + strings.Join(names, ", ")
	} else if row != nil {
		what = "inserted it again"
	}
	return stuck("table %s, row %s: a write outside the global transaction %s", b.table.SQL, b.FormatKey(e.Any()), what)
}

// Current returns the rows of a change's edits as they are now, nil where there is none. It locks nothing for long.
func Current(ctx context.Context, g *schema.Guard, home string, change *rowimage.Change) ([]rowimage.Row, error) {
	t, err := g.Catalog.Load(ctx, nameOf(change, home))
	if err != nil {
		return nil, err
	}
	b, err := bind(ctx, g.Conn, change, t)
	if err != nil {
		return nil, err
	}
	found := map[string]rowimage.Row{}
	if err := g.Run(ctx, b.read(b.Edits, found)...); err != nil {
		return nil, err
	}
	rows := make([]rowimage.Row, len(b.Edits))
	for i, e := range b.Edits {
		if row := found[b.key(e.Any())]; row != nil {
			rows[i] = b.asRecorded(row, e, change.Edits[i])
		}
	}
	return rows, nil
}

// asRecorded spells a row's values as the record does, where they equal an image that has been converted.
func (b *binding) asRecorded(row rowimage.Row, converted, recorded rowimage.Edit) rowimage.Row {
	row = slices.Clone(row[:len(b.Columns)])
	for i, v := range row {
		if converted.After != nil && rowimage.Same(v, converted.After[i]) {
			row[i] = recorded.After[i]
		} else if converted.Before != nil && rowimage.Same(v, converted.Before[i]) {
			row[i] = recorded.Before[i]
		}
	}
	return row
}
