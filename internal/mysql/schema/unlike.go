package schema

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// The servers accept a foreign key between any two types that InnoDB stores in the same way, and InnoDB matches the
// stored bytes. So 1.5 in a DECIMAL(3,1) is the parent of 1.05 in a DECIMAL(4,2). SQL cannot join such columns, and
// their values are compared here instead. There are three families:
//
//   - an unsigned integer, and the ENUM, SET or YEAR of its size;
//   - MEDIUMINT and DATE;
//   - DECIMAL, BIT, TIME, DATETIME, TIMESTAMP, BINARY and VARBINARY, and MariaDB's UUID, INET4 and INET6.

// Unlike is the two sides of a foreign key whose matching values SQL would not find equal.
type Unlike struct{ Child, Parent Side }

// Side is a table's columns in a foreign key.
type Side struct {
	table string // quoted
	parts []Part
}

// compareSides sets Unlike, given the definitions of both tables.
func (fk *ForeignKey) compareSides(child, parent *Table) {
	children, parents := child.Named(fk.ChildColumns), parent.Named(fk.ParentColumns)
	if children != nil && parents != nil && !slices.EqualFunc(children, parents, meanTheSame) {
		fk.Unlike = &Unlike{Side{child.SQL, child.Parts(fk.ChildColumns)}, Side{parent.SQL, parent.Parts(fk.ParentColumns)}}
	}
}

// meanTheSame reports whether values that two columns store alike are equal in SQL.
func meanTheSame(a, b *Column) bool {
	switch {
	case a.DataType == "enum" || a.DataType == "set":
		// One side may have further members at the end.
		shorter := min(len(a.members), len(b.members))
		sameMembers := slices.EqualFunc(a.members[:shorter], b.members[:shorter], func(x, y token) bool { return x.text == y.text })
		return a.DataType == b.DataType && a.Collation == b.Collation && sameMembers && (shorter > 0 || a.Type == b.Type)
	case a.Kind != b.Kind:
		return false
	case a.Kind == rowimage.Decimal:
		return a.Scale == b.Scale
	}
	return a.DataType == b.DataType || a.Kind == rowimage.Integer || a.Kind == rowimage.Text || a.Kind == rowimage.Binary
}

// mayMeetUnlike reports whether a column's type is in one of the families.
func mayMeetUnlike(c *Column) bool {
	if c.Kind == rowimage.Integer {
		return c.Unsigned || c.DataType == "mediumint"
	}
	return c.Kind != rowimage.Text && c.Kind != rowimage.Float
}

// relative parses the definition of a table at the other end of a foreign key.
func relative(s *server, name plan.Name, d definition) *Table {
	t := &Table{Name: name, SQL: Qualified(name), mariaDB: s.mariaDB}
	t.parse(d, s)
	return t
}

// compareParents finds the unlike ones among a table's own foreign keys, as far as the account may see their parents.
func (t *Table) compareParents(ctx context.Context, conn *sqlconn.Conn, s *server) error {
	for _, fk := range t.Parents {
		if !slices.ContainsFunc(t.Named(fk.ChildColumns), mayMeetUnlike) {
			continue
		}
		var source string
		err := conn.Run(ctx, showCreate(Qualified(fk.Parent), keep(&source)))
		switch {
		case sqlconn.IsDenied(err), sqlconn.IsError(err, sqlconn.ErrNoSuchTable, errNoSuchDatabase):
		case err != nil:
			return err
		default:
			fk.compareSides(t, relative(s, fk.Parent, splitDefinition(source)))
		}
	}
	return nil
}

const errNoSuchDatabase = 1049

// AsStored returns a foreign key's values, given as Projection.Compared has them, in the form that both sides share.
func AsStored(parts []Part, compared rowimage.Row) (rowimage.Row, error) {
	stored := make(rowimage.Row, len(parts))
	for i, part := range parts {
		var ok bool
		stored[i], ok = part.AsStored(compared[i])
		if !ok {
			return nil, refusal.New("a foreign key joins the column %s, of type %.40s, with one of another type, and there is no telling"+
				" which of their values match; give both sides the same type", part.SQL, part.Type)
		}
	}
	return stored, nil
}

// Census returns a query that locks the rows which a WHERE clause selects, or all, and counts them by their stored values.
// The keys of counts are made by rowimage.Join.
func (s Side) Census(where string, counts map[string]int) *sqlconn.Query {
	parts := slices.Clone(s.parts)
	cells := make([]string, len(parts))
	for i, part := range parts {
		switch {
		case part.Weighed():
			cells[i] = part.Weigh(part.SQL)
		case part.DataType == "enum" || part.DataType == "set":
			parts[i].Column = &Column{Column: rowimage.Column{Kind: rowimage.Integer}}
			cells[i] = sqlconn.AsBinary("CAST(" + part.SQL + " AS UNSIGNED)")
		default:
			cells[i] = part.Read(part.SQL)
		}
	}
	list := strings.Join(cells, ",")
	sql := "SELECT " + list + "," + sqlconn.AsBinary("COUNT(*)") + " FROM " + s.table + where + " GROUP BY " + list
	return sqlconn.Select(sql+" LIMIT "+sqlconn.NoLimit+" LOCK IN SHARE MODE", func(row rowimage.Row) error {
		if slices.ContainsFunc(row, func(v rowimage.Value) bool { return v == nil }) {
			return nil
		}
		stored, err := AsStored(parts, row)
		if err != nil {
			return err
		}
		rows, err := strconv.Atoi(string(row[len(cells)]))
		counts[rowimage.Join(stored)] += rows
		return err
	})
}

// StoredReference names the children that have a value of a census, for an undo record.
func (fk *ForeignKey) StoredReference(value string, rows int) rowimage.Reference {
	return rowimage.Reference{
		Schema: fk.Child.Schema, Table: fk.Child.Name, Rows: rows,
		Columns: []rowimage.Column{{Name: "(" + strings.Join(fk.ChildColumns, ",") + ")"}}, Values: rowimage.Row{[]byte(value)},
	}
}
