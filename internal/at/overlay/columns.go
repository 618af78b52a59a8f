package overlay

import (
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// columnsOf returns the columns of a table that the read may use, and one at least.
func (r *Read) columnsOf(t *schema.Table) []*schema.Column {
	columns := slices.DeleteFunc(slices.Clone(t.Columns), func(c *schema.Column) bool {
		// Only the server knows the cases of other letters.
		named := r.Names[strings.ToLower(c.Name)] || !schema.IsASCII(c.Name) && !c.Invisible
		return !named && r.Obstacle == "" && (!r.AllColumns || c.Invisible)
	})
	if len(columns) == 0 && t.Identity != nil {
		return t.Identity.Columns[:1]
	}
	return columns
}

// vet returns an obstacle unless a derived table with these columns behaves in this read as the table does.
func (r *Read) vet(t *schema.Table, columns []*schema.Column) error {
	switch {
	case r.Obstacle != "":
		return Obstruct("%s", r.Obstacle)
	case len(r.Plan.Variables) > 0:
		return Obstruct("it assigns variables")
	case !r.Session.JSONTable:
		return Obstruct("the server has no JSON_TABLE")
	case !r.Session.UTF8() && !t.ASCII:
		return Obstruct("the connection's character set cannot spell the names in %s", t.SQL)
	}
	for _, c := range columns {
		if reason := r.objection(c); reason != "" {
			return Obstruct("the column %s of %s %s", c.SQL, t.SQL, reason)
		}
	}
	return nil
}

func (r *Read) objection(c *schema.Column) string {
	switch {
	case c.Invisible && r.AllColumns:
		return "is invisible, and the read has both its name and *"
	case c.ByPosition():
		return "has members that read alike"
	case c.Kind == rowimage.Enum && r.usesMembers(c):
		return "is an ENUM or a SET, and the read may depend on the numbers of its members"
	case r.groupsBits(c):
		return "is a BIT, which the server groups as bytes or as a number, depending on its plan"
	case strings.HasSuffix(c.Type, "zerofill") && r.usesZeros(c):
		return "is ZEROFILL, and the read may depend on its zeros"
	case c.Kind == rowimage.Float && r.printsFloat(c):
		return "is a FLOAT or a DOUBLE, whose text the server may cut short, depending on its plan"
	case c.DataType == "char" && r.Session.PadsChars():
		return "is a CHAR that the SQL mode pads"
	case c.Kind == rowimage.Binary && !strings.HasSuffix(c.DataType, "binary") && !strings.HasSuffix(c.DataType, "blob"):
		return "is of type " + c.DataType
	case r.Session.MariaDB && c.DataType == "longtext" && c.Collation == "utf8mb4_bin" && r.buildsJSON():
		return "may be JSON, which MariaDB nests only from a real table"
	}
	return ""
}

// groupsBits reports whether the read may return a BIT in another form than a table would. An index or
// a lookup by key keeps it bytes, whereas the temporary table that groups a union makes it a number.
func (r *Read) groupsBits(c *schema.Column) bool {
	return c.DataType == "bit" && r.hasAny("distinct", "distinctrow", "group")
}

// printsFloat reports whether the read may turn a floating-point column into text. A temporary table, which a union
// makes more likely, has too little room for the longest of those.
func (r *Read) printsFloat(c *schema.Column) bool {
	mayPrint := r.hasAny("concat", "concat_ws", "char")
	prints := func(use plan.Use) bool { return mayPrint && (use.Kind == plan.AsText || use.Kind == plan.OtherUse) }
	return c.Precision == 0 && slices.ContainsFunc(r.uses(c), prints)
}

func (r *Read) buildsJSON() bool {
	for name := range r.Names {
		reads := slices.Contains([]string{"json_extract", "json_unquote", "json_value", "json_contains", "json_length"}, name)
		if strings.HasPrefix(name, "json_") && !reads {
			return true
		}
	}
	return false
}
