package sqlconn

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// deliver sends a batch in the one of two ways that suits it, and hands each result set to its query.
func deliver(batch []*Query, exec func() (driver.Result, error), query func() (driver.Rows, error)) error {
	if !slices.ContainsFunc(batch, (*Query).returnsRows) {
		result, err := exec()
		if batch[0].Result != nil {
			*batch[0].Result = result
		}
		return err
	}
	raw, err := query()
	if err != nil {
		return err
	}
	rows, ok := raw.(Rows)
	if !ok {
		return errors.Join(fmt.Errorf("seata: the rows %T lack an interface of go-sql-driver/mysql", raw), raw.Close())
	}
	err = readSets(rows, batch)
	if closeErr := rows.Close(); err == nil {
		return closeErr // the error of a statement after the last result set
	}
	return err
}

// readSets gives the result sets, in order, to those queries of a batch that return rows.
func readSets(rows Rows, batch []*Query) error {
	first := true
	for _, q := range batch {
		if !q.returnsRows() {
			continue
		}
		if !first {
			if err := rows.NextResultSet(); errors.Is(err, io.EOF) && q.Buffer != nil {
				return nil // SELECT INTO
			} else if err != nil {
				return err
			}
		}
		first = false
		var err error
		if q.Buffer != nil {
			err = q.Buffer.fill(rows)
		} else {
			err = readImages(rows, q.Row)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func readImages(rows driver.Rows, receive func(rowimage.Row) error) error {
	cells := make([]driver.Value, len(rows.Columns()))
	for {
		if err := rows.Next(cells); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		row, err := copyImage(cells)
		if err == nil {
			err = receive(row)
		}
		if err != nil {
			return err
		}
	}
}

// copyImage copies cells out of the connection's read buffer, into one allocation.
func copyImage(cells []driver.Value) (rowimage.Row, error) {
	size := 0
	for _, cell := range cells {
		v, ok := cell.([]byte)
		if !ok && cell != nil {
			return nil, fmt.Errorf("seata: an image arrived as %T, not as bytes", cell)
		}
		size += len(v)
	}
	row := make(rowimage.Row, len(cells))
	store := make([]byte, 0, size)
	for i, cell := range cells {
		if v, ok := cell.([]byte); ok {
			store = append(store, v...)
			row[i] = store[len(store)-len(v) : len(store) : len(store)]
		}
	}
	return row, nil
}
