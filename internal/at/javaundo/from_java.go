package javaundo

import (
	"encoding/json"
	"errors"
	"math/big"
	"strconv"
	"strings"

	"github.com/seatamysql/seatamysql/internal/mysql/rowimage"
	"github.com/seatamysql/seatamysql/internal/mysql/schema"
)

// classBytes is Java's name for byte[].
const classBytes = "[B"

var errMismatch = errors.New("a value does not fit the column's type")

// object is a Java value. Strings, booleans, Integers and Doubles have no class.
type object struct {
	class string
	value json.RawMessage
}

// fromJava returns the image of a Java object in a column.
func fromJava(c *schema.Column, raw json.RawMessage, clock Clock) (rowimage.Value, error) {
	o := object{value: raw}
	if strings.HasPrefix(string(raw), "[") && json.Unmarshal(raw, &[]any{&o.class, &o.value}) != nil {
		return nil, errMismatch
	}
	if string(raw) == "null" {
		return nil, nil
	}
	switch {
	case c.Kind == rowimage.Temporal, c.Kind == rowimage.Timestamp, c.DataType == "year" && o.class == classDate:
		text, err := clock.fromJava(c, o)
		return []byte(text), err
	case c.Kind == rowimage.Float:
		return o.float(c.DataType == "float")
	case c.Kind == rowimage.Binary:
		return o.bytes()
	case c.Kind == rowimage.Bits && o.class == classBytes:
		bits, err := o.bytes()
		if len(bits) > 8 {
			return nil, errMismatch
		}
		return new(big.Int).SetBytes(bits).Append(nil, 10), err
	case c.Kind == rowimage.Integer, c.Kind == rowimage.Bits:
		return o.number(0)
	case c.Kind == rowimage.Decimal:
		return o.number(c.Scale)
	}
	return o.text()
}

func (o object) text() (rowimage.Value, error) {
	isText := o.class == "" || o.class == "javax.sql.rowset.serial.SerialClob"
	var text *string
	if !isText || json.Unmarshal(o.value, &text) != nil || text == nil {
		return nil, errMismatch
	}
	return append([]byte{}, *text...), nil
}

func (o object) bytes() (rowimage.Value, error) {
	isBytes := o.class == classBytes || o.class == "javax.sql.rowset.serial.SerialBlob"
	var data []byte
	if !isBytes || json.Unmarshal(o.value, &data) != nil || data == nil {
		return nil, errMismatch
	}
	return data, nil
}

func (o object) number(scale int) (rowimage.Value, error) {
	text := string(o.value)
	switch text {
	case "true":
		text = "1"
	case "false":
		text = "0"
	}
	// A long exponent would cost memory without bound.
	if _, exponent, _ := strings.Cut(strings.ToUpper(text), "E"); len(text) > 100 || len(exponent) > 3 {
		return nil, errMismatch
	}
	number, ok := new(big.Rat).SetString(text)
	if !ok {
		return nil, errMismatch
	}
	if digits, _ := number.FloatPrec(); digits > scale {
		return nil, errMismatch
	}
	return []byte(number.FloatString(scale)), nil
}

// float spells a number as the servers mostly print a DOUBLE. Where they differ, rowimage.Column.Equal compares the values.
func (o object) float(single bool) (rowimage.Value, error) {
	size := 64
	if single {
		size = 32
	}
	number, err := strconv.ParseFloat(string(o.value), size)
	if err != nil {
		return nil, errMismatch
	}
	mantissa, exponentText, _ := strings.Cut(strconv.FormatFloat(number, 'e', -1, 64), "e")
	exponent, _ := strconv.Atoi(exponentText)
	plain := strconv.FormatFloat(number, 'f', -1, 64)
	if exponent >= -15 && (exponent < 15 || strings.Contains(plain, ".")) {
		return []byte(plain), nil
	}
	return []byte(mantissa + "e" + strconv.Itoa(exponent)), nil
}
