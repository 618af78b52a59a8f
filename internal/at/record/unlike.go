package record

import (
	"context"
	"maps"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// This file notes old orphans as orphans.go does, for foreign keys between unlike types. No lookup finds the rows on
// the other side of those, so a statement that takes a child from its parent, or makes a parent, reads that side whole.

// storedMoves counts, by their stored values, the rows of a table that a statement took out of some columns and put into them.
func storedMoves(diffs []Diff, of func(*schema.Table) bool, names []string) (left, joined map[string]int, err error) {
	left, joined = map[string]int{}, map[string]int{}
	for _, d := range diffs {
		if !of(d.Table) {
			continue
		}
		parts := d.Table.Parts(names)
		count := func(row rowimage.Row, counts map[string]int) error {
			compared := d.Compared(row, parts)
			if compared == nil {
				return nil
			}
			stored, err := schema.AsStored(parts, compared)
			counts[rowimage.Join(stored)]++
			return err
		}
		for _, e := range d.Edits {
			if !d.differ(e, d.Table.Named(names)) {
				continue
			}
			if err := count(e.Before, left); err != nil {
				return nil, nil, err
			}
			if err := count(e.After, joined); err != nil {
				return nil, nil, err
			}
		}
	}
	return left, joined, nil
}

// unlikeOrphans returns the old orphans among the rows that a statement has changed in a child table.
func (w Writer) unlikeOrphans(ctx context.Context, fk *schema.ForeignKey, all []Diff) (orphans []rowimage.Reference, err error) {
	left, _, err := storedMoves(all, func(t *schema.Table) bool { return t.Name == fk.Child }, fk.ChildColumns)
	if err != nil {
		return nil, err
	}
	parents, _, err := storedMoves(all, func(t *schema.Table) bool { return t.Name == fk.Parent }, fk.ParentColumns)
	if err != nil {
		return nil, err
	}
	hasParent := func(value string, _ int) bool { return parents[value] > 0 }
	maps.DeleteFunc(left, hasParent)
	if len(left) == 0 {
		return nil, nil
	}
	if err := w.readParents(ctx, []*sqlconn.Query{fk.Unlike.Parent.Census("", parents)}); err != nil {
		return nil, err
	}
	maps.DeleteFunc(left, hasParent)
	for _, value := range slices.Sorted(maps.Keys(left)) {
		orphans = append(orphans, fk.StoredReference(value, 0))
	}
	return orphans, nil
}

// unlikeAdoptions returns the old orphans for which a statement has supplied a parent.
func (w Writer) unlikeAdoptions(ctx context.Context, fk *schema.ForeignKey, all []Diff) (orphans []rowimage.Reference, err error) {
	_, offered, err := storedMoves(all, func(t *schema.Table) bool { return t.Name == fk.Parent }, fk.ParentColumns)
	if err != nil || len(offered) == 0 {
		return nil, err
	}
	left, joined, err := storedMoves(all, func(t *schema.Table) bool { return t.Name == fk.Child }, fk.ChildColumns)
	if err != nil {
		return nil, err
	}
	children := map[string]int{}
	if err := w.Guard.Run(ctx, fk.Unlike.Child.Census("", children)); cannotRead(err) { // Nor can the rollback look there.
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	for _, value := range slices.Sorted(maps.Keys(offered)) {
		if before := children[value] + left[value] - joined[value]; before > 0 {
			orphans = append(orphans, fk.StoredReference(value, before))
		}
	}
	return orphans, nil
}
