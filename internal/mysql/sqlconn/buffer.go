package sqlconn

import (
	"bytes"
	"database/sql/driver"
	"errors"
	"io"
	"reflect"

	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// Rows is all that go-sql-driver/mysql's rows offer.
type Rows interface {
	driver.RowsNextResultSet
	ColumnTypeDatabaseTypeName(index int) string
	ColumnTypeNullable(index int) (nullable, ok bool)
	ColumnTypePrecisionScale(index int) (precision, scale int64, ok bool)
	ColumnTypeScanType(index int) reflect.Type
}

type columnType struct {
	name                string
	scan                reflect.Type
	precision, scale    int64
	nullable, hasDigits bool
}

type resultSet struct {
	names []string
	types []columnType
	rows  [][]driver.Value
}

// Buffer holds result sets in memory, so that the connection can go on before the application reads them.
// It implements driver.Rows, with go-sql-driver/mysql's column types.
type Buffer struct {
	current resultSet
	later   []resultSet
}

func (b *Buffer) fill(rows Rows) error {
	set := resultSet{names: rows.Columns()}
	if len(set.names) == 0 {
		return nil
	}
	for i := range set.names {
		t := columnType{name: rows.ColumnTypeDatabaseTypeName(i), scan: rows.ColumnTypeScanType(i)}
		t.nullable, _ = rows.ColumnTypeNullable(i)
		t.precision, t.scale, t.hasDigits = rows.ColumnTypePrecisionScale(i)
		set.types = append(set.types, t)
	}
	for size := 0; size <= rowimage.MaxBytes && len(set.rows) <= rowimage.MaxRows; {
		row := make([]driver.Value, len(set.names))
		if err := rows.Next(row); errors.Is(err, io.EOF) {
			b.add(set)
			return nil
		} else if err != nil {
			return err
		}
		for i, cell := range row {
			if v, ok := cell.([]byte); ok {
				row[i] = bytes.Clone(v)
				size += len(v)
			}
		}
		set.rows = append(set.rows, row)
	}
	return refusal.New("the result exceeds %d rows or %d MiB; read fewer rows at a time", rowimage.MaxRows, rowimage.MaxBytes>>20)
}

func (b *Buffer) add(set resultSet) {
	if b.current.names == nil {
		b.current = set
	} else if set.names != nil {
		b.later = append(b.later, set)
	}
}

// Append adds the result set of another buffer, if it has one.
func (b *Buffer) Append(other *Buffer) { b.add(other.current) }

// Len returns the number of unread rows in the current result set.
func (b *Buffer) Len() int { return len(b.current.rows) }

// CutImages removes the last n columns, which the driver added to the statement, and returns them.
func (b *Buffer) CutImages(n int) ([]rowimage.Row, error) {
	set := &b.current
	keep := len(set.names) - n
	set.names = set.names[:keep]
	set.types = set.types[:keep]
	images := make([]rowimage.Row, len(set.rows))
	for i, row := range set.rows {
		var err error
		images[i], err = copyImage(row[keep:])
		if err != nil {
			return nil, err
		}
	}
	return images, nil
}

// Columns implements driver.Rows.
func (b *Buffer) Columns() []string { return append([]string{}, b.current.names...) }

// Close implements driver.Rows.
func (b *Buffer) Close() error { return nil }

// Next implements driver.Rows.
func (b *Buffer) Next(dest []driver.Value) error {
	if b.Len() == 0 {
		return io.EOF
	}
	copy(dest, b.current.rows[0])
	b.current.rows = b.current.rows[1:]
	return nil
}

// HasNextResultSet implements driver.RowsNextResultSet.
func (b *Buffer) HasNextResultSet() bool { return len(b.later) > 0 }

// NextResultSet implements driver.RowsNextResultSet.
func (b *Buffer) NextResultSet() error {
	if len(b.later) == 0 {
		return io.EOF
	}
	b.current, b.later = b.later[0], b.later[1:]
	return nil
}

// ColumnTypeDatabaseTypeName implements driver.RowsColumnTypeDatabaseTypeName.
func (b *Buffer) ColumnTypeDatabaseTypeName(i int) string { return b.current.types[i].name }

// ColumnTypeScanType implements driver.RowsColumnTypeScanType.
func (b *Buffer) ColumnTypeScanType(i int) reflect.Type { return b.current.types[i].scan }

// ColumnTypeNullable implements driver.RowsColumnTypeNullable.
func (b *Buffer) ColumnTypeNullable(i int) (nullable, ok bool) {
	return b.current.types[i].nullable, true
}

// ColumnTypePrecisionScale implements driver.RowsColumnTypePrecisionScale.
func (b *Buffer) ColumnTypePrecisionScale(i int) (precision, scale int64, ok bool) {
	t := b.current.types[i]
	return t.precision, t.scale, t.hasDigits
}
