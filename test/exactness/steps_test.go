package exactness

import (
	"fmt"
	"slices"
	"strings"
)

const maxSteps = 4

// author draws the statements of one sequence. It writes each from left to right, so that the arguments are in order.
type author struct {
	dice
	*world
	floor int // of the ids that the servers generate
	seq   sequence

	// Of the current statement.
	markers []marker
	exotic  bool // it stores values that the server must convert
	bindAll bool // it has arguments wherever it can, and will run again with others
}

// drawSteps fills a sequence with at most that many statements.
func (w *world) drawSteps(d dice, seq sequence, most, floor int) sequence {
	a := &author{dice: d, world: w, floor: floor, seq: seq}
	for count := 1 + d.IntN(most); len(a.seq.steps) < count; {
		a.markers = nil
		a.exotic = d.oneIn(2)
		a.bindAll = d.oneIn(8)
		write := pick(d, a.insert, a.insert, a.insert, a.update, a.update, a.delete, a.join, a.other)
		text := write(pick(d, w.tables...))
		var args []any
		for _, m := range a.markers {
			args = append(args, m.arg)
		}
		a.seq.steps = append(a.seq.steps, step{text, args})
		for again := 0; a.bindAll && len(args) > 0 && again < 2 && len(a.seq.steps) < most; again++ {
			a.seq.steps = append(a.seq.steps, step{text, a.otherArguments()})
		}
	}
	return a.seq
}

// leaveToServer notes that the server may choose the outcome, so that only the rollback can be checked.
func (a *author) leaveToServer(mayChoose bool) { a.seq.volatile = a.seq.volatile || mayChoose }

func (a *author) several(most int, separator string, draw func() string) string {
	parts := make([]string, 1+a.IntN(most))
	for i := range parts {
		parts[i] = draw()
	}
	return strings.Join(parts, separator)
}

func (a *author) predicate(t *table, qualifier string) string {
	equals := func(c column) string { return qualifier + c.name + "=" + a.held(c) }
	key := t.columns[:t.keyLen]
	switch a.IntN(12) {
	case 0, 1, 2:
		return each(key, " AND ", equals)
	case 3:
		return "(" + t.key(qualifier) + ") IN (" + a.several(3, ",", func() string { return "(" + each(key, ",", a.held) + ")" }) + ")"
	case 4:
		return each(key, " AND ", equals) + " AND " + qualifier + "n<" + a.constant("4")
	case 5:
		return equals(pick(a.dice, slices.DeleteFunc(slices.Clone(t.columns), func(c column) bool { return !c.constrains })...))
	case 6:
		return qualifier + "n BETWEEN " + a.constant("1") + " AND " + a.constant("3") + " OR " + equals(key[0])
	case 7:
		return qualifier + "n IN (SELECT s.n FROM " + a.otherThan(t).name + " s WHERE s.n>" + a.constant("1") + ")"
	case 8:
		if a.oneIn(4) {
			a.leaveToServer(true)
			return "RAND()<0.6"
		}
		if a.oneIn(2) {
			// An index and a scan compare unlike types differently, and the server chooses between them.
			a.leaveToServer(true)
			return each(key, " AND ", func(c column) string { return qualifier + c.name + "=" + a.foreign(marker{}) })
		}
	}
	return qualifier + "n" + pick(a.dice, ">=", "<", "<>") + a.constant(pick(a.dice, "0", "2", "5"))
}

// assignments also reports whether the order of the rows can matter.
func (a *author) assignments(t *table, qualifier string, upsert bool) (text string, ordered bool) {
	var previous column
	text = a.several(2, ",", func() string {
		c := pick(a.dice, t.columns...)
		if a.mayCrash(t, previous.name, c.name) || a.mayCrash(t, c.name, previous.name) {
			c = previous
		}
		if upsert && c.name == previous.name && a.mayCrashTwice(c) {
			c = t.columns[0]
		}
		previous = c
		name := qualifier + c.name
		ordered = ordered || c.constrains
		switch n := a.IntN(6); {
		case n <= 2 && upsert:
			return name + "=VALUES(" + name + ")"
		case n == 3 && c.auto && upsert:
			return name + "=LAST_INSERT_ID(" + name + ")"
		case n <= 3 && a.mayNeverEnd(t, c.name, qualifier != "" && !upsert):
		case n <= 3 && (c.sql == "INT" || c.auto):
			return name + "=" + name + pick(a.dice, "+", "-") + a.constant(pick(a.dice, "1", "7", "0"))
		}
		return name + "=" + a.value(c)
	})
	return text, ordered
}

