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
	*rowimage.Change
	table *schema.Table
	live  []*schema.Column // for each of the change's columns; nil if it has been dropped
	extra []*schema.Column // referenced by other tables, and read after the change's columns
	list  string
}

func bind(change *rowimage.Change, t *schema.Table) (*binding, error) {
	if t.Problem != nil {
		return nil, stuck("%v", t.Problem)
	}
	b := &binding{Change: change, table: t}
	grown := slices.ContainsFunc(t.Layout, func(hash uint32) bool { return !slices.Contains(change.Layout, hash) })
	var cells []string
	for i, recorded := range change.Columns {
		c := t.Column(recorded.Name)
		switch b.live = append(b.live, c); {
		case c == nil && (grown || i < change.KeyLen):
			return nil, stuck("%s no longer has the column %s, which may have been renamed", t.SQL, rowimage.Quote(recorded.Name))
		case c == nil:
			cells = append(cells, "NULL")
		case c.Kind == recorded.Kind && c.Charset == recorded.Charset:
			cells = append(cells, c.Read(c.SQL))
		case recorded.Kind == rowimage.Text || recorded.Kind == rowimage.Enum:
			cells = append(cells, recorded.Read("CONVERT("+c.SQL+" USING "+recorded.Charset+")"))
		default:
			cells = append(cells, recorded.Read(c.SQL))
		}
	}
	for _, fk := range t.Children {
		for _, c := range t.Named(fk.ParentColumns) {
			if !slices.Contains(b.extra, c) {
				b.extra, cells = append(b.extra, c), append(cells, c.Read(c.SQL))
			}
		}
	}
	b.list = strings.Join(cells, ",")
	return b, nil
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
	refs := make([]string, b.KeyLen)
	for i := range refs {
		refs[i] = qualifier + b.live[i].SQL
	}
	var predicates []string
	for chunk := range slices.Chunk(edits, schema.LookupSize) {
		keys := make([]rowimage.Row, len(chunk))
		for i, e := range chunk {
			keys[i] = e.Any()[:b.KeyLen]
		}
		predicates = append(predicates, " WHERE "+string(rowimage.AppendMatch(nil, refs, b.Columns[:b.KeyLen], keys)))
	}
	return predicates
}

// read returns queries that lock the edits' rows and put them into a map by key. More cells may follow the usual ones.
func (b *binding) read(edits []rowimage.Edit, more string, rows map[string]rowimage.Row) []*sqlconn.Query {
	from := " FROM " + b.table.SQL
	if slices.Equal(b.live[:b.KeyLen], b.table.Identity.Columns) {
		from += b.table.Identity.Hint()
	}
	var queries []*sqlconn.Query
	for _, where := range b.where("", edits) {
		seen := map[string]bool{}
		queries = append(queries, sqlconn.Select("SELECT "+b.list+more+from+where+" FOR UPDATE", func(row rowimage.Row) error {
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

// misgenerated reports whether a restored row differs from its before image in generated columns, and in no others.
func (b *binding) misgenerated(e rowimage.Edit, row rowimage.Row) (differs bool) {
	for i, was := range e.Before {
		if b.live[i] != nil && !b.Columns[i].Equal(was, row[i]) {
			if differs = b.live[i].Zoned; !differs {
				break
			}
		}
	}
	return differs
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
	b, err := bind(change, t)
	if err != nil {
		return nil, err
	}
	found := map[string]rowimage.Row{}
	if err := g.Run(ctx, b.read(change.Edits, "", found)...); err != nil {
		return nil, err
	}
	rows := make([]rowimage.Row, len(change.Edits))
	for i, e := range change.Edits {
		if row := found[b.key(e.Any())]; row != nil {
			rows[i] = row[:len(change.Columns)]
		}
	}
	return rows, nil
}
