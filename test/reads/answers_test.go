package reads

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/go-sql-driver/mysql"
)

// session is a pool or a transaction.
type session interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	PrepareContext(ctx context.Context, query string) (*sql.Stmt, error)
}

// ask returns all that an application sees of an answer, a row a line. An error of the server's is an answer too.
func ask(ctx context.Context, db session, q query, prepared bool) (string, error) {
	lines, err := run(ctx, db, q, prepared)
	if failure, ok := errors.AsType[*mysql.MySQLError](err); ok {
		return fmt.Sprintf("%s%d", serverError, failure.Number), nil
	}
	if err == nil && !q.ordered {
		slices.Sort(lines[1:])
	}
	return strings.Join(lines, "\n"), err
}

const serverError = "error "

func run(ctx context.Context, db session, q query, prepared bool) ([]string, error) {
	if !prepared {
		return describe(db.QueryContext(ctx, q.sql, q.args...))
	}
	stmt, err := db.PrepareContext(ctx, q.sql)
	if err != nil {
		return nil, err
	}
	defer stmt.Close()
	return describe(stmt.QueryContext(ctx, q.args...))
}

func describe(rows *sql.Rows, err error) ([]string, error) {
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	types, err := rows.ColumnTypes()
	if err != nil {
		return nil, err
	}
	lines := []string{each(types, ", ", heading)}
	values, into := make([]any, len(types)), make([]any, len(types))
	for i := range values {
		into[i] = &values[i]
	}
	for rows.Next() {
		if err := rows.Scan(into...); err != nil {
			return nil, err
		}
		lines = append(lines, each(values, ", ", func(value any) string {
			if bytes, ok := value.([]byte); ok {
				return fmt.Sprintf("%q", bytes)
			}
			return fmt.Sprintf("%T(%[1]v)", value)
		}))
	}
	return lines, rows.Err()
}

var (
	columnName = regexp.MustCompile(`^\w+$`)
	widths     = strings.NewReplacer("TINY", "", "SMALL", "", "MEDIUM", "", "BIG", "", "LONG", "",
		"VARCHAR", "TEXT", "CHAR", "TEXT", "VARBINARY", "BLOB", "BINARY", "BLOB")
)

// heading returns a column's name and type. It leaves out the width of an expression's type, since the
// plain driver's own depends on the server's plan: on whether the result passes through a temporary table.
func heading(c *sql.ColumnType) string {
	if columnName.MatchString(c.Name()) && !strings.HasPrefix(c.Name(), computedAlias) {
		return c.Name() + " " + c.DatabaseTypeName()
	}
	return c.Name() + " " + widths.Replace(c.DatabaseTypeName())
}
