package capture

import (
	"bytes"
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// InnoDB matches the two sides of a foreign key by their stored bytes. So it allows, for one, an ENUM to refer to a
// TINYINT, or to an ENUM with other members, where SQL would compare what they print as.

// compareAlike reports whether SQL finds every child that InnoDB would, for the given values of the parent's columns.
func compareAlike(parent, child []*schema.Column, values []rowimage.Row) bool {
	for i, p := range parent {
		c := child[i]
		if !definedAlike(p, c) {
			return false
		}
		paddingCounts := p.Kind == rowimage.Text && p.DataType != c.DataType && !padsSpaces(p.Collation)
		if paddingCounts && slices.ContainsFunc(values, func(row rowimage.Row) bool { return endsInSpace(p, row[i]) }) {
			return false
		}
	}
	return true
}

func definedAlike(a, b *schema.Column) bool {
	switch {
	case a.Kind != b.Kind || a.Collation != b.Collation:
		return false
	case a.Kind == rowimage.Text || a.Kind == rowimage.Binary: // Their lengths may differ.
		return true
	case a.Kind == rowimage.Integer: // So may their display widths.
		return a.DataType == b.DataType && a.Unsigned == b.Unsigned
	}
	return a.Type == b.Type
}

// padsSpaces reports whether a collation ignores spaces at the end.
func padsSpaces(collation string) bool {
	return !strings.Contains(collation, "_0900_") && !strings.Contains(collation, "nopad")
}

// endsInSpace reports whether a value does so as it is stored.
func endsInSpace(c *schema.Column, v rowimage.Value) bool {
	return bytes.HasSuffix(v, []byte(" ")) || c.DataType == "char" && len(v) < c.Length
}
