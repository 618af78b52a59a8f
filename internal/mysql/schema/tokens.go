package schema

import "strings"

// token is a word, a quoted name, a string or a single other character of SQL that the server has printed.
type token struct {
	text     string // as printed, with its quotes
	from, to int    // offsets in the source
}

// tokens is a stretch of SQL.
type tokens []token

// tokenize splits SQL. It drops the marks of a versioned comment and keeps what they enclose,
// since the server prints in that way the clauses that older servers do not know.
func tokenize(sql string) tokens {
	var list tokens
	for at := 0; at < len(sql); {
		rest := sql[at:]
		switch {
		case rest[0] <= ' ':
			at++
		case strings.HasPrefix(rest, "/*!"), strings.HasPrefix(rest, "/*M!"):
			at = len(sql) - len(strings.TrimLeft(rest[strings.IndexByte(rest, '!')+1:], "0123456789"))
		case strings.HasPrefix(rest, "*/"):
			at += len("*/")
		default:
			end := at + tokenLength(rest)
			list = append(list, token{sql[at:end], at, end})
			at = end
		}
	}
	return list
}

func tokenLength(sql string) int {
	first := sql[0]
	if first != '`' && first != '\'' && first != '"' {
		n := 0
		for n < len(sql) && isWordByte(sql[n]) {
			n++
		}
		return max(n, 1)
	}
	for i := 1; i < len(sql); i++ {
		switch {
		case sql[i] == '\\' && first == '\'':
			i++
		case sql[i] != first:
		case i+1 < len(sql) && sql[i+1] == first:
			i++
		default:
			return i + 1
		}
	}
	return len(sql)
}

func isWordByte(c byte) bool {
	return c >= 0x80 || c == '_' || c == '$' || c >= '0' && c <= '9' || c|0x20 >= 'a' && c|0x20 <= 'z'
}

func (t token) isQuotedName() bool { return len(t.text) > 1 && (t.text[0] == '`' || t.text[0] == '"') }

func (t token) isString() bool { return len(t.text) > 1 && t.text[0] == '\'' }

// name returns an identifier without its quotes.
func (t token) name() string {
	if !t.isQuotedName() {
		return t.text
	}
	quote := t.text[:1]
	return strings.ReplaceAll(t.text[1:len(t.text)-1], quote+quote, quote)
}

// value returns the bytes that a string stands for.
func (t token) value() string {
	text := t.text[1 : len(t.text)-1]
	if !strings.ContainsAny(text, `'\`) {
		return text
	}
	escapes := strings.NewReplacer(`''`, `'`, `\'`, `'`, `\\`, `\`, `\0`, "\x00", `\n`, "\n", `\r`, "\r", `\Z`, "\x1a")
	return escapes.Replace(text)
}

// at returns a token, or an empty one past either end.
func (l tokens) at(i int) token {
	if i < 0 || i >= len(l) {
		return token{}
	}
	return l[i]
}

// has reports whether the keywords stand in a row from i on.
func (l tokens) has(i int, keywords ...string) bool {
	for n, keyword := range keywords {
		if !strings.EqualFold(l.at(i+n).text, keyword) {
			return false
		}
	}
	return true
}

// after returns the index that follows the token at i, or the whole parenthesis that opens there.
func (l tokens) after(i int) int {
	for depth := 0; i < len(l); i++ {
		switch l[i].text {
		case "(":
			depth++
		case ")":
			depth--
		}
		if depth <= 0 {
			return i + 1
		}
	}
	return len(l)
}

// find returns where the keywords stand in a row outside parentheses, or -1.
func (l tokens) find(keywords ...string) int {
	for i := 0; i < len(l); i = l.after(i) {
		if l.has(i, keywords...) {
			return i
		}
	}
	return -1
}

func (l tokens) contains(keywords ...string) bool { return l.find(keywords...) >= 0 }

// following returns what comes after the keywords, or nothing if they are absent.
func (l tokens) following(keywords ...string) tokens {
	i := l.find(keywords...)
	if i < 0 {
		return nil
	}
	return l[i+len(keywords):]
}

// enclosed returns the content of the first parenthesis, and what comes after it.
func (l tokens) enclosed() (inside, rest tokens) {
	open := l.find("(")
	if open < 0 {
		return nil, nil
	}
	end := l.after(open)
	return l[open+1 : max(end-1, open+1)], l[end:]
}

// split cuts at each separator outside parentheses, and leaves out empty pieces.
func (l tokens) split(separator string) []tokens {
	var pieces []tokens
	for len(l) > 0 {
		end := l.find(separator)
		if end < 0 {
			return append(pieces, l)
		}
		if end > 0 {
			pieces = append(pieces, l[:end])
		}
		l = l[end+1:]
	}
	return pieces
}

// names returns the identifiers of a list.
func (l tokens) names() []string {
	var names []string
	for _, item := range l.split(",") {
		names = append(names, item[0].name())
	}
	return names
}

// in returns the text of the tokens in their source.
func (l tokens) in(source string) string {
	if len(l) == 0 {
		return ""
	}
	return source[l[0].from:l[len(l)-1].to]
}
