package rowimage

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// MySQL's JSON holds more than its text shows. Parsing the text would turn a DECIMAL such as 1.50
// into a DOUBLE and a date into a string, and some versions parse a DOUBLE one bit off.
// So the image of a document that differs from its parsed text also lists which strings are truly
// strings, and whatever parsing would get wrong is put back one value at a time.

func readJSON(ref string) string {
	// MySQL 5.7 prints the line breaks of base64 unescaped, which is not JSON.
	text := "REPLACE(CAST(" + ref + " AS BINARY),X'0A',X'5C6E')"
	return "IF(" + ref + "=" + parseJSON(text) + "," + text + ",CONCAT(" + text + ",X'00',CAST(" + searchStrings(ref) + " AS BINARY)))"
}

func parseJSON(text string) string { return "CAST(CONVERT(" + text + " USING utf8mb4) AS JSON)" }

func searchStrings(ref string) string {
	return "IFNULL(JSON_SEARCH(" + ref + ",_utf8mb4'all',_utf8mb4'%'),JSON_ARRAY())"
}

// A mark names a value whose type parsing would get wrong, and that no search for strings shows. It is one of these
// prefixes and then a place: "r" for the root, and "m3" or "e3" for the third of all members or of all elements,
// with those of a container before its children's.
const (
	markDecimal   = ""
	markTimestamp = "t"
	markUnsigned  = "u" // below 2^32, where parsing gives a signed integer
	markSigned    = "s" // from 2^32 on, where it gives an unsigned one
)

// ReadTypedJSON is Column.Read for a JSON column on a server that has JSON_TABLE. Only that can list the type of
// every value in one query. Elsewhere the marks are added afterwards, by Doubts.
func ReadTypedJSON(ref string) string {
	const value = "COALESCE(_seata_root,_seata_member,_seata_element)"
	const prefix = "CASE JSON_TYPE(" + value + ")" +
		" WHEN _utf8mb4'DECIMAL' THEN _utf8mb4'" + markDecimal + "'" +
		" WHEN _utf8mb4'TIMESTAMP' THEN _utf8mb4'" + markTimestamp + "'" +
		" WHEN _utf8mb4'UNSIGNED INTEGER' THEN IF(" + value + "<4294967296,_utf8mb4'" + markUnsigned + "',NULL)" +
		" WHEN _utf8mb4'INTEGER' THEN IF(" + value + ">=4294967296,_utf8mb4'" + markSigned + "',NULL) END"
	const place = "CONVERT(COALESCE(CONCAT('m',_seata_m),CONCAT('e',_seata_e),'r') USING utf8mb4)"
	const marks = "JSON_ARRAYAGG(CONCAT(" + prefix + "," + place + "))"
	marked := "CONCAT(CAST(" + ref + " AS BINARY),X'00',CAST(JSON_MERGE_PRESERVE(" + marks + "," + searchStrings(ref) + ") AS BINARY))"
	// The query has no row if there are no marks. An image that is too long must not pass for that.
	query := "SELECT IFNULL(" + marked + "," + OversizeSQL + ") FROM JSON_TABLE(" + ref +
		",_utf8mb4'$' COLUMNS(NESTED PATH _utf8mb4'$' COLUMNS(_seata_root JSON PATH _utf8mb4'$')," +
		"NESTED PATH _utf8mb4'$**.*' COLUMNS(_seata_m FOR ORDINALITY,_seata_member JSON PATH _utf8mb4'$')," +
		"NESTED PATH _utf8mb4'$**[*]' COLUMNS(_seata_e FOR ORDINALITY,_seata_element JSON PATH _utf8mb4'$'))) _seata_values" +
		" WHERE " + prefix + " IS NOT NULL HAVING COUNT(*)>0"
	return "CAST(IFNULL((" + query + ")," + readJSON(ref) + ") AS BINARY)"
}

// RebuildJSON returns SQL for the document with this image. Source is SQL for the document's text.
func RebuildJSON(source string, image Value) string {
	parsed := "CAST(" + source + " AS JSON)"
	if r := repairsOf(image); len(r.sql) > 0 {
		return "JSON_REPLACE(" + parsed + string(r.sql) + ")"
	}
	return parsed
}

