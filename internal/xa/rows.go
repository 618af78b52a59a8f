package xa

import (
	"database/sql/driver"
	"errors"
	"fmt"

	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// watchedRows passes the errors of rows through explain, because a locking read can
// lose a deadlock after its first row.
type watchedRows struct {
	sqlconn.Rows
	explain func(error) error
}

func watch(raw driver.Rows, explain func(error) error) (driver.Rows, error) {
	rows, ok := raw.(sqlconn.Rows)
	if !ok {
		return nil, errors.Join(fmt.Errorf("seata: the rows %T lack an interface of go-sql-driver/mysql", raw), raw.Close())
	}
	return watchedRows{rows, explain}, nil
}

func (r watchedRows) Next(dest []driver.Value) error { return r.explain(r.Rows.Next(dest)) }
func (r watchedRows) NextResultSet() error           { return r.explain(r.Rows.NextResultSet()) }
func (r watchedRows) Close() error                   { return r.explain(r.Rows.Close()) }
