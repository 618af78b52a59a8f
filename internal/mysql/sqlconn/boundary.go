package sqlconn

import "strings"

const blanks = " \t\r\n"

// boundary says how a text ends its first statement.
type boundary uint8

const (
	// doubtful means that a second statement may follow, or that only the server can tell.
	doubtful boundary = iota
	// closed means that the text has no semicolon outside quotes and comments, and that one added to it would end it.
	closed
	// inLineComment is like closed, but the text ends in a comment that would swallow an added semicolon.
	inLineComment
	// terminated means that a semicolon ends the statement, and that nothing but comments follows it.
	terminated
)

// MayStack reports whether a text has a semicolon anywhere but at its very end.
// Without one it is a single statement, however the server reads it.
func MayStack(text string) bool {
	return strings.Contains(strings.TrimRight(text, ";"+blanks), ";")
}

// findBoundary reads the bytes of a text, and returns the offset at which its first statement ends.
// If session is nil, the answer holds in every SQL mode and character set. Wherever servers,
// versions or settings could disagree about a quote or a comment, the answer is doubtful.
func findBoundary(text string, session *Session) (end int, kind boundary) {
	end = len(text)
	kind = closed
	started := false
	for at := 0; at < len(text); {
		if started && kind == closed && isPlain(text[at]) { // most bytes; they change nothing
			at++
			continue
		}
		length, class := nextPiece(text, at, session)
		switch {
		case class == unclear:
			return len(text), doubtful
		case class == openComment && kind == closed:
			kind = inLineComment
		case class == semicolon && kind == closed && started:
			end = at
			kind = terminated
		case class == semicolon, class == code && kind == terminated:
			return len(text), doubtful
		case class == code:
			started = true
		}
		at += length
	}
	return end, kind
}

type pieceClass uint8

const (
	unclear pieceClass = iota
	code
	ignored     // a blank or a complete comment
	openComment // a comment that runs to the end of the text
	semicolon
)

// nextPiece classifies the quoted text, the comment or the single byte that starts at an offset.
func nextPiece(text string, at int, session *Session) (length int, class pieceClass) {
	rest := text[at:]
	switch rest[0] {
	case ' ', '\t', '\r', '\n':
		return 1, ignored
	case ';':
		return 1, semicolon
	case '\'', '"':
		return quotedText(rest, session)
	case '`':
		if mayBeSecondByte(text, at, session) {
			return 0, unclear
		}
		return quotedText(rest, session)
	case '#':
		return lineComment(rest)
	case '-':
		return dashes(rest)
	case '/':
		if strings.HasPrefix(rest, "/*") {
			return blockComment(rest)
		}
	case '$': // MySQL quotes the body of a routine with $tag$.
		if at == 0 || !isLetter(text[at-1]) {
			return 0, unclear
		}
	case '[', 0: // MariaDB's MSSQL mode quotes names with brackets.
		return 0, unclear
	}
	return 1, code
}

func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }

// isPlain reports whether a byte is one of those that are frequent, and start no quote or comment.
func isPlain(c byte) bool { return isLetter(c) || '0' <= c && c <= '9' || c == ' ' }

// mayBeSecondByte reports whether the backslash or backquote at an offset may be the second half of a character.
func mayBeSecondByte(text string, at int, session *Session) bool {
	return at > 0 && text[at-1] >= 0x80 && (session == nil || session.doubleByte())
}

// quotedText finds the closing quote. A doubled quote reads as two quoted texts, which has the same end.
func quotedText(text string, session *Session) (length int, class pieceClass) {
	quote := text[0]
	for at := 1; ; at++ {
		distance := strings.IndexByte(text[at:], quote)
		if distance < 0 {
			return 0, unclear
		}
		at += distance
		if quote == '`' {
			if mayBeSecondByte(text, at, session) {
				return 0, unclear
			}
			return at + 1, code
		}
		firstBackslash := len(strings.TrimRight(text[:at], `\`))
		backslashes := at - firstBackslash
		switch {
		case backslashes > 0 && mayBeSecondByte(text, firstBackslash, session):
			return 0, unclear
		case backslashes%2 == 0:
			return at + 1, code
		case session == nil:
			return 0, unclear
		case !session.escapesWithin(quote):
			return at + 1, code
		}
	}
}

// dashes reads a minus sign. Two of them start a comment before whatever the character set calls a space or a control.
func dashes(text string) (length int, class pieceClass) {
	switch {
	case !strings.HasPrefix(text, "--"):
		return 1, code
	case len(text) == 2 || strings.IndexByte(blanks, text[2]) >= 0:
		return lineComment(text)
	case text[2] > ' ' && text[2] < 0x7f:
		return 1, code
	}
	return 0, unclear
}

func lineComment(text string) (length int, class pieceClass) {
	line, _, complete := strings.Cut(text, "\n")
	switch {
	case strings.Contains(line, "\x00"): // The server ends the comment there.
		return 0, unclear
	case !complete:
		return len(line), openComment
	}
	return len(line), ignored
}

// blockComment reads a comment. The server may read a versioned comment or a hint as code, so its body must end in the same place either way.
func blockComment(text string) (length int, class pieceClass) {
	body, _, complete := strings.Cut(text[2:], "*/")
	if !complete {
		return 0, unclear
	}
	length = len(body) + len("/**/")
	executable := strings.HasPrefix(body, "!") || strings.HasPrefix(body, "M!") || strings.HasPrefix(body, "+")
	switch {
	case !executable:
		return length, ignored
	case strings.ContainsAny(body, "'\"`#;/$[\x00"), strings.Contains(body, "--"):
		return 0, unclear
	}
	return length, code
}
