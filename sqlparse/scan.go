package sqlparse

import (
	"errors"
	"strings"
)

// maxDepth bounds nested parentheses, and with them the parser's recursion.
const maxDepth = 500

type tokenKind uint8

const (
	word tokenKind = iota + 1
	quotedName
	stringLiteral
	number
	marker
	variable
	symbol
)

type token struct {
	kind     tokenKind
	dotted   bool // next to a dot, so a name and never a keyword
	from, to int
	closer   int // for "(", the distance to its ")"; see also groupCases
}

// scanner splits text into tokens as the server's lexer does.
type scanner struct {
	text   string
	mode   mode
	pos    int
	tokens []token
	open   []int
	// conditional holds the offsets of comments that the server may act on. Their contents are scanned as SQL.
	conditional []int
	inComment   bool
}

func scan(text string, m mode) (*scanner, error) {
	s := &scanner{text: text, mode: m, tokens: make([]token, 0, min(len(text)/3+1, 1024))}
	for s.pos < len(text) {
		if err := s.step(); err != nil {
			return nil, err
		}
	}
	if len(s.open) > 0 || s.inComment {
		return nil, errors.New("a parenthesis or a comment is not closed")
	}
	return s, nil
}

func (s *scanner) peek(ahead int) byte {
	if i := s.pos + ahead; i >= 0 && i < len(s.text) {
		return s.text[i]
	}
	return 0
}

// step reads one token, blank or comment.
func (s *scanner) step() error {
	start := s.pos
	c := s.peek(0)
	dashes := c == '-' && s.peek(1) == '-'
	kind := symbol
	var err error
	switch {
	case s.mode.isSpace(c):
		s.pos++
		return nil
	case dashes && s.mode.mayBeControl(s.peek(2)):
		return errors.New("two dashes may or may not start a comment")
	case c == '#', dashes && s.endsDashes(s.peek(2)):
		line, _, _ := strings.Cut(s.text[s.pos:], "\n")
		s.pos += len(line)
		return nil
	case c == '/' && s.peek(1) == '*':
		return s.comment()
	case s.inComment && c == '*' && s.peek(1) == '/':
		s.pos += len("*/")
		s.inComment = false
		return nil
	case c == '`' || c == '"' && s.mode.ansiQuotes:
		kind, err = quotedName, s.quoted()
	case c == '\'' || c == '"':
		kind, err = stringLiteral, s.quoted()
	case c == '@':
		kind, err = variable, s.variable()
	case c == '|' && s.mode.pipesAsConcat: // "||" is then no OR. Like "|", it binds more tightly than a comparison.
		s.pos++
	case c == '?':
		kind = marker
		s.pos++
	case isDigit(c) && !s.afterDot() || c == '.' && isDigit(s.peek(1)) && !s.afterName():
		kind = s.number()
	case c == 'N' && s.afterBackslash(): // \N is NULL, and needs no space after it.
		kind = word
		s.pos++
	case isWordByte(c):
		kind = word
		s.word()
	default:
		err = s.symbol()
	}
	s.tokens = append(s.tokens, token{kind: kind, from: start, to: s.pos, dotted: kind == word && s.dotted(start)})
	return err
}

func (s *scanner) endsDashes(c byte) bool {
	return s.mode.isSpace(c) || c == 0x7f
}

// dotted reports whether the word that was just read, from start, has a qualifying dot on either side.
func (s *scanner) dotted(start int) bool {
	n := len(s.tokens)
	return s.peek(0) == '.' && isWordByte(s.peek(1)) ||
		n > 0 && s.tokens[n-1].kind == symbol && s.tokens[n-1].to == start && s.text[start-1] == '.'
}

func (s *scanner) afterDot() bool {
	n := len(s.tokens)
	return n > 0 && s.tokens[n-1].kind == symbol && s.peek(-1) == '.'
}

func (s *scanner) afterBackslash() bool {
	n := len(s.tokens)
	return n > 0 && s.tokens[n-1].kind == symbol && s.peek(-1) == '\\'
}

