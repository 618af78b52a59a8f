package exactness

import (
	"fmt"
	"slices"
	"strings"
)

type column struct {
	columnType
	name       string
	options    string // what follows the type in its definition
	auto       bool
	nullable   bool
	defaulted  bool
	constrains bool // it is in a unique or a foreign key, or a CHECK, so the order of rows matters
	fixed      bool // a foreign key or an expression relies on its type, which is never altered
}

type table struct {
	name    string
	columns []column // all that statements assign; the key's come first
	keyLen  int
	create  []string
	hidden  bool // INSERT must list its columns
	stamped bool // it has a column "at" with ON UPDATE
	related bool // it is a parent or a child
	child   bool
	// virtualIndex is the expression of a value that an index holds and the rows do not, if there is one.
	virtualIndex string
	// foreignKey is the table's named foreign key without its actions, if it has one.
	foreignKey string
	orphans    string // a query for the rows that break it
}

func (t *table) key(qualifier string) string { return names(qualifier, t.columns[:t.keyLen]) }

func (t *table) autoColumn() (name string, found bool) {
	for _, c := range t.columns {
		if c.auto {
			return c.name, true
		}
	}
	return "", false
}

func names(qualifier string, columns []column) string {
	return each(columns, ",", func(c column) string { return qualifier + c.name })
}

func each(columns []column, separator string, spell func(column) string) string {
	parts := make([]string, len(columns))
	for i, c := range columns {
		parts[i] = spell(c)
	}
	return strings.Join(parts, separator)
}

// designer draws one table, part by part.
type designer struct {
	dice
	*table
	world        *world
	definitions  []string
	constraints  []string
	generatedKey bool
}

func (w *world) drawTable(d dice, name string) *table {
	t := &designer{dice: d, table: &table{name: name}, world: w}
	t.drawKey()
	t.drawCounter()
	if !d.oneIn(3) {
		t.drawUniqueColumn()
	}
	if d.oneIn(4) {
		t.drawComputedIndex()
	}
	t.drawOtherColumns()
	if w.unlikeKeys && name == "b" {
		t.drawUnlikeForeignKey()
	} else if d.oneIn(2) {
		t.drawForeignKey()
	}

	create := "CREATE TABLE " + name + "(" + strings.Join(slices.Concat(t.definitions, t.constraints), ", ") + ")"
	if t.mayBePartitioned(create) {
		create += " PARTITION BY HASH(id) PARTITIONS 2"
	}
	t.create = []string{create}
	if t.generatedKey {
		t.create = []string{"SET sql_generate_invisible_primary_key=ON", create, "SET sql_generate_invisible_primary_key=OFF"}
	}
	return t.table
}

// mayBePartitioned allows only the last table, to which nothing can come to refer.
func (t *designer) mayBePartitioned(create string) bool {
	onlyItsKey := strings.Count(create, "UNIQUE")+strings.Count(create, "PRIMARY") == 1
	return t.name == "b" && !t.related && t.columns[0].name == "id" && onlyItsKey && !strings.Contains(create, "GEOMETRY")
}

func (t *designer) add(c column) {
	c.options = " NOT NULL" + c.options
	if c.nullable {
		c.options = strings.TrimPrefix(c.options, " NOT")
	} else if c.defaulted && !c.auto {
		c.options += " DEFAULT " + c.values[0]
	}
	t.columns = append(t.columns, c)
	t.definitions = append(t.definitions, c.name+" "+c.sql+c.options)
}

// addOptional adds a column that may be NULL, and is part of a constraint.
func (t *designer) addOptional(name string, kind columnType, fixed bool) {
	t.add(column{columnType: kind, name: name, nullable: true, defaulted: true, constrains: true, fixed: fixed})
}

// keyType draws the usual types more often.
func (t *designer) keyType() columnType {
	types := keyTypes(t.world.version.MariaDB)
	if t.oneIn(4) {
		types = types[:2]
	}
	return pick(t.dice, types...)
}

func (t *designer) addKeyColumn(name string) {
	c := column{columnType: t.keyType(), name: name, constrains: true}
	c.defaulted = t.oneIn(4) || strings.HasPrefix(c.sql, "TIMESTAMP") // which some servers would give ON UPDATE otherwise
	t.add(c)
}

func (t *designer) addAutoColumn() {
	kind := pick(t.dice, autoType("BIGINT"), autoType("INT").alteredTo("BIGINT", ""))
	t.add(column{columnType: kind, name: "id", options: " AUTO_INCREMENT", auto: true, defaulted: true, constrains: true})
}

func (t *designer) drawKey() {
	if t.world.version.MySQLAtLeast("8.0.30") && t.oneIn(20) {
		t.columns = []column{{columnType: autoType("BIGINT UNSIGNED"), name: "my_row_id", auto: true, defaulted: true, constrains: true, fixed: true}}
		t.keyLen = 1
		t.generatedKey = true
		t.hidden = true
		return
	}
	auto := t.oneIn(3)
	switch {
	case auto:
		t.addAutoColumn()
	case t.name == "b" && t.world.tables[0].keyLen == 1 && t.oneIn(4):
		// Its key moves with its parent's.
		parent := t.world.tables[0]
		t.add(column{columnType: t.referTo(parent, 0), name: "k", constrains: true, defaulted: parent.columns[0].defaulted, fixed: true})
		t.constraints = append(t.constraints, "FOREIGN KEY(k) REFERENCES a("+parent.key("")+") ON DELETE CASCADE ON UPDATE CASCADE")
	default:
		t.addKeyColumn("k")
	}
	if t.oneIn(4) {
		t.addKeyColumn("k2")
	}
	t.keyLen = len(t.columns)
	t.constraints = append(t.constraints, pick(t.dice, "PRIMARY KEY", "PRIMARY KEY", "UNIQUE KEY")+"("+t.key("")+")")
	if !auto && t.oneIn(6) {
		t.addAutoColumn()
		t.constraints = append(t.constraints, pick(t.dice, "KEY(id)", "UNIQUE KEY(id)"))
	}
}

