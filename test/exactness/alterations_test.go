package exactness

import (
	"fmt"
	"slices"
	"strings"
)

// alteration is DDL that runs on both twins, outside any global transaction.
type alteration struct {
	statements []string
	// lossy says that the table may no longer hold, or name, what its rows were. A rollback may then stop.
	lossy bool
	// drops says that it drops a column.
	drops bool
	// orphans is set if it only adds a foreign key, and is a query for the rows that break that.
	orphans string
}

// drawAlteration returns DDL after which the table takes the same statements and holds the same values.
// The number makes new names unique.
func drawAlteration(d dice, t *table, number int) alteration {
	alter := "ALTER TABLE " + t.name
	choices := [][]string{
		{fmt.Sprintf("%s ADD x%d INT NOT NULL DEFAULT 7%s", alter, number, pick(d, "", " FIRST"))},
		{fmt.Sprintf("%s ADD KEY i%d(n)", alter, number)},
	}
	t.hidden = true
	for _, c := range t.columns {
		if c.wider == "" || c.fixed {
			continue
		}
		widen := " MODIFY " + c.name + " " + c.wider + c.options
		choices = append(choices, []string{alter + widen})
		if !t.related && d.oneIn(2) {
			choices = append(choices, t.swap(widen))
		}
	}
	var add []string
	if t.foreignKey != "" {
		// The key may also be absent or present already, so these can fail, on both twins alike.
		drop := alter + " DROP FOREIGN KEY fk_" + t.name
		add = []string{"SET foreign_key_checks=0", alter + " ADD " + t.foreignKey + drawActions(d)}
		choices = append(choices, []string{drop}, add, append([]string{drop}, add...))
	}
	change := alteration{statements: pick(d, choices...)}
	if slices.Equal(change.statements, add) {
		change.orphans = t.orphans
	}
	return change
}

// swap changes a table as the online tools do: it fills an altered copy, and exchanges the names.
func (t *table) swap(change string) []string {
	columns := names("", t.columns)
	if t.stamped {
		columns += ",at"
	}
	return []string{
		"DROP TABLE IF EXISTS shadow",
		"CREATE TABLE shadow LIKE " + t.name,
		"ALTER TABLE shadow" + change,
		fmt.Sprintf("INSERT INTO shadow(%s) SELECT %[1]s FROM %s", columns, t.name),
		fmt.Sprintf("RENAME TABLE %s TO retired, shadow TO %[1]s", t.name),
		"DROP TABLE retired",
	}
}

// drawLastAlteration returns DDL after which the world's statements may no longer fit the table.
func drawLastAlteration(d dice, t *table) alteration {
	alter := "ALTER TABLE " + t.name
	free := slices.DeleteFunc(slices.Clone(t.columns), func(c column) bool { return c.fixed || c.name == "n" })
	c := pick(d, free...)
	switch {
	case d.oneIn(6):
		return alteration{statements: []string{alter + " DROP v0"}, drops: true}
	case c.other == "" || d.oneIn(6):
		return alteration{statements: []string{alter + " CHANGE " + c.name + " renamed " + c.sql + c.options}, lossy: true}
	}
	statements := []string{alter + " MODIFY " + c.name + " " + c.other + c.options}
	if strings.HasPrefix(c.sql, "CHAR") && strings.HasPrefix(c.other, "VARCHAR") {
		// In that mode the DDL itself would add spaces to the twin's values, and leave no trace of the mode for a rollback.
		statements = slices.Insert(statements, 0, "SET sql_mode=REPLACE(@@sql_mode,'PAD_CHAR_TO_FULL_LENGTH','')")
	}
	return alteration{statements: statements, lossy: true}
}
