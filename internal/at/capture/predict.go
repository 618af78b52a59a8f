package capture

import (
	"context"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// prediction holds the key values of the rows that an INSERT offers.
type prediction struct {
	columns []*schema.Column // the AUTO_INCREMENT column, if any, comes first
	tuples  []rowimage.Row   // a generated id is nil

	questions []question // for the values that only the server can tell
	computed  []computed
	splices   []splice
	trail     *trail // in which the statement's query leaves the tuples, if it must run only once
	unsure    bool   // a conversion might differ from the column's own
	asked     bool   // the server converted some of the values
}

// computed is a key value that is an expression. It is evaluated once, into a variable.
type computed struct {
	variable   string
	expression *sqlconn.Query
	span       plan.Span // where it stands, or goes
	prefix     string    // what must precede it there
	isDefault  string    // the column's default, if that is the expression
}

// listedColumns returns the columns that an INSERT's values go to, or nil if it names an unknown one.
func listedColumns(in *plan.Insertion, t *schema.Table) []*schema.Column {
	if len(in.Columns) > 0 || len(in.Tuples) > 0 && len(in.Tuples[0].Values) == 0 {
		return t.Named(in.Columns)
	}
	return slices.DeleteFunc(slices.Clone(t.Columns), func(c *schema.Column) bool { return c.Invisible })
}

func (i *insertion) isZeroID(v rowimage.Value) bool {
	return v == nil || string(v) == "0" && !i.Session.Mode("NO_AUTO_VALUE_ON_ZERO")
}

// predictTuples works out what it can of VALUES without the server.
func (i *insertion) predictTuples() error {
	in := &i.Plan.Insert
	places := make([]int, len(i.columns))
	for j, c := range i.columns {
		places[j] = slices.Index(i.listed, c)
	}
	added, skipped := map[*schema.Column]bool{}, false
	for _, tuple := range in.Tuples {
		row := make(rowimage.Row, len(i.columns))
		i.tuples = append(i.tuples, row)
		width := len(tuple.Values)
		for j, c := range i.columns {
			v := plan.Value{Kind: plan.Default, Span: plan.Span{From: tuple.End, To: tuple.End}}
			if places[j] >= 0 {
				v = tuple.Values[places[j]]
			}
			asked, made := len(i.questions), len(i.computed)
			if err := i.predictValue(c, v, &row[j]); err != nil {
				return err
			}
			if places[j] < 0 && len(i.computed) > made {
				if err := i.addColumn(c, width, !added[c]); err != nil {
					return err
				}
				added[c], width = true, width+1
			}
			if c.AutoIncrement && len(i.questions) == asked && i.isZeroID(row[j]) {
				if row[j] = nil; !i.wide { // the id alone will find the row
					skipped = true
					break
				}
			}
		}
	}
	if len(added) > 0 && skipped {
		return errUnknownKeys // some tuples were left without the new column
	}
	return nil
}

// addColumn makes room in the text for the value that was computed last.
func (i *insertion) addColumn(c *schema.Column, width int, first bool) error {
	in, last := &i.Plan.Insert, &i.computed[len(i.computed)-1]
	if width > 0 {
		last.prefix = ","
	}
	switch {
	case in.Renamed:
		return errUnknownKeys
	case in.SetForm:
		last.prefix += c.SQL + "="
	case !in.Listed || len(in.Columns) != len(i.listed):
		return errUnknownKeys
	case first:
		i.splices = append(i.splices, insertAt(in.ColumnsEnd, last.prefix+c.SQL))
	}
	return nil
}

func (i *insertion) predictValue(c *schema.Column, v plan.Value, cell *rowimage.Value) error {
	if v.Kind == plan.Default && c.AutoIncrement && !v.Span.Empty() && !i.isZeroID([]byte("0")) {
		*cell, i.unsure = []byte("0"), true // the word DEFAULT stands for zero, and zero is no request for an id
		return nil
	}
	if v.Kind == plan.Default && (c.AutoIncrement || c.DefaultKind == schema.DefaultNone) {
		return nil
	}
	if c.Generated || v.Kind == plan.Default && c.DefaultKind == schema.DefaultUnknown {
		return errUnknownKeys
	}
	var known bool
	if *cell, known = i.stored(c, v); known {
		return nil
	}
	fragment := sqlconn.Text(c.Default)
	if v.Kind != plan.Default {
		fragment = i.quote(i.query(), v.Span)
	}
	if v.Kind == plan.Expression || v.Kind == plan.Default && c.DefaultKind == schema.DefaultExpression {
		made := computed{variable: "@_seata_key" + strconv.Itoa(len(i.computed)), expression: fragment, span: v.Span}
		if v.Kind == plan.Default {
			made.isDefault = c.Default
		}
		i.computed, fragment = append(i.computed, made), sqlconn.Text(made.variable)
	}
	template, sure := storedTemplate(c)
	i.questions, i.unsure = append(i.questions, question{template, fragment, cell}), i.unsure || !sure
	return nil
}

// computeInPlace makes the statement itself leave each computed key in its variable.
func (i *insertion) computeInPlace() {
	for _, c := range i.computed {
		if c.isDefault == "" {
			i.splices = append(i.splices, insertAt(c.span.From, " "+c.variable+":=("), insertAt(c.span.To, ")"))
		}
	}
	for _, c := range i.computed { // after the others, whose closing parenthesis may go at the same place
		if c.isDefault != "" {
			i.splices = append(i.splices, splice{c.span, c.prefix + c.variable + ":=(" + c.isDefault + ")"})
		}
	}
}

// computeFirst evaluates the computed keys now, and makes the statement use the results.
func (i *insertion) computeFirst(ctx context.Context) error {
	var queries []*sqlconn.Query
	for _, c := range i.computed {
		queries = append(queries, i.query("SET ", c.variable, "=(").AddQuery(c.expression).Add(")"))
		i.splices = append(i.splices, splice{c.span, c.prefix + " " + c.variable + " "})
	}
	if len(queries) == 0 {
		return nil
	}
	err := i.Run(ctx, queries...)
	if sqlconn.IsError(err, sqlconn.ErrNoSuchColumn) { // it refers to another column of the new row
		return errUnknownKeys
	}
	return err
}

// predictQuery runs the query of INSERT ... SELECT for its keys.
func (i *insertion) predictQuery(ctx context.Context) error {
	in := &i.Plan.Insert
	if i.table.Auto != nil && !i.wide && !slices.Contains(i.listed, i.columns[0]) {
		i.allGenerated = true
		return nil
	}
	// The clock moves between this query and the write. Mere new rows would show that, but replaced ones might not.
	clocked := (i.wide || i.care > hopeful) && slices.ContainsFunc(in.Clocks, func(at int) bool {
		return at < 0 || at >= len(i.listed) || slices.Contains(i.columns, i.listed[at])
	})
	volatile := in.Volatile || clocked
	once := volatile && i.table.Auto == nil && !i.replace && !i.upsert && !i.Plan.Ignore
	if !once && (in.Sequence || volatile && i.wide) {
		return errUnknownKeys
	}
	names, cells := make([]string, len(i.listed)), make([]string, len(i.columns))
	for j := range names {
		names[j] = "c" + strconv.Itoa(j)
	}
	for j, c := range i.columns {
		value := "NULL"
		if at := slices.Index(i.listed, c); at >= 0 {
			value = names[at]
		} else if c.DefaultKind == schema.DefaultConstant {
			value = c.Default
		} else if c.DefaultKind != schema.DefaultNone {
			return errUnknownKeys
		}
		template, sure := storedTemplate(c)
		cells[j], i.unsure = strings.ReplaceAll(template, hole, value), i.unsure || !sure
	}
	with := " WITH _seata_rows(" + strings.Join(names, ",") + ") AS ("
	if once {
		if i.unsure {
			return errUnknownKeys
		}
		i.trail, i.probed = new(trail), false
		// The LIMIT keeps the server from merging the query, and so from evaluating a value for each mention.
		i.splices = []splice{insertAt(in.Source.From, with), insertAt(in.Source.To,
			") SELECT * FROM (SELECT * FROM _seata_rows LIMIT "+strconv.Itoa(rowimage.MaxRows+1)+") _seata_once WHERE IFNULL("+appendToTrail(cells)+",0)>=0")}
		return nil
	}
	q := i.quote(i.query(with), in.Source, i.shareLocks()...)
	q.Add(") SELECT ", strings.Join(cells, ","), " FROM _seata_rows LIMIT ", strconv.Itoa(rowimage.MaxRows+1))
	q.Row = func(row rowimage.Row) error {
		if i.tuples = append(i.tuples, row); len(i.tuples) > rowimage.MaxRows {
			return errTooLarge
		}
		return nil
	}
	if err := i.Run(ctx); err != nil { // so that the only errors below are the query's
		return err
	}
	_, restore := SideEffects(i.Plan)
	err := i.Run(ctx, append([]*sqlconn.Query{q}, restore...)...)
	if sqlconn.IsError(err) && !sqlconn.IsError(err, sqlconn.ErrDeadlock, sqlconn.ErrLockWaitTimeout) {
		if err := i.Judge(ctx, i.Plan.Of(i.Plan.Span)); err != nil {
			return err
		}
		return errUnknownKeys
	}
	return err
}

// settle brings the server's answers into the form of images.
func (i *insertion) settle() error {
	for _, row := range i.tuples {
		for j, c := range i.columns {
			if c.Kind == rowimage.Integer && row[j] != nil {
				var fits bool
				if row[j], fits = fit(c, string(c.Canonical(row[j]))); !fits {
					return errUnknownKeys // the column will round or clip it
				}
			}
			if c.DataType == "float" && row[j] != nil { // older servers cannot CAST to it
				if double, err := strconv.ParseFloat(string(row[j]), 64); err == nil && math.Abs(double) <= math.MaxFloat32 {
					row[j] = strconv.AppendFloat(nil, float64(float32(double)), 'g', -1, 64)
				}
			}
			if c.AutoIncrement && i.isZeroID(row[j]) {
				row[j] = nil
			}
		}
	}
	return nil
}

// generated reports whether the server makes a tuple's id.
func (i *insertion) generated(row rowimage.Row) bool { return i.table.Auto != nil && row[0] == nil }

// valuesOf returns the tuples' values in an index, leaving out those with a NULL.
func (i *insertion) valuesOf(index *schema.Index) []rowimage.Row {
	cells := make([]int, len(index.Columns))
	for j, c := range index.Columns {
		cells[j] = slices.Index(i.columns, c)
	}
	var found []rowimage.Row
	for _, row := range i.tuples {
		if values := narrow(row, cells); !slices.ContainsFunc(values, isNull) && (i.wide || !i.generated(row)) {
			found = append(found, values)
		}
	}
	return found
}
