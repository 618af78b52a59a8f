package exactness

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"pgregory.net/rapid"
)

// columnType is a type with few values, so that rows collide often.
type columnType struct {
	sql    string
	values []string // that it stores as they are
	odd    []string // that it rounds, converts or rejects
}

func typed(sql, values, odd string) columnType {
	split := func(list string) []string { return strings.FieldsFunc(list, func(r rune) bool { return r == '|' }) }
	return columnType{sql, split(values), split(odd)}
}

func keyTypes(mariaDB bool) []columnType {
	types := []columnType{
		typed("INT", "1|2|3|4|-5|0", "'02'|1+2|2.5|3e0|99999999999"),
		typed("VARCHAR(6)", "'a'|'A'|'b'|'b '|'é'|'😀'|''|'a,b;c'", "CONCAT('a','')|UPPER('b')|7|'too long a text'"),
		typed("BIGINT UNSIGNED", "0|1|9007199254740993|9007199254740992|18446744073709551615", "'1'|-1"),
		typed("TINYINT(1)", "0|1|2|-128|127", "TRUE|300"),
		typed("SMALLINT(4) ZEROFILL", "0|1|22|333", "'0022'"),
		typed("DECIMAL(6,2)", "1.00|1.50|-2.25|0.00|9999.99", "1.499|1|'1.5'|15e-1"),
		typed("CHAR(3) CHARACTER SET latin1", "'a'|'A'|'ä'|'b'|''", "'a  '|LOWER('B')"),
		typed("VARCHAR(4) COLLATE utf8mb4_bin", "'a'|'A'|'a '|'ß'|'?'", "LEFT('ab',1)"),
		typed("VARCHAR(4) CHARACTER SET utf16", "'a'|'B'|'b'|'中'", "TRIM(' a')"),
		typed("VARCHAR(4) CHARACTER SET gbk", "'a'|'中'|'文'|'A'", "'😀'"),
		typed("BINARY(2)", "X'0000'|X'6100'|X'FF27'|X'5C00'", "'a'|UNHEX('FF27')"),
		typed("VARBINARY(3)", "X''|X'00'|X'20'|X'C328'|X'61'", "'a'|X'01020304'"),
		typed("DATE", "'2024-02-29'|'1000-01-01'|'9999-12-31'|'2000-01-01'", "20240229|'2024-2-29'|'2000-01-01 10:00:00'|'0000-00-00'"),
		typed("DATETIME(2)", "'2024-01-01 00:00:00.25'|'2024-01-01 00:00:00'|'1999-12-31 23:59:59.99'", "'2024-01-01 00:00:00.254'|'2024-01-01'|NOW()"),
		typed("TIMESTAMP(1)", "'2023-10-29 02:30:00'|'2023-10-29 01:30:00.5'|'2001-01-01 00:00:00'", "NOW(3)|'2001-01-01'|'2023-03-26 02:30:00'"),
		typed("TIME(1)", "'00:00:00'|'-838:59:59'|'25:00:00.5'|'-00:00:00.1'", "'25:00:00.51'|0"),
		typed("YEAR", "1901|2024|2155|0", "24|'0'"),
		typed("BIT(9)", "0|1|256|511", "b'1'"),
		typed("ENUM('x','','2','y')", "'x'|''|'2'|'y'", "1|'X'|'none'"),
		typed("SET('p','q','r')", "''|'p'|'p,r'|'q'", "'r,p'|2"),
		typed("DOUBLE", "0e0|1e-1|1.7976931348623157e308|-25e-1", "'0.1'|1/4"),
		typed("FLOAT", "0e0|5e-1|16777216e0", "1.2345678|16777217|1e-40"),
	}
	if mariaDB {
		types = append(types,
			typed("UUID", "'00000000-0000-0000-0000-000000000001'|'6ccd780c-baba-1026-9564-5b8c656024db'|'f81d4fae-7dec-41d0-a765-00a0c91e6bf6'", "'6CCD780CBABA102695645B8C656024DB'"),
			typed("INET6", "'::1'|'::ffff:1.2.3.4'|'2001:db8::'", "'0::0001'"))
	}
	return types
}

