package schema

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// imageByPosition makes the images of an ENUM or a SET numbers, as a text would store the first of its equal members.
func (c *Column) imageByPosition() { c.Kind, c.Charset, c.Collation = rowimage.Bits, "", "" }

// memberNumber returns the number of an ENUM's or a SET's value. It is not ok if the definition spells a member otherwise.
func (c *Column) memberNumber(v rowimage.Value) (stored rowimage.Value, ok bool) {
	if c.ByPosition() {
		return v, true
	}
	if string(v) == rowimage.InvalidEnum || c.DataType == "set" && len(v) == 0 {
		return []byte("0"), true
	}
	names := []string{string(v)}
	if c.DataType == "set" {
		names = strings.Split(names[0], ",")
	}
	members := slices.DeleteFunc(slices.Clone(c.members), func(member token) bool { return member.text == "," })
	var number uint64
	for _, name := range names {
		at := slices.IndexFunc(members, func(member token) bool { return member.isString() && member.value() == name })
		switch {
		case at < 0:
			return nil, false
		case c.DataType == "set":
			number |= 1 << at
		default:
			number = uint64(at) + 1
		}
	}
	return strconv.AppendUint(nil, number, 10), true
}

// LikelyMember returns the member of an ENUM that a text most likely stands for: by its letters in any case, or by its
// number. Any other text, and that of another type, is returned as it is.
func (c *Column) LikelyMember(text rowimage.Value) rowimage.Value {
	if c.DataType != "enum" || c.ByPosition() {
		return text
	}
	if _, exact := c.memberNumber(text); exact {
		return text
	}
	members := slices.DeleteFunc(slices.Clone(c.members), func(member token) bool { return !member.isString() })
	for _, member := range members {
		if strings.EqualFold(member.value(), strings.TrimRight(string(text), " ")) {
			return []byte(member.value())
		}
	}
	if n, err := strconv.Atoi(string(text)); err == nil && n >= 1 && n <= len(members) {
		return []byte(members[n-1].value())
	}
	return text
}

// repeatsMember reports whether a text could stand for two members. Without strict mode, a server accepts such a list.
func repeatsMember(members tokens, collation string) bool {
	seen := map[string]bool{}
	for _, member := range members {
		text := member.text
		if strings.HasSuffix(collation, "_ci") {
			text = strings.ToLower(text)
		}
		if seen[text] {
			return true
		}
		// A definition shows a question mark for each character that it cannot print.
		seen[text] = member.isString() && !strings.Contains(text, "?")
	}
	return false
}

// compareMembers finds the repeated members that only their collation can tell, such as e and é.
func (t *Table) compareMembers(ctx context.Context, conn *sqlconn.Conn) error {
	var queries []*sqlconn.Query
	for _, c := range t.Columns {
		if c.Kind != rowimage.Enum || !slices.ContainsFunc(c.members, func(member token) bool { return !IsASCII(member.text) }) {
			continue
		}
		var weights []string
		for _, member := range c.members {
			if member.isString() && !strings.Contains(member.text, "?") {
				text := "CONVERT(" + rowimage.String(member.value()) + " USING " + c.Charset + ") COLLATE " + rowimage.Quote(c.Collation)
				weights = append(weights, "HEX(WEIGHT_STRING("+text+"))")
			}
		}
		if len(weights) < 2 {
			continue
		}
		list := sqlconn.AsBinary("CONCAT_WS(','," + strings.Join(weights, ",") + ")")
		queries = append(queries, sqlconn.Select("SELECT "+list, func(row rowimage.Row) error {
			sorted := slices.Sorted(strings.SplitSeq(string(row[0]), ","))
			if len(slices.Compact(sorted)) < len(sorted) {
				c.imageByPosition()
			}
			return nil
		}))
	}
	return conn.Run(ctx, queries...)
}

// Members returns those of an ENUM or a SET in their order, or nil if the definition may have misspelt one.
func (c *Column) Members() (members []string) {
	for _, member := range c.members {
		if strings.Contains(member.text, "?") || !member.isString() && member.text != "," {
			return nil
		}
		if member.isString() {
			members = append(members, member.value())
		}
	}
	return members
}