// mayCrash reports whether assigning two columns at once can crash MySQL 8.4.2, whichever client sends that.
// If a row's indexed virtual value changes with its key, the server may take that value for the key that it cascades.
func (a *author) mayCrash(t *table, key, input string) bool {
	isKey := slices.ContainsFunc(t.columns[:t.keyLen], func(c column) bool { return c.name == key })
	isInput := (input == "e" || input == "n") && strings.Contains(t.virtualIndex, input)
	return !a.version.MariaDB && t.related && isKey && isInput
}

// mayCrashTwice reports whether an upsert that assigns a column twice can crash MariaDB 10.11.19, whichever client sends it.
func (a *author) mayCrashTwice(c column) bool {
	isLarge := slices.Contains([]string{"TEXT", "BLOB", "JSON", "GEOMETRY"}, c.sql)
	return isLarge && strings.Contains(a.mode, "SIMULTANEOUS_ASSIGNMENT")
}

// mayNeverEnd reports whether adding to a column can keep MySQL 8.4.2 in a loop, whichever client sends that.
// A join that scans an index on a virtual value moves the row along that index, and meets it again and again.
func (a *author) mayNeverEnd(t *table, column string, joined bool) bool {
	return !a.version.MariaDB && joined && column == "e" && strings.Contains(t.virtualIndex, column)
}

func (a *author) returning(t *table) string {
	if a.version.MariaDB && a.oneIn(6) {
		return " RETURNING n," + t.key("")
	}
	return ""
}

func (a *author) insert(t *table) string {
	verb := pick(a.dice, "INSERT", "INSERT", "INSERT", "INSERT", "INSERT IGNORE", "REPLACE")
	listed := slices.DeleteFunc(slices.Clone(t.columns), func(c column) bool { return c.defaulted && c.name != "n" && a.oneIn(3) })
	text := verb + " INTO " + t.name
	list := "(" + names("", listed) + ")"
	switch a.IntN(6) {
	case 0:
		text += " SET " + each(listed, ",", func(c column) string { return c.name + "=" + a.value(c) })
	case 1:
		source := pick(a.dice, a.tables...)
		text += list + " SELECT " + each(listed, ",", func(c column) string { return a.selected(c, source) })
		text += " FROM " + source.name + " x WHERE " + a.predicate(source, "x.") + " ORDER BY " + source.key("x.")
	default:
		if len(listed) == len(t.columns) && !t.hidden {
			list = ""
		}
		text += list + " VALUES " + a.several(pick(a.dice, 1, 4), ",", func() string { return "(" + each(listed, ",", a.value) + ")" })
	}
	if verb != "REPLACE" && a.oneIn(2) {
		assignments, _ := a.assignments(t, t.name+".", true)
		text += " ON DUPLICATE KEY UPDATE " + assignments
	}
	return text + a.returning(t)
}

// selected returns what an INSERT ... SELECT from source, as x, stores in a column.
func (a *author) selected(c column, source *table) string {
	if a.exotic && !c.auto && a.oneIn(4) {
		return "x." + pick(a.dice, source.columns...).name
	}
	alike := slices.DeleteFunc(slices.Clone(source.columns), func(s column) bool { return s.sql != c.sql || c.auto && !s.auto })
	switch {
	case len(alike) == 0 || a.oneIn(4):
		if a.exotic && len(c.odd) > 0 && a.oneIn(3) {
			return a.constant(pick(a.dice, c.odd...))
		}
		return a.held(c)
	case c.sql == "INT" || c.auto:
		return "x." + pick(a.dice, alike...).name + pick(a.dice, "", "+3")
	}
	return "x." + pick(a.dice, alike...).name
}

