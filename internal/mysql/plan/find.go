package plan

import (
	"cmp"
	"strings"
)

// Find returns the indexes of the tables that a qualifier may mean. An empty one may mean any.
// Names that differ only in case count when nothing matches exactly, as some servers fold them.
func Find(tables []Table, qualifier Name) []int {
	var exact, folded []int
	for i, t := range tables {
		label := cmp.Or(t.Alias, t.Name.Name)
		switch {
		case qualifier.Schema != "" && t.Schema != "" && !strings.EqualFold(qualifier.Schema, t.Schema):
		case qualifier.Name == "" || qualifier.Name == label:
			exact = append(exact, i)
		case strings.EqualFold(qualifier.Name, label):
			folded = append(folded, i)
		}
	}
	if len(exact) > 0 {
		return exact
	}
	return folded
}
