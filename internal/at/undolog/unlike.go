package undolog

import (
	"context"
	"errors"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// This file is the search for orphans where a foreign key joins unlike types, so that SQL cannot pair the rows.
// Each side is counted by its stored values, and the two are compared here.

// withdrawal is the values of a foreign key that some parents had before they were restored.
type withdrawal struct {
	fk     *schema.ForeignKey
	values map[string]int
}

// withdrawals reads, before some work, the values that it may take from parents.
func (r *restoration) withdrawals(ctx context.Context, b *binding, w work) (all []withdrawal, err error) {
	for _, fk := range b.table.Children {
		if fk.Unlike == nil || r.force || !b.checksKeys() {
			continue
		}
		columns := b.table.Named(fk.ParentColumns)
		parents := w.only(func(s step) bool { return s.deletes() || b.sets(s, columns) })
		values := map[string]int{}
		for _, where := range b.where("", parents.edits()) {
			if err := r.Run(ctx, fk.Unlike.Parent.Census(where, values)); err != nil {
				return nil, stuckIfRefused(err)
			}
		}
		all = append(all, withdrawal{fk, values})
	}
	return all, nil
}

func (b *binding) sets(s step, columns []*schema.Column) bool {
	return slices.ContainsFunc(s.set, func(cell int) bool { return slices.Contains(columns, b.live[cell]) })
}

// census is the rows of one side of a foreign key, counted by their stored values.
type census struct {
	rows    map[string]int
	queries []*sqlconn.Query
	unread  bool // The account may not read the table, or it is gone.
}

// count returns a census of the rows that some WHERE clauses select. It is complete once the search has run.
func (o *orphanSearch) count(side schema.Side, wheres ...string) *census {
	c := &census{rows: map[string]int{}}
	for _, where := range wheres {
		c.queries = append(c.queries, side.Census(where, c.rows))
	}
	o.counts = append(o.counts, c)
	return c
}

// countAll is count for a whole side, which is read only once.
func (o *orphanSearch) countAll(side *schema.Side) *census {
	if o.wholeSides == nil {
		o.wholeSides = map[*schema.Side]*census{}
	}
	if o.wholeSides[side] == nil {
		o.wholeSides[side] = o.count(*side, "")
	}
	return o.wholeSides[side]
}

func (o *orphanSearch) runCounts(ctx context.Context, conn *sqlconn.Conn) error {
	for _, c := range o.counts {
		err := conn.Run(ctx, c.queries...)
		c.unread = sqlconn.IsDenied(err) || len(o.old) > 0 && sqlconn.IsError(err, sqlconn.ErrNoSuchTable)
		if err != nil && !c.unread {
			return stuckIfRefused(err)
		}
	}
	return nil
}

func stuckIfRefused(err error) error {
	if errors.Is(err, refusal.Err) {
		return stuck("%v", err)
	}
	return err
}

// planUnlikeParents looks for the parents of children that have been restored.
func (o *orphanSearch) planUnlikeParents(b *binding, fk *schema.ForeignKey, children work) {
	if len(children) == 0 {
		return
	}
	restored, parents := o.count(fk.Unlike.Child, b.where("", children.edits())...), o.countAll(&fk.Unlike.Parent)
	o.unparented = append(o.unparented, func() error {
		for value, rows := range restored.rows {
			if parents.unread || parents.rows[value] > 0 {
				continue
			}
			if err := o.restoredOrphans(b, fk, fk.StoredReference(value, 0).Key(), rows); err != nil {
				return err
			}
		}
		return nil
	})
}

// planUnlikeChildren looks for the children of parents that are gone.
func (o *orphanSearch) planUnlikeChildren(b *binding, w withdrawal) {
	fk := w.fk
	if len(w.values) == 0 {
		return
	}
	parents, children := o.countAll(&fk.Unlike.Parent), o.countAll(&fk.Unlike.Child)
	o.excess = append(o.excess, func() error {
		for value := range w.values {
			key := fk.StoredReference(value, 0).Key()
			if parents.rows[value] == 0 && children.rows[value] > max(o.old[key], o.restored[key]) {
				return stuck("table %s: a write outside the global transaction gave one of the branch's rows a child in %s (foreign key %s)",
					b.table.SQL, schema.Qualified(fk.Child), rowimage.Quote(fk.Name))
			}
		}
		return nil
	})
}