// TextOfJSON returns a document's text, and whether parsing that gives its values again. An integer may then have the other sign type.
func TextOfJSON(image Value) (text Value, exact bool) {
	text, _, _ = bytes.Cut(image, []byte{0})
	return text, !repairsOf(image).beyondSigns
}

// RepairsFit reports whether RebuildJSON leaves room in a statement for the rest of a row. The text can go ahead in
// pieces, but the repairs cannot, and each of them spells out its whole path.
func RepairsFit(image Value, maxPacket int) bool {
	const longestLiteral = 256
	room := maxPacket / 2
	if n := int64(len(image)); n*(n+longestLiteral) <= int64(room) { // Most documents need not be decoded.
		return true
	}
	return len(repairsOf(image).sql) <= room
}

// LostInJSON describes a value of a document that no SQL can make again, or returns nothing. Modern stands for MySQL 8 and later.
func LostInJSON(image Value, modern bool) string {
	if bytes.IndexByte(image, 0) < 0 {
		return ""
	}
	r := repairsOf(image)
	if r.timestamp && !modern {
		return "a TIMESTAMP"
	}
	if r.edgeTimestamp {
		return "a TIMESTAMP within a day of that type's limits"
	}
	for _, code := range r.opaque {
		if !canMakeOpaque(code, modern) {
			return "a binary value that prints as " + opaquePrefix + code
		}
	}
	return ""
}

func repairsOf(image Value) (r repairs) {
	r.read(image)
	return r
}

func (r *repairs) read(image Value) {
	text, paths, typed := bytes.Cut(image, []byte{0})
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	var document any
	if decoder.Decode(&document) != nil {
		return
	}
	if typed {
		r.strings = trueStrings(paths)
	}
	r.visit("$", "r", document)
}

// trueStrings reads JSON_SEARCH's answer, which is one path or a list, and quotes every key.
func trueStrings(answer []byte) map[string]bool {
	var paths []string
	if json.Unmarshal(answer, &paths) != nil {
		_ = json.Unmarshal(slices.Concat([]byte("["), answer, []byte("]")), &paths)
	}
	member := regexp.MustCompile(`\.("(\\.|[^"\\])*"|[^.\[]+)`)
	found := make(map[string]bool, len(paths))
	for _, path := range paths {
		found[member.ReplaceAllStringFunc(path, func(leg string) string {
			key := leg[1:]
			if key[0] == '"' {
				_ = json.Unmarshal([]byte(leg[1:]), &key)
			}
			return memberLeg(key)
		})] = true
	}
	return found
}

func memberLeg(key string) string {
	quoted, _ := json.Marshal(key) // a string always encodes
	return "." + string(quoted)
}

type repairs struct {
	strings           map[string]bool // with the marks; nil if all strings are true ones
	sql               []byte          // arguments for JSON_REPLACE
	members, elements int             // how many have been numbered
	// onScalar, if set, sees each number and string.
	onScalar func(path, place string, scalar any)

	beyondSigns   bool     // some repair is of more than an integer's sign type
	opaque        []string // the type codes of its binary values
	timestamp     bool
	edgeTimestamp bool // a TIMESTAMP's local time may be out of range in another zone
}

// inStoredOrder compares the keys of an object as the server orders them.
func inStoredOrder(a, b string) int { return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a, b)) }

func (r *repairs) visit(path, place string, node any) {
	switch n := node.(type) {
	case map[string]any:
		first := r.members + 1
		r.members += len(n)
		for i, key := range slices.SortedFunc(maps.Keys(n), inStoredOrder) {
			r.visit(path+memberLeg(key), "m"+strconv.Itoa(first+i), n[key])
		}
	case []any:
		first := r.elements + 1
		r.elements += len(n)
		for i, element := range n {
			r.visit(path+"["+strconv.Itoa(i)+"]", "e"+strconv.Itoa(first+i), element)
		}
	case json.Number:
		r.visitScalar(path, place, n)
		r.visitNumber(path, place, string(n))
	case string:
		r.visitScalar(path, place, n)
		if r.strings != nil && !r.strings[path] {
			r.visitTyped(path, place, n)
		}
	}
}

