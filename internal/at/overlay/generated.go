package overlay

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// An undo record lacks a virtual column, and in Java's format any generated one. The server computes those again from the old row.

// toCompute returns those of the columns that some change lacks, and whose formula gives the same on constants as on the table.
func (r *Read) toCompute(columns []*schema.Column, changes []rowimage.Change) []*schema.Column {
	isUnfit := func(c *schema.Column) bool {
		switch c.Kind {
		case rowimage.Integer, rowimage.Decimal, rowimage.Text, rowimage.Temporal, rowimage.JSON:
			return c.Generated || strings.HasSuffix(c.Type, "zerofill") || r.objection(c) != ""
		default:
			return true
		}
	}
	return slices.DeleteFunc(slices.Clone(columns), func(c *schema.Column) bool {
		formula, inputs := c.Formula()
		lacks := func(change rowimage.Change) bool { return cellOf(change, c) < 0 }
		checkable := c.Kind == rowimage.Integer || c.Kind == rowimage.Decimal || c.Kind == rowimage.Text
		return formula == "" || !checkable || slices.ContainsFunc(inputs, isUnfit) || !slices.ContainsFunc(changes, lacks)
	})
}

func inputsOf(columns []*schema.Column) (inputs []*schema.Column) {
	for _, c := range columns {
		_, own := c.Formula()
		inputs = append(inputs, own...)
	}
	return inputs
}

// compute fills in a generated column of some of the rewinder's rows.
func (r *Read) compute(ctx context.Context, conn *sqlconn.Conn, w *rewinder, c *schema.Column, rows []rowimage.Row) error {
	formula, inputs := c.Formula()
	place := &schema.Column{Column: rowimage.Column{Kind: rowimage.Integer, Type: "int"}, SQL: "_seata_place"}
	arguments := make([]rowimage.Row, len(rows))
	for i, row := range rows {
		arguments[i] = rowimage.Row{[]byte(strconv.Itoa(i))}
		for _, input := range inputs {
			arguments[i] = append(arguments[i], row[slices.Index(w.columns, input)])
		}
	}
	constants, err := r.constantRows(ctx, conn, w.table, slices.Concat([]*schema.Column{place}, inputs), arguments)
	if err != nil {
		return err
	}
	if c.Kind == rowimage.Text {
		formula = "CONVERT(" + formula + " USING " + c.Charset + ")"
	}
	var values []rowimage.Row
	err = conn.Run(ctx, sqlconn.Collect("SELECT "+sqlconn.AsBinary(formula)+" FROM ("+constants+noPushdown+") AS _seata_inputs ORDER BY "+place.SQL, &values))
	if err != nil {
		return err
	}
	cell := w.keyLen + slices.Index(w.columns[w.keyLen:], c)
	for i, value := range values {
		if !storesUnrounded(c, string(value[0])) {
			return Obstruct("the undo record lacks the column %s of %s, which is virtual or new, and its type would round its formula", c.SQL, w.table.SQL)
		}
		rows[i][cell] = value[0]
	}
	return nil
}

// storesUnrounded reports whether a column takes a formula's result as it is. How it rounds one depends on that one's type.
func storesUnrounded(c *schema.Column, result string) bool {
	whole, fraction, _ := strings.Cut(strings.TrimPrefix(result, "-"), ".")
	return c.Kind == rowimage.Text || strings.Trim(whole+fraction, "0123456789") == "" && len(strings.TrimRight(fraction, "0")) <= c.Scale
}
