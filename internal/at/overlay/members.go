package overlay

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// A union keeps only the text of an ENUM or a SET, and only the number of a ZEROFILL column.
// This file tells where that is enough, and sorts by the number of a member where the server would.

func (r *Read) uses(c *schema.Column) []plan.Use { return r.Uses[strings.ToLower(c.Name)] }

// hasUnseenUses reports whether the read may use a column other than by the name that it is known by.
func (r *Read) hasUnseenUses(c *schema.Column) bool { return r.Positional || !schema.IsASCII(c.Name) }

func (r *Read) hasAny(words ...string) bool {
	return slices.ContainsFunc(words, func(word string) bool { return r.Names[word] })
}

func (r *Read) hasUnion() bool { return r.hasAny("union", "except", "intersect") }

// usesZeros reports whether the read may show the zeros that fill a column. The plain driver drops those of an integer.
func (r *Read) usesZeros(c *schema.Column) bool {
	asText := func(use plan.Use) bool { return use.Kind == plan.AsText || use.Kind == plan.OtherUse }
	return c.Kind != rowimage.Integer || r.hasUnseenUses(c) || r.AllColumns && r.hasUnion() || slices.ContainsFunc(r.uses(c), asText)
}

// usesMembers reports whether the read may need more of an ENUM or a SET than its text and its order.
func (r *Read) usesMembers(c *schema.Column) bool {
	return r.hasUnseenUses(c) || slices.ContainsFunc(r.uses(c), func(use plan.Use) bool { return !r.textServes(c, use) })
}

func (r *Read) textServes(c *schema.Column, use plan.Use) bool {
	switch use.Kind {
	case plan.AsText, plan.Grouped:
		return true
	case plan.GroupedUnsorted: // MariaDB sorts the groups.
		return !r.Session.MariaDB
	case plan.Sorted:
		return r.canRank(c, use)
	case plan.Equated, plan.Ranged:
		// An index has the members in their own order, and finds a SET equal to its members in any.
		byIndex := c.Indexed && (use.Kind == plan.Ranged || c.DataType == "set") && len(use.Columns)+len(use.Constants) > 1
		isUnlike := func(name string) bool { return !r.alwaysNames(name, c) }
		return !byIndex && !slices.ContainsFunc(use.Constants, r.mayBeNumber) && (len(use.Columns) == 1 || !slices.ContainsFunc(use.Columns, isUnlike))
	case plan.AsNumber, plan.OtherUse:
	}
	return false
}

func (r *Read) mayBeNumber(v plan.Value) bool {
	text, isText := strings.Trim(r.Plan.Of(v.Span), `'"`), v.Kind == plan.String
	if v.Kind == plan.Marker {
		text, isText = r.argument(v.Span).(string)
	}
	return !isText || text != "" && strings.Trim(text, "0123456789+-. ") == ""
}

// alwaysNames reports whether a name stands for a column like c, wherever the read has it.
func (r *Read) alwaysNames(name string, c *schema.Column) bool {
	isUnlike := func(t *schema.Table) bool {
		if t == nil {
			return true
		}
		other := t.Column(name)
		return other != nil && (other.Type != c.Type || other.Collation != c.Collation)
	}
	mayBeAlias := func(use plan.Use) bool { return use.Kind == plan.OtherUse }
	return r.sourcesWith(name) > 0 && !slices.ContainsFunc(r.Tables, isUnlike) && !slices.ContainsFunc(r.Uses[strings.ToLower(name)], mayBeAlias)
}

func (r *Read) sourcesWith(column string) (n int) {
	for _, t := range r.Tables {
		if t != nil && t.Column(column) != nil {
			n++
		}
	}
	return n
}

// canRank reports whether an item of ORDER BY can be replaced by rank.
func (r *Read) canRank(c *schema.Column, use plan.Use) bool {
	// ORDER BY finds a bare name in the select list, where an expression may find it in two tables.
	ambiguous := r.sourcesWith(c.Name) > 1 && !strings.Contains(r.Plan.Of(use.Column), ".")
	// These may sort by the text, even on a real table.
	mayLoseType := r.hasUnion() || r.hasAny("rollup", "group_concat", "json_arrayagg")
	hasDatabase := strings.Count(r.Plan.Of(use.Column), ".") > 1
	return c.Members() != nil && r.alwaysNames(c.Name, c) && !ambiguous && !mayLoseType && !hasDatabase
}

// rank returns an expression that sorts as an ENUM or a SET does, and needs only its text.
func rank(c *schema.Column, ref string) string {
	var terms []string
	for i, member := range c.Members() {
		term := rowimage.String(member)
		if c.DataType == "set" {
			term = "IF(FIND_IN_SET(" + term + "," + ref + ")," + strconv.FormatUint(1<<i, 10) + ",0)"
		}
		terms = append(terms, term)
	}
	number := "FIELD(" + ref + "," + strings.Join(terms, ",") + ")"
	if c.DataType == "set" {
		number = strings.Join(terms, "|")
	}
	return "IF(" + ref + " IS NULL,NULL," + number + ")"
}

// ranks returns what to write in place of the items of ORDER BY that are an ENUM or a SET among some columns.
func (r *Read) ranks(columns []*schema.Column) map[plan.Span]string {
	ranks := map[plan.Span]string{}
	for _, c := range columns {
		for _, use := range r.uses(c) {
			if c.Kind == rowimage.Enum && use.Kind == plan.Sorted {
				ranks[use.Item] = " " + rank(c, r.Plan.Of(use.Column)) + " "
			}
		}
	}
	return ranks
}

// vetRanks returns an obstacle if the read sorts by an ENUM whose empty member reads like an invalid value in the table.
func (r *Read) vetRanks(ctx context.Context, conn *sqlconn.Conn, columns []*schema.Column) error {
	var queries []*sqlconn.Query
	for _, c := range columns {
		if !slices.Contains(c.Members(), "") || len(r.ranks([]*schema.Column{c})) == 0 {
			continue
		}
		for _, t := range r.Tables {
			if t.Column(c.Name) != nil {
				queries = append(queries, sqlconn.Select("SELECT "+sqlconn.AsBinary("1")+" FROM "+t.SQL+" WHERE "+c.SQL+"+0=0 LIMIT 1", func(rowimage.Row) error {
					return Obstruct("the column %s of %s is an ENUM or a SET with an invalid value, which reads like its empty member", c.SQL, t.SQL)
				}))
			}
		}
	}
	return conn.Run(ctx, queries...)
}
