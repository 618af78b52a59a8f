package inspect

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/at/undolog"
	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/wire/protocol"
)

// Verdict says how a row will look to the rollback, once that has undone the transaction's later changes.
type Verdict string

// The verdicts.
const (
	Intact   Verdict = "intact"   // as the change left it
	Restored Verdict = "restored" // as the change found it
	Conflict Verdict = "conflict" // neither, which stops the rollback
	Unknown  Verdict = "unknown"  // the table cannot be read
)

// Row is one change to one row, beside the row as it is now.
type Row struct {
	Branch    int64   `json:"branch,string"`
	Operation string  `json:"operation"` // insert, update or delete
	Table     string  `json:"table"`
	Key       string  `json:"key"`
	Verdict   Verdict `json:"verdict"`
	Problem   string  `json:"problem,omitempty"` // why the verdict is unknown
	Cells     []Cell  `json:"columns"`
}

// Cell holds a column's values as text. One is empty where there is no such row or column.
type Cell struct {
	Name    string `json:"name"`
	Before  string `json:"before,omitempty"`
	After   string `json:"after,omitempty"`
	Now     string `json:"now,omitempty"`
	Differs bool   `json:"differs"` // from the after image, in a conflict
}

// Compare returns the rows in a transaction's undo records, in the order of its rollback: newest change first.
func (d *Database) Compare(ctx context.Context, xid string) ([]Row, error) {
	if err := protocol.ValidateXID(xid); err != nil {
		return nil, err
	}
	entries, err := undolog.ReadEntries(ctx, d.DB, xid)
	if err != nil {
		return nil, undolog.Missing(d.Name, err)
	}
	rows, undone := []Row{}, rehearsal{}
	for _, entry := range slices.Backward(entries) {
		var changes []rowimage.Change
		if err := d.pool.Do(ctx, func(g *schema.Guard) (err error) {
			changes, err = undolog.Source{Guard: g, Home: d.Name, JavaZone: d.settings.JavaZone}.Decode(ctx, &entry)
			return err
		}); err != nil {
			return nil, fmt.Errorf("branch %d: %w", entry.BranchID, err)
		}
		for _, change := range slices.Backward(changes) {
			rows = append(rows, d.compare(ctx, entry.BranchID, &change, undone)...)
		}
	}
	return rows, ctx.Err()
}

func (d *Database) compare(ctx context.Context, branch int64, change *rowimage.Change, undone rehearsal) []Row {
	var table *schema.Table
	var current []rowimage.Row
	err := d.pool.Do(ctx, func(g *schema.Guard) (err error) {
		table, err = d.catalog.Load(ctx, plan.Name{Schema: cmp.Or(change.Schema, d.Name), Name: change.Table})
		if err == nil {
			current, err = undolog.Current(ctx, g, d.Name, change)
		}
		return err
	})
	rows := make([]Row, len(change.Edits))
	for i, e := range change.Edits {
		if err != nil {
			rows[i] = describe(change, e, nil)
			rows[i].Verdict, rows[i].Problem = Unknown, err.Error()
		} else {
			rows[i] = judge(change, e, table, current[i], undone.step(change, e, current[i]))
		}
		rows[i].Branch = branch
	}
	return rows
}

func describe(change *rowimage.Change, e rowimage.Edit, now rowimage.Row) Row {
	row := Row{Operation: "update", Table: change.Name(), Key: change.FormatKey(e.Any())}
	if e.Before == nil {
		row.Operation = "insert"
	} else if e.After == nil {
		row.Operation = "delete"
	}
	for i, c := range change.Columns {
		text := func(image rowimage.Row) string {
			if image == nil {
				return ""
			}
			return c.FormatWhole(image[i])
		}
		row.Cells = append(row.Cells, Cell{Name: c.Name, Before: text(e.Before), After: text(e.After), Now: text(now)})
	}
	return row
}

// judge follows the rollback's rule: only the columns that the edit changed count, but for those that the server stamps.
func judge(change *rowimage.Change, e rowimage.Edit, table *schema.Table, now, met rowimage.Row) Row {
	row := describe(change, e, now)
	intact, restored := (met == nil) == (e.After == nil), (met == nil) == (e.Before == nil)
	var differing []int
	for i, c := range change.Columns {
		if table.Column(c.Name) == nil {
			row.Cells[i].Now = ""
			continue
		}
		if met == nil || c.Stamped || i < change.KeyLen || e.Before != nil && e.After != nil && rowimage.Same(e.Before[i], e.After[i]) {
			continue
		}
		if e.After != nil && !c.Equal(e.After[i], met[i]) {
			intact, differing = false, append(differing, i)
		}
		restored = restored && c.Equal(e.Before[i], met[i])
	}
	switch {
	case intact:
		row.Verdict = Intact
	case restored:
		row.Verdict = Restored
	default:
		row.Verdict = Conflict
		for _, i := range differing {
			row.Cells[i].Differs = true
		}
	}
	return row
}

// rehearsal holds, by table and key, what the rollback will have written so far: values by column, or nil for a
// row that it will have deleted. Without it, each change that a later one overwrote would seem a conflict.
type rehearsal map[[2]string]map[string]rowimage.Value

// step returns the row that the rollback will meet when it comes to e, and then undoes e.
func (r rehearsal) step(change *rowimage.Change, e rowimage.Edit, now rowimage.Row) (met rowimage.Row) {
	id := [2]string{change.Name(), rowimage.Join(e.Any()[:change.KeyLen])}
	written, seen := r[id]
	met = now
	if seen && written == nil {
		met = nil
	} else if seen {
		met = make(rowimage.Row, len(change.Columns))
		copy(met, now)
		for i, c := range change.Columns {
			if v, ok := written[strings.ToLower(c.Name)]; ok {
				met[i] = v
			}
		}
	}
	if e.Before == nil || e.After != nil && met == nil { // an update's images cannot bring a deleted row back
		r[id] = nil
		return met
	}
	if written == nil {
		written = map[string]rowimage.Value{}
	}
	for i, c := range change.Columns {
		if e.After == nil || !rowimage.Same(e.Before[i], e.After[i]) {
			written[strings.ToLower(c.Name)] = e.Before[i]
		}
	}
	r[id] = written
	return met
}
