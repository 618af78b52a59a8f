package sqlparse

import (
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
	"github.com/seatamysql/seatamysql/internal/mysql/refusal"
)

// maxConditions bounds the different openers of a text's conditional comments. Each doubles the ways to read it.
const maxConditions = 4

func errConditional() error {
	return refusal.New("the server may act on a /*! */, /*M! */ or SET_VAR comment; write its contents as plain SQL")
}

// addOtherReadings gives plain reads the tables and calls that they have if the server skips some of their conditional
// comments. In "FROM /*!99999 a */ v", v is an alias to a server that runs the comment, and a view to any other.
func addOtherReadings(plans []*plan.Statement, query string, comments []int, m mode) error {
	groups := groupByCondition(query, comments)
	if len(groups) > maxConditions {
		return errConditional()
	}
	for skipped := 1; skipped < 1<<len(groups); skipped++ {
		text := []byte(query)
		for i, group := range groups {
			if skipped&(1<<i) != 0 {
				blankOut(text, group)
			}
		}
		others, _, err := parseText(string(text), m)
		if err != nil {
			return err
		}
		if len(others) != len(plans) {
			return errConditional()
		}
		for i, other := range others {
			if other.Kind != plan.Read {
				return errConditional()
			}
			plans[i].Reads = union(plans[i].Reads, other.Reads)
			plans[i].Calls = union(plans[i].Calls, other.Calls)
		}
	}
	return nil
}

// groupByCondition puts comments together that open alike, as with /*!80000, so that a server runs all of them or none.
func groupByCondition(query string, comments []int) (groups [][]plan.Span) {
	index := map[string]int{}
	for _, at := range comments {
		contents, _, _ := strings.Cut(query[at+2:], "*/")
		condition := strings.TrimSuffix(contents, strings.TrimLeft(contents, "M!0123456789"))
		if _, known := index[condition]; !known {
			index[condition] = len(groups)
			groups = append(groups, nil)
		}
		i := index[condition]
		groups[i] = append(groups[i], plan.Span{From: at, To: at + len(contents) + len("/**/")})
	}
	return groups
}

func blankOut(text []byte, spans []plan.Span) {
	for _, span := range spans {
		for at := span.From; at < span.To; at++ {
			text[at] = ' '
		}
	}
}

// union appends to names those others that it lacks.
func union(names, others []plan.Name) []plan.Name {
	seen := map[plan.Name]bool{}
	for _, name := range names {
		seen[name] = true
	}
	for _, name := range others {
		if !seen[name] {
			seen[name] = true
			names = append(names, name)
		}
	}
	return names
}

// readWhateverRuns reports whether p, parsed from r, is the same plain read whichever conditional comments the server skips.
func readWhateverRuns(p *plan.Statement, r run, comments []int) bool {
	_, body := cutWith(r)
	for _, at := range comments {
		contents, _, _ := strings.Cut(r.text[at+2:], "*/")
		decidesKind := at < body.span().From
		if decidesKind || !selfContained(contents) || r.splitsPhrase(at, at+len(contents)+len("/**/")) {
			return false
		}
	}
	return p.Kind == plan.Read
}

// selfContained reports whether the text after a conditional comment reads the same with and without its contents.
func selfContained(contents string) bool {
	versioned := strings.TrimLeft(contents, "M!")
	code := strings.TrimLeft(versioned, "0123456789")
	if code != versioned && code != "" && isWordByte(code[0]) { // Servers disagree on which digits are the version.
		return false
	}
	depth := 0
	for _, c := range code {
		switch c {
		case '(':
			depth++
		case ')':
			depth--
		}
		if depth < 0 {
			return false
		}
	}
	return depth == 0 && !strings.ContainsAny(code, "'\"`#;-/")
}

// splitsPhrase reports whether skipping the text between two offsets may join the parts of a call, a locking clause or INTO OUTFILE.
func (r run) splitsPhrase(from, to int) bool {
	firstAt := func(offset int) int {
		i, _ := slices.BinarySearchFunc(r.tokens, offset, func(t token, offset int) int { return t.from - offset })
		return i
	}
	before := firstAt(from) - 1
	after := firstAt(to)
	return r.is(before, "FOR", "LOCK", "INTO", ".") || r.is(after, "(", ".") && !r.is(before, "SELECT")
}
