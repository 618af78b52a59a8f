package sqlparse

import (
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

// tableFinder collects the tables and views that a statement reads, at any depth.
type tableFinder struct {
	names []plan.Name
	seen  map[plan.Name]bool
	// common counts the common table expressions in scope, by name. They hide tables of the same name.
	common  map[string]int
	sources *plan.Select // if not nil, it gets each place where a table is read
}

func newTableFinder() *tableFinder {
	return &tableFinder{seen: map[plan.Name]bool{}, common: map[string]int{}}
}

// tablesRead returns each table or view that a statement may read, once. The target of an INSERT is not among them.
func tablesRead(r run) []plan.Name {
	f := newTableFinder()
	f.search(r, false)
	return f.names
}

// search goes through a statement or the inside of a parenthesis. If atTable is true, a table may stand first.
func (f *tableFinder) search(r run, atTable bool) {
	if r.isQuery() {
		atTable = false
	}
	with, r := cutWith(r)
	defined := f.define(with)
	defer f.undefine(defined)

	inTables := atTable // in a list of tables, so that a comma is followed by one
	takesFrom := false  // FROM names tables here, as it does not in EXTRACT(YEAR FROM day)
	takesUsing := false // USING does too
	for i := 0; i < r.len(); i = r.next(i) {
		tableIsDue := atTable
		atTable = false
		switch {
		case r.is(i, "("):
			f.search(r.inside(i), tableIsDue)
		case r.is(i-1, "FOR", "KEY") && r.is(i, "UPDATE"):
			inTables = false
		case r.is(i-1, "FOR"): // An index hint has FOR JOIN, FOR ORDER BY or FOR GROUP BY.
		case r.is(i, "SELECT", "DELETE"):
			inTables = false
			takesFrom = true
			takesUsing = r.is(i, "DELETE")
		case r.is(i, "JOIN", "STRAIGHT_JOIN") && inTables:
			atTable = true
			takesUsing = false
		case r.is(i, "UPDATE", "TABLE"), r.is(i, "FROM") && takesFrom, r.is(i, "USING") && takesUsing:
			inTables = true
			atTable = true
		case r.is(i, "WHERE", "SET", "GROUP", "HAVING", "ORDER", "LIMIT", "INTO", "UNION"):
			inTables = false
		case r.is(i, ","):
			atTable = inTables
		case r.is(i, "LOW_PRIORITY", "IGNORE", "{", "."), r.is(i-1, "{"), r.is(i, "LATERAL") && r.is(i+1, "("):
			atTable = tableIsDue
		case tableIsDue && r.isName(i) && !r.is(i, "DUAL") && !r.is(i+1, "("):
			f.add(r, i)
		}
	}
}

// define searches the queries of a WITH clause, and brings their names into scope one by one.
func (f *tableFinder) define(with run) (names []string) {
	recursive := with.is(1, "RECURSIVE")
	for _, definition := range with.tail(with.skip(0, "WITH", "RECURSIVE")).split(",") {
		name := definition.name(0)
		if recursive {
			f.common[name]++
		}
		f.search(definition, false)
		if !recursive {
			f.common[name]++
		}
		names = append(names, name)
	}
	return names
}

func (f *tableFinder) undefine(names []string) {
	for _, name := range names {
		f.common[name]--
	}
}

// add notes the table whose name starts at token i.
func (f *tableFinder) add(r run, i int) {
	table, end := plan.Name{Name: r.name(i)}, i+1
	if r.is(i+1, ".") {
		table, end = plan.Name{Schema: r.name(i), Name: r.name(i + 2)}, i+3
	}
	isCommon := table.Schema == "" && f.common[table.Name] > 0
	if !isCommon && f.sources != nil {
		addSource(f.sources, table, r, i, end)
		for name, inScope := range f.common {
			if inScope > 0 && table.Schema == "" && strings.EqualFold(name, table.Name) {
				f.sources.Obstacle = "a common table expression is spelt in two ways"
			}
		}
	}
	if !isCommon && !f.seen[table] {
		f.seen[table] = true
		f.names = append(f.names, table)
	}
}
