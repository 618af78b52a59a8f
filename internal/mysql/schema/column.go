package schema

import (
	"cmp"
	"hash/crc32"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// Column is one column of a table.
type Column struct {
	rowimage.Column
	Position  int
	SQL       string // the quoted name
	DataType  string // such as "int"
	Collation string
	Length    int // of a string, in characters
	Precision int
	Scale     int // digits after the point, of a decimal or a time

	Nullable, Unsigned, Generated, Invisible, AutoIncrement, OnUpdate, Indexed bool
	// Stored says that it is generated when the row is written, rather than when it is read.
	Stored bool
	// Zoned says that it is stored, and that its value depends on the writer's time zone.
	Zoned     bool
	formula   *Expression // of a generated column
	members   tokens      // of an ENUM or a SET, with the commas between them
	typedJSON bool        // the server can list the types inside a document
	mySQL8    bool        // or later

	Default     string // as SQL; empty if there is none or it is DefaultUnknown
	DefaultKind DefaultKind
	byDefault   *Expression // the default's tokens, which may name other columns
	Sequences   []string    // the names, without their databases, of those that its default uses
}

// DefaultKind says how a column's default can be predicted.
type DefaultKind uint8

// The kinds of default.
const (
	DefaultNone DefaultKind = iota
	DefaultConstant
	DefaultExpression // names no column
	DefaultUnknown
)

// Read returns SQL for the image of the column that ref names.
func (c *Column) Read(ref string) string {
	switch c.DataType {
	case "char":
		ref = "RTRIM(" + ref + ")" // whatever PAD_CHAR_TO_FULL_LENGTH says
	case "json":
		if c.typedJSON {
			return orOversize(ref, rowimage.ReadTypedJSON(ref))
		}
		return orOversize(ref, c.Column.Read(ref))
	case "enum":
		if !c.ByPosition() {
			return "IF(" + ref + "+0=0,X'FF00FF'," + c.Column.Read(ref) + ")"
		}
	}
	if c.MayBeLong() {
		return "IF(LENGTH(" + ref + ")>@@max_allowed_packet," + rowimage.OversizeSQL + "," + c.Column.Read(ref) + ")"
	}
	return c.Column.Read(ref)
}

// orOversize guards an image that the server builds with functions, which give NULL beyond max_allowed_packet.
func orOversize(ref, image string) string {
	return "CAST(IF(" + ref + " IS NULL,NULL,IFNULL(" + image + "," + rowimage.OversizeSQL + ")) AS BINARY)"
}

// MayBeLong reports whether a value's image can be longer than max_allowed_packet.
func (c *Column) MayBeLong() bool {
	return c.Length > math.MaxUint16 || c.Kind == rowimage.JSON || c.IsGeometry()
}

// IsGeometry reports whether it has one of the spatial types.
func (c *Column) IsGeometry() bool {
	return c.Kind == rowimage.Binary && c.Length == 0 && !strings.HasSuffix(c.DataType, "binary")
}

// OmitsTypes reports whether its images are JSON documents that lack the marks of rowimage.Doubts.
func (c *Column) OmitsTypes() bool { return c.Kind == rowimage.JSON && !c.typedJSON && !c.Generated }

// ByPosition reports whether it is an ENUM or a SET whose text does not tell its members apart, so that its images are numbers.
func (c *Column) ByPosition() bool {
	return c.Kind == rowimage.Bits && (c.DataType == "enum" || c.DataType == "set")
}

// Unrestorable returns why no statement of at most maxPacket bytes could store an image again, with the remedy, or nothing.
func (c *Column) Unrestorable(v rowimage.Value, maxPacket int) string {
	switch {
	case c.Generated:
		return ""
	case string(v) == rowimage.Oversize, c.Kind == rowimage.JSON && !rowimage.RepairsFit(v, maxPacket):
		return "exceeds max_allowed_packet, so it could not be restored; raise that"
	case c.Kind != rowimage.JSON:
		return ""
	}
	if lost := rowimage.LostInJSON(v, c.mySQL8); lost != "" {
		return "holds " + lost + ", which no SQL can store again on this server; outside the global transaction, replace that value with a string"
	}
	return ""
}

// SessionFormula returns SQL for the value that a generated column would get in the session that runs it.
func (c *Column) SessionFormula() string { return c.formula.sql("") }

// Persists reports whether the column's value is kept anywhere, in the row or in an index.
func (c *Column) Persists() bool { return !c.Generated || c.Stored || c.Indexed }

func (t *Table) addColumn(d definition, item tokens, s *server) {
	name := item[0].name()
	c := &Column{Position: len(t.Columns), SQL: rowimage.Quote(name), typedJSON: s.jsonTable, mySQL8: s.dictionary}
	c.Name = name
	attributes := c.setType(d, item[1:])
	c.Nullable = !attributes.contains("NOT", "NULL")
	c.Invisible = attributes.contains("INVISIBLE")
	c.AutoIncrement = attributes.contains("AUTO_INCREMENT")
	c.OnUpdate = attributes.contains("ON", "UPDATE")
	if formula, rest := attributes.following("GENERATED", "ALWAYS", "AS").enclosed(); formula != nil {
		c.Generated = true
		c.Stored = rest.has(0, "STORED")
		c.formula = t.newExpression(d.source, formula)
	}
	if c.Kind == rowimage.Text || c.Kind == rowimage.Enum {
		c.setCharset(d, attributes, s)
	}
	if c.Kind == rowimage.Enum {
		c.members, _ = item.enclosed()
	}
	if repeatsMember(c.members, c.Collation) {
		c.imageByPosition()
	}
	c.setDefault(t, d, attributes.following("DEFAULT"))
	t.addCheck(d, attributes)
	t.Columns = append(t.Columns, c)
	t.Layout = append(t.Layout, rowimage.NameHash(name))
	t.Traits = append(t.Traits, traitsOf(item))
}

// traitsOf sums up a column's definition without its name, which a CHECK may repeat.
func traitsOf(item tokens) (sum uint32) {
	for _, word := range item {
		if word.text != item[0].text {
			sum = crc32.Update(sum, crc32.IEEETable, []byte(word.text+" "))
		}
	}
	return sum
}

// setType reads the type at the start of a column's definition, and returns the rest.
func (c *Column) setType(d definition, l tokens) tokens {
	end := min(1, len(l))
	var arguments tokens
	if l.has(end, "(") {
		arguments, _ = l.enclosed()
		end = l.after(end)
	}
	for l.has(end, "unsigned") || l.has(end, "zerofill") {
		c.Unsigned = true
		end++
	}
	c.DataType = strings.ToLower(l.at(0).text)
	c.Type = l[:end].in(d.source)
	c.Kind = kindOf(c.DataType)
	first, _ := strconv.Atoi(arguments.at(0).text) // It is zero if absent.
	second, _ := strconv.Atoi(arguments.at(2).text)
	switch c.Kind {
	case rowimage.Decimal, rowimage.Float, rowimage.Bits:
		c.Precision, c.Scale = first, second
	case rowimage.Temporal, rowimage.Timestamp:
		c.Scale = first
	case rowimage.Text, rowimage.Binary:
		c.Length = cmp.Or(capacityOf(c.DataType), first)
	}
	if c.DataType == "set" && slices.ContainsFunc(arguments, func(member token) bool { return member.text == "''" }) {
		c.Kind = rowimage.Bits // An empty member does not show in the text.
	}
	return l[end:]
}

func kindOf(dataType string) rowimage.Kind {
	switch dataType {
	case "tinyint", "smallint", "mediumint", "int", "bigint":
		return rowimage.Integer
	case "decimal":
		return rowimage.Decimal
	case "float", "double":
		return rowimage.Float
	case "bit", "year":
		return rowimage.Bits
	case "date", "time", "datetime":
		return rowimage.Temporal
	case "timestamp":
		return rowimage.Timestamp
	case "char", "varchar", "tinytext", "text", "mediumtext", "longtext":
		return rowimage.Text
	case "binary", "varbinary", "tinyblob", "blob", "mediumblob", "longblob", "vector", "geometry", "point", "linestring",
		"polygon", "multipoint", "multilinestring", "multipolygon", "geometrycollection", "geomcollection":
		return rowimage.Binary
	case "enum", "set":
		return rowimage.Enum
	case "json":
		return rowimage.JSON
	case "uuid", "inet4", "inet6":
		return rowimage.Printed
	}
	return 0
}

// capacityOf returns the bytes that a TEXT or BLOB type holds, or zero for another type.
func capacityOf(dataType string) int {
	switch dataType {
	case "tinytext", "tinyblob":
		return 1<<8 - 1
	case "text", "blob":
		return 1<<16 - 1
	case "mediumtext", "mediumblob":
		return 1<<24 - 1
	case "longtext", "longblob":
		return math.MaxInt32 // No value can be longer than a packet.
	}
	return 0
}

// setCharset fills in what the definition leaves to the table's and the server's defaults.
func (c *Column) setCharset(d definition, attributes tokens, s *server) {
	c.Charset = attributes.following("CHARACTER", "SET").at(0).name()
	c.Collation = attributes.following("COLLATE").at(0).name()
	if c.Charset == "" {
		c.Charset = d.option("CHARSET")
		c.Collation = cmp.Or(c.Collation, d.option("COLLATE"))
	}
	c.Collation = cmp.Or(c.Collation, s.defaultCollations[c.Charset])
	if c.DataType == "char" && (strings.Contains(c.Collation, "_0900_") || strings.Contains(c.Collation, "_nopad_")) {
		c.PadsTo = c.Length
	}
}

// setDefault reads what follows the word DEFAULT. The servers mangle some characters there, so only plain text is trusted.
func (c *Column) setDefault(t *Table, d definition, l tokens) {
	end := l.after(0)
	for end < len(l) && l[end].from == l[end-1].to { // as in -1.5, b'1' and now(3)
		end = l.after(end)
	}
	text := l[:end].in(d.source)
	c.byDefault = &Expression{table: t, source: d.source, tokens: l[:end]}
	c.Sequences = sequencesIn(l[:end])
	isNumber := strings.Trim(text, "-+.e0123456789") == "" || strings.HasPrefix(text, "b'") || strings.HasPrefix(text, "0x")
	isString := end == 1 && l[0].isString()
	mayBeMangled := !IsASCII(text) || strings.ContainsAny(text, "?\x00")
	// A string is spelled anew. An expression is sent as it is, to a session that may read it otherwise.
	mayBeMisread := !isString && strings.ContainsAny(text, "\\`\";|")
	switch {
	case c.Generated, mayBeMangled, mayBeMisread:
		c.DefaultKind = DefaultUnknown
	case text == "" || text == "NULL":
	case !isNumber && !isString:
		// MySQL may print an introducer for which it would then warn. For ASCII the two are the same.
		c.Default, c.DefaultKind = strings.ReplaceAll(text, "_utf8mb3'", "_utf8mb4'"), DefaultExpression
	case c.Kind == rowimage.Timestamp: // It is shown in the catalog's time zone.
		c.DefaultKind = DefaultUnknown
	case isString:
		c.Default, c.DefaultKind = rowimage.String(l[0].value()), DefaultConstant
	default:
		c.Default, c.DefaultKind = text, DefaultConstant
	}
}

// sequencesIn returns the sequences that an expression uses. MariaDB prints each as nextval(`database`.`name`) or the like.
func sequencesIn(l tokens) (names []string) {
	for i := range l {
		if !l.has(i, "nextval", "(") && !l.has(i, "lastval", "(") && !l.has(i, "setval", "(") {
			continue
		}
		name := l.at(i + 2)
		if l.has(i+3, ".") {
			name = l.at(i + 4)
		}
		names = append(names, name.name())
	}
	return names
}