// drawCounter adds the column n, which every table has.
func (t *designer) drawCounter() {
	generated := pick(t.dice, "", "", "", "VIRTUAL", "STORED", "STORED UNIQUE")
	checked := t.oneIn(8)
	kind := typed("INT", "0|1|2|3|4|5|6", "'1'|1+1|7/2").alteredTo("BIGINT", "")
	t.add(column{columnType: kind, name: "n", defaulted: true, constrains: checked || strings.Contains(generated, "UNIQUE")})
	if generated != "" {
		t.definitions = append(t.definitions, "g BIGINT AS (n*2) "+generated)
		t.hidden = true
	}
	if checked {
		t.constraints = append(t.constraints, "CHECK(n<9)")
	}
}

func (t *designer) drawUniqueColumn() {
	kind := t.keyType()
	t.addOptional("u", kind, false)
	parts := "u"
	if strings.HasPrefix(kind.sql, "VAR") && t.oneIn(3) {
		parts = "u(1)"
	}
	if t.oneIn(3) {
		parts += "," + t.columns[0].name
	}
	t.constraints = append(t.constraints, "UNIQUE KEY("+parts+")")
}

// drawComputedIndex adds an index on an expression, or on a generated column.
func (t *designer) drawComputedIndex() {
	choices := computations()
	if !t.oneIn(3) {
		choices = slices.DeleteFunc(choices, func(c computed) bool { return c.sessionBound })
	}
	c := pick(t.dice, choices...)
	t.world.sessionBound = t.world.sessionBound || c.sessionBound
	t.addOptional("e", c.source, true)
	counter := &t.columns[slices.IndexFunc(t.columns, func(c column) bool { return c.name == "n" })]
	counter.constrains = true

	part := "(" + c.expression + ")"
	t.virtualIndex = c.expression
	if !t.world.version.MySQLAtLeast("8.0.13") || t.oneIn(2) {
		storage := pick(t.dice, " VIRTUAL", " VIRTUAL", " STORED")
		t.definitions = append(t.definitions, "ge "+c.result+" AS "+part+storage)
		if storage == " STORED" {
			t.virtualIndex = ""
		}
		t.hidden = true
		part = "ge"
	}
	t.constraints = append(t.constraints, pick(t.dice, "KEY", "UNIQUE KEY")+"("+pick(t.dice, part, "n,"+part, part+",n")+")")
}

func (t *designer) drawOtherColumns() {
	version := t.world.version
	for i := range 1 + t.IntN(2) {
		kind := pick(t.dice, slices.Concat(otherTypes(), keyTypes(version.MariaDB))...)
		c := column{columnType: kind, name: fmt.Sprint("v", i), nullable: true, defaulted: true}
		if !version.MySQLBefore("8.0.23") && t.oneIn(8) {
			c.options = " INVISIBLE"
			t.hidden = true
		}
		t.add(c)
	}
	if t.oneIn(3) {
		t.definitions = append(t.definitions, "at TIMESTAMP(2) NOT NULL DEFAULT '2020-01-01' ON UPDATE CURRENT_TIMESTAMP(2)")
		t.hidden = true
		t.stamped = true
	}
}

// referTo notes a reference to one of a table's columns, and returns the type for the referring column.
func (t *designer) referTo(parent *table, index int) columnType {
	t.related = true
	t.child = true
	parent.related = true
	parent.columns[index].fixed = true
	return columnType{sql: parent.columns[index].sql, values: parent.columns[index].values}
}

func (t *designer) drawForeignKey() {
	parent := pick(t.dice, append(slices.Clone(t.world.tables), t.table)...)
	var children []string
	for i := range parent.keyLen {
		children = append(children, fmt.Sprint("p", i))
		t.addOptional(children[i], t.referTo(parent, i), true)
	}
	t.addForeignKey(strings.Join(children, ","), parent.name, parent.key(""))
}

// drawUnlikeForeignKey refers to a column that it adds to the first table.
func (t *designer) drawUnlikeForeignKey() {
	pair := pick(t.dice, unlikeTypes()...)
	parent := t.world.tables[0]
	parent.columns = append(parent.columns, column{columnType: pair[0], name: "r", nullable: true, defaulted: true, constrains: true, fixed: true})
	parent.create = append(parent.create, "ALTER TABLE a ADD r "+pair[0].sql+" UNIQUE")
	parent.hidden = true
	parent.related = true
	t.related = true
	t.child = true
	t.addOptional("p0", pair[1], true)
	t.addForeignKey("p0", "a", "r")
}

func (t *designer) addForeignKey(columns, parent, parentColumns string) {
	t.foreignKey = fmt.Sprintf("CONSTRAINT fk_%s FOREIGN KEY(%s) REFERENCES %s(%s)", t.name, columns, parent, parentColumns)
	t.orphans = fmt.Sprintf("SELECT 1 FROM %s WHERE CONCAT(%s) IS NOT NULL AND (%[2]s) NOT IN (SELECT %s FROM %s)", t.name, columns, parentColumns, parent)
	t.constraints = append(t.constraints, t.foreignKey+drawActions(t.dice))
}

func drawActions(d dice) string {
	actions := []string{"CASCADE", "CASCADE", "SET NULL", "RESTRICT"}
	return " ON DELETE " + pick(d, actions...) + " ON UPDATE " + pick(d, actions...)
}
