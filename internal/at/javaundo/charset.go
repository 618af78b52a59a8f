package javaundo

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/simplifiedchinese"

	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// codec returns an encoding that agrees with the server's character set on text, or nil.
func codec(charset, text string) encoding.Encoding {
	switch {
	case strings.HasPrefix(charset, "utf8"):
		return encoding.Nop
	case schema.IsASCII(text) && !slices.Contains([]string{"ucs2", "utf16", "utf16le", "utf32", "swe7", "sjis", "binary"}, charset):
		return encoding.Nop
	case charset == "latin1":
		return charmap.Windows1252
	case charset == "gbk":
		return simplifiedchinese.GBK
	}
	return nil
}

func toUnicode(charset string, stored []byte) (string, error) {
	if c := codec(charset, string(stored)); c != nil {
		text, _ := c.NewDecoder().Bytes(stored)
		if back, err := fromUnicode(charset, string(text)); err == nil && string(back) == string(stored) {
			return string(text), nil
		}
	}
	return "", errCharset(charset)
}

func fromUnicode(charset, text string) ([]byte, error) {
	c := codec(charset, text)
	if c == nil || !utf8.ValidString(text) || charset == "gbk" && strings.ContainsFunc(text, laterThanGBK) {
		return nil, errCharset(charset)
	}
	stored, err := c.NewEncoder().String(text)
	if err != nil {
		return nil, errCharset(charset)
	}
	return append([]byte{}, stored...), nil
}

// laterThanGBK matches characters that Go's GBK takes from GB 18030, and the servers' does not.
func laterThanGBK(r rune) bool {
	isRadical := r >= 0x2e80 && r < 0x3000
	inExtensionA := r >= 0x3400 && r < 0x4e00
	return isRadical || inExtensionA || strings.ContainsRune("€ǹḿ〾", r)
}

func errCharset(charset string) error {
	return fmt.Errorf("some text has no exact counterpart between Unicode and the character set %s", charset)
}
