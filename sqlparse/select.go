package sqlparse

import (
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

// describeSelect reads a plain read more closely than most callers need.
func describeSelect(r run) *plan.Select {
	s := &plan.Select{
		Names: map[string]bool{}, Computed: map[string]bool{}, Grouped: map[string]bool{}, Compared: map[string][]plan.Span{},
	}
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

func surveyNames(s *plan.Select, r run) {
	results := plainResults(r)
	grouping := 0 // the index at which the current GROUP BY list ends
	ordered := false
	for i := range r.len() {
		switch {
		case r.is(i, "*") && r.is(i-1, ".", ",", "SELECT", "ALL", "DISTINCT", "DISTINCTROW"), r.is(i, "NATURAL"):
			s.AllColumns = true
		case r.is(i, "*") && r.kind(i-1) == word && r.is(i+1, "FROM", ","): // after an option such as SQL_NO_CACHE
			s.AllColumns = true
		case r.is(i, "GROUP", "ORDER") && r.is(i+1, "BY"):
			end := r.find(i+2, "HAVING", "WITH", "WINDOW", "ORDER", "LIMIT", "UNION", ")")
			for _, item := range r.slice(i+2, end).split(",") {
				s.Positional = s.Positional || item.kind(0) == number || item.kind(0) == marker || item.is(0, "(")
			}
			if r.is(i, "GROUP") {
				grouping = end
				ordered = r.is(r.find(end, "ORDER", "UNION", ")"), "ORDER") && !r.is(end, "WITH")
			}
		case r.isName(i) && r.is(i+1, "(") && r.renamesColumns(i):
			s.Positional = true
		}
		if !r.isName(i) {
			continue
		}
		name := strings.ToLower(r.name(i))
		s.Names[name] = true
		if r.is(i+1, ".") {
			if r.is(i+3, ".") {
				s.Databases = append(s.Databases, r.slice(i, i+2).span())
			}
			continue
		}
		first := i
		for r.is(first-1, ".") {
			first -= 2
		}
		markers, compared := r.comparedWithText(first, i)
		switch {
		case results[r.tokens[i].from]:
		case compared:
			s.Compared[name] = append(s.Compared[name], markers...)
		case i < grouping && r.is(first-1, "BY", ",") && (i+1 == grouping || r.is(i+1, ",")):
			s.Grouped[name] = s.Grouped[name] || !ordered
		default:
			s.Computed[name] = true
		}
	}
}

// renamesColumns reports whether the name at i may be that of a derived table or a common one, with a list of columns.
func (r run) renamesColumns(i int) bool {
	isAlias := r.is(i-1, ")") && !r.is(i, "AND", "OR", "IN", "ON", "USING", "OVER", "FROM", "JOIN", "WHERE", "UNION", "SELECT") ||
		r.is(i-1, "AS") && r.is(i-2, ")") && r.isName(i+2)
	return isAlias || r.is(r.next(i+1), "AS") && r.is(r.next(i+1)+1, "(")
}

// plainResults returns the offsets of the names that are whole items of the outermost select list, and nothing more.
func plainResults(r run) map[int]bool {
	_, body := cutWith(r)
	results := map[int]bool{}
	if !body.is(0, "SELECT") || body.has("UNION", "EXCEPT", "INTERSECT") {
		return results
	}
	from := body.find(0, "FROM")
	for _, item := range body.slice(body.skip(1, "ALL", "DISTINCT"), from).split(",") {
		if as := item.find(0, "AS"); as < item.len() {
			if body.tail(body.find(from, "GROUP", "HAVING", "WINDOW", "ORDER")).mentions(item.name(as + 1)) {
				continue
			}
			results[item.tokens[item.len()-1].from] = true
			item = item.slice(0, as)
		}
		if _, isColumn := item.column(); isColumn {
			results[item.tokens[item.len()-1].from] = true
		}
	}
	return results
}

func (r run) mentions(name string) bool {
	return r.anywhere(func(i int) bool { return r.isName(i) && strings.EqualFold(r.name(i), name) })
}

// comparedWithText reports whether the column from first to last is tested for NULL, or for equality with
// strings that are no numbers. It returns the markers among those.
func (r run) comparedWithText(first, last int) (markers []plan.Span, ok bool) {
	operator := r.skip(last+1, "NOT")
	var operands []run
	end := operator + 2
	switch {
	case !r.is(first-1, "WHERE", "ON", "AND", "OR", "WHEN", "("):
		return nil, false
	case r.is(operator, "IS"):
		return nil, r.is(r.skip(operator+1, "NOT"), "NULL")
	case r.is(operator, "=", "!="):
		operands = []run{r.slice(operator+1, end)}
	case r.is(operator, "<") && r.is(operator+1, ">"):
		end++
		operands = []run{r.slice(operator+2, end)}
	case r.is(operator, "IN") && r.is(operator+1, "("):
		operands, end = r.inside(operator+1).split(","), r.next(operator+1)
	default:
		return nil, false
	}
	for _, operand := range operands {
		switch v := operand.value(); {
		case v.Kind == plan.Marker:
			markers = append(markers, v.Span)
		case v.Kind != plan.String || strings.Trim(operand.name(0), "0123456789+-. ") == "":
			return nil, false
		}
	}
	return markers, end == r.len() || r.is(end, ")", ",") || r.kind(end) == word && !r.is(end, "COLLATE", "DIV", "MOD")
}
