package reads

import (
	"slices"
	"strings"
)

// writer draws the rows and the writes of one sequence.
type writer struct {
	dice
	tables []*table
	keys   map[*table][][]string // that some row has, or once had
}

// load returns statements that replace all rows. A row that collides with another is left out.
func (w *writer) load() (statements []string) {
	for _, t := range slices.Backward(w.tables) {
		statements = append(statements, "DELETE FROM "+t.name)
	}
	for _, t := range w.tables {
		statements = append(statements, "INSERT IGNORE "+w.rows(t, 3+w.IntN(6)))
	}
	return statements
}

func (w *writer) rows(t *table, count int) string {
	rows := make([]string, count)
	for i := range rows {
		cells := w.newKey(t)
		if t.parent != nil {
			cells = append(cells, w.reference(t)...)
		}
		for _, c := range t.stored()[len(cells):] {
			cells = append(cells, c.drawValue(w.dice))
		}
		rows[i] = "(" + strings.Join(cells, ",") + ")"
	}
	return "INTO " + t.name + " (" + names(t.stored()) + ") VALUES " + strings.Join(rows, ",")
}

// newKey prefers a key that no row has had.
func (w *writer) newKey(t *table) (key []string) {
	for range 3 {
		key = nil
		for _, c := range t.key {
			key = append(key, c.drawValue(w.dice))
		}
		if !slices.ContainsFunc(w.keys[t], func(old []string) bool { return slices.Equal(old, key) }) {
			break
		}
	}
	w.keys[t] = append(w.keys[t], key)
	return slices.Clone(key)
}

func (w *writer) reference(t *table) []string {
	if w.oneIn(6) {
		return slices.Repeat([]string{"NULL"}, len(t.reference))
	}
	return pick(w.dice, w.keys[t.parent]...)
}

func equate(columns []column, values []string, separator string) string {
	parts := make([]string, len(columns))
	for i, c := range columns {
		parts[i] = c.name + "=" + values[i]
	}
	return strings.Join(parts, separator)
}

// write draws a statement. One that is byKey changes one row and what that cascades to, or nothing.
func (w *writer) write(byKey bool) string {
	t := pick(w.dice, w.tables...)
	where := " WHERE " + equate(t.key, pick(w.dice, w.keys[t]...), " AND ")
	rekey := w.oneIn(6)
	if !byKey && !rekey && w.oneIn(3) {
		where = pick(w.dice, "", " WHERE n>2", " WHERE n<3", " WHERE n IN (1,4,7)")
	}
	switch kind := w.IntN(10); {
	case rekey:
		return "UPDATE " + t.name + " SET " + equate(t.key, w.newKey(t), ",") + where
	case kind < 2:
		return "DELETE FROM " + t.name + where
	case kind < 4:
		return "INSERT " + w.rows(t, 1)
	case kind == 4 && !byKey:
		return pick(w.dice, "REPLACE "+w.rows(t, 2), "INSERT "+w.rows(t, 2)+" ON DUPLICATE KEY UPDATE n=n+1")
	case kind == 5 && t.parent != nil:
		return "UPDATE " + t.name + " SET " + equate(t.reference, w.reference(t), ",") + where
	}
	var assignments []string
	for _, c := range t.stored()[len(t.key)+len(t.reference):] {
		if w.oneIn(2) {
			assignments = append(assignments, c.name+"="+c.drawValue(w.dice))
		}
	}
	if assignments == nil {
		assignments = []string{"n=n+1"}
	}
	return "UPDATE " + t.name + " SET " + strings.Join(assignments, ",") + where
}
