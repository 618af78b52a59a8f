package rowimage

import (
	"encoding/base64"
	"encoding/hex"
	"strconv"
)

// A binary value inside JSON keeps the SQL type of the expression that it came from, and prints as
// "base64:type252:YQ==". To store it again takes an expression of just that type.

const opaquePrefix = "base64:type"

// The type codes of the client protocol.
const (
	codeVarbinary  = "15"
	codeBit        = "16"
	codeTinyBlob   = "249"
	codeMediumBlob = "250"
	codeLongBlob   = "251"
	codeBlob       = "252"
	codeComputed   = "253" // the result of a string function, before MySQL 8
	codeBinary     = "254"
)

// canMakeOpaque reports whether opaqueLiteral works for a type. Modern stands for MySQL 8 and later.
func canMakeOpaque(code string, modern bool) bool {
	switch code {
	case codeVarbinary, codeBit, codeMediumBlob, codeLongBlob, codeBlob:
		return true
	case codeTinyBlob, codeBinary:
		return modern
	case codeComputed:
		return !modern
	}
	return false
}

// opaqueLiteral returns SQL for a binary value of a type, or nothing if there is none.
func opaqueLiteral(code, encoded string) string {
	value, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil {
		return ""
	}
	literal := string(AppendString(nil, "binary", value))
	// The type of a string expression follows from the longest value that it could have.
	atLeast := func(length int) string {
		return "IF(TRUE," + literal + ",CAST(NULL AS BINARY(" + strconv.Itoa(length) + ")))"
	}
	switch code {
	case codeVarbinary:
		return literal
	case codeMediumBlob:
		return atLeast(1 << 16)
	case codeLongBlob:
		return atLeast(1 << 24)
	case codeBlob: // A temporary table keeps a long string as a BLOB.
		return "(SELECT v FROM (SELECT " + atLeast(1<<10) + " v LIMIT 1) _seata_typed)"
	case codeComputed:
		return "CONCAT(" + literal + ")"
	case codeTinyBlob:
		return onMySQL8(columnOpening, literal, columnClosing("TINYBLOB"))
	case codeBinary:
		return onMySQL8(columnOpening, literal, columnClosing("BINARY("+strconv.Itoa(len(value))+")"))
	case codeBit: // Before MySQL 8, that is the type of a bare hexadecimal literal.
		bits := "BIT(" + strconv.Itoa(8*len(value)) + ")"
		bare := "X'" + hex.EncodeToString(value) + "'"
		if len(value) == 0 || len(value) > maxBitBytes {
			return bare
		}
		return onMySQL8(columnOpening+"CAST(", bare, " AS UNSIGNED)"+columnClosing(bits))
	}
	return ""
}

const (
	maxBitBytes   = 8
	columnOpening = "(SELECT JSON_EXTRACT(JSON_ARRAY(v),'$[0]') FROM JSON_TABLE(JSON_ARRAY("
)

func columnClosing(sqlType string) string {
	return "),'$' COLUMNS(v " + sqlType + " PATH '$[0]')) _seata_typed)"
}

// asColumn returns SQL that gives a value a type which CAST does not offer. It needs MySQL 8.
func asColumn(value, sqlType string) string { return columnOpening + value + columnClosing(sqlType) }

// onMySQL8 surrounds a value with text that older servers skip.
func onMySQL8(before, value, after string) string {
	return "/*!80004 " + before + "*/ " + value + " /*!80004 " + after + "*/"
}
