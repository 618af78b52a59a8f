package schema

import (
	"context"
	"slices"
	"strconv"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A trigger that uses no table can still set columns and raise errors, and so stop a rollback. MySQL shows no account
// without TRIGGER what it does, but there are two signs that it exists.
// What gives neither is left to rehearsal.go.
//
// From 9.1 on, the server counts the tables with triggers that a statement opens.
//
// Before that, it puts off its check of NOT NULL if a BEFORE trigger could still mend the value; 5.7 does so for any
// trigger. So a write that assigns a NULL, and then a sum that overflows, fails on the first without such a trigger
// and on the second with one. Either way it has fired and changed nothing.

// overflow is no constant, so that the server evaluates it only in its turn.
const overflow = "~0+(RAND()<2)"

// HidesTrigger reports whether there is a sign of a trigger that the account may not see, and that a write may fire.
// For an update, identity names a row that the transaction has locked. Without one, less can be found out.
func (g *Guard) HidesTrigger(ctx context.Context, t *Table, a Access, identity rowimage.Row) (hides bool, err error) {
	known := g.answersFor(t)
	if hides, asked := known.hidesTrigger[a.Verb]; asked || !t.Blind {
		return hides, nil
	}
	var write string
	if !t.countsTriggers {
		write = t.failingWrite(a, identity)
		if write == "" {
			return false, nil
		}
	}
	if err := g.Run(ctx); err != nil { // The errors below are then the probe's own.
		return false, err
	}
	if t.countsTriggers {
		var opened int
		opened, err = g.count(ctx, "'Table_open_cache_triggers_hits','Table_open_cache_triggers_misses'", a.explanation(t), false)
		hides = err == nil && opened > 0
	} else {
		hides, err = g.getsPastNull(ctx, write)
	}
	if err != nil && !sqlconn.IsRejection(err) {
		return false, err
	}
	if known.hidesTrigger == nil {
		known.hidesTrigger = map[Event]bool{}
	}
	known.hidesTrigger[a.Verb] = hides
	return hides, nil
}

// failingWrite returns a write that assigns NULL and then overflow, or nothing if the table has no columns for that.
func (t *Table) failingWrite(a Access, identity rowimage.Row) string {
	// An account may be allowed to write only the columns that it has written.
	columns := slices.DeleteFunc(slices.Concat(a.Columns, t.Columns), func(c *Column) bool { return c.Generated })
	i := slices.IndexFunc(columns, func(c *Column) bool {
		mayReplaceNull := c.Kind == rowimage.Timestamp || c.AutoIncrement && a.Verb == OnInsert
		return !c.Nullable && !mayReplaceNull
	})
	if i < 0 {
		return ""
	}
	required := columns[i]
	if a.Verb == OnUpdate && identity != nil {
		where := AppendMatch(nil, "", t.Identity.Columns, []rowimage.Row{identity})
		return "UPDATE " + t.SQL + t.Identity.Hint() + " SET " + required.SQL + "=NULL," + required.SQL + "=" + overflow + " WHERE " + string(where) + " LIMIT 1"
	}
	other := slices.IndexFunc(columns, func(c *Column) bool { return c != required })
	if a.Verb != OnInsert || other < 0 {
		return ""
	}
	return "INSERT INTO " + t.SQL + "(" + required.SQL + "," + columns[other].SQL + ") VALUES (NULL," + overflow + ")"
}

// getsPastNull reports whether a failing write meets its overflow with no objection to its NULL.
func (g *Guard) getsPastNull(ctx context.Context, write string) (bool, error) {
	if err := g.Exec(ctx, write); !sqlconn.IsError(err, sqlconn.ErrOutOfRange) {
		return false, err
	}
	// Without strict mode, an UPDATE only warns of the NULL.
	conditions := sqlconn.ShowWarnings()
	if err := g.Run(ctx, conditions); err != nil {
		return false, err
	}
	codes := sqlconn.WarningCodes(conditions)
	const badNull = "1048"
	return slices.Contains(codes, strconv.Itoa(sqlconn.ErrOutOfRange)) && !slices.Contains(codes, badNull), nil
}