func otherTypes() []columnType {
	return []columnType{
		typed("TEXT", `''|'it''s'|'a\\b'|'NULL'|'3:-:'`, "REPEAT('é',9000)"),
		typed("BLOB", "X''|X'00FF'|X'27225C'", "REPEAT(X'FE',20000)"),
		typed("JSON", `'null'|'{"a": [1, 2.50, "é"]}'|'""'|'1e300'`, "JSON_OBJECT('d',1.50,'t',DATE'2020-01-02')|'{'"),
		typed("DECIMAL(65,30)", "0.000000000000000000000000000001|-12345678901234567890123456789012345.5", "1/3"),
		typed("GEOMETRY", "POINT(1,2)|LINESTRING(POINT(0,0),POINT(1e-9,3))", ""),
		typed("DOUBLE(9,3)", "1.125|-7.001", "1/3"),
	}
}

type column struct {
	columnType
	name       string
	auto       bool
	nullable   bool
	defaulted  bool
	constrains bool // it is in a unique or a foreign key, so the order of rows matters
}

type table struct {
	name    string
	columns []column // all that can be assigned; the key's come first
	keyLen  int
	create  string
	hidden  bool // INSERT must list its columns
}

func (t *table) key(qualifier string) string { return names(qualifier, t.columns[:t.keyLen]) }

func names(qualifier string, columns []column) string {
	list := make([]string, len(columns))
	for i, c := range columns {
		list[i] = qualifier + c.name
	}
	return strings.Join(list, ",")
}

// world is two tables and the settings of a connection.
type world struct {
	mariaDB bool
	tables  []*table
	params  string
	session []string
}

// dice draws evenly. rapid's own integers favour the small ones, which would starve the later choices.
type dice struct {
	*rapid.T
	salt uint64 // rapid has one seed for a whole process
}

func (d dice) below(n int) int {
	x := rapid.Uint64().Draw(d.T, "")
	if x == 0 { // where shrinking ends
		return 0
	}
	return rand.New(rand.NewPCG(x, d.salt)).IntN(n)
}

func (d dice) oneIn(n int) bool { return d.below(n) == n-1 }

func pick[T any](d dice, choices ...T) T { return choices[d.below(len(choices))] }

func drawWorld(d dice, mariaDB bool) *world {
	w := &world{mariaDB: mariaDB}
	w.tables = append(w.tables, w.drawTable(d, "a"))
	w.tables = append(w.tables, w.drawTable(d, "b"))
	for _, param := range []string{"interpolateParams=true", "clientFoundRows=true", "parseTime=true&loc=Asia%2FShanghai", "seataBatch=false"} {
		if d.oneIn(3) {
			w.params += "&" + param
		}
	}
	w.session = []string{
		"SET sql_mode=" + pick(d, "DEFAULT", "DEFAULT", "''", "'TRADITIONAL'", "'STRICT_ALL_TABLES,ANSI_QUOTES,PIPES_AS_CONCAT,NO_BACKSLASH_ESCAPES'",
			"'STRICT_TRANS_TABLES,NO_AUTO_VALUE_ON_ZERO'"),
		"SET time_zone=" + pick(d, "'+00:00'", "'Europe/Berlin'", "'-09:30'"),
		"SET auto_increment_increment=" + pick(d, "1", "1", "3"),
		"SET SESSION TRANSACTION ISOLATION LEVEL " + pick(d, "REPEATABLE READ", "REPEATABLE READ", "READ COMMITTED"),
	}
	return w
}

