package sqlparse

import (
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

// describeSelect reads a plain read more closely than most callers need.
func describeSelect(r run) *plan.Select {
	s := &plan.Select{Names: map[string]bool{}, Uses: map[string][]plan.Use{}}
	f := newTableFinder()
	f.sources = s
	f.search(r, false)
	surveyNames(s, r)
	s.Limit = outermostLimit(r)
	switch text := r.text[r.span().From:r.span().To]; {
	case strings.Contains(text, "/*!") || strings.Contains(text, "/*M!"):
		s.Obstacle = "it has a /*! */ comment"
	case !r.isQuery() || r.has("INTO", "FETCH", "PROCEDURE") || r.has("OFFSET") && !r.has("LIMIT"):
		s.Obstacle = "it has DO, INTO, FETCH, PROCEDURE or OFFSET without LIMIT"
	case s.Names["against"] || s.Names["default"] || s.Names["_rowid"] || s.Names["rownum"]:
		s.Obstacle = "it has MATCH, DEFAULT(), ROWNUM or _rowid"
	}
	blocks := blockReader{Select: s, at: map[int]int{}}
	for i, source := range s.Sources {
		blocks.at[source.Span.From] = i
	}
	blocks.query(r, nil)
	return s
}

func outermostLimit(r run) plan.Span {
	for r.isGroup() {
		r = r.inside(0)
	}
	if at := r.find(0, "LIMIT"); at < r.len() {
		return r.tail(at).span()
	}
	return plan.Span{From: r.span().To, To: r.span().To}
}

// addSource notes the table whose name takes the tokens from i up to end.
func addSource(s *plan.Select, name plan.Name, r run, i, end int) {
	if r.is(i-1, "TABLE") || r.is(end, "PARTITION") || r.is(end, "FOR") && r.is(end+1, "SYSTEM_TIME") {
		s.Obstacle = "it has TABLE, PARTITION or FOR SYSTEM_TIME"
	}
	source := plan.Source{Name: name, Alias: name.Name}
	if r.is(end, "AS") || r.isName(end) && !r.followsTable(end) {
		end = r.skip(end, "AS")
		source.Alias = r.name(end)
		end++
	}
	hints := end
	for r.is(end, "USE", "FORCE", "IGNORE") {
		end = r.next(r.where(end, func(j int) bool { return r.is(j, "(") }))
	}
	source.Hints = r.slice(hints, end).span()
	source.Span = r.slice(i, end).span()
	s.Sources = append(s.Sources, source)
}

// followsTable reports whether the word after a table's name is a keyword, and so no alias.
func (r run) followsTable(i int) bool {
	return r.startsJoin(i) || r.is(i, "LEFT", "RIGHT", "ON", "USING", "USE", "FORCE", "IGNORE", "PARTITION", "WHERE", "GROUP", "HAVING", "WINDOW", "ORDER",
		"LIMIT", "OFFSET", "FETCH", "UNION", "EXCEPT", "INTERSECT", "INTO", "FOR", "LOCK", "PROCEDURE")
}
