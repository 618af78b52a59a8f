package protocol

import (
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"
)

// MaxXID is the width of Seata's xid columns.
const MaxXID = 128

// ErrBadXID matches the errors of ValidateXID.
var ErrBadXID = errors.New("malformed xid")

// ValidateXID checks that xid has Seata's form, host:port:number. A valid xid
// holds only letters, digits and ".-_:[]%", so it is safe in a header, a log
// line or a quoted SQL string. The error does not repeat the text.
func ValidateXID(xid string) error {
	if len(xid) > MaxXID {
		return fmt.Errorf("%w: longer than %d bytes", ErrBadXID, MaxXID)
	}
	for i := range len(xid) {
		c := xid[i]
		alphanumeric := '0' <= c && c <= '9' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
		if !alphanumeric && strings.IndexByte(".:-_[]%", c) < 0 {
			return fmt.Errorf("%w: byte %d is not allowed", ErrBadXID, i)
		}
	}
	node, _, ok := SplitXID(xid)
	colon := strings.LastIndexByte(node, ':')
	if ok && colon > 0 {
		if _, err := strconv.ParseUint(node[colon+1:], 10, 16); err == nil {
			return nil
		}
	}
	return fmt.Errorf("%w: want host:port:number", ErrBadXID)
}

// SplitXID returns the name of the coordinator that issued xid, and its number.
// The name is for comparing only: it must never be dialled.
func SplitXID(xid string) (node string, id int64, ok bool) {
	colon := strings.LastIndexByte(xid, ':')
	if colon < 0 {
		return "", 0, false
	}
	number, err := strconv.ParseUint(xid[colon+1:], 10, 63)
	return xid[:colon], int64(number), err == nil
}

// LockKeys yields the table and key of each row in Seata's lock-key grammar,
// "table:key,key;table:key".
func LockKeys(keys string) iter.Seq2[string, string] {
	return func(yield func(table, key string) bool) {
		for group := range strings.SplitSeq(keys, ";") {
			table, list, _ := strings.Cut(group, ":")
			for key := range strings.SplitSeq(list, ",") {
				if key != "" && !yield(table, key) {
					return
				}
			}
		}
	}
}

// CountLockKeys returns the number of rows in keys. Java writes values into keys
// unescaped, so a group without a table is no error: Java clients cut such keys
// alike, and so still exclude each other.
func CountLockKeys(keys string) int {
	n := 0
	for range LockKeys(keys) {
		n++
	}
	return n
}

// Clip shortens text to at most limit bytes of valid UTF-8.
func Clip(text string, limit int) string {
	return strings.ToValidUTF8(text[:min(len(text), limit)], "")
}

// ValidateToken checks that a shared token can travel in a head map.
func ValidateToken(token string) error {
	const maxToken = 1024
	at := strings.IndexFunc(token, func(r rune) bool { return r < ' ' || r > '~' })
	switch {
	case strings.Contains(token, "\ufeff"):
		return errors.New("the token holds a byte-order mark, as from a file saved on Windows; remove it, or name that file as the token file")
	case strings.ContainsAny(token, "\r\n"):
		return errors.New("the token holds a newline or carriage return, as from the end of a file; remove it, or name that file as the token file")
	case at >= 0:
		return fmt.Errorf("the token must be printable ASCII, and its character %d is not", at+1)
	case len(token) > maxToken:
		return fmt.Errorf("the token must be at most %d printable ASCII characters, and has %d", maxToken, len(token))
	}
	return nil
}
