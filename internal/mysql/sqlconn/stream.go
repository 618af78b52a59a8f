package sqlconn

import (
	"cmp"
	"database/sql/driver"
	"errors"
	"fmt"
	"reflect"
)

// Stream is a result that is still arriving, and the work that must follow it on its connection.
type Stream struct {
	Rows
	shape Rows // that describes the columns
	then  []func() error
}

// NewStream takes what a query of go-sql-driver/mysql returns.
func NewStream(raw driver.Rows, err error) (*Stream, error) {
	if err != nil {
		return nil, err
	}
	rows, ok := raw.(Rows)
	if !ok {
		return nil, errors.Join(fmt.Errorf("seata: the rows %T lack an interface of go-sql-driver/mysql", raw), raw.Close())
	}
	return &Stream{Rows: rows, shape: rows}, nil
}

// Then has Close call fn, after those that were added before.
func (s *Stream) Then(fn func() error) { s.then = append(s.then, fn) }

// DescribeAs gives the columns the names and types of another result's. If they do not match, it closes the stream.
func (s *Stream) DescribeAs(shape Rows) error {
	if got, want := len(s.Rows.Columns()), len(shape.Columns()); got != want {
		return errors.Join(fmt.Errorf("seata: internal error: a rewritten read has %d columns in place of %d", got, want), s.Close())
	}
	s.shape = shape
	return nil
}

// typeOf returns the result that describes a column's type. MySQL's temporary tables change some types, and
// the form of their values too, so there the description has to be that of the query that ran.
func (s *Stream) typeOf(i int) Rows {
	switch s.shape.ColumnTypeDatabaseTypeName(i) {
	case "BIT", "YEAR", "FLOAT":
		return s.Rows
	}
	return s.shape
}

// Close implements driver.Rows.
func (s *Stream) Close() error {
	err := s.Rows.Close()
	for _, fn := range s.then {
		err = cmp.Or(err, fn())
	}
	s.then = nil
	return err
}

// Columns implements driver.Rows.
func (s *Stream) Columns() []string { return s.shape.Columns() }

// ColumnTypeDatabaseTypeName implements driver.RowsColumnTypeDatabaseTypeName.
func (s *Stream) ColumnTypeDatabaseTypeName(i int) string {
	return s.typeOf(i).ColumnTypeDatabaseTypeName(i)
}

// ColumnTypeScanType implements driver.RowsColumnTypeScanType.
func (s *Stream) ColumnTypeScanType(i int) reflect.Type { return s.typeOf(i).ColumnTypeScanType(i) }

// ColumnTypeNullable implements driver.RowsColumnTypeNullable.
func (s *Stream) ColumnTypeNullable(i int) (nullable, ok bool) { return s.shape.ColumnTypeNullable(i) }

// ColumnTypePrecisionScale implements driver.RowsColumnTypePrecisionScale.
func (s *Stream) ColumnTypePrecisionScale(i int) (precision, scale int64, ok bool) {
	return s.typeOf(i).ColumnTypePrecisionScale(i)
}

// Drain reads a stream's result set into b, and closes the stream.
func (b *Buffer) Drain(s *Stream) error { return cmp.Or(b.fill(s), s.Close()) }
