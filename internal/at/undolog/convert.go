package undolog

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// After a change of type, the images must become what ALTER TABLE would have made of them. Mostly the server sees to
// that: a value is written in its old form and read back in it, and the rollback stops if the two differ. This file has
// the changes that lose nothing and yet alter a value's form, and those that reading back could not catch.

// sameForm reports whether a column's images look as they did.
func sameForm(recorded rowimage.Column, c *schema.Column) bool {
	return c.Kind == recorded.Kind && c.Charset == recorded.Charset
}

// SameType reports whether a column is as it was, as far as the record tells.
func SameType(recorded rowimage.Column, c *schema.Column) bool {
	return sameForm(recorded, c) && (recorded.Type == "" || shortType(recorded.Type) == shortType(c.Type))
}

// convert returns a change with its values in the forms of the table's present columns.
func convert(ctx context.Context, conn *sqlconn.Conn, recorded *rowimage.Change, t *schema.Table) (*rowimage.Change, error) {
	change := recorded
	for i, column := range recorded.Columns {
		c := t.Column(column.Name)
		if c == nil || column.Type != "" && SameType(column, c) {
			continue
		}
		if change == recorded {
			change = deepCopy(recorded)
		}
		if err := convertColumn(ctx, conn, change, i, c); err != nil {
			return nil, err
		}
	}
	return change, nil
}

func deepCopy(change *rowimage.Change) *rowimage.Change {
	clone := *change
	clone.Columns = slices.Clone(change.Columns)
	clone.Edits = make([]rowimage.Edit, len(change.Edits))
	for i, e := range change.Edits {
		clone.Edits[i] = rowimage.Edit{Before: slices.Clone(e.Before), After: slices.Clone(e.After)}
	}
	return &clone
}

// cellsOf returns the places of a column's values that are not NULL.
func cellsOf(change *rowimage.Change, i int) (cells []*rowimage.Value) {
	for _, e := range change.Edits {
		for _, image := range []rowimage.Row{e.Before, e.After} {
			if image != nil && image[i] != nil {
				cells = append(cells, &image[i])
			}
		}
	}
	return cells
}

func convertColumn(ctx context.Context, conn *sqlconn.Conn, change *rowimage.Change, i int, c *schema.Column) error {
	recorded, cells := change.Columns[i], cellsOf(change, i)
	switch {
	case len(cells) == 0:
	case (recorded.Kind == rowimage.Timestamp) != (c.Kind == rowimage.Timestamp):
		return convertZone(ctx, conn, change, i, c)
	case recorded.Kind == rowimage.Bits && (strings.HasPrefix(recorded.Type, "set") || strings.HasPrefix(recorded.Type, "enum")):
		// Its images are the members' positions.
		return inconvertible(change, recorded, c, "its members may have moved")
	case mixesMembersAndNumbers(recorded, c):
		return inconvertible(change, recorded, c, "ALTER TABLE may take a number for a member's name or for its position")
	case recorded.Kind > rowimage.Bits && c.DataType == "bit":
		return inconvertible(change, recorded, c, "ALTER TABLE reads a string as a number, where an INSERT takes its bytes")
	case recorded.Kind <= rowimage.Bits && recorded.Type != "" && (c.Kind == rowimage.Text || c.Kind == rowimage.Binary):
		if !printNumbers(recorded, cells) {
			return inconvertible(change, recorded, c, "ALTER TABLE prints such numbers in its own way")
		}
		change.Columns[i].Kind = rowimage.Text
		change.Columns[i].Charset = "latin1"
		return convertColumn(ctx, conn, change, i, c)
	case recorded.Kind == rowimage.Printed && c.Kind == rowimage.Binary:
		if !unprint(cells) {
			return inconvertible(change, recorded, c, "one is neither a UUID nor an address")
		}
		change.Columns[i].Kind = rowimage.Binary
		return convertColumn(ctx, conn, change, i, c)
	case c.DataType == "binary" && (recorded.Kind == rowimage.Binary || recorded.Kind == rowimage.Text):
		for _, v := range cells {
			*v = append(slices.Clip(*v), make([]byte, max(c.Length-len(*v), 0))...)
		}
	case recorded.Kind == rowimage.Temporal && c.DataType == "datetime":
		for _, v := range cells {
			*v = withTime(*v)
		}
	case recorded.Kind == rowimage.Temporal && c.DataType == "date":
		for _, v := range cells {
			*v = bytes.TrimSuffix(recorded.Canonical(*v), []byte(midnight))
		}
	}
	return nil
}

// mixesMembersAndNumbers reports whether a number has become an ENUM or a SET, or the reverse.
func mixesMembersAndNumbers(recorded rowimage.Column, c *schema.Column) bool {
	if c.Kind == rowimage.Enum || c.ByPosition() {
		return recorded.Kind <= rowimage.Bits && recorded.Kind != c.Kind
	}
	return recorded.Kind == rowimage.Enum && c.Kind <= rowimage.Bits
}

