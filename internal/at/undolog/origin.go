package undolog

import (
	"encoding/binary"
	"hash/crc32"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// Version 2 of the record adds each change's origin and its columns' types. During an upgrade the first release must
// still roll such a record back, and its decoder accepts no new field. So the addition travels at the end of the
// layout, which that release only searches for the hashes of columns that it finds in the table.

const (
	originVersion = 2
	// originMark is the last word of a layout that carries an origin. It is the hash of an empty name, which no column has.
	originMark    = 0
	wordSize      = 4
	flagChecksOff = 1
	flagNeedsZone = 2
	// maxType bounds a stored type, which for an ENUM lists every member.
	maxType = 40
)

// firstByte returns the version that a record starts with. One that the first release would restore
// wrongly says 2, so that that release keeps it and leaves the rollback to another instance.
func firstByte(changes []rowimage.Change) byte {
	if slices.ContainsFunc(changes, func(c rowimage.Change) bool { return c.Origin != nil && c.Origin.NeedsZone }) {
		return originVersion
	}
	return formatVersion
}

// shortType returns a type as it is stored.
func shortType(declared string) string {
	if len(declared) <= maxType {
		return declared
	}
	name, _, _ := strings.Cut(declared, "(")
	return name + "(#" + strconv.FormatUint(uint64(crc32.ChecksumIEEE([]byte(declared))), 16) + ")"
}

// appendOrigin returns a layout with the change's origin, if it has one.
func appendOrigin(layout []uint32, c *rowimage.Change) []uint32 {
	o := c.Origin
	if o == nil {
		return layout
	}
	b := append(make([]byte, 0, 128), originVersion, flag(o.ChecksOff, flagChecksOff)|flag(o.NeedsZone, flagNeedsZone))
	b = appendText(appendText(b, o.SQLMode), o.TimeZone)
	b = binary.BigEndian.AppendUint32(b, o.Formulas)
	for _, column := range c.Columns {
		b = appendText(b, shortType(column.Type))
	}
	b = appendCount(b, len(o.Orphans))
	for _, r := range o.Orphans {
		b = appendText(appendText(b, r.Schema), r.Table)
		b = appendCount(appendCount(b, r.Rows), len(r.Columns))
		for i, column := range r.Columns {
			b = appendText(appendText(b, column.Name), string(r.Values[i]))
		}
	}
	b = appendCount(b, len(o.Traits))
	for _, traits := range o.Traits {
		b = binary.BigEndian.AppendUint32(b, traits)
	}
	b = append(b, make([]byte, -len(b)&(wordSize-1))...)
	words := append(make([]uint32, 0, len(layout)+len(b)/wordSize+2), layout...)
	for word := range slices.Chunk(b, wordSize) {
		words = append(words, binary.BigEndian.Uint32(word))
	}
	return append(words, uint32(len(b)/wordSize), originMark) //nolint:gosec // a length
}

// cutOrigin takes the origin out of a change's layout, and reports whether all is well.
// Bytes that follow what it knows are left for later versions.
func cutOrigin(c *rowimage.Change) bool {
	end := len(c.Layout) - 2
	if end < 0 || c.Layout[end+1] != originMark {
		return true
	}
	start := end - int(c.Layout[end])
	if start < 0 || start > end {
		return false
	}
	var r reader
	for _, word := range c.Layout[start:end] {
		r.rest = binary.BigEndian.AppendUint32(r.rest, word)
	}
	c.Layout = append([]uint32(nil), c.Layout[:start]...)
	r.require(r.bytes(1)[0] >= originVersion)
	flags := r.bytes(1)[0]
	o := &rowimage.Origin{ChecksOff: flags&flagChecksOff != 0, NeedsZone: flags&flagNeedsZone != 0, SQLMode: r.text(), TimeZone: r.text()}
	o.Formulas = binary.BigEndian.Uint32(r.bytes(wordSize))
	for i := range c.Columns {
		c.Columns[i].Type = r.text()
		r.require(len(c.Columns[i].Type) <= maxType)
	}
	for n := r.count(); n > 0 && !r.broken; n-- {
		o.Orphans = append(o.Orphans, r.reference())
	}
	if len(r.rest) > 0 { // An earlier record ends here, or has padding, which reads as a count of zero.
		for n := r.count(); n > 0 && !r.broken; n-- {
			o.Traits = append(o.Traits, binary.BigEndian.Uint32(r.bytes(wordSize)))
		}
	}
	c.Origin = o
	return !r.broken
}

func (r *reader) reference() rowimage.Reference {
	ref := rowimage.Reference{Schema: r.text(), Table: r.text()}
	rows, size := binary.Uvarint(r.rest)
	r.require(size > 0 && rows <= math.MaxInt32)
	r.bytes(max(size, 0))
	ref.Rows = int(rows) //nolint:gosec // checked above
	for n := r.count(); n > 0 && !r.broken; n-- {
		ref.Columns = append(ref.Columns, rowimage.Column{Name: r.text()})
		ref.Values = append(ref.Values, r.bytes(r.count()))
	}
	return ref
}