func (w *world) drawTable(d dice, name string) *table {
	t := &table{name: name}
	var definitions []string
	add := func(c column, more string) {
		if !c.nullable {
			more = " NOT NULL" + more
		} else {
			more = " NULL" + more
		}
		if c.defaulted && !c.auto && !c.nullable {
			more += " DEFAULT " + c.values[0]
		}
		t.columns, definitions = append(t.columns, c), append(definitions, c.name+" "+c.sql+more)
	}
	keyType := func() columnType { // the usual types come more often
		types := keyTypes(w.mariaDB)
		return pick(d, types[0], types[1], pick(d, types...), pick(d, types...), pick(d, types...))
	}
	keyColumn := func(name string) column {
		c := column{columnType: keyType(), name: name, constrains: true}
		c.defaulted = d.oneIn(4) || strings.HasPrefix(c.sql, "TIMESTAMP")
		return c
	}
	auto := column{columnType: typed("BIGINT", "1|2|3|4|5", "NULL|0|'3'|1+1|$FAR5|$FAR9"), name: "id", auto: true, defaulted: true, constrains: true}
	var keys []string
	shape := d.below(7)
	if shape <= 2 {
		add(auto, " AUTO_INCREMENT")
	} else if name == "b" && w.tables[0].keyLen == 1 && d.oneIn(2) { // its key moves with its parent's
		parent := w.tables[0].columns[0]
		add(column{columnType: columnType{sql: parent.sql, values: parent.values}, name: "k", constrains: true, defaulted: parent.defaulted}, "")
		keys = append(keys, "FOREIGN KEY(k) REFERENCES a("+parent.name+") ON DELETE CASCADE ON UPDATE CASCADE")
	} else {
		add(keyColumn("k"), "")
	}
	if shape == 2 || shape == 3 {
		add(keyColumn("k2"), "")
	}
	t.keyLen = len(t.columns)
	keys = append(keys, pick(d, "PRIMARY KEY", "PRIMARY KEY", "UNIQUE KEY")+"("+t.key("")+")")
	if shape == 4 {
		add(auto, " AUTO_INCREMENT")
		keys = append(keys, pick(d, "KEY(id)", "UNIQUE KEY(id)"))
	}
	generated := pick(d, "", "", "VIRTUAL", "STORED", "STORED UNIQUE")
	add(column{columnType: typed("INT", "0|1|2|3|4|5|6", "'1'|1+1"), name: "n", defaulted: true, constrains: strings.Contains(generated, "UNIQUE")}, "")
	if generated != "" {
		definitions, t.hidden = append(definitions, "g BIGINT AS (n*2) "+generated), true
	}
	if !d.oneIn(3) {
		u := column{columnType: keyType(), name: "u", nullable: true, defaulted: true, constrains: true}
		add(u, "")
		part := "u"
		if strings.HasPrefix(u.sql, "VAR") && d.oneIn(3) {
			part = "u(1)"
		}
		keys = append(keys, "UNIQUE KEY("+part+pick(d, "", "", ","+t.columns[0].name)+")")
	}
	for i := range 1 + d.below(2) {
		visibility := ""
		if w.mariaDB && d.oneIn(8) {
			visibility, t.hidden = " INVISIBLE", true
		}
		add(column{columnType: pick(d, slices.Concat(otherTypes(), keyTypes(w.mariaDB))...), name: fmt.Sprint("v", i), nullable: true, defaulted: true}, visibility)
	}
	if d.oneIn(3) {
		definitions, t.hidden = append(definitions, "at TIMESTAMP(2) NOT NULL DEFAULT '2020-01-01' ON UPDATE CURRENT_TIMESTAMP(2)"), true
	}
	if parent := pick(d, append(slices.Clone(w.tables), t)...); d.oneIn(2) {
		var child []column
		for i, c := range parent.columns[:parent.keyLen] {
			c = column{columnType: columnType{sql: c.sql, values: c.values}, name: fmt.Sprint("p", i), nullable: true, defaulted: true, constrains: true}
			add(c, "")
			child = append(child, c)
		}
		action := func() string { return pick(d, "CASCADE", "CASCADE", "SET NULL", "RESTRICT") }
		keys = append(keys, fmt.Sprintf("FOREIGN KEY(%s) REFERENCES %s(%s) ON DELETE %s ON UPDATE %s", names("", child), parent.name, parent.key(""), action(), action()))
	}
	t.create = "CREATE TABLE " + name + "(" + strings.Join(append(definitions, keys...), ", ") + ")"
	if name == "b" && len(keys) == 1 && !strings.Contains(generated, "UNIQUE") && !strings.Contains(t.create, "GEOMETRY") && t.columns[0].sql == "BIGINT" {
		t.create += " PARTITION BY HASH(id) PARTITIONS 2"
	}
	return t
}

// drawRows returns statements that replace the tables' rows, and move their counters on to floor.
func (w *world) drawRows(d dice, floor int) string {
	script := "SET foreign_key_checks=0;"
	for _, t := range w.tables {
		script += "DELETE FROM " + t.name + ";"
		if slices.ContainsFunc(t.columns, func(c column) bool { return c.auto }) {
			script += fmt.Sprintf("INSERT INTO %s(id) VALUES(%d); DELETE FROM %[1]s;", t.name, floor)
		}
	}
	script += "SET foreign_key_checks=1"
	for _, t := range w.tables {
		rows := make([]string, 7)
		for i := range rows {
			cells := make([]string, len(t.columns))
			for j, c := range t.columns {
				if cells[j] = pick(d, c.values...); c.nullable && d.oneIn(4) {
					cells[j] = "NULL"
				}
			}
			rows[i] = "(" + strings.Join(cells, ",") + ")"
		}
		script += ";INSERT IGNORE INTO " + t.name + "(" + names("", t.columns) + ") VALUES" + strings.Join(rows, ",")
	}
	return script
}
