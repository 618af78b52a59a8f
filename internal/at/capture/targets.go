package capture

import (
	"context"
	"fmt"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// target is a table of an UPDATE or DELETE, under one of its names there.
type target struct {
	table     *schema.Table
	index     int // in the plan's tables
	qualifier string
	assigned  []*schema.Column
	altered   []*schema.Column // assigned, and not sure to keep their value
	cause     cause
	cascades  bool
	selected  int64
	*sheet
}

// moves reports whether the statement may change a row's identity.
func (t *target) moves() bool { return schema.Overlap(t.altered, t.table.Identity.Columns) }

// targets returns the tables that the statement changes, with a sheet each.
func (x *execution) targets(ctx context.Context) ([]*target, error) {
	all, err := x.resolveTargets(ctx)
	if err != nil {
		return nil, err
	}
	var targets []*target
	whole := x.care == exhaustive || x.Plan.Kind == plan.Delete
	for _, t := range all {
		if t == nil || len(t.assigned) == 0 && !x.Plan.Rows.Tables[t.index].Deleted {
			continue
		}
		if x.LocksOnly && t.table.Problem != nil && !t.table.View {
			continue // no global transaction can have written to it
		}
		events := []schema.Event{schema.OnUpdate}
		if t.cause = changing(t.table, t.altered); x.Plan.Kind == plan.Delete {
			t.cause, events = cause{deleted: true}, []schema.Event{schema.OnDelete}
		}
		if err := x.admit(ctx, t.table, t.assigned, events...); err != nil {
			return nil, err
		}
		t.cascades = x.cascades(t.table, t.cause)
		whole = whole || t.cascades || t.moves()
		targets = append(targets, t)
	}
	for _, t := range targets {
		var assigned []*schema.Column
		for _, twin := range targets {
			if twin.table == t.table {
				assigned = append(assigned, twin.assigned...)
			}
		}
		if whole {
			t.sheet = x.sheet(t.table.Full())
		} else {
			t.sheet = x.sheet(t.table.Changing(assigned))
		}
		t.sheet.assigned = assigned
	}
	return targets, nil
}

// resolveTargets returns, by their index in the plan, the tables that are or might be changed.
func (x *execution) resolveTargets(ctx context.Context) ([]*target, error) {
	block := &x.Plan.Rows
	all := make([]*target, len(block.Tables))
	load := func(i int) (err error) {
		if all[i] == nil {
			all[i] = &target{index: i, qualifier: qualifier(block, block.Tables[i])}
			all[i].table, err = x.table(ctx, block.Tables[i].Name)
		}
		return err
	}
	for i, ref := range block.Tables {
		if ref.Deleted && ref.Derived {
			return nil, x.objection(ctx, "the target of DELETE is no table")
		} else if ref.Deleted {
			if err := load(i); err != nil {
				return nil, err
			}
		}
	}
	for _, a := range x.Plan.Assignments {
		found, problem := false, error(nil)
		for _, i := range plan.Find(block.Tables, a.Table) {
			if block.Tables[i].Derived {
				continue
			}
			if err := load(i); err != nil {
				return nil, err
			}
			t := all[i]
			c := t.table.Column(a.Name)
			if len(t.table.Columns) == 0 { // if another table has the column too, the server objects
				problem = t.table.Problem
			}
			if c == nil {
				continue
			}
			if found, t.assigned = true, append(t.assigned, c); !x.keeps(a, c) {
				t.altered = append(t.altered, c)
			}
		}
		if !found && problem != nil {
			return nil, problem
		} else if !found {
			return nil, x.objection(ctx, fmt.Sprintf("the column %s is in none of the tables", rowimage.Quote(a.Name)))
		}
	}
	return all, nil
}

// keeps reports whether an assignment is sure to leave its column alone. Data layers like to write "SET id=7 WHERE id=7".
func (x *execution) keeps(a plan.Assignment, c *schema.Column) bool {
	if a.Keeps || !c.Indexed || c.Kind != rowimage.Integer || len(x.Plan.Rows.Tables) > 1 {
		return a.Keeps
	}
	assigned, known := x.stored(c, a.Value)
	return known && slices.ContainsFunc(x.Plan.Rows.Equalities, func(e plan.Equality) bool {
		if len(e.Columns) > 1 || len(e.Tuples) > 1 || e.Columns[0].Name != a.Name {
			return false
		}
		required, known := x.stored(c, e.Tuples[0][0])
		return known && rowimage.Same(assigned, required)
	})
}
