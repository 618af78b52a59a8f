package capture

import (
	"context"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A child holds its parent in place, so that a write to the parent fails, or skips it under IGNORE. The child may belong to
// an undecided transaction, which has no lock on the parent. So the write waits for the lock on the child.

// parentWrite is an attempt that has failed because a child held one of its rows in place.
type parentWrite interface {
	// suspectChildren returns the locks on such children.
	suspectChildren(ctx context.Context) ([]lockkey.Key, error)
}

func (u *modification) suspectChildren(ctx context.Context) ([]lockkey.Key, error) {
	for _, t := range u.targets {
		if err := u.checkChildren(ctx, t.images, t.cause, (*images).beforeImages); err != nil {
			return nil, err
		}
	}
	return u.effect.Locks.Check, nil
}

func (i *insertion) suspectChildren(ctx context.Context) ([]lockkey.Key, error) {
	if !i.readsRivals {
		if err := i.readNamedRivals(ctx); err != nil {
			return nil, err
		}
	}
	err := i.checkChildren(ctx, i.images, i.cause, (*images).beforeImages)
	return i.effect.Locks.Check, err
}

// readNamedRivals takes the before images of the rows that have the unique values which the statement spells out.
func (i *insertion) readNamedRivals(ctx context.Context) error {
	var queries []*sqlconn.Query
	for _, n := range namedByInsert(&i.plan.Insert, i.table) {
		var values []rowimage.Row
		for _, tuple := range n.tuples {
			if stored := i.req.storedTuple(n.index.Columns, tuple); stored != nil {
				values = append(values, stored)
			}
		}
		queries = append(queries, i.images.byIndex(n.index, values, i.images.putBefore)...)
	}
	return i.db.Run(ctx, queries...)
}

// checkChildren makes the statement wait for the children that may have held rows in place, also at the end of a cascade.
// stayed returns those rows of a table.
func (a *attempt) checkChildren(ctx context.Context, target *images, c cause, stayed func(*images) []rowimage.Row) error {
	if !a.req.Session.ForeignKeyChecks || len(stayed(target)) == 0 {
		return nil
	}
	for _, m := range a.tables {
		if m != target && !m.cascaded {
			continue
		}
		for _, fk := range m.Table.Children {
			restrictsUpdate := fk.OnUpdate == schema.Restrict && (m.cascaded || schema.Overlap(c.columns, m.Table.Named(fk.ParentColumns)))
			if !restrictsUpdate && (!c.deleted || fk.OnDelete != schema.Restrict) {
				continue
			}
			if err := a.checkChildrenBy(ctx, m, stayed(m), fk); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkChildrenBy checks one child of each row that has stayed. If that one is decided, the row stays whatever becomes of the others.
func (a *attempt) checkChildrenBy(ctx context.Context, m *images, stayed []rowimage.Row, fk *schema.ForeignKey) error {
	referenced := m.Table.Named(fk.ParentColumns)
	var parents []rowimage.Row
	for _, row := range stayed {
		if values := m.Values(row, referenced); values != nil {
			parents = append(parents, values)
		}
	}
	if len(parents) == 0 {
		return nil
	}
	t, err := a.tableToRead(ctx, fk.Child)
	if err != nil || t.Problem != nil { // No global transaction can have written to a table with a problem.
		return unlessDenied(err)
	}
	rows := 0
	check := func(row rowimage.Row) error {
		rows++
		if rows > rowimage.MaxRows {
			return errTooLarge
		}
		a.effect.Locks.Check = append(a.effect.Locks.Check, lockkey.Row(t, t.Keys().Key(row)))
		return nil
	}
	children := "SELECT " + t.Keys().List("") + " FROM " + t.SQL
	columns := t.Named(fk.ChildColumns)
	if columns == nil || !compareAlike(referenced, columns, parents) {
		return unlessDenied(a.db.Run(ctx, sqlconn.Select(children+forShare(rowimage.MaxRows+1), check)))
	}
	queries := make([]*sqlconn.Query, len(parents))
	for i := range parents {
		queries[i] = sqlconn.Select(children+" WHERE "+string(schema.AppendMatch(nil, "", columns, parents[i:i+1]))+forShare(1), check)
	}
	return unlessDenied(a.db.Run(ctx, queries...))
}

// unlessDenied passes over a child that cannot be read, since a write needs no privilege on it.
func unlessDenied(err error) error {
	if sqlconn.IsDenied(err) {
		return nil
	}
	return err
}
