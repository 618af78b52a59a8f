package sqlparse

import (
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

// run is a sequence of tokens with balanced parentheses. Its methods accept any index.
type run struct {
	text   string
	tokens []token
}

func (r run) len() int { return len(r.tokens) }

func (r run) kind(i int) tokenKind {
	if i < 0 || i >= r.len() {
		return 0
	}
	return r.tokens[i].kind
}

func (r run) at(i int) string {
	if r.kind(i) == 0 {
		return ""
	}
	return r.text[r.tokens[i].from:r.tokens[i].to]
}

// is reports whether token i is one of the keywords or symbols.
func (r run) is(i int, choices ...string) bool {
	if k := r.kind(i); k != symbol && (k != word || r.tokens[i].dotted) {
		return false
	}
	text := r.at(i)
	for _, choice := range choices {
		if len(text) == len(choice) && strings.EqualFold(text, choice) {
			return true
		}
	}
	return false
}

func (r run) isName(i int) bool { return r.kind(i) == word || r.kind(i) == quotedName }

// name returns token i without its quotes.
func (r run) name(i int) string {
	text := r.at(i)
	if k := r.kind(i); k != quotedName && k != stringLiteral {
		return text
	}
	return strings.ReplaceAll(text[1:len(text)-1], text[:1]+text[:1], text[:1])
}

// next returns the index after token i, or after the group that it opens.
func (r run) next(i int) int {
	if r.kind(i) == 0 {
		return i + 1
	}
	return i + r.tokens[i].closer + 1
}

func (r run) slice(from, to int) run {
	to = min(to, r.len())
	return run{r.text, r.tokens[min(from, to):to]}
}

func (r run) tail(from int) run { return r.slice(from, r.len()) }

// inside returns what the parenthesis at i encloses.
func (r run) inside(i int) run { return r.slice(i+1, r.next(i)-1) }

func (r run) isGroup() bool { return r.is(0, "(") && r.next(0) == r.len() }

// bare removes parentheses around the whole run.
func (r run) bare() run {
	for r.isGroup() && !r.inside(0).isQuery() {
		r = r.inside(0)
	}
	return r
}

func (r run) isQuery() bool {
	if r.is(0, "(") {
		rest := r.next(0)
		return (rest == r.len() || r.is(rest, "UNION", "EXCEPT", "INTERSECT", "ORDER", "LIMIT")) && r.inside(0).isQuery()
	}
	return r.is(0, "SELECT", "WITH", "VALUES", "TABLE")
}

// where returns the first index outside parentheses that matches, or the run's length.
func (r run) where(from int, match func(i int) bool) int {
	for i := from; i < r.len(); i = r.next(i) {
		if match(i) {
			return i
		}
	}
	return r.len()
}

// find looks for a keyword outside parentheses. One after FOR belongs to an index hint or a locking clause.
func (r run) find(from int, keywords ...string) int {
	return r.where(from, func(i int) bool { return r.is(i, keywords...) && !r.is(i-1, "FOR") })
}

func (r run) has(keywords ...string) bool { return r.find(0, keywords...) < r.len() }

func (r run) split(separators ...string) []run {
	var parts []run
	for from := 0; from < r.len(); {
		to := r.find(from, separators...)
		parts = append(parts, r.slice(from, to))
		from = to + 1
	}
	return parts
}

func (r run) skip(i int, keywords ...string) int {
	for r.is(i, keywords...) {
		i++
	}
	return i
}

func (r run) span() plan.Span {
	if r.len() == 0 {
		return plan.Span{}
	}
	return plan.Span{From: r.tokens[0].from, To: r.tokens[r.len()-1].to}
}

// endOf returns the offset at which the first n tokens end.
func (r run) endOf(n int) int { return r.slice(0, n).span().To }

// column reads a run that is nothing but a column's name.
func (r run) column() (plan.Column, bool) {
	n := r.len()
	if n != 1 && n != 3 && n != 5 {
		return plan.Column{}, false
	}
	for i := 0; i < n; i += 2 {
		if !r.isName(i) || i > 0 && !r.is(i-1, ".") {
			return plan.Column{}, false
		}
	}
	return plan.Column{Table: plan.Name{Schema: r.name(n - 5), Name: r.name(n - 3)}, Name: r.name(n - 1)}, true
}

func (r run) value() plan.Value {
	r = r.bare()
	v := plan.Value{Span: r.span()}
	last := r.len() - 1
	switch text := r.text[v.Span.From:v.Span.To]; {
	case last == 0 && r.is(0, "DEFAULT", "IGNORE"):
		v.Kind = plan.Default
	case last == 0 && r.is(0, "NULL"):
		v.Kind = plan.Null
	case last == 0 && r.kind(0) == marker:
		v.Kind = plan.Marker
	case r.kind(last) == number && only(strings.TrimPrefix(text, "-"), "0123456789"):
		v.Kind = plan.Integer
	case last == 0 && r.kind(0) == stringLiteral && !strings.ContainsAny(text[1:len(text)-1], `\'"`):
		v.Kind = plan.String
	case last == 0 && (r.kind(0) == number || r.kind(0) == stringLiteral || r.is(0, "TRUE", "FALSE")),
		last == 1 && r.is(0, "-", "+") && r.kind(1) == number,
		last == 1 && r.isIntroducer(0) && (r.kind(1) == stringLiteral || r.kind(1) == number):
		v.Kind = plan.Literal
	}
	return v
}

func (r run) isIntroducer(i int) bool {
	return r.is(i, "X", "B", "N", "DATE", "TIME", "TIMESTAMP") || r.kind(i) == word && r.at(i)[0] == '_'
}