func (r *repairs) visitScalar(path, place string, scalar any) {
	if r.onScalar != nil {
		r.onScalar(path, place, scalar)
	}
}

func (r *repairs) visitNumber(path, place, number string) {
	switch {
	case r.strings[markUnsigned+place]:
		r.replace(path, "CAST("+number+" AS UNSIGNED)")
	case r.strings[markSigned+place]:
		r.replace(path, "CAST("+number+" AS SIGNED)")
	case r.strings[markDecimal+place]:
		r.repair(path, decimalLiteral(number))
	default:
		r.repair(path, exactNumber(number))
	}
}

// visitTyped repairs a value that only prints as a string.
func (r *repairs) visitTyped(path, place, text string) {
	if rest, ok := strings.CutPrefix(text, opaquePrefix); ok {
		code, encoded, _ := strings.Cut(rest, ":")
		r.opaque = append(r.opaque, code)
		r.beyondSigns = true
		r.repair(path, opaqueLiteral(code, encoded))
		return
	}
	if !r.strings[markTimestamp+place] {
		r.repair(path, temporalLiteral(text))
		return
	}
	inRange := text >= "1970-01-02" && text < "2038-01-18" || strings.HasPrefix(text, "0000-00-00")
	r.timestamp = true
	r.edgeTimestamp = r.edgeTimestamp || !inRange
	r.repair(path, asColumn(String(text), "TIMESTAMP(6)"))
}

// repair replaces a value, unless there is no literal for it.
func (r *repairs) repair(path, literal string) {
	if literal != "" {
		r.beyondSigns = true
		r.replace(path, literal)
	}
}

func (r *repairs) replace(path, literal string) {
	r.sql = append(r.sql, ","+String(path)+","+literal...)
}

// temporalLiteral returns SQL for the date or time that prints as text.
func temporalLiteral(text string) string {
	switch {
	case strings.Contains(text, " "):
		return "CAST(" + String(text) + " AS DATETIME(6))"
	case len(text) == len(time.DateOnly):
		return "CAST(" + String(text) + " AS DATE)"
	}
	return timeLiteral(text)
}

// timeLiteral returns SQL for a time. Some releases store 32 hours in JSON as 24, and are given as much more.
func timeLiteral(text string) string {
	sign, unsigned := "", text
	if rest, negative := strings.CutPrefix(text, "-"); negative {
		sign, unsigned = "-", rest
	}
	digits, rest, _ := strings.Cut(unsigned, ":")
	hours, _ := strconv.Atoi(digits) // It is zero if the text is no time.
	if hours < 32 {
		return "CAST(" + String(text) + " AS TIME(6))"
	}
	const sound = "LOCATE('40:',CAST(JSON_ARRAY(CAST('40:00:00' AS TIME)) AS CHAR))"
	raised := sign + strconv.Itoa(hours/24*32+hours%24) + ":" + rest
	return "CAST(IF(" + sound + "," + String(text) + "," + String(raised) + ") AS TIME(6))"
}

func decimalLiteral(number string) string {
	if strings.Contains(number, ".") {
		return number
	}
	return "CAST(" + number + " AS DECIMAL(" + strconv.Itoa(len(strings.TrimPrefix(number, "-"))) + "))"
}

// exactNumber returns a SQL literal for a number, or nothing if parsing is sure to get it right.
func exactNumber(number string) string {
	if strings.ContainsAny(number, "eE") {
		return number
	}
	_, errSigned := strconv.ParseInt(number, 10, 64)
	_, errUnsigned := strconv.ParseUint(number, 10, 64)
	if errSigned == nil || errUnsigned == nil {
		return ""
	}
	_, fraction, _ := strings.Cut(number, ".")
	double, _ := strconv.ParseFloat(number, 64)
	switch shortest := strconv.FormatFloat(double, 'f', -1, 64); {
	case fraction == "" || shortest != number && shortest+".0" != number:
		return number // no DOUBLE prints like this
	case len(number) > 15:
		return number + "e0"
	}
	return ""
}
