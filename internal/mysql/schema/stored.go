package schema

import (
	"encoding/binary"
	"math/big"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// AsStored returns the image that a value has in a column of the plain type that InnoDB stores it as, which is how a
// foreign key compares it. That is an integer for an ENUM, a SET, a YEAR and a DATE, and a binary string for a BIT, a
// DECIMAL, an address and the other times. Any other value is returned as it is. It is not ok for a UUID, whose order
// of bytes depends on the release that made the table, nor for a member that the definition spells otherwise.
func (c *Column) AsStored(v rowimage.Value) (stored rowimage.Value, ok bool) {
	switch c.DataType {
	case "enum", "set":
		return c.memberNumber(v)
	case "bit":
		n, err := strconv.ParseUint(string(v), 10, 64)
		return bigEndian(n, (c.Precision+7)/8), err == nil
	case "year":
		const firstYear = 1900
		year, err := strconv.Atoi(string(v))
		return strconv.AppendInt(nil, int64(max(year-firstYear, 0)), 10), err == nil
	case "decimal":
		return c.storedDecimal(string(v))
	case "date", "time", "datetime", "timestamp":
		return c.storedTime(string(v))
	case "inet4", "inet6":
		address, err := netip.ParseAddr(string(v))
		return address.AsSlice(), err == nil
	}
	return v, c.Kind != rowimage.Printed
}

// bigEndian returns the last bytes of a number.
func bigEndian(n uint64, size int) []byte { return binary.BigEndian.AppendUint64(nil, n)[8-size:] }

// storedDecimal packs nine digits into four bytes, outwards from the point. The first bit is the sign.
func (c *Column) storedDecimal(text string) (stored []byte, ok bool) {
	const group = 9
	text, negative := strings.CutPrefix(text, "-")
	whole, fraction, _ := strings.Cut(text, ".")
	whole = strings.TrimLeft(whole, "0")
	width := c.Precision - c.Scale
	if len(whole) > width || len(fraction) > c.Scale || c.Precision == 0 {
		return nil, false
	}
	whole = strings.Repeat("0", width-len(whole)) + whole
	fraction += strings.Repeat("0", c.Scale-len(fraction))
	groups := slices.Collect(slices.Chunk([]byte(whole[width%group:]+fraction), group))
	for _, digits := range slices.Insert(groups, 0, []byte(whole[:width%group])) {
		n, err := strconv.ParseUint("0"+string(digits), 10, 32)
		if err != nil {
			return nil, false
		}
		stored = append(stored, bigEndian(n, min((len(digits)+1)/2, 4))...)
	}
	if negative {
		for i := range stored {
			stored[i] = ^stored[i]
		}
	}
	stored[0] ^= 0x80
	return stored, true
}

// storedTime packs the fields of a time into bits, and appends a byte for every two digits of its fraction.
func (c *Column) storedTime(text string) (stored []byte, ok bool) {
	text, negative := strings.CutPrefix(text, "-")
	whole, fraction, _ := strings.Cut(text, ".")
	fractionSize := (c.Scale + 1) / 2
	fraction = (fraction + "000000")[:2*fractionSize]
	var fields []int64
	for _, field := range append(strings.FieldsFunc(whole, func(r rune) bool { return strings.ContainsRune("-: ", r) }), "0"+fraction) {
		n, err := strconv.ParseInt(field, 10, 64)
		if err != nil {
			return nil, false
		}
		fields = append(fields, n)
	}
	clock := func(f []int64) int64 { return f[0]<<12 | f[1]<<6 | f[2] }
	var packed, offset int64
	var size int
	switch {
	case c.DataType == "date" && len(fields) == 4:
		return strconv.AppendInt(nil, fields[0]<<9|fields[1]<<5|fields[2], 10), true
	case c.DataType == "timestamp" && len(fields) == 2:
		packed, size = fields[0], 4
	case c.DataType == "time" && len(fields) == 4:
		packed, offset, size = clock(fields), 1<<23, 3
	case c.DataType == "datetime" && len(fields) == 7:
		packed, offset, size = (fields[0]*13+fields[1])<<22|fields[2]<<17|clock(fields[3:]), 1<<39, 5
	default:
		return nil, false
	}
	shifted := func(n int64) *big.Int { return new(big.Int).Lsh(big.NewInt(n), uint(8*fractionSize)) } //nolint:gosec // at most 24
	number := shifted(packed)
	number.Add(number, big.NewInt(fields[len(fields)-1]))
	if negative {
		number.Neg(number)
	}
	number.Add(number, shifted(offset))
	if number.BitLen() > 8*(size+fractionSize) {
		return nil, false
	}
	return number.FillBytes(make([]byte, size+fractionSize)), true
}
