package sqlparse

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pingcap/tidb/pkg/parser"
	"github.com/pingcap/tidb/pkg/parser/ast"
	_ "github.com/pingcap/tidb/pkg/parser/test_driver" // the parser needs some type for its constants

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

// outline is a statement with every name quoted and every expression replaced by a constant.
// It is only ever parsed, never run.
type outline struct{ text strings.Builder }

func (o *outline) add(text string) {
	o.text.WriteString(text)
	o.text.WriteByte(' ')
}

func (o *outline) token(r run, i int) {
	if r.isName(i) {
		o.add("`" + strings.ReplaceAll(r.name(i), "`", "``") + "`")
	} else {
		o.add(r.at(i))
	}
}

func (r run) startsJoin(i int) bool {
	return r.is(i, "JOIN", "INNER", "CROSS", "STRAIGHT_JOIN", "NATURAL") || r.is(i, "LEFT", "RIGHT") && !r.is(i+1, "(")
}

// tables copies table references.
func (o *outline) tables(r run) {
	for i := 0; i < r.len(); i = r.next(i) {
		switch {
		case r.is(i, "LATERAL") && r.is(i+1, "("), r.is(i, "JSON_TABLE") && r.is(i+1, "("), r.is(i, "{", "}"), r.is(i-1, "{"):
		case r.is(i, "(") && (r.inside(i).isQuery() || r.is(i-1, "JSON_TABLE")):
			alias := r.skip(r.next(i), "AS")
			o.add("(SELECT 1) AS")
			o.token(r, alias)
			i = alias
			if r.is(alias+1, "(") {
				i++
			}
		case r.is(i, "("):
			o.add("(")
			o.tables(r.inside(i))
			o.add(")")
		case r.is(i, "ON"):
			o.add("ON 1")
			end := r.where(i+1, func(j int) bool { return r.is(j, ",", "ON", "USING") || r.startsJoin(j) })
			o.tables(r.tail(end))
			return
		case r.startsJoin(i), r.is(i, "AS", "OUTER", "USING", "FROM", "PARTITION", "USE", "FORCE", "IGNORE", "INDEX", "KEY", "FOR", "ORDER", "GROUP", "BY", "DUAL"):
			o.add(r.at(i))
		default:
			o.token(r, i)
		}
	}
}

// assignments copies the targets of a SET list. The parser supplies their names later.
func (o *outline) assignments(r run) []plan.Assignment {
	var list []plan.Assignment
	for i, item := range r.split(",") {
		if i > 0 {
			o.add(",")
		}
		equals := item.find(0, "=", ":=")
		for j := range equals {
			o.token(item, j)
		}
		o.add("= 1")
		value := item.tail(equals + 1)
		target := item.slice(0, equals)
		list = append(list, plan.Assignment{Span: item.span(), Value: value.written(), Keeps: keeps(target, value), Reports: reports(target, value)})
	}
	return list
}

// describe parses the outline and copies its tables and columns into the plan.
func (o *outline) describe(p *plan.Statement, common []string) (err error) {
	defer func() {
		if failure := recover(); failure != nil {
			err = unreadable(fmt.Errorf("%v", failure))
		}
	}()
	node, err := parser.New().ParseOneStmt(o.text.String(), "", "")
	if err != nil {
		return unreadable(errors.New("its tables or columns are written in an unknown way"))
	}
	var from *ast.TableRefsClause
	var assigned []*ast.Assignment
	switch n := node.(type) {
	case *ast.SelectStmt:
		from = n.From
	case *ast.UpdateStmt:
		from, assigned = n.TableRefs, n.List
	case *ast.DeleteStmt:
		from = n.TableRefs
	case *ast.InsertStmt:
		from, assigned = n.Table, n.OnDuplicate
		for _, column := range n.Columns {
			p.Insert.Columns = append(p.Insert.Columns, column.Name.O)
		}
	}
	if from != nil {
		p.Rows.Tables = flatten(from.TableRefs, common)
	}
	for i, a := range assigned {
		p.Assignments[i].Column = plan.Column{Table: plan.Name{Schema: a.Column.Schema.O, Name: a.Column.Table.O}, Name: a.Column.Name.O}
	}
	if n, ok := node.(*ast.DeleteStmt); ok {
		return markDeleted(n, p.Rows.Tables)
	}
	return nil
}

func flatten(node ast.ResultSetNode, common []string) []plan.Table {
	switch n := node.(type) {
	case *ast.Join:
		return append(flatten(n.Left, common), flatten(n.Right, common)...)
	case *ast.TableSource:
		switch source := n.Source.(type) {
		case *ast.TableName:
			name := plan.Name{Schema: source.Schema.O, Name: source.Name.O}
			return []plan.Table{{Name: name, Alias: n.AsName.O, Derived: name.Schema == "" && slices.Contains(common, name.Name)}}
		case *ast.Join:
			return flatten(source, common)
		}
		return []plan.Table{{Alias: n.AsName.O, Derived: true}}
	}
	return nil
}

func markDeleted(n *ast.DeleteStmt, tables []plan.Table) error {
	if n.Tables == nil {
		tables[0].Deleted = true
		return nil
	}
	for _, target := range n.Tables.Tables {
		named := plan.Find(tables, plan.Name{Schema: target.Schema.O, Name: target.Name.O})
		if len(named) == 0 {
			return unreadable(fmt.Errorf("the target %q is not among its tables", target.Name.O))
		}
		for _, i := range named {
			tables[i].Deleted = true
		}
	}
	return nil
}
