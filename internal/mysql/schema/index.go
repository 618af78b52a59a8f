package schema

import (
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
)

// Part is a column as an index compares it.
type Part struct {
	*Column
	Prefix int // if not zero, only so many characters count
}

// Weighed reports whether values that differ can be equal in this part.
func (p Part) Weighed() bool { return p.Kind == rowimage.Text || p.Prefix > 0 }

// Weigh returns SQL for a binary string that is the same for all values that the part finds equal.
func (p Part) Weigh(ref string) string {
	value := ref
	if p.Prefix > 0 {
		value = "LEFT(" + ref + "," + strconv.Itoa(p.Prefix) + ")"
	}
	if p.Kind == rowimage.Text {
		value = weight(ref, value)
	}
	return "CAST(" + value + " AS BINARY)"
}

// Index is an index of a table.
type Index struct {
	Name    string
	Unique  bool
	Parts   []Part
	Columns []*Column
	// Expressions holds the parts of a functional index that are not columns, and Signature names them in a lock.
	Expressions []*Expression
	Signature   string
	// Period says that the last two parts are a period WITHOUT OVERLAPS, so that unequal values can collide.
	Period  bool
	hidden  bool // from the optimizer, and then a hint is an error
	ordered bool // it is a B-tree of its values
}

func (x *Index) name() string {
	if x == nil {
		return ""
	}
	return x.Name
}

// rank orders indexes as information_schema does, with the primary key first.
func (x *Index) rank(s *server) string {
	if x.Name == "PRIMARY" {
		return ""
	}
	if s.dictionary { // The case decides where an underscore goes.
		return strings.ToLower(x.Name)
	}
	return strings.ToUpper(x.Name)
}

// Inputs returns the columns that the index's values come from.
func (x *Index) Inputs() []*Column {
	columns := slices.Clip(x.Columns)
	for _, e := range x.Expressions {
		columns = append(columns, e.Inputs...)
	}
	return columns
}

// Computable reports whether a query can work out a row's value in the index.
func (x *Index) Computable() bool {
	return !slices.ContainsFunc(x.Expressions, func(e *Expression) bool { return e.isMultiValued() || len(e.Inputs) == 0 })
}

// Exact reports whether only identical values collide in the index.
func (x *Index) Exact() bool { return !slices.ContainsFunc(x.Parts, Part.Weighed) }

// Hint returns an index hint, so that a locking read of a small table does not lock it whole.
func (x *Index) Hint() string {
	if x.hidden {
		return ""
	}
	return " FORCE INDEX (" + rowimage.Quote(x.Name) + ")"
}
