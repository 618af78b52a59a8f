package javaundo

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// The numbers of java.sql.Types.
const (
	jdbcBit           = -7
	jdbcTinyInt       = -6
	jdbcBigInt        = -5
	jdbcLongVarBinary = -4
	jdbcVarBinary     = -3
	jdbcBinary        = -2
	jdbcLongVarChar   = -1
	jdbcUnknown       = 0
	jdbcChar          = 1
	jdbcDecimal       = 3
	jdbcInteger       = 4
	jdbcSmallInt      = 5
	jdbcReal          = 7
	jdbcDouble        = 8
	jdbcVarChar       = 12
	jdbcDate          = 91
	jdbcTime          = 92
	jdbcTimestamp     = 93
)

// jdbcType returns the type that Connector/J reports for a column, or jdbcUnknown.
func jdbcType(c *schema.Column) int {
	if isBoolean(c) {
		return jdbcBit
	}
	switch c.DataType {
	case "bit":
		return jdbcBit
	case "tinyint":
		return jdbcTinyInt
	case "bigint":
		return jdbcBigInt
	case "blob", "mediumblob", "longblob":
		return jdbcLongVarBinary
	case "varbinary", "tinyblob":
		return jdbcVarBinary
	case "binary":
		return jdbcBinary
	case "text", "mediumtext", "longtext", "json":
		return jdbcLongVarChar
	case "char", "enum", "set":
		return jdbcChar
	case "decimal":
		return jdbcDecimal
	case "mediumint", "int":
		return jdbcInteger
	case "smallint":
		return jdbcSmallInt
	case "float":
		return jdbcReal
	case "double":
		return jdbcDouble
	case "varchar", "tinytext":
		return jdbcVarChar
	case "date", "year":
		return jdbcDate
	case "time":
		return jdbcTime
	case "datetime", "timestamp":
		return jdbcTimestamp
	}
	return jdbcUnknown
}

func isBoolean(c *schema.Column) bool {
	return c.Type == "tinyint(1)" || c.DataType == "bit" && c.Precision == 1
}

// typed returns a value that Jackson reads as an object of that class.
func typed(class, value string) json.RawMessage {
	return json.RawMessage(`["` + class + `",` + value + `]`)
}

// toJava returns the object that Connector/J would read for v. Java's check for outside writes
// demands the very same class, and a decimal's scale too.
func toJava(c *schema.Column, v rowimage.Value, clock Clock) (json.RawMessage, error) {
	switch {
	case jdbcType(c) == jdbcUnknown:
		return nil, fmt.Errorf("its type is %s", c.DataType)
	case v == nil:
		return json.RawMessage("null"), nil
	case isBoolean(c):
		if text := string(v); text != "0" && text != "1" {
			return nil, errors.New("a TINYINT(1) holds neither 0 nor 1, and Java reads it as a boolean")
		}
		return json.Marshal(string(v) == "1")
	case c.ByPosition():
		return nil, errors.New("a SET has an empty member, or a SET or an ENUM has one twice, which its text does not show")
	case c.DataType == "year":
		return nil, errors.New("a YEAR reads as a date in Java, which cannot write it back")
	}
	switch c.Kind {
	case rowimage.Integer:
		return integerToJava(c, string(v))
	case rowimage.Decimal:
		return typed("java.math.BigDecimal", string(v)), nil
	case rowimage.Float:
		return floatToJava(c, string(v))
	case rowimage.Bits:
		n, ok := new(big.Int).SetString(string(v), 10)
		if !ok || n.Sign() < 0 || n.BitLen() > c.Precision {
			return nil, errMismatch
		}
		return bytesToJava(n.FillBytes(make([]byte, (c.Precision+7)/8)))
	case rowimage.Binary:
		return bytesToJava(v)
	case rowimage.Temporal, rowimage.Timestamp:
		return clock.toJava(c, string(v))
	case rowimage.JSON:
		text, exact := rowimage.TextOfJSON(v)
		if !exact {
			return nil, errors.New("a JSON document holds more than its text shows")
		}
		return json.Marshal(string(text))
	}
	if c.Kind == rowimage.Enum && string(v) == rowimage.InvalidEnum {
		return nil, errors.New("an ENUM holds its error value")
	}
	text, err := toUnicode(c.Charset, v)
	if err != nil {
		return nil, err
	}
	return json.Marshal(text)
}

func bytesToJava(v []byte) (json.RawMessage, error) {
	text, err := json.Marshal(v)
	return typed(classBytes, string(text)), err
}

func integerToJava(c *schema.Column, digits string) (json.RawMessage, error) {
	switch n, err := strconv.ParseInt(digits, 10, 64); {
	case err != nil, c.DataType == "int" && n > math.MaxInt32:
		return nil, errors.New("an UNSIGNED value lies beyond the signed type, which is how Java writes it back")
	case c.AutoIncrement && digits == "0":
		return nil, errors.New("an AUTO_INCREMENT column holds 0, which Java's INSERT would replace")
	case c.DataType == "bigint" && c.Unsigned:
		return typed("java.math.BigInteger", digits), nil
	case c.DataType == "bigint", c.DataType == "int" && c.Unsigned:
		return typed("java.lang.Long", digits), nil
	}
	return json.RawMessage(digits), nil
}

func floatToJava(c *schema.Column, text string) (json.RawMessage, error) {
	number, err := strconv.ParseFloat(text, 64)
	if err != nil || number == 0 && strings.HasPrefix(text, "-") {
		return nil, errors.New("a number is a negative zero")
	}
	if c.DataType == "double" {
		return json.RawMessage(strconv.FormatFloat(number, 'E', -1, 64)), nil // the exponent makes it a Double
	}
	short := strconv.FormatFloat(number, 'E', 5, 64)
	if read, _ := strconv.ParseFloat(short, 32); read != number {
		return nil, errors.New("a FLOAT has more than the six digits that Java reads")
	}
	return typed("java.lang.Float", short), nil
}
