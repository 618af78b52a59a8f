package rowimage

import (
	"math"
	"strconv"
)

// readFloat returns SQL for text that reads back as exactly the value of a FLOAT or DOUBLE.
//
// A FLOAT's own text keeps six digits, so the value is first made a DOUBLE. MySQL 8 prints a
// computed DOUBLE in at most 22 characters, and drops digits to fit: -1.3518743217579176e-19 loses
// its last. Its JSON printer has no such limit, and takes over for those values alone. All others
// keep the server's usual text, from which lock keys are made.
func readFloat(expr string) string {
	double := expr + "*1e0"
	usual := "CAST(" + double + " AS BINARY)"
	// Text can round up beyond the largest DOUBLE, and then reads back only with a warning.
	inexact := "IF(" + double + "<-1.797693134862315e308,TRUE," + usual + "<>" + double + ")"
	return "IF(" + inexact + ",CAST(JSON_EXTRACT(JSON_ARRAY(" + double + "),_utf8mb4'$[0]') AS BINARY)," + usual + ")"
}

// sameFloat reports whether two texts are the same DOUBLE. Servers differ in when they use an
// exponent, and Java's records have no server's text at all.
func sameFloat(a, b Value) bool {
	first, errFirst := strconv.ParseFloat(string(a), 64)
	second, errSecond := strconv.ParseFloat(string(b), 64)
	return errFirst == nil && errSecond == nil && math.Float64bits(first) == math.Float64bits(second)
}
