package capture

import (
	"context"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// target is a table that an UPDATE or a DELETE changes, under one of its names there.
type target struct {
	table     *schema.Table
	images    *images // shared with the table's other names
	index     int     // in the plan's tables
	qualifier string

	assigned []*schema.Column
	altered  map[*schema.Column]plan.Value // the last value of each assigned column that is not sure to stay as it is
	cause    cause
	cascades bool
}

// moves reports whether the statement assigns to the identity.
func (t *target) moves() bool {
	return slices.ContainsFunc(t.table.Identity.Columns, t.alters)
}

func (t *target) alters(c *schema.Column) bool {
	_, altered := t.altered[c]
	return altered
}

// targets returns the tables that the statement changes, and refuses it if one could not be restored.
func (a *attempt) targets(ctx context.Context) ([]*target, error) {
	all := make([]*target, len(a.plan.Rows.Tables))
	if err := a.resolveDeleted(ctx, all); err != nil {
		return nil, err
	}
	for _, assignment := range a.plan.Assignments {
		if err := a.resolveAssignment(ctx, all, assignment); err != nil {
			return nil, err
		}
	}
	targets := slices.DeleteFunc(all, func(t *target) bool {
		return t == nil || a.plan.Kind == plan.Update && len(t.assigned) == 0 || a.outsideGlobalLocks(t.table)
	})
	for _, t := range targets {
		event := schema.OnDelete
		t.cause = cause{deleted: true}
		if a.plan.Kind == plan.Update {
			event = schema.OnUpdate
			t.cause = a.changing(t.table, slices.DeleteFunc(slices.Clone(t.assigned), func(c *schema.Column) bool { return !t.alters(c) }))
		}
		if err := a.admit(ctx, t.table, t.assigned, event); err != nil {
			return nil, err
		}
		t.cascades = a.cascades(t.table, t.cause)
	}
	a.chooseProjections(targets)
	return targets, nil
}

// chooseProjections gives each target its images. Those are of whole rows wherever a row may come or go.
func (a *attempt) chooseProjections(targets []*target) {
	wholeRows := a.scope == wholeTable || a.plan.Kind == plan.Delete ||
		slices.ContainsFunc(targets, func(t *target) bool { return t.cascades || t.moves() })
	for _, t := range targets {
		var assigned []*schema.Column
		for _, other := range targets {
			if other.table.Name == t.table.Name {
				assigned = append(assigned, other.assigned...)
			}
		}
		if wholeRows {
			t.images = a.imagesOf(t.table.Full())
		} else {
			t.images = a.imagesOf(t.table.Changing(assigned))
		}
		t.images.assigned = assigned
	}
}

func (a *attempt) resolveDeleted(ctx context.Context, all []*target) error {
	for i, ref := range a.plan.Rows.Tables {
		if !ref.Deleted {
			continue
		}
		if ref.Derived {
			return a.reject(ctx, "the target of DELETE is no table")
		}
		t, err := a.tableToWrite(ctx, ref.Name)
		if err != nil {
			return err
		}
		all[i] = a.newTarget(i, t)
	}
	return nil
}

func (a *attempt) newTarget(index int, t *schema.Table) *target {
	block := &a.plan.Rows
	return &target{table: t, index: index, qualifier: a.req.qualifier(block, block.Tables[index]), altered: map[*schema.Column]plan.Value{}}
}

// resolveAssignment adds an assignment to the table that has its column. If several have it, the server will object.
func (a *attempt) resolveAssignment(ctx context.Context, all []*target, assignment plan.Assignment) error {
	tables := a.plan.Rows.Tables
	candidates := slices.DeleteFunc(plan.Find(tables, assignment.Table), func(i int) bool { return tables[i].Derived })
	var found bool
	var problem error
	for _, i := range candidates {
		if all[i] == nil && len(candidates) > 1 {
			// Until a table is known to have the column, it may be one that the account can only read.
			t, err := a.tableToRead(ctx, tables[i].Name)
			if err != nil {
				return err
			}
			if len(t.Columns) == 0 {
				problem = t.Problem
			}
			if t.Column(assignment.Name) == nil {
				continue
			}
		}
		if all[i] == nil {
			t, err := a.tableToWrite(ctx, tables[i].Name)
			if err != nil {
				return err
			}
			all[i] = a.newTarget(i, t)
		}
		t := all[i]
		if len(t.table.Columns) == 0 {
			problem = t.table.Problem
		}
		if c := t.table.Column(assignment.Name); c != nil {
			found = true
			a.assign(t, c, assignment)
		}
	}
	switch {
	case found:
		return nil
	case problem != nil:
		return problem
	}
	return a.reject(ctx, "the column "+rowimage.Quote(assignment.Name)+" is in none of the tables")
}

func (a *attempt) assign(t *target, c *schema.Column, assignment plan.Assignment) {
	t.assigned = append(t.assigned, c)
	if !a.keepsValue(assignment, c) && !a.restatesKey(assignment, c) {
		t.altered[c] = assignment.Value
	}
}

// keepsValue reports whether an assignment should leave its column as it is. verifyForeseen checks that it did.
func (a *attempt) keepsValue(assignment plan.Assignment, c *schema.Column) bool {
	return a.scope != wholeTable && assignsItself(assignment, c)
}

func assignsItself(assignment plan.Assignment, c *schema.Column) bool {
	return assignment.Keeps || assignment.Reports && c.Kind == rowimage.Integer
}

// restatesKey reports whether an assignment repeats the predicate. Data layers like to write "SET id=7 WHERE id=7".
func (a *attempt) restatesKey(assignment plan.Assignment, c *schema.Column) bool {
	if !c.Indexed || c.Kind != rowimage.Integer || len(a.plan.Rows.Tables) > 1 {
		return false
	}
	assigned, known := a.req.stored(c, assignment.Value)
	return known && slices.ContainsFunc(a.plan.Rows.Equalities, func(e plan.Equality) bool {
		if len(e.Columns) > 1 || len(e.Tuples) > 1 || e.Columns[0].Name != assignment.Name {
			return false
		}
		required, known := a.req.stored(c, e.Tuples[0][0])
		return known && rowimage.Same(assigned, required)
	})
}
