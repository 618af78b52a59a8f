package reads

import (
	"fmt"
	"slices"
	"strings"
)

type column struct {
	columnType
	name      string
	nullable  bool
	invisible bool
	generated string // the clause, if it is
}

// table has its key first. Each has the column n, and each but the first has columns that hold a key of its parent.
type table struct {
	name        string
	columns     []column
	key         []column
	parent      *table
	reference   []column
	constraints []string
	mariaDB     bool
}

func each[T any](items []T, separator string, format func(T) string) string {
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = format(item)
	}
	return strings.Join(parts, separator)
}

func names(columns []column) string {
	return each(columns, ",", func(c column) string { return c.name })
}

func drawTables(d dice, mariaDB bool) (tables []*table) {
	for _, name := range []string{"a", "b", "c"}[:2+d.IntN(2)] {
		t := &table{name: name, mariaDB: mariaDB}
		t.drawKey(d, mariaDB)
		if len(tables) > 0 {
			t.drawReference(d, pick(d, tables...))
		}
		t.drawColumns(d, mariaDB)
		if mariaDB {
			t.dropFractions()
		}
		tables = append(tables, t)
	}
	return tables
}

func (t *table) drawKey(d dice, mariaDB bool) {
	for _, name := range []string{"id", "part"}[:pick(d, 1, 1, 2)] {
		t.key = append(t.key, column{name: name, columnType: pick(d, smallNumbers(), pick(d, keyTypes(mariaDB)...), pick(d, keyTypes(mariaDB)...))})
	}
	t.columns = slices.Clone(t.key)
	t.constraints = []string{"PRIMARY KEY (" + names(t.key) + ")"}
}

func (t *table) drawReference(d dice, parent *table) {
	t.parent = parent
	for _, c := range parent.key {
		t.reference = append(t.reference, column{name: parent.name + "_" + c.name, columnType: c.columnType, nullable: true})
	}
	t.columns = append(t.columns, t.reference...)
	switch d.IntN(5) {
	case 0:
	case 1:
		t.constraints = append(t.constraints, "KEY ("+names(t.reference)+")")
	default:
		action := func() string { return pick(d, "CASCADE", "CASCADE", "SET NULL") }
		t.constraints = append(t.constraints, fmt.Sprintf("FOREIGN KEY (%s) REFERENCES %s (%s) ON DELETE %s ON UPDATE %s",
			names(t.reference), parent.name, names(parent.key), action(), action()))
	}
}

func (t *table) drawColumns(d dice, mariaDB bool) {
	first := len(t.columns)
	t.columns = append(t.columns, column{name: "n", columnType: smallNumbers(), nullable: d.oneIn(2)})
	for i := range 1 + d.IntN(3) {
		c := column{name: fmt.Sprint(t.name, i), columnType: pick(d, pick(d, keyTypes(mariaDB), otherTypes())...), nullable: !d.oneIn(3)}
		c.invisible = c.nullable && d.oneIn(12)
		t.columns = append(t.columns, c)
	}
	if d.oneIn(4) {
		clause := " AS (n*2) " + pick(d, "STORED", "STORED", "VIRTUAL")
		t.columns = append(t.columns, column{name: "twice", columnType: smallNumbers(), nullable: true, generated: clause})
	}
	for _, c := range t.columns[first:] {
		if c.isIndexable() && d.oneIn(3) {
			t.constraints = append(t.constraints, pick(d, "KEY ("+c.name+")", "KEY ("+c.name+" DESC,id)", "UNIQUE ("+c.name+",id)"))
		}
	}
}

// dropFractions keeps numbers from being compared with ones that have more digits. Through an index
// MariaDB rounds those, and finds 2.5 equal to 3, so the twin's own answer would be wrong.
func (t *table) dropFractions() {
	isFraction := func(literal string) bool { return slices.Contains([]string{"1.5", "2.5", "1.499"}, literal) }
	for _, columns := range [][]column{t.columns, t.key} {
		for i, c := range columns {
			if c.family == exact {
				columns[i].probes = slices.DeleteFunc(slices.Clone(c.probes), isFraction)
			}
		}
	}
}

func (t *table) create() string {
	definitions := each(t.columns, ", ", func(c column) string {
		definition := c.name + " " + c.sql
		switch {
		case c.generated != "":
			return definition + c.generated
		case c.invisible:
			return definition + " NULL INVISIBLE"
		case c.nullable:
			return definition + " NULL"
		}
		return definition + " NOT NULL"
	})
	return "CREATE TABLE " + t.name + " (" + definitions + ", " + strings.Join(t.constraints, ", ") + ")"
}

func (t *table) stored() []column {
	return slices.DeleteFunc(slices.Clone(t.columns), func(c column) bool { return c.generated != "" })
}

func (c column) drawValue(d dice) string {
	if c.nullable && d.oneIn(6) {
		return "NULL"
	}
	return pick(d, c.values...)
}
