package overlay

import (
	"context"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// recode returns the changes with their text in the columns' own character sets. Java's format has all text in UTF-8.
// The originals are shared with other reads, and stay as they are.
func recode(ctx context.Context, conn *sqlconn.Conn, t *schema.Table, changes []rowimage.Change) ([]rowimage.Change, error) {
	changes = slices.Clone(changes)
	var queries []*sqlconn.Query
	for n := range changes {
		change, copied := &changes[n], false
		for i, recorded := range change.Columns {
			c := t.Column(recorded.Name)
			if c == nil || recorded.Kind != c.Kind || recorded.Charset != "utf8mb4" || c.Charset == "utf8mb4" {
				continue
			}
			if !copied {
				*change, copied = deepCopy(*change), true
			}
			change.Columns[i].Charset = c.Charset
			inOwnCharset := func(v rowimage.Value) string { return converted(v, "utf8mb4", c.Charset) }
			queries = append(queries, replaceCells(t, c, cellsOf(change.Edits, i), inOwnCharset)...)
		}
	}
	if len(queries) == 0 {
		return changes, nil
	}
	return changes, conn.Run(ctx, queries...)
}

func deepCopy(change rowimage.Change) rowimage.Change {
	change.Columns, change.Edits = slices.Clone(change.Columns), slices.Clone(change.Edits)
	for i, e := range change.Edits {
		change.Edits[i] = rowimage.Edit{Before: slices.Clone(e.Before), After: slices.Clone(e.After)}
	}
	return change
}

// cellsOf returns the places of a column's values that are not NULL.
func cellsOf(edits []rowimage.Edit, i int) (cells []*rowimage.Value) {
	for _, e := range edits {
		for _, image := range []rowimage.Row{e.Before, e.After} {
			if image != nil && image[i] != nil {
				cells = append(cells, &image[i])
			}
		}
	}
	return cells
}

// replaceCells returns queries that replace each of a column's cells by the value of an expression, which must not be NULL.
func replaceCells(t *schema.Table, c *schema.Column, cells []*rowimage.Value, expression func(rowimage.Value) string) (queries []*sqlconn.Query) {
	for chunk := range slices.Chunk(cells, schema.LookupSize) {
		fields := make([]string, len(chunk))
		for i, cell := range chunk {
			fields[i] = expression(*cell)
		}
		queries = append(queries, sqlconn.Select("SELECT "+sqlconn.AsBinary(fields...)+" LIMIT 1", func(values rowimage.Row) error {
			for i, cell := range chunk {
				if values[i] == nil {
					return errValue(t, c)
				}
				*cell = values[i]
			}
			return nil
		}))
	}
	return queries
}

// converted returns SQL for a text in another character set, which is NULL unless it would come back unchanged.
func converted(v rowimage.Value, from, to string) string {
	text := "CONVERT(" + string(rowimage.AppendString(nil, from, v)) + " USING " + to + ")"
	return "IF(CAST(CONVERT(" + text + " USING " + from + ") AS BINARY)=" + string(rowimage.AppendString(nil, "binary", v)) + "," + text + ",NULL)"
}
