package schema

import (
	"context"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// OfSchemaChange reports whether the trigger has a name that pt-online-schema-change or LHM gives.
func (g Trigger) OfSchemaChange() bool {
	return strings.HasPrefix(g.Name, "pt_osc_") || strings.HasPrefix(g.Name, "lhmt_")
}

// Mirrors reports whether a trigger does nothing but keep a copy of each row in a table with the same key, as those of
// an online schema change do. The copy depends on the row's present state alone, so restoring the row restores the copy.
func (g *Guard) Mirrors(ctx context.Context, t *Table, trigger Trigger) (bool, error) {
	known := g.answersFor(t)
	if slices.Contains(known.mirrors, trigger.Name) {
		return true, nil
	}
	mirrors, err := g.Catalog.mirrors(ctx, t, trigger)
	if mirrors {
		known.mirrors = append(known.mirrors, trigger.Name)
	}
	return mirrors, err
}

func (c *Catalog) mirrors(ctx context.Context, t *Table, trigger Trigger) (bool, error) {
	statements := bodyStatements(tokenize(trigger.body))
	if trigger.before || len(statements) == 0 {
		return false, nil
	}
	for _, statement := range statements {
		name, rest := mirrorTarget(statement, t.Name.Schema)
		if rest == nil {
			return false, nil
		}
		shadow, err := c.Load(ctx, name)
		if sqlconn.IsError(err) {
			return false, nil
		}
		if err != nil {
			return false, err
		}
		if shadow.Problem != nil || len(shadow.Triggers) > 0 {
			return false, nil
		}
		if statement.has(0, "REPLACE") && !copiesRow(rest, t, shadow) || statement.has(0, "DELETE") && !selectsCopy(rest, t) {
			return false, nil
		}
	}
	return true, nil
}

// bodyStatements returns a body's statements, less a handler that ignores errors.
func bodyStatements(body tokens) []tokens {
	if body.has(0, "BEGIN") && body.has(len(body)-1, "END") {
		body = body[1 : len(body)-1]
	}
	return slices.DeleteFunc(body.split(";"), func(statement tokens) bool {
		return statement.has(0, "DECLARE", "CONTINUE", "HANDLER") && statement.has(len(statement)-2, "BEGIN", "END")
	})
}

// mirrorTarget returns the table of a REPLACE or a DELETE, and what follows its name.
func mirrorTarget(statement tokens, database string) (plan.Name, tokens) {
	var target tokens
	switch {
	case statement.has(0, "REPLACE", "INTO"):
		target = statement.following("INTO")
	case statement.has(0, "DELETE", "FROM"), statement.has(0, "DELETE", "IGNORE", "FROM"):
		target = statement.following("FROM")
	}
	switch {
	case len(target) < 4:
		return plan.Name{}, nil
	case target.has(1, "."):
		return plan.Name{Schema: target[0].name(), Name: target[2].name()}, target[3:]
	}
	return plan.Name{Schema: database, Name: target[0].name()}, target[1:]
}

// copiesRow reports whether "[(columns)] VALUES (...)" has nothing but the new row's columns, and keeps the key as the key.
func copiesRow(l tokens, t, shadow *Table) bool {
	columns := shadow.Columns
	if l.has(0, "(") {
		var list tokens
		list, l = l.enclosed()
		columns = shadow.Named(list.names())
	}
	list, rest := l.enclosed()
	values := list.split(",")
	if !l.has(0, "VALUES") || len(rest) > 0 || len(values) != len(columns) {
		return false
	}
	keyed := 0
	for i, value := range values {
		if len(value) != 3 || !value.has(0, "NEW", ".") {
			return false
		}
		if slices.Contains(shadow.Identity.Columns, columns[i]) && slices.Contains(t.Identity.Columns, t.Column(value[2].name())) {
			keyed++
		}
	}
	return keyed == len(t.Identity.Columns) && keyed == len(shadow.Identity.Columns)
}

// selectsCopy reports whether "WHERE ..." only compares columns, and uses the old row's whole key.
func selectsCopy(l tokens, t *Table) bool {
	var used []*Column
	for i, word := range l {
		isCall := l.has(i+1, "(") && isWordByte(word.text[0]) && !l.has(i, "WHERE") && !l.has(i, "AND")
		if isCall || l.has(i, "SELECT") || l.has(i, "OR") {
			return false
		}
		if l.has(i, "OLD", ".") {
			used = append(used, t.Column(l.at(i+2).name()))
		}
	}
	return l.has(0, "WHERE") && !slices.ContainsFunc(t.Identity.Columns, func(c *Column) bool { return !slices.Contains(used, c) })
}
