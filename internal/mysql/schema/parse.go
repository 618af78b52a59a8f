package schema

import (
	"cmp"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// definition is the text of SHOW CREATE TABLE, cut into its parts.
type definition struct {
	source  string
	items   []tokens // columns, indexes and constraints
	options tokens
	view    bool
}

func splitDefinition(source string) definition {
	all := tokenize(source)
	if !all.has(0, "CREATE", "TABLE") {
		return definition{source: source, view: true}
	}
	body, options := all.enclosed()
	return definition{source: source, items: body.split(","), options: options}
}

func (d definition) option(name string) string { return d.options.following(name, "=").at(0).name() }

// parse fills in a table from its definition, which must have every name in backquotes.
// Whatever it does not understand becomes the table's Problem.
func (t *Table) parse(d definition, s *server) {
	t.Partitioned = d.options.contains("PARTITION", "BY")
	if d.view {
		t.View, t.ASCII = true, IsASCII(t.SQL)
		t.Problem = refusal.New("%s is a view; name the tables beneath it", t.SQL)
		return
	}
	periods := map[string][]string{}
	for _, item := range d.items {
		if item[0].isQuotedName() {
			t.addColumn(d, item, s)
		} else if item.has(0, "PERIOD", "FOR") {
			bounds, _ := item.enclosed()
			periods[item.at(2).name()] = bounds.names()
		}
	}
	var unknown string
	for _, item := range d.items {
		if !item[0].isQuotedName() && !t.addConstraint(d, item, periods) {
			unknown = item.in(d.source)
		}
	}
	t.Parents = d.foreignKeys(t.Name)
	t.resolveExpressions()
	t.classifyIndexes(d, s)

	names := t.SQL + t.Identity.name() + t.Auto.name()
	for _, c := range t.Columns {
		names += c.Name
	}
	t.ASCII = IsASCII(names)
	t.Problem = t.judge(d, s, unknown)
}

// addConstraint takes an item that is not a column, and reports whether it was understood.
func (t *Table) addConstraint(d definition, item tokens, periods map[string][]string) bool {
	switch {
	case item.has(0, "PERIOD"), item.contains("FOREIGN", "KEY"):
		return true
	case item.contains("CHECK"):
		t.addCheck(d, item)
		return true
	case item.contains("KEY"):
		return t.addIndex(d, item, periods)
	}
	return false
}

func (t *Table) addCheck(d definition, item tokens) {
	condition, rest := item.following("CHECK").enclosed()
	if condition != nil && !rest.contains("NOT", "ENFORCED") {
		t.Checks = append(t.Checks, t.newExpression(d.source, condition))
	}
}

func (t *Table) addIndex(d definition, item tokens, periods map[string][]string) bool {
	parts, options := item.enclosed()
	index := &Index{
		Name:    item.following("KEY").at(0).name(),
		Unique:  item.has(0, "PRIMARY") || item.has(0, "UNIQUE"),
		hidden:  options.contains("INVISIBLE") || options.contains("IGNORED"),
		ordered: item.has(0, "PRIMARY") || item.has(0, "UNIQUE") || item.has(0, "KEY"),
	}
	if item.has(0, "PRIMARY") {
		index.Name = "PRIMARY"
	} else if index.Unique && options.contains("USING", "HASH") && t.mariaDB { // It stores only a hash of the values.
		index.ordered = false
	}
	for _, part := range parts.split(",") {
		inside, _ := part.enclosed()
		names := []string{part[0].name()}
		switch {
		case part.has(0, "("):
			index.Expressions = append(index.Expressions, t.newExpression(d.source, inside))
			continue
		case part.contains("WITHOUT", "OVERLAPS"):
			names = slices.Clone(periods[part[0].name()])
			slices.Reverse(names) // The index has the period's end first.
			index.Period = true
		}
		columns := t.Named(names)
		if len(columns) == 0 {
			return false
		}
		prefix, _ := strconv.Atoi(inside.at(0).text) // It is zero if absent.
		for _, c := range columns {
			c.Indexed = true
			// An index keeps its name when its column is renamed. A sum does not depend on the order of the indexes.
			t.Traits[c.Position] += crc32.ChecksumIEEE([]byte(index.Name + " " + strconv.Itoa(len(index.Parts))))
			index.Parts = append(index.Parts, Part{c, prefix})
			index.Columns = append(index.Columns, c)
		}
	}
	if item.has(0, "FULLTEXT") {
		t.searched = append(t.searched, index.Columns...)
	}
	t.allIndexes = append(t.allIndexes, index)
	return true
}

func (t *Table) resolveExpressions() {
	var texts []string
	for _, e := range t.expressions {
		e.resolve()
		e.parsesTime = e.mayParseTime(nil)
		texts = append(texts, e.text())
	}
	slices.Sort(texts)
	t.Formulas = crc32.ChecksumIEEE([]byte(strings.Join(texts, "\x00")))
	for _, c := range t.Columns {
		c.byDefault.resolve()
		if c.formula == nil {
			continue
		}
		c.formula.zoned = c.formula.zoned || c.Kind == rowimage.Timestamp
		c.Zoned = c.formula.zoned && c.Stored
		t.ZonedIndex = t.ZonedIndex || c.formula.zoned && c.Indexed && !c.Stored
		c.formula.parsesTime = c.formula.mayParseTime(c)
		if c.Persists() {
			t.variables = append(t.variables, c.formula.variables...)
			t.parsesTime = t.parsesTime || c.formula.parsesTime
		}
	}
}

// classifyIndexes chooses the identity. Every release must choose the same one, as it names the row's lock.
func (t *Table) classifyIndexes(d definition, s *server) {
	slices.SortStableFunc(t.allIndexes, func(a, b *Index) int { return cmp.Compare(a.rank(s), b.rank(s)) })
	for _, index := range t.allIndexes {
		if index.ordered {
			t.Indexes = append(t.Indexes, index)
		}
		if t.Auto == nil && len(index.Columns) > 0 && index.Columns[0].AutoIncrement {
			t.Auto = &Index{Name: index.Name, Parts: index.Parts[:1], Columns: index.Columns[:1], hidden: index.hidden}
		}
		for _, e := range index.Expressions {
			t.ZonedIndex = t.ZonedIndex || e.zoned
			t.variables = append(t.variables, e.variables...)
			t.parsesTime = t.parsesTime || e.parsesTime
			index.Signature += " " + signature(e, d)
		}
		nullable := slices.ContainsFunc(index.Columns, func(c *Column) bool { return c.Nullable })
		switch {
		case !index.Unique:
		case len(index.Expressions) > 0:
			t.Functional = append(t.Functional, index)
		case t.Identity == nil && index.ordered && !nullable:
			t.Identity = index
			t.Uniques = slices.Insert(t.Uniques, 0, index)
		default:
			t.Uniques = append(t.Uniques, index)
		}
	}
}

// signature spells an expression as version 1 of the lock keys does: as information_schema escapes it,
// and not at all unless the definition has two parentheses in a row.
func signature(e *Expression, d definition) string {
	if !strings.Contains(d.source, "((") {
		return ""
	}
	return strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(strings.ToLower(e.text()))
}

// foreignKeys returns the foreign keys of the table that is defined.
func (d definition) foreignKeys(child plan.Name) []*ForeignKey {
	var keys []*ForeignKey
	for _, item := range d.items {
		if !item.has(0, "CONSTRAINT") || !item.contains("FOREIGN", "KEY") {
			continue
		}
		columns, rest := item.enclosed()
		target := rest.following("REFERENCES")
		referenced, rules := target.enclosed()
		parent := plan.Name{Schema: child.Schema, Name: target.at(0).name()}
		if target.has(1, ".") {
			parent = plan.Name{Schema: parent.Name, Name: target.at(2).name()}
		}
		keys = append(keys, &ForeignKey{
			Name: item.at(1).name(), Child: child, Parent: parent, ChildColumns: columns.names(), ParentColumns: referenced.names(),
			OnDelete: actionOf(rules.following("ON", "DELETE")), OnUpdate: actionOf(rules.following("ON", "UPDATE")),
		})
	}
	return keys
}

func actionOf(rule tokens) Action {
	switch {
	case rule.has(0, "CASCADE"):
		return Cascade
	case rule.has(0, "SET", "NULL"):
		return SetNull
	}
	return Restrict
}

// judge returns why writes to the table cannot be undone, or nil. Unknown is a clause that was not understood.
func (t *Table) judge(d definition, s *server, unknown string) error {
	engine := d.option("ENGINE")
	untyped := slices.IndexFunc(t.Columns, func(c *Column) bool { return c.Kind == 0 })
	shortYear := slices.IndexFunc(t.Columns, func(c *Column) bool { return c.Type == "year(2)" })
	switch {
	case d.options.contains("WITH", "SYSTEM", "VERSIONING"):
		return refusal.New("%s is of type SYSTEM VERSIONED, whose state cannot be restored; use an ordinary table, or XA mode", t.SQL)
	case d.option("SEQUENCE") == "1":
		return refusal.New("%s is of type SEQUENCE, whose state cannot be restored; use an ordinary table, or XA mode", t.SQL)
	case engine != "InnoDB":
		return refusal.New("%s uses the engine %s, not one known to roll back and lock rows; use ALTER TABLE ... ENGINE=InnoDB", t.SQL, engine)
	case unknown != "":
		return refusal.New("the definition of %s has the unknown clause %.80q; remove it, or use XA mode", t.SQL, unknown)
	case t.Identity == nil:
		return refusal.New("%s has no primary key and no unique key on NOT NULL columns, so its rows cannot be told apart; add one%s",
			t.SQL, t.keyRemedy(s))
	case untyped >= 0:
		c := t.Columns[untyped]
		return refusal.New("the column %s of %s has the unknown type %s; use another type, or XA mode", c.SQL, t.SQL, c.DataType)
	case shortYear >= 0: // It stores a century, which an index compares and a scan does not.
		return refusal.New("the column %s of %s is a YEAR(2), in which 1902 and 2002 look alike; use ALTER TABLE to make it a YEAR",
			t.Columns[shortYear].SQL, t.SQL)
	}
	return nil
}

// keyRemedy returns the end of a sentence that gives a keyless table a key, or nothing if no one statement is sure to.
func (t *Table) keyRemedy(s *server) string {
	if t.Partitioned { // Its key must hold the columns that it is partitioned by.
		return ", with the columns of its partitioning"
	}
	for _, c := range t.Columns {
		if c.AutoIncrement {
			return " with: ALTER TABLE " + t.SQL + " ADD PRIMARY KEY (" + c.SQL + ")"
		}
	}
	if !s.invisibleColumns {
		return ""
	}
	name := "my_row_id" // MySQL gives this name to the keys that it generates.
	for t.Column(name) != nil {
		name += "_"
	}
	return " that neither SELECT * nor an INSERT without a column list sees, with: ALTER TABLE " + t.SQL +
		" ADD COLUMN " + rowimage.Quote(name) + " BIGINT UNSIGNED NOT NULL AUTO_INCREMENT INVISIBLE PRIMARY KEY"
}

// IsASCII reports whether text means the same in every character set that a client may use.
func IsASCII(text string) bool {
	for i := range len(text) {
		if text[i] >= 0x80 {
			return false
		}
	}
	return true
}