func (s *scanner) afterName() bool {
	n := len(s.tokens)
	return n > 0 && s.tokens[n-1].to == s.pos && (s.tokens[n-1].kind == word || s.tokens[n-1].kind == quotedName)
}

// comment skips a comment, or enters one whose contents the server may run.
func (s *scanner) comment() error {
	rest := s.text[s.pos+2:]
	for _, opener := range []string{"!", "M!"} {
		if body, ok := strings.CutPrefix(rest, opener); ok {
			s.conditional = append(s.conditional, s.pos)
			afterVersion := strings.TrimLeft(body, "0123456789")
			s.pos = len(s.text) - len(afterVersion)
			s.inComment = true
			return nil
		}
	}
	body, _, closed := strings.Cut(rest, "*/")
	if !closed {
		return errors.New("a comment is not closed")
	}
	if strings.HasPrefix(body, "+") && strings.Contains(strings.ToUpper(body), "SET_VAR") {
		s.conditional = append(s.conditional, s.pos)
	}
	s.pos += len(body) + 4
	return nil
}

func (s *scanner) quoted() error {
	quote := s.peek(0)
	escapes := s.mode.escapesWithin(quote)
	for s.pos++; s.pos < len(s.text); {
		switch c := s.peek(0); {
		case s.mode.doubleByte(c, s.peek(1)), c == '\\' && escapes, c == quote && s.peek(1) == quote:
			s.pos += 2
		case c == quote:
			s.pos++
			return nil
		default:
			s.pos++
		}
	}
	return errors.New("a quote is not closed")
}

func (s *scanner) word() {
	for s.mode.inWord(s.peek(0)) {
		if s.mode.doubleByte(s.peek(0), s.peek(1)) {
			s.pos++
		}
		s.pos++
	}
}

func (s *scanner) variable() error {
	for s.peek(0) == '@' {
		s.pos++
	}
	if c := s.peek(0); c == '`' || c == '\'' || c == '"' {
		return s.quoted()
	}
	for s.word(); s.peek(0) == '.'; s.word() {
		s.pos++
	}
	return nil
}

// number reads a number, or a name that starts with digits.
func (s *scanner) number() tokenKind {
	start := s.pos
	s.digits()
	whole := s.pos
	if s.peek(0) == '.' {
		s.pos++
		s.digits()
	}
	if s.atExponent() {
		s.pos += 2
		s.digits()
	}
	if s.pos > whole || !s.mode.inWord(s.peek(0)) {
		return number
	}
	s.word()
	if isHexOrBits(s.text[start:s.pos]) {
		return number
	}
	return word
}

func (s *scanner) atExponent() bool {
	signed := s.peek(1) == '+' || s.peek(1) == '-'
	return s.peek(0)|0x20 == 'e' && (isDigit(s.peek(1)) || signed && isDigit(s.peek(2)))
}

func isHexOrBits(text string) bool {
	if digits, ok := strings.CutPrefix(text, "0x"); ok {
		return digits != "" && only(digits, "0123456789abcdefABCDEF")
	}
	digits, ok := strings.CutPrefix(text, "0b")
	return ok && digits != "" && only(digits, "01")
}

func (s *scanner) digits() {
	for isDigit(s.peek(0)) {
		s.pos++
	}
}

func (s *scanner) symbol() error {
	switch s.peek(0) {
	case '(':
		s.open = append(s.open, len(s.tokens))
		if len(s.open) > maxDepth {
			return errors.New("parentheses are nested too deeply")
		}
	case ')':
		if len(s.open) == 0 {
			return errors.New("a parenthesis is not opened")
		}
		opener := s.open[len(s.open)-1]
		s.tokens[opener].closer = len(s.tokens) - opener
		s.open = s.open[:len(s.open)-1]
	}
	for _, operator := range []string{"<=>", "<=", ">=", "!=", ":=", "||", "&&"} {
		if strings.HasPrefix(s.text[s.pos:], operator) {
			s.pos += len(operator)
			return nil
		}
	}
	s.pos++
	return nil
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isWordByte(c byte) bool {
	return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'z' || c == '_' || c == '$' || c >= 0x80
}

func only(text, allowed string) bool { return strings.Trim(text, allowed) == "" }