func (a *author) clauses(t *table, ordered bool) (text string) {
	if !a.oneIn(8) {
		text = " WHERE " + a.predicate(t, "")
	}
	limited := a.oneIn(4)
	switch {
	case (limited || ordered) && a.oneIn(8):
		a.leaveToServer(true)
	case limited || ordered:
		text += " ORDER BY " + pick(a.dice, "", "n DESC,") + t.key("") + pick(a.dice, "", " DESC")
	}
	if limited {
		text += " LIMIT " + a.constant("2")
	}
	return text
}

func (a *author) update(t *table) string {
	verb := pick(a.dice, "UPDATE ", "UPDATE ", "UPDATE IGNORE ")
	if a.oneIn(16) {
		return verb + t.name + " SET " + a.keyMoveBySubquery(t)
	}
	assignments, ordered := a.assignments(t, "", false)
	clauses := a.clauses(t, ordered)
	// A server may run this as a join, in which the plan decides whether an assignment sees an earlier one.
	mayJoin := strings.Contains(clauses, "(SELECT s.n") && !strings.Contains(clauses, " ORDER BY ") && !strings.Contains(clauses, " LIMIT ")
	a.leaveToServer(mayJoin && readsAssigned(t, assignments))
	return verb + t.name + " SET " + assignments + clauses
}

// readsAssigned reports whether the second of two assignments reads the column that the first has set.
func readsAssigned(t *table, assignments string) bool {
	return slices.ContainsFunc(t.columns, func(c column) bool {
		return strings.HasPrefix(assignments, c.name+"=") && strings.Contains(assignments, ","+c.name+"="+c.name)
	})
}

// keyMoveBySubquery changes a key in a statement that MySQL runs as a join. The order of the rows is the
// server's, so the predicate names one row.
func (a *author) keyMoveBySubquery(t *table) string {
	key := t.columns[:t.keyLen]
	moved := pick(a.dice, key...)
	text := moved.name + "=" + a.value(moved)
	if !a.mayCrash(t, moved.name, "n") {
		text += ",n=" + a.constant("6")
	}
	text += " WHERE n IN (SELECT s.n FROM " + a.otherThan(t).name + " s)"
	return text + " AND " + each(key, " AND ", func(c column) string { return c.name + "=" + a.held(c) })
}

func (a *author) delete(t *table) string {
	return pick(a.dice, "DELETE", "DELETE", "DELETE IGNORE") + " FROM " + t.name + a.clauses(t, t.related) + a.returning(t)
}

// join writes an UPDATE or DELETE of several tables. The server picks the order of the rows.
func (a *author) join(t *table) string {
	other := pick(a.dice, a.otherThan(t), a.otherThan(t), t)
	from := fmt.Sprintf("%s x %s %s y ON x.n%sy.n", t.name, pick(a.dice, "JOIN", "LEFT JOIN"), other.name, pick(a.dice, "=", "<"))
	if a.oneIn(3) {
		a.leaveToServer(other == t || t.related || other.related)
		return "DELETE " + pick(a.dice, "x", "y", "x,y") + " FROM " + from + " WHERE " + a.predicate(t, "x.")
	}
	assignments, ordered := a.assignments(t, "x.", false)
	a.leaveToServer(ordered)
	if a.oneIn(2) {
		more, ordered := a.assignments(other, "y.", false)
		a.leaveToServer(ordered)
		assignments += "," + more
	}
	a.leaveToServer(other == t || strings.Contains(assignments, ".n="))
	return "UPDATE " + from + " SET " + assignments + " WHERE " + a.predicate(t, "x.")
}

func (a *author) other(t *table) string {
	switch n := a.IntN(5); {
	case n <= 1 && a.seq.tx:
		if !slices.ContainsFunc(a.seq.steps, func(s step) bool { return s.sql == "SAVEPOINT s" }) {
			return "SAVEPOINT s"
		}
		return pick(a.dice, "ROLLBACK TO s", "ROLLBACK TO s", "RELEASE SAVEPOINT s")
	case n == 2:
		return "SELECT COUNT(*),SUM(n) FROM " + t.name + " WHERE " + a.predicate(t, "") + " LOCK IN SHARE MODE"
	}
	return "SELECT * FROM " + t.name + a.clauses(t, false) + " FOR UPDATE"
}
