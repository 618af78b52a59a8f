package mysqltest

import (
	"context"
	"database/sql"
	"strconv"
	"strings"

	"github.com/stretchr/testify/require"
)

// tableLines joins the cells here, since the server's own CONCAT gives NULL past its packet limit.
func (d *Database) tableLines(schema, table, label string) []string {
	d.t.Helper()
	var cells []string
	for _, column := range d.Column(`SELECT CONCAT(data_type, ' ', column_name) FROM information_schema.columns
		WHERE table_schema = ? AND table_name = ? ORDER BY ordinal_position`, schema, table) {
		dataType, name, _ := strings.Cut(column, " ")
		cells = append(cells, exactCells(dataType, quote(name))...)
	}
	rows, err := d.Plain.QueryContext(context.Background(),
		"SELECT "+strings.Join(cells, ", ")+" FROM "+quote(schema)+"."+quote(table))
	require.NoError(d.t, err)
	defer rows.Close()

	values, targets := make([]sql.NullString, len(cells)), make([]any, len(cells))
	for i := range values {
		targets[i] = &values[i]
	}
	var lines []string
	for rows.Next() {
		require.NoError(d.t, rows.Scan(targets...))
		line := []byte(label)
		for _, value := range values {
			line = append(line, ' ')
			if value.Valid {
				line = strconv.AppendQuote(line, value.String)
			} else {
				line = append(line, "NULL"...)
			}
		}
		lines = append(lines, string(line))
	}
	require.NoError(d.t, rows.Err())
	return lines
}

// exactCells returns expressions that together tell any two stored values of a column apart.
func exactCells(dataType, column string) []string {
	switch dataType {
	case "float": // as text it keeps only six digits; a DOUBLE column's own text is exact
		return []string{"CAST(" + column + "+0e0 AS BINARY)"}
	case "timestamp": // as local text it is ambiguous in the hour that repeats
		return []string{"CAST(UNIX_TIMESTAMP(" + column + ") AS BINARY)"}
	case "enum", "set": // the error value and an empty member read alike
		return []string{"CAST(" + column + " AS BINARY)", column + "+0"}
	}
	return []string{"CAST(" + column + " AS BINARY)"}
}
