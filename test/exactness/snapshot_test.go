package exactness

import (
	"context"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/internal/testkit/mysqltest"
)

// everyRow returns one query that tells any two states of a database and its siblings apart, or of the
// named tables only. Unlike mysqltest's Snapshot it takes one round trip, and can look inside a transaction.
func everyRow(d *mysqltest.Database, only ...string) string {
	selects := []string{"SELECT NULL FROM DUAL WHERE 0"}
	for _, schema := range d.Column("SHOW DATABASES LIKE '$DB%'") {
		tables := only
		if tables == nil {
			tables = d.Column("SELECT table_name FROM information_schema.tables WHERE table_schema=? AND table_type NOT IN ('VIEW','SEQUENCE')", schema)
		}
		for _, table := range tables {
			cells := []string{fmt.Sprintf("'%x'", strings.TrimPrefix(strings.TrimPrefix(schema, d.Name)+"."+table, "."))}
			for _, column := range d.Column(`SELECT CONCAT(data_type,' ',column_name) FROM information_schema.columns
				WHERE table_schema=? AND table_name=? ORDER BY ordinal_position`, schema, table) {
				dataType, name, _ := strings.Cut(column, " ")
				cells = append(cells, "IFNULL(HEX(CAST("+exactCell(dataType, quote(name))+" AS BINARY)),'NULL')")
				if dataType == "json" && d.Version().AtLeast("8.0.23") { // MariaDB's JSON is text.
					cells = append(cells, typesInJSON(quote(table)+"."+quote(name)))
				}
			}
			selects = append(selects, "SELECT CONCAT_WS(' ',"+strings.Join(cells, ",")+") FROM "+quote(schema)+"."+quote(table))
		}
	}
	return strings.Join(selects, " UNION ALL ") + " LIMIT 1000000"
}

// exactCell returns an expression whose text tells a column's values apart in any session.
func exactCell(dataType, column string) string {
	switch dataType {
	case "float":
		return column + "*1e0"
	case "timestamp":
		return "UNIX_TIMESTAMP(" + column + ")"
	case "char":
		return "RTRIM(" + column + ")"
	case "enum", "set":
		return column + "+0"
	case "longblob", "longtext":
		return "IF(LENGTH(" + column + ")>9999,CAST(SHA2(" + column + ",256) AS BINARY),CAST(" + column + " AS BINARY))"
	}
	return column
}

// typesInJSON returns a checksum of the types of a document's values, which its text does not show.
func typesInJSON(column string) string {
	sum := func(path string) string {
		return "(SELECT IFNULL(SUM(CRC32(CONCAT(n,JSON_TYPE(v)))),0) FROM JSON_TABLE(" + column + ",_utf8mb4'" + path +
			"' COLUMNS (n FOR ORDINALITY, v JSON PATH _utf8mb4'$')) _values)"
	}
	return "HEX(CAST(CONCAT_WS(',',JSON_TYPE(" + column + ")," + sum("$**.*") + "," + sum("$**[*]") + ") AS BINARY))"
}

func quote(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

// rows returns one sorted line for each row that everyRow reads.
func (s *side) rows(t require.TestingT, on runner) (lines []string) {
	rows, err := on.QueryContext(context.Background(), s.every)
	require.NoError(t, err)
	defer rows.Close()
	for rows.Next() {
		var line string
		require.NoError(t, rows.Scan(&line))
		cells := strings.Split(line, " ")
		for i, cell := range cells {
			if value, err := hex.DecodeString(cell); err == nil { // or else it is NULL
				cells[i] = strconv.Quote(string(value))
			}
		}
		lines = append(lines, strings.Join(cells, " "))
	}
	require.NoError(t, rows.Err())
	slices.Sort(lines)
	return lines
}

// minus returns the lines of a that b lacks.
func minus(a, b []string) []string {
	return slices.DeleteFunc(slices.Clone(a), func(line string) bool { return slices.Contains(b, line) })
}
