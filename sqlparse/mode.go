package sqlparse

import "strings"

// mode holds the settings that the server's lexer goes by.
type mode struct {
	ansiQuotes         bool
	noBackslashEscapes bool
	pipesAsConcat      bool
	charset            string
}

// isSpace reports whether a byte separates tokens. Some one-byte character sets have a no-break space that does.
func (m mode) isSpace(c byte) bool {
	if c < 0x80 {
		return c <= ' '
	}
	switch m.charset {
	case "armscii8", "cp1250", "dec8", "geostd8", "greek", "hebrew", "latin1", "latin2", "latin5", "latin7":
		return c == 0xa0
	case "cp852", "cp866", "keybcs2":
		return c == 0xff
	}
	return false
}

// inWord reports whether a byte can be part of an unquoted name.
func (m mode) inWord(c byte) bool { return isWordByte(c) && !m.isSpace(c) }

// mayBeControl reports whether a byte outside ASCII may be a control character, before which two dashes start a comment.
func (m mode) mayBeControl(c byte) bool {
	known := m.charset == "" || m.charset == "latin1" || strings.HasPrefix(m.charset, "utf8")
	return c >= 0x80 && !known && !m.isSpace(c)
}

// escapesWithin reports whether a backslash is an escape between quotes of a kind.
func (m mode) escapesWithin(quote byte) bool {
	isString := quote == '\'' || quote == '"' && !m.ansiQuotes
	return isString && !m.noBackslashEscapes
}

// doubleByte reports whether two bytes are one character whose second half may look like a backslash or a backquote.
func (m mode) doubleByte(first, second byte) bool {
	if first < 0x81 || first == 0xff || second < 0x40 || second == 0x7f || second == 0xff {
		return false
	}
	switch m.charset {
	case "gbk", "gb18030":
		return true
	case "big5":
		return first >= 0xa1 && first <= 0xf9 && (second < 0x7f || second >= 0xa1)
	case "sjis", "cp932":
		return (first <= 0x9f || first >= 0xe0 && first <= 0xfc) && second <= 0xfc
	}
	return false
}
