package exactness

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// author draws the statements of one sequence. It writes each from left to right, so that the arguments are in order.
type author struct {
	dice
	*world
	floor int // of the ids that the servers generate
	seq   sequence
	args  []any
}

func (w *world) drawSequence(d dice, floor int) sequence {
	a := &author{dice: d, world: w, floor: floor, seq: sequence{tx: d.oneIn(2), prepare: d.oneIn(6), commit: d.oneIn(10)}}
	for range 1 + d.below(4) {
		t := pick(d, w.tables...)
		write := pick(d, a.insert, a.insert, a.insert, a.update, a.update, a.delete, a.join, a.other)
		text := write(t)
		a.seq.steps, a.args = append(a.seq.steps, step{text, a.args}), nil
	}
	return a.seq
}

// constant returns a literal, or a marker for it.
func (a *author) constant(literal string) string {
	if offset, ok := strings.CutPrefix(literal, "$FAR"); ok {
		literal = strconv.Itoa(a.floor + 10*int(offset[0]-'0'))
	}
	var arg any
	if n, err := strconv.ParseInt(literal, 10, 64); err == nil {
		arg = n
	} else if n, err := strconv.ParseUint(literal, 10, 64); err == nil {
		arg = n
	} else if f, err := strconv.ParseFloat(literal, 64); err == nil && strings.Contains(literal, "e") {
		arg = f
	} else if digits, ok := strings.CutPrefix(literal, "X'"); ok {
		arg, _ = hex.DecodeString(strings.TrimSuffix(digits, "'"))
	} else if literal[0] == '\'' {
		arg = literal[1 : len(literal)-1]
	} else if literal != "NULL" {
		return literal
	}
	if a.oneIn(2) {
		return literal
	}
	a.args = append(a.args, arg)
	return "?"
}

func (a *author) value(c column) string {
	switch n := a.below(12); {
	case n >= 10 && c.auto, n == 11 && c.nullable:
		return a.constant("NULL")
	case n == 9 && c.defaulted:
		return "DEFAULT"
	case n >= 7 && n <= 8 && len(c.odd) > 0:
		return a.constant(pick(a.dice, c.odd...))
	}
	return a.constant(pick(a.dice, c.values...))
}

func (a *author) several(most int, separator string, draw func() string) string {
	parts := make([]string, 1+a.below(most))
	for i := range parts {
		parts[i] = draw()
	}
	return strings.Join(parts, separator)
}

func each(columns []column, separator string, draw func(column) string) string {
	parts := make([]string, len(columns))
	for i, c := range columns {
		parts[i] = draw(c)
	}
	return strings.Join(parts, separator)
}

func (a *author) predicate(t *table, qualifier string) string {
	held := func(c column) string { return a.constant(pick(a.dice, c.values...)) }
	equals := func(c column) string { return qualifier + c.name + "=" + held(c) }
	key := t.columns[:t.keyLen]
	switch a.below(12) {
	case 0, 1, 2:
		return each(key, " AND ", equals)
	case 3:
		return "(" + t.key(qualifier) + ") IN (" + a.several(3, ",", func() string { return "(" + each(key, ",", held) + ")" }) + ")"
	case 4:
		return each(key, " AND ", equals) + " AND " + qualifier + "n<" + a.constant("4")
	case 5:
		return equals(pick(a.dice, slices.DeleteFunc(slices.Clone(t.columns), func(c column) bool { return !c.constrains })...))
	case 6:
		return qualifier + "n BETWEEN " + a.constant("1") + " AND " + a.constant("3") + " OR " + equals(key[0])
	case 7:
		return qualifier + "n IN (SELECT s.n FROM " + a.otherThan(t).name + " s WHERE s.n>" + a.constant("1") + ")"
	case 8:
		if a.oneIn(3) {
			a.seq.volatile = true
			return "RAND()<0.6"
		}
	}
	return qualifier + "n" + pick(a.dice, ">=", "<", "<>") + a.constant(pick(a.dice, "0", "2", "5"))
}

func (a *author) otherThan(t *table) *table { return a.tables[1-slices.Index(a.tables, t)] }

// assignments also reports whether the order of the rows can matter.
func (a *author) assignments(t *table, qualifier string, upsert bool) (text string, ordered bool) {
	text = a.several(2, ",", func() string {
		c := pick(a.dice, t.columns...)
		name := qualifier + c.name
		ordered = ordered || c.constrains
		switch n := a.below(6); {
		case n <= 2 && upsert:
			return name + "=VALUES(" + name + ")"
		case n == 3 && c.auto && upsert:
			return name + "=LAST_INSERT_ID(" + name + ")"
		case n <= 4 && (c.sql == "INT" || c.auto):
			return name + "=" + name + pick(a.dice, "+", "-") + a.constant(pick(a.dice, "1", "7", "0"))
		}
		return name + "=" + a.value(c)
	})
	return text, ordered
}

