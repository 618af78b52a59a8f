package schema

import (
	"context"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// describe fills in a table from information_schema.
func describe(ctx context.Context, conn *sqlconn.Conn, t *Table) error {
	session, err := conn.Session(ctx)
	if err != nil {
		return err
	}
	var tables, columns, parts []rowimage.Row
	own := where("table_schema", "table_name", t.Name)
	expression := "NULL"
	if strings.Contains(t.fingerprint, "((") && !session.MariaDB { // only servers with functional indexes have the field
		expression = "expression"
	}
	err = conn.Run(ctx,
		sqlconn.Collect("SELECT "+sqlconn.AsBinary("table_type", "engine", "@@lower_case_table_names")+" FROM information_schema.tables"+own, &tables),
		sqlconn.Collect("SELECT "+sqlconn.AsBinary("column_name", "data_type", "column_type", "character_set_name", "collation_name", "is_nullable", "extra",
			"character_maximum_length", "numeric_precision", "COALESCE(datetime_precision,numeric_scale)", "column_default", "LOWER(generation_expression)")+
			" FROM information_schema.columns"+own+" ORDER BY ordinal_position", &columns),
		sqlconn.Collect("SELECT "+sqlconn.AsBinary("index_name", "non_unique", "column_name", "sub_part", "index_type", expression)+
			" FROM information_schema.statistics"+own+" ORDER BY index_name<>'PRIMARY', index_name, seq_in_index", &parts))
	if err != nil {
		return err
	}
	if len(tables) == 0 {
		t.Problem = refusal.New("information_schema does not show %s; grant the user privileges on it", t.SQL)
		return nil
	}
	if string(tables[0][2]) != "0" {
		t.Name = plan.Name{Schema: strings.ToLower(t.Name.Schema), Name: strings.ToLower(t.Name.Name)}
	}
	names := t.SQL
	for _, row := range columns {
		t.addColumn(row, session.MariaDB)
		names += string(row[0])
	}
	t.addIndexes(parts)
	t.Checked = strings.Contains(t.fingerprint, " CHECK (")
	for i, c := range t.Columns {
		c.Zoned = strings.Contains(string(columns[i][6]), "STORED") && t.dependsOnZone(string(columns[i][11]))
		t.ZonedIndex = t.ZonedIndex || c.Generated && c.Indexed && !c.Zoned && t.dependsOnZone(string(columns[i][11]))
		if c.Indexed && t.beforeInsert != "" {
			sets := `new\W+` + regexp.QuoteMeta(strings.ToLower(c.Name)) + "[`\"]?\\s*:?="
			t.Rekeyed = t.Rekeyed || regexp.MustCompile(sets).MatchString(t.beforeInsert) || strings.Contains(t.beforeInsert, hiddenBody)
		}
	}
	t.ASCII = IsASCII(names + t.Identity.name() + t.Auto.name())
	if t.judge(string(tables[0][0]), string(tables[0][1])); t.View {
		return nil
	}
	return t.addForeignKeys(ctx, conn)
}

func (t *Table) dependsOnZone(expression string) bool {
	return strings.Contains(expression, "unix") || slices.ContainsFunc(t.Columns, func(c *Column) bool {
		return c.Kind == rowimage.Timestamp && strings.Contains(expression, strings.ToLower(c.SQL))
	})
}

func (x *Index) name() string {
	if x == nil {
		return ""
	}
	return x.Name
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

func (t *Table) judge(kind, engine string) {
	t.View = strings.Contains(kind, "VIEW")
	switch unknown := slices.IndexFunc(t.Columns, func(c *Column) bool { return c.Kind == 0 }); {
	case t.View:
		t.Problem = refusal.New("%s is a view; name the tables beneath it", t.SQL)
	case kind != "BASE TABLE":
		t.Problem = refusal.New("%s is of type %s, whose state cannot be restored; use an ordinary table, or XA mode", t.SQL, kind)
	case engine != "InnoDB":
		t.Problem = refusal.New("%s uses the engine %s, not one known to roll back and lock rows; use ALTER TABLE ... ENGINE=InnoDB", t.SQL, engine)
	case t.Identity == nil:
		t.Problem = refusal.New("%s has no primary key and no unique key on NOT NULL columns, so its rows cannot be told apart; add one", t.SQL)
	case unknown >= 0:
		c := t.Columns[unknown]
		t.Problem = refusal.New("the column %s of %s has the unknown type %s; use another type, or XA mode", c.SQL, t.SQL, c.DataType)
	}
}

func (t *Table) addColumn(row rowimage.Row, mariaDB bool) {
	number := func(i int) int {
		n, _ := strconv.Atoi(string(row[i])) // NULL is zero
		return n
	}
	name, extra := string(row[0]), strings.ToLower(string(row[6]))
	c := &Column{
		Position: len(t.Columns), SQL: rowimage.Quote(name), DataType: strings.ToLower(string(row[1])), Collation: string(row[4]),
		Type: string(row[2]), Length: number(7), Precision: number(8), Scale: number(9), Nullable: string(row[5]) == "YES",
		Unsigned:      strings.Contains(string(row[2]), "unsigned"),
		Generated:     strings.Contains(extra, "virtual generated") || strings.Contains(extra, "stored generated"),
		Invisible:     strings.Contains(extra, "invisible"),
		AutoIncrement: strings.Contains(extra, "auto_increment"),
		OnUpdate:      strings.Contains(extra, "on update"),
	}
	c.Column = rowimage.Column{Name: name, Kind: kindOf(c.DataType)}
	if c.DataType == "set" && (strings.HasPrefix(c.Type, "set('',") || strings.Contains(c.Type, ",'',") || strings.HasSuffix(c.Type, "'')")) {
		c.Kind = rowimage.Bits // an empty member does not show in the text
	}
	if c.Kind == rowimage.Text || c.Kind == rowimage.Enum {
		if c.Charset = string(row[3]); c.Charset == "" {
			c.Charset = "binary"
		}
	}
	c.setDefault(row[10], mariaDB, strings.Contains(extra, "default_generated"))
	t.Columns, t.Layout = append(t.Columns, c), append(t.Layout, rowimage.NameHash(name))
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

// setDefault reads column_default. MariaDB gives SQL there; MySQL gives the bare value unless it is computed.
// Both mangle some characters, so only plain text is trusted.
func (c *Column) setDefault(field rowimage.Value, mariaDB, computed bool) {
	text := string(field)
	if computed {
		text = strings.ReplaceAll(text, `\'`, "'") // any quote that was escaped in the SQL leaves a backslash
	}
	switch {
	case c.Generated, computed && field == nil, !IsASCII(text), strings.ContainsAny(text, "\\?`\"\x00;|"), c.Kind == rowimage.Binary && !mariaDB && !computed && field != nil:
		c.DefaultKind = DefaultUnknown
	case field == nil || mariaDB && text == "NULL":
	case mariaDB && regexp.MustCompile(`^(b?'([^']|'')*'|[-+.e0-9]+)$`).MatchString(text), !mariaDB && !computed && c.DataType == "bit":
		c.Default, c.DefaultKind = text, DefaultConstant
	case mariaDB || computed:
		c.Default, c.DefaultKind = text, DefaultExpression
	default:
		c.Default, c.DefaultKind = rowimage.String(text), DefaultConstant
	}
	if c.Kind == rowimage.Timestamp && c.DefaultKind == DefaultConstant { // shown in another time zone
		c.Default, c.DefaultKind = "", DefaultUnknown
	}
}

func (t *Table) addIndexes(rows []rowimage.Row) {
	for len(rows) > 0 {
		index, unique, hashed := &Index{Name: string(rows[0][0])}, string(rows[0][1]) == "0", string(rows[0][4]) == "HASH"
		index.Unique = unique
		if string(rows[0][4]) == "BTREE" {
			t.Indexes = append(t.Indexes, index)
		}
		_, definition, _ := strings.Cut(t.fingerprint, "KEY "+rowimage.Quote(index.Name)+" (")
		definition, _, _ = strings.Cut(definition, "\n")
		index.hidden = strings.Contains(definition, " INVISIBLE") || strings.Contains(definition, " IGNORED")
		for ; len(rows) > 0 && string(rows[0][0]) == index.Name; rows = rows[1:] {
			c := t.Column(string(rows[0][2]))
			if c == nil {
				index.Expression += " " + strings.ToLower(string(rows[0][5]))
				continue
			}
			prefix, _ := strconv.Atoi(string(rows[0][3]))
			c.Indexed = true
			index.Parts, index.Columns = append(index.Parts, Part{c, prefix}), append(index.Columns, c)
		}
		if t.Auto == nil && len(index.Columns) > 0 && index.Columns[0].AutoIncrement {
			t.Auto = &Index{Name: index.Name, Parts: index.Parts[:1], Columns: index.Columns[:1], hidden: index.hidden}
		}
		t.ZonedIndex = t.ZonedIndex || t.dependsOnZone(index.Expression)
		switch {
		case !unique:
		case index.Expression != "":
			t.Functional = append(t.Functional, index)
		case t.Identity == nil && !hashed && !slices.ContainsFunc(index.Columns, func(c *Column) bool { return c.Nullable }):
			t.Identity, t.Uniques = index, slices.Insert(t.Uniques, 0, index)
		default:
			t.Uniques = append(t.Uniques, index)
		}
	}
}

func (t *Table) addForeignKeys(ctx context.Context, conn *sqlconn.Conn) (err error) {
	if strings.Contains(t.fingerprint, "FOREIGN KEY") {
		if t.Parents, err = foreignKeys(ctx, conn, where("constraint_schema", "table_name", t.Name)); err != nil {
			return err
		}
	}
	if t.childrenSum != noChildren {
		t.Children, err = foreignKeys(ctx, conn, where("unique_constraint_schema", "referenced_table_name", t.Name)+
			" AND (@@lower_case_table_names OR CAST(referenced_table_name AS BINARY)="+string(rowimage.AppendString(nil, "binary", []byte(t.Name.Name)))+")")
	}
	return err
}

func foreignKeys(ctx context.Context, conn *sqlconn.Conn, filter string) ([]*ForeignKey, error) {
	var keys []*ForeignKey
	var details []*sqlconn.Query
	err := conn.Run(ctx, sqlconn.Select("SELECT "+sqlconn.AsBinary("constraint_schema", "table_name", "constraint_name", "delete_rule", "update_rule")+
		" FROM information_schema.referential_constraints"+filter+" ORDER BY 1,2,3", func(row rowimage.Row) error {
		fk := &ForeignKey{
			Child: plan.Name{Schema: string(row[0]), Name: string(row[1])}, Name: string(row[2]),
			OnDelete: actionOf(string(row[3])), OnUpdate: actionOf(string(row[4])),
		}
		keys = append(keys, fk)
		details = append(details, sqlconn.Select("SELECT "+sqlconn.AsBinary("column_name", "referenced_table_schema", "referenced_table_name", "referenced_column_name")+
			" FROM information_schema.key_column_usage"+where("table_schema", "table_name", fk.Child)+" AND constraint_name="+rowimage.String(fk.Name)+
			" AND referenced_table_name IS NOT NULL ORDER BY ordinal_position", func(row rowimage.Row) error {
			fk.Parent = plan.Name{Schema: string(row[1]), Name: string(row[2])}
			fk.ChildColumns, fk.ParentColumns = append(fk.ChildColumns, string(row[0])), append(fk.ParentColumns, string(row[3]))
			return nil
		}))
		return nil
	}))
	if err != nil {
		return nil, err
	}
	return keys, conn.Run(ctx, details...)
}

func actionOf(rule string) Action {
	switch rule {
	case "CASCADE":
		return Cascade
	case "SET NULL":
		return SetNull
	}
	return Restrict
}