// printNumbers turns the images of numbers into the text that their column showed, and reports whether that is known.
func printNumbers(recorded rowimage.Column, cells []*rowimage.Value) bool {
	const floatDigits, yearDigits = 6, 4
	width := 0
	switch {
	case recorded.Type == "float":
		return !slices.ContainsFunc(cells, func(v *rowimage.Value) bool { return len(*v) > floatDigits || bytes.ContainsRune(*v, 'e') })
	case recorded.Kind == rowimage.Float:
		return recorded.Type == "double"
	case strings.HasPrefix(recorded.Type, "year"):
		width = yearDigits
	case recorded.Kind == rowimage.Bits:
		return false
	case strings.HasSuffix(recorded.Type, "zerofill"):
		_, arguments, _ := strings.Cut(recorded.Type, "(")
		if _, err := fmt.Sscanf(arguments, "%d", &width); err != nil {
			return false
		}
	}
	for _, v := range cells {
		digits := len(*v) - bytes.Count(*v, []byte("."))
		*v = append(bytes.Repeat([]byte("0"), max(width-digits, 0)), *v...)
	}
	return true
}

// unprint turns the images of UUIDs and addresses into their bytes, as ALTER TABLE does for a binary string.
func unprint(cells []*rowimage.Value) (ok bool) {
	for _, v := range cells {
		if address, err := netip.ParseAddr(string(*v)); err == nil {
			*v = address.AsSlice()
			continue
		}
		uuid, err := hex.DecodeString(strings.ReplaceAll(string(*v), "-", ""))
		if err != nil {
			return false
		}
		*v = uuid
	}
	return true
}

const (
	midnight = " 00:00:00"
	zeroTime = "0000-00-00" + midnight
)

func withTime(v rowimage.Value) rowimage.Value {
	if len(v) == len(time.DateOnly) && v[4] == '-' {
		return append(slices.Clip(v), midnight...)
	}
	return v
}

func inconvertible(change *rowimage.Change, recorded rowimage.Column, c *schema.Column, why string) error {
	return stuck("table %s: the column %s is now of type %s, and the recorded values cannot be converted, as %s",
		change.Name(), rowimage.Quote(recorded.Name), c.Type, why)
}

// convertZone converts between a TIMESTAMP and a date or a DATETIME, so that the writer sees the time that it saw before.
// ALTER TABLE used the zone of its own session. That is taken to be the writer's only if the server's default agrees,
// or if there is an after image, which will conflict with its row otherwise.
func convertZone(ctx context.Context, conn *sqlconn.Conn, change *rowimage.Change, i int, c *schema.Column) error {
	recorded := change.Columns[i]
	toInstant := c.Kind == rowimage.Timestamp
	switch {
	case change.Origin == nil:
		return inconvertible(change, recorded, c, "the record does not say in which time zone it was written")
	case toInstant && recorded.Kind != rowimage.Temporal, !toInstant && c.DataType != "datetime":
		return inconvertible(change, recorded, c, "that would not be exact")
	case toInstant && strings.HasPrefix(recorded.Type, "time"):
		return inconvertible(change, recorded, c, "ALTER TABLE gives a TIME the date on which it runs")
	}
	witnessed := !recorded.Stamped && slices.ContainsFunc(change.Edits, func(e rowimage.Edit) bool {
		return e.After != nil && e.After[i] != nil && (i < change.KeyLen || e.Before == nil || !rowimage.Same(e.Before[i], e.After[i]))
	})
	shift := func(text, zone string) string {
		if toInstant {
			return "CONVERT_TZ(" + rowimage.String(text) + "," + zone + ",'+00:00')"
		}
		return "CONVERT_TZ(" + rowimage.String(text) + ",'+00:00'," + zone + ")"
	}
	var queries []*sqlconn.Query
	for _, v := range cellsOf(change, i) {
		whole, fraction, _ := strings.Cut(string(withTime(*v)), ".")
		if fraction != "" {
			fraction = "." + fraction
		}
		switch {
		case whole == zeroTime:
			*v = []byte("0")
			continue
		case whole == "0":
			*v = []byte(zeroTime)
			continue
		case !toInstant:
			seconds, _ := strconv.ParseInt(whole, 10, 64) // The image of a TIMESTAMP is a number.
			whole = time.Unix(seconds, 0).UTC().Format(time.DateTime)
		}
		list := sqlconn.AsBinary(shift(whole, rowimage.String(change.Origin.TimeZone)), shift(whole, "@@global.time_zone"))
		queries = append(queries, sqlconn.Select("SELECT "+list, func(row rowimage.Row) error {
			text, _, _ := strings.Cut(string(row[0]), ".")
			at, err := time.Parse(time.DateTime, text)
			switch {
			case err != nil:
				return inconvertible(change, recorded, c, "one is not a time in the zone "+change.Origin.TimeZone)
			case !witnessed && !rowimage.Same(row[0], row[1]):
				return inconvertible(change, recorded, c, "the writer's time zone is not the server's, and ALTER TABLE may have used either")
			case toInstant:
				text = strconv.FormatInt(at.Unix(), 10)
			}
			*v = []byte(text + fraction)
			return nil
		}))
	}
	change.Columns[i].Kind = c.Kind
	return conn.Run(ctx, queries...)
}
