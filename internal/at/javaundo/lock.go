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
		plain := c.Kind == rowimage.Integer && !isBoolean(c) || c.Kind == rowimage.Decimal && c.Scale <= 6 || c.DataType == "date"
		if c.Kind == rowimage.Text || c.Kind == rowimage.Enum {
			text, err := toUnicode(c.Charset, key[i])
			plain = err == nil && text == string(key[i])
		}
		if !plain {
			return ""
		}
	}
	return t.Name.Name + ":" + string(bytes.Join(lockkey.InJavaOrder(t, key), []byte("_")))
}
