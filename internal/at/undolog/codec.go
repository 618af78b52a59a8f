package undolog

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// formatVersion is the first byte of a binary record. Version 2 mostly keeps it: see origin.go, and docs/formats.md.
const formatVersion = 1

// Flags of a change, a column and an edit.
const (
	flagUnchecked = 1
	flagTriggers  = 2
	flagStamped   = 1
	flagBefore    = 1
	flagAfter     = 2
)

// maxCost bounds a record's values and columns, which take far more room in memory than their few bytes.
// It leaves room for the columns of the statement that reached the limit.
const maxCost = rowimage.MaxBytes + 16<<20

// maxColumns is the servers' limit for a table.
const maxColumns = 4096

var errCorrupt = errors.New("the undo record is corrupt")

func flag(set bool, bit byte) byte {
	if set {
		return bit
	}
	return 0
}

func appendCount(b []byte, n int) []byte { return binary.AppendUvarint(b, uint64(n)) } //nolint:gosec // a length

func appendText(b []byte, s string) []byte { return append(appendCount(b, len(s)), s...) }

func marshal(changes []rowimage.Change) []byte {
	b := appendCount(append(make([]byte, 0, 128), firstByte(changes)), len(changes))
	for _, c := range changes {
		b = append(appendText(appendText(b, c.Schema), c.Table), flag(c.Unchecked, flagUnchecked)|flag(c.Triggers, flagTriggers))
		layout := appendOrigin(c.Layout, &c)
		b = appendCount(b, len(layout))
		for _, hash := range layout {
			b = binary.BigEndian.AppendUint32(b, hash)
		}
		b = appendCount(appendCount(b, c.KeyLen), len(c.Columns))
		for _, column := range c.Columns {
			b = append(appendText(appendText(b, column.Name), column.Charset), byte(column.Kind), flag(column.Stamped, flagStamped))
		}
		b = appendCount(b, len(c.Edits))
		for _, e := range c.Edits {
			b = append(b, flag(e.Before != nil, flagBefore)|flag(e.After != nil, flagAfter))
			for _, v := range e.Before {
				b = rowimage.AppendValue(b, v)
			}
			for _, v := range e.After {
				b = rowimage.AppendValue(b, v)
			}
		}
	}
	return binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b))
}

// reader yields zeros after the first fault.
type reader struct {
	rest        []byte
	cost, edits int
	broken      bool
}

func (r *reader) require(ok bool) {
	if !ok {
		r.rest, r.broken = nil, true
	}
}

func (r *reader) bytes(n int) []byte {
	r.require(n <= len(r.rest))
	if r.broken {
		return make([]byte, crc32.Size)
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// count reads the number of some items, each of which takes a byte at least.
func (r *reader) count() int {
	n, size := binary.Uvarint(r.rest)
	r.require(size > 0 && n <= uint64(len(r.rest)))
	if r.broken {
		return 0
	}
	r.rest = r.rest[size:]
	return int(n) //nolint:gosec // at most a length
}

func (r *reader) text() string { return string(r.bytes(r.count())) }

func (r *reader) flags(known byte) byte {
	b := r.bytes(1)[0]
	r.require(b&^known == 0)
	return b
}

func (r *reader) row(present bool, c *rowimage.Change) rowimage.Row {
	if !present {
		return nil
	}
	r.cost += len(c.Columns) * rowimage.ValueCost
	r.require(r.cost <= maxCost && len(c.Columns) <= len(r.rest))
	if r.broken {
		return nil
	}
	row := make(rowimage.Row, len(c.Columns))
	for i := range row {
		if n := r.count(); n > 0 {
			row[i] = r.bytes(n - 1)
		}
		r.require(i >= c.KeyLen || row[i] != nil)
	}
	return row
}

func unmarshal(b []byte) ([]rowimage.Change, error) {
	end := len(b) - crc32.Size
	if end < 1 {
		return nil, errCorrupt
	}
	if b[0] != formatVersion && b[0] != originVersion {
		return nil, fmt.Errorf("%w: version %d of the binary record, which a newer release wrote", ErrUnknownFormat, b[0])
	}
	r := reader{rest: b[1:end]}
	r.require(binary.BigEndian.Uint32(b[end:]) == crc32.ChecksumIEEE(b[:end]))
	var changes []rowimage.Change
	for n := r.count(); n > 0 && !r.broken; n-- {
		changes = append(changes, r.change())
		r.require(len(changes) <= rowimage.MaxRows)
	}
	if r.broken || len(r.rest) > 0 {
		return nil, errCorrupt
	}
	return changes, nil
}

func (r *reader) change() rowimage.Change {
	c := rowimage.Change{Schema: r.text(), Table: r.text()}
	flags := r.flags(flagUnchecked | flagTriggers)
	c.Unchecked, c.Triggers = flags&flagUnchecked != 0, flags&flagTriggers != 0
	for n := r.count(); n > 0 && !r.broken; n-- {
		c.Layout = append(c.Layout, binary.BigEndian.Uint32(r.bytes(crc32.Size)))
	}
	c.KeyLen = r.count()
	for n := r.count(); n > 0 && !r.broken; n-- {
		column := rowimage.Column{Name: r.text(), Charset: r.text(), Kind: rowimage.Kind(r.bytes(1)[0]), Stamped: r.flags(flagStamped) != 0}
		r.require(column.Kind >= rowimage.Integer && column.Kind <= rowimage.Printed)
		r.require(column.Kind != rowimage.Text && column.Kind != rowimage.Enum || rowimage.ValidCharset(column.Charset))
		r.cost += rowimage.ColumnCost
		r.require(r.cost <= maxCost && len(c.Columns) < maxColumns)
		c.Columns = append(c.Columns, column)
	}
	r.require(c.KeyLen > 0 && c.KeyLen <= len(c.Columns))
	r.require(cutOrigin(&c))
	for n := r.count(); n > 0 && !r.broken; n-- {
		images := r.flags(flagBefore | flagAfter)
		r.edits++
		r.require(images != 0 && r.edits <= rowimage.MaxRows)
		c.Edits = append(c.Edits, rowimage.Edit{Before: r.row(images&flagBefore != 0, &c), After: r.row(images&flagAfter != 0, &c)})
	}
	return c
}
