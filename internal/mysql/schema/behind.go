package schema

import (
	"context"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// Behind returns the databases with a table of some name that the views and routines of others may read, at any
// depth. It goes by the names in their definitions. If one is hidden from the account, that is all such databases.
func (c *Catalog) Behind(ctx context.Context, databases []string, table string) (behind []string, err error) {
	err = c.pool.Do(ctx, func(conn *sqlconn.Conn) error {
		var all, having []string
		err := conn.Run(ctx,
			collectText("SELECT "+sqlconn.AsBinary("schema_name")+" FROM information_schema.schemata", &all),
			collectText("SELECT "+sqlconn.AsBinary("table_schema")+" FROM information_schema.tables WHERE table_name="+rowimage.String(table), &having))
		reached := slices.Clone(databases)
		for i := 0; i < len(reached) && err == nil; i++ {
			var definitions []string
			name := rowimage.String(reached[i])
			err = conn.Run(ctx,
				collectText("SELECT "+sqlconn.AsBinary("view_definition")+" FROM information_schema.views WHERE table_schema="+name, &definitions),
				collectText("SELECT "+sqlconn.AsBinary("routine_definition")+" FROM information_schema.routines WHERE routine_schema="+name, &definitions))
			if slices.Contains(definitions, "") {
				behind = having
				return err
			}
			// A routine's body is as its author spelt it.
			text := strings.ToLower(strings.Join(definitions, " "))
			for _, database := range all {
				if namesDatabase(text, database) && !slices.Contains(reached, database) {
					reached = append(reached, database)
				}
			}
		}
		behind = slices.DeleteFunc(having, func(database string) bool { return !slices.Contains(reached, database) })
		return err
	})
	return behind, err
}

func namesDatabase(text, database string) bool {
	name := strings.ToLower(database)
	return strings.Contains(text, name) || strings.Contains(text, rowimage.Quote(name))
}

func collectText(sql string, into *[]string) *sqlconn.Query {
	return sqlconn.Select(sql, func(row rowimage.Row) error {
		*into = append(*into, string(row[0]))
		return nil
	})
}
