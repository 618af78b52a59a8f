package sqlconn

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
)

// ReadAll buffers every result set of go-sql-driver/mysql's rows, and closes them.
func ReadAll(raw driver.Rows) (*Buffer, error) {
	rows, ok := raw.(Rows)
	if !ok {
		return nil, errors.Join(fmt.Errorf("seata: the rows %T lack an interface of go-sql-driver/mysql", raw), raw.Close())
	}
	var b Buffer
	var err error
	for err == nil {
		err = b.fill(rows)
		if err == nil {
			err = rows.NextResultSet()
		}
	}
	if closeErr := rows.Close(); errors.Is(err, io.EOF) {
		err = closeErr
	}
	return &b, err
}
