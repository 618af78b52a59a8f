package sqlparse

import (
	"slices"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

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
