package overlay

import (
	"cmp"
	"database/sql/driver"
	"maps"
	"slices"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// Text is a statement with an argument for each of its markers.
type Text struct {
	SQL  []byte
	Args []driver.NamedValue
}

func (t *Text) add(parts ...string) {
	for _, part := range parts {
		t.SQL = append(t.SQL, part...)
	}
}

// copy appends a piece of the read's own text, with the arguments of the markers in it.
func (r *Read) copy(to *Text, from, end int) {
	to.add(r.Plan.Text[from:end])
	first, _ := slices.BinarySearch(r.Plan.Markers, from)
	last, _ := slices.BinarySearch(r.Plan.Markers, end)
	for _, arg := range r.Args[first:last] {
		to.Args = append(to.Args, driver.NamedValue{Ordinal: len(to.Args) + 1, Value: arg.Value})
	}
}

func (r *Read) argument(marker plan.Span) driver.Value {
	i, _ := slices.BinarySearch(r.Plan.Markers, marker.From)
	return r.Args[i].Value
}

func (r *Read) shape() (t Text) {
	r.copy(&t, r.Plan.Span.From, r.Limit.From)
	t.add(" LIMIT 0")
	r.copy(&t, r.Limit.To, r.Plan.Span.To)
	return t
}

// writer writes the rewritten query.
type writer struct {
	*Read
	pasts map[*schema.Table]*past
	text  Text
}

func (w *writer) query() Text {
	edits := map[plan.Span]func(){}
	for i, source := range w.Sources {
		if w.pasts[w.Tables[i]] != nil {
			edits[source.Span] = func() { w.derived(i, nil) }
		}
	}
	for _, database := range w.Databases { // a derived table is in none
		edits[database] = func() {}
	}
	for _, p := range w.pasts {
		for item, rank := range w.ranks(p.columns) {
			edits[item] = func() { w.text.add(rank) }
		}
	}
	from := w.Plan.Span.From
	for _, span := range slices.SortedFunc(maps.Keys(edits), func(a, b plan.Span) int { return cmp.Compare(a.From, b.From) }) {
		w.copy(&w.text, from, span.From)
		edits[span]()
		from = span.To
	}
	w.copy(&w.text, from, w.Plan.Span.To)
	return w.text
}

// noPushdown keeps the servers from copying the query's conditions into a union, which they do not do past a LIMIT.
// MySQL 8.4 gives such a copy's arguments other types, and crashes on some conditions. MariaDB may give it
// another collation, and heeds only the LIMIT of each of the union's parts.
const noPushdown = " LIMIT 9223372036854775807"

// derived writes a source's table as it was. via lists the sources whose restrictions this one is part of.
func (w *writer) derived(source int, via []int) {
	t, alias := w.Tables[source], rowimage.Quote(w.Sources[source].Alias)
	p := w.pasts[t]
	open, end, partEnd := " (", ")", noPushdown
	if !w.Session.MariaDB {
		partEnd = ""
		// MySQL 8.4 can lose the WHERE of an IN subquery whose only table is a union, so it gets a second one.
		open, end = " (SELECT _seata_rows.* FROM (", ") AS _seata_rows, (SELECT 1 LIMIT 1) AS _seata_one)"
	}
	w.text.add(open, "(SELECT ")
	for i, c := range p.columns {
		w.text.add(separator(i), c.SQL)
	}
	w.text.add(" FROM ", t.SQL, " AS ", alias, " ", w.Plan.Of(w.Sources[source].Hints), " WHERE (")
	w.text.SQL = schema.AppendMatch(w.text.SQL, "", t.Identity.Columns, p.present)
	w.text.add(") IS NOT TRUE") // unlike NOT IN, this does not tempt the server to scan the key
	w.restrict(source, via)
	w.text.add(cmp.Or(w.top(source), partEnd), ") UNION ALL (", p.rows, partEnd, ")", noPushdown, end, " AS ", alias, " ")
}

func separator(i int) string {
	if i == 0 {
		return ""
	}
	return ","
}
