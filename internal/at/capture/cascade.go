package capture

import (
	"context"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// cause is what may happen to some rows: they are deleted, or these columns change.
type cause struct {
	deleted bool
	columns []*schema.Column
}

// acts reports whether the cause makes a foreign key change child rows.
func (c cause) acts(t *schema.Table, fk *schema.ForeignKey) bool {
	if c.deleted {
		return fk.OnDelete != schema.Restrict
	}
	return fk.OnUpdate != schema.Restrict && schema.Overlap(c.columns, t.Named(fk.ParentColumns))
}

// cascades reports whether the cause can reach other rows. If a new foreign key could, the next Run checks for one.
func (x *execution) cascades(t *schema.Table, c cause) bool {
	if !x.Session.ForeignKeyChecks || !c.deleted && !slices.ContainsFunc(c.columns, func(c *schema.Column) bool { return c.Indexed }) {
		return false
	}
	x.WatchChildren(t)
	return slices.ContainsFunc(t.Children, func(fk *schema.ForeignKey) bool { return c.acts(t, fk) })
}

// changing adds the columns that the server may change with the assigned ones.
func changing(t *schema.Table, assigned []*schema.Column) cause {
	columns := slices.Clip(assigned)
	for _, c := range t.Columns {
		if c.OnUpdate || c.Generated {
			columns = append(columns, c)
		}
	}
	return cause{columns: columns}
}

// move is a foreign key that rewrites its children's identity, so that they must be found again by their parents.
type move struct {
	parent, child *sheet
	fk            *schema.ForeignKey
}

// visit is a parent's values whose children have been imaged.
type visit struct {
	fk      *schema.ForeignKey
	deleted bool
	values  string
}

// cascade images the rows, at any depth, that foreign keys may change if the cause strikes the imaged rows of s.
func (x *execution) cascade(ctx context.Context, s *sheet, c cause) error {
	type wave struct {
		*sheet
		cause
		rows []rowimage.Row
	}
	first := wave{sheet: s, cause: c}
	for _, e := range s.edits {
		first.rows = append(first.rows, e.Before)
	}
	if x.visited == nil {
		x.visited = map[visit]bool{}
	}
	for waves := []wave{first}; len(waves) > 0; waves = waves[1:] {
		w := waves[0]
		if len(w.rows) == 0 || !x.cascades(w.Table, w.cause) {
			continue
		}
		for _, fk := range w.Table.Children {
			if !w.acts(w.Table, fk) {
				continue
			}
			var parents []rowimage.Row
			referenced := w.Table.Named(fk.ParentColumns)
			for _, row := range w.rows {
				values := w.Values(row, referenced)
				if v := (visit{fk, w.deleted, rowimage.Join(values)}); values != nil && !x.visited[v] {
					x.visited[v], parents = true, append(parents, values)
				}
			}
			child, rows, err := x.imageChildren(ctx, fk, parents)
			if err != nil {
				return err
			}
			if len(rows) == 0 {
				continue
			}
			next := cause{deleted: w.deleted && fk.OnDelete == schema.Cascade, columns: child.Table.Named(fk.ChildColumns)}
			if m := (move{w.sheet, child, fk}); !w.deleted && schema.Overlap(next.columns, child.Table.Identity.Columns) && !slices.Contains(x.moves, m) {
				x.moves = append(x.moves, m)
			}
			waves = append(waves, wave{child, next, rows})
		}
	}
	return x.Run(ctx) // the last checks, before anything is written
}

func (x *execution) imageChildren(ctx context.Context, fk *schema.ForeignKey, parents []rowimage.Row) (*sheet, []rowimage.Row, error) {
	if len(parents) == 0 {
		return nil, nil, nil
	}
	t, err := x.Table(ctx, fk.Child)
	if err != nil {
		return nil, nil, err
	}
	var rows []rowimage.Row
	if problem := x.admit(ctx, t, nil); problem != nil {
		if columns := t.Named(fk.ChildColumns); columns != nil { // it matters only if there are children
			if rows, err = x.existing(ctx, t.SQL, "0x00", columns, parents); err != nil || len(rows) == 0 || x.LocksOnly {
				return nil, nil, err
			}
		}
		return nil, nil, problem
	}
	child := x.sheet(t.Full())
	child.cascaded = true
	err = x.Run(ctx, child.lookup("", t.Named(fk.ChildColumns), parents, func(row rowimage.Row) error {
		rows = append(rows, row)
		return child.putBefore(row)
	})...)
	return child, rows, err
}

// existing returns the distinct cells of the rows whose columns equal one of the tuples.
func (x *execution) existing(ctx context.Context, table, cells string, columns []*schema.Column, tuples []rowimage.Row) (rows []rowimage.Row, err error) {
	var queries []*sqlconn.Query
	for chunk := range slices.Chunk(tuples, schema.LookupSize) {
		queries = append(queries, sqlconn.Collect("SELECT DISTINCT "+cells+" FROM "+table+" WHERE "+
			string(schema.AppendMatch(nil, "", columns, chunk))+" LIMIT "+sqlconn.NoLimit+" LOCK IN SHARE MODE", &rows))
	}
	err = x.Run(ctx, queries...)
	return rows, err
}

// followMoves finds the children that moved with their parents.
func (x *execution) followMoves(ctx context.Context) error {
	for found := -1; len(x.moves) > 0 && found != x.read.Rows; {
		found = x.read.Rows
		for _, m := range x.moves {
			var parents []rowimage.Row
			referenced := m.parent.Table.Named(m.fk.ParentColumns)
			for _, e := range m.parent.edits {
				// A value that was there before may belong to another parent now.
				values := m.parent.Values(e.After, referenced)
				if values != nil && (m.parent.differ(e, referenced) || x.visited[visit{m.fk, false, rowimage.Join(values)}]) {
					parents = append(parents, values)
				}
			}
			if err := x.Run(ctx, m.child.lookup("", m.child.Table.Named(m.fk.ChildColumns), parents, m.child.putAfter)...); err != nil {
				return err
			}
		}
	}
	for _, m := range x.moves {
		// There are more if orphans had the new value already.
		deletes := x.Plan.Kind == plan.Delete || x.Plan.Kind == plan.Replace
		if t := m.child.tally(); m.child != x.sheets[0] && (t.inserted > t.deleted || t.inserted < t.deleted && !deletes) {
			return errMismatch
		}
	}
	return nil
}
