package lockkey

import (
	"cmp"
	"slices"
	"unicode/utf16"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// InJavaOrder returns the parts of a key as the Java client orders them in a lock: as a HashMap lists their columns' names.
func InJavaOrder(t *schema.Table, key rowimage.Row) rowimage.Row {
	if len(key) == 1 {
		return key
	}
	buckets := uint32(16)
	if len(key) > 12 {
		buckets = 32
	}
	type part struct {
		bucket uint32
		value  rowimage.Value
	}
	parts := make([]part, len(key))
	for i, c := range t.Identity.Columns {
		var hash uint32
		for _, unit := range utf16.Encode([]rune(c.Name)) {
			hash = 31*hash + uint32(unit)
		}
		parts[i] = part{(hash ^ hash>>16) % buckets, key[i]}
	}
	slices.SortStableFunc(parts, func(a, b part) int { return cmp.Compare(a.bucket, b.bucket) })
	ordered := make(rowimage.Row, len(key))
	for i, p := range parts {
		ordered[i] = p.value
	}
	return ordered
}