func (a *author) returning(t *table) string {
	if a.mariaDB && a.oneIn(6) {
		return " RETURNING n," + t.key("")
	}
	return ""
}

func (a *author) insert(t *table) string {
	verb := pick(a.dice, "INSERT", "INSERT", "INSERT", "INSERT", "INSERT IGNORE", "REPLACE")
	listed := slices.DeleteFunc(slices.Clone(t.columns), func(c column) bool { return c.defaulted && c.name != "n" && a.oneIn(3) })
	text, list := verb+" INTO "+t.name, "("+names("", listed)+")"
	switch a.below(6) {
	case 0:
		text += " SET " + each(listed, ",", func(c column) string { return c.name + "=" + a.value(c) })
	case 1:
		source := pick(a.dice, a.tables...)
		text += list + " SELECT " + each(listed, ",", func(c column) string {
			twins := slices.DeleteFunc(slices.Clone(source.columns), func(s column) bool { return s.sql != c.sql })
			if len(twins) == 0 || a.oneIn(4) {
				return a.constant(pick(a.dice, c.values...))
			}
			if c.sql == "INT" || c.auto {
				return "x." + pick(a.dice, twins...).name + pick(a.dice, "", "+3")
			}
			return "x." + pick(a.dice, twins...).name
		})
		text += " FROM " + source.name + " x WHERE " + a.predicate(source, "x.") + " ORDER BY " + source.key("x.")
	default:
		if len(listed) == len(t.columns) && !t.hidden {
			list = ""
		}
		text += list + " VALUES " + a.several(4, ",", func() string { return "(" + each(listed, ",", a.value) + ")" })
	}
	if verb != "REPLACE" && a.oneIn(2) {
		assignments, _ := a.assignments(t, t.name+".", true)
		// A row that the statement inserts and then moves takes a second attempt, which uses up ids.
		moves := slices.ContainsFunc(t.columns, func(c column) bool {
			return (c.auto || c.name[0] == 'k') && strings.Contains(assignments, "."+c.name+"=")
		})
		many := strings.Contains(text, "),(") || strings.Contains(text, " SELECT ")
		a.seq.volatile = a.seq.volatile || moves && many && strings.Contains(t.create, "AUTO_INCREMENT")
		text += " ON DUPLICATE KEY UPDATE " + assignments
	}
	return text + a.returning(t)
}

func (a *author) clauses(t *table, ordered bool) (text string) {
	if !a.oneIn(8) {
		text = " WHERE " + a.predicate(t, "")
	}
	limited := a.oneIn(4)
	if limited && a.oneIn(6) {
		a.seq.volatile = true
	} else if limited || ordered {
		text += " ORDER BY " + pick(a.dice, "", "n DESC,") + t.key("") + pick(a.dice, "", " DESC")
	}
	if limited {
		text += " LIMIT " + a.constant("2")
	}
	return text
}

func (a *author) update(t *table) string {
	assignments, ordered := a.assignments(t, "", false)
	return pick(a.dice, "UPDATE ", "UPDATE ", "UPDATE IGNORE ") + t.name + " SET " + assignments + a.clauses(t, ordered)
}

func (a *author) delete(t *table) string {
	return pick(a.dice, "DELETE", "DELETE", "DELETE IGNORE") + " FROM " + t.name + a.clauses(t, strings.Contains(t.create, "FOREIGN")) + a.returning(t)
}

// join writes an UPDATE or DELETE of several tables. The server picks the order of the rows.
func (a *author) join(t *table) string {
	other := pick(a.dice, a.otherThan(t), a.otherThan(t), t)
	from := fmt.Sprintf("%s x %s %s y ON x.n%sy.n", t.name, pick(a.dice, "JOIN", "LEFT JOIN"), other.name, pick(a.dice, "=", "<"))
	if a.oneIn(3) {
		a.seq.volatile = a.seq.volatile || other == t || strings.Contains(t.create+other.create, "FOREIGN")
		return "DELETE " + pick(a.dice, "x", "y", "x,y") + " FROM " + from + " WHERE " + a.predicate(t, "x.")
	}
	assignments, ordered := a.assignments(t, "x.", false)
	if a.oneIn(2) {
		more, alsoOrdered := a.assignments(other, "y.", false)
		assignments, ordered = assignments+","+more, ordered || alsoOrdered
	}
	a.seq.volatile = a.seq.volatile || ordered || other == t || strings.Contains(assignments, ".n=")
	return "UPDATE " + from + " SET " + assignments + " WHERE " + a.predicate(t, "x.")
}

func (a *author) other(t *table) string {
	switch n := a.below(5); {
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
