package undolog

import (
	"slices"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/sqlconn"
)

// script collects the statements that restore rows, and keeps each within the packet limit.
type script struct {
	queries   []*sqlconn.Query
	budget    int            // of values' bytes in one statement
	inserting *sqlconn.Query // an INSERT that can take more rows
	into      *binding
	variables int
	modifier  string // of its updates and inserts, with a final space
}

func newScript(maxPacket int) *script { return &script{budget: min(128<<10, maxPacket/8)} }

func (s *script) add(sql string) { s.queries, s.inserting = append(s.queries, sqlconn.Text(sql)), nil }

// finish returns the statements, and frees the variables that they use.
func (s *script) finish() []*sqlconn.Query {
	for i := range s.variables {
		s.add("SET " + variable(i) + "=NULL")
	}
	return s.queries
}

func variable(i int) string { return "@_seata_value" + strconv.Itoa(i) }

// rowText builds the values of one row. Those that would make it too long go ahead, in pieces, into variables.
type rowText struct {
	*script
	sql  []byte
	used int
}

func (t *rowText) value(form rowimage.Column, v rowimage.Value) {
	const short = 128 // covers every number and time
	if len(v) <= short || len(t.sql)+len(v) <= t.budget {
		t.sql = form.AppendLiteral(t.sql, v)
		return
	}
	name := variable(t.used)
	t.used++
	t.variables = max(t.variables, t.used)
	t.add("SET " + name + "=_binary X''")
	for piece := range slices.Chunk(form.Canonical(v), 3*t.budget) {
		t.add("SET " + name + "=CONCAT(" + name + "," + string(rowimage.AppendString(nil, "binary", piece)) + ")")
	}
	switch form.Kind {
	case rowimage.JSON:
		name = rowimage.RebuildJSON("CONVERT("+name+" USING utf8mb4)", v)
	case rowimage.Text, rowimage.Enum:
		name = "CONVERT(" + name + " USING " + form.Charset + ")"
	}
	t.sql = append(t.sql, name...)
}

// inPlace returns the statements for some work. Rows go before others come, since they may hold the others' unique values.
func (s *script) inPlace(b *binding, w work) []*sqlconn.Query {
	s.delete(b, w.only(step.deletes))
	for _, update := range w {
		if len(update.set) > 0 {
			s.update(b, update)
		}
	}
	s.insert(b, w.only(step.inserts))
	return s.finish()
}

func (s *script) delete(b *binding, w work) {
	for _, where := range b.where("", w.edits()) {
		s.add("DELETE FROM " + b.table.SQL + where)
	}
}

func (s *script) update(b *binding, update step) {
	t := rowText{script: s, sql: []byte("UPDATE " + s.modifier + b.table.SQL + " SET ")}
	for _, cell := range update.set {
		t.sql = append(t.sql, b.live[cell].SQL+"="...)
		t.value(b.Columns[cell], update.Before[cell])
		t.sql = append(t.sql, ',')
	}
	for _, c := range b.table.Columns { // Naming a column keeps ON UPDATE off it.
		if c.OnUpdate && !slices.Contains(update.set, slices.Index(b.live, c)) {
			t.sql = append(t.sql, c.SQL+"="+c.SQL+","...)
		}
	}
	s.add(string(t.sql[:len(t.sql)-1]) + b.where("", []rowimage.Edit{update.Edit})[0])
}

func (s *script) insert(b *binding, w work) {
	for _, insert := range w {
		s.insertRow(b, insert.Before)
	}
}

func (s *script) insertRow(b *binding, row rowimage.Row) {
	t := rowText{script: s}
	var names []string
	for i, c := range b.live {
		if c != nil && !c.Generated {
			t.sql, names = append(t.sql, ','), append(names, c.SQL)
			t.value(b.Columns[i], row[i])
		}
	}
	if s.inserting == nil || s.into != b || len(s.inserting.SQL) > s.budget {
		s.add("INSERT " + s.modifier + "INTO " + b.table.SQL + "(" + strings.Join(names, ",") + ")VALUES(")
		s.inserting, s.into = s.queries[len(s.queries)-1], b
	} else {
		s.inserting.Add(",(")
	}
	s.inserting.SQL = append(append(s.inserting.SQL, t.sql[1:]...), ')')
}
