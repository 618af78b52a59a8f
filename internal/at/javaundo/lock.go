package javaundo

import (
	"bytes"

	"github.com/seatamysql/seatamysql/internal/at/lockkey"
	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// LockKey returns the global lock that the Java client takes on a row, as "table:key". It is empty
// where that depends on how Java prints an object.
func LockKey(t *schema.Table, key rowimage.Row) string {
	for i, c := range t.Identity.Columns {
		if !printsAsStored(c, key[i]) {
			return ""
		}
	}
	return t.Name.Name + ":" + string(bytes.Join(lockkey.InJavaOrder(t, key), []byte("_")))
}

// printsAsStored reports whether Java's toString gives the very bytes of a key's value.
func printsAsStored(c *schema.Column, v rowimage.Value) bool {
	switch c.Kind {
	case rowimage.Integer:
		return !isBoolean(c)
	case rowimage.Decimal:
		return c.Scale <= 6 // beyond that, BigDecimal may print an exponent
	case rowimage.Text, rowimage.Enum:
		text, err := toUnicode(c.Charset, v)
		return err == nil && text == string(v)
	}
	return c.DataType == "date"
}
