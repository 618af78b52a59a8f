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
	text := "CAST(" + ref + " AS BINARY)"
	return "IF(" + ref + "=" + parseJSON(text) + "," + text + ",CONCAT(" + text + ",X'00',CAST(" + searchStrings(ref) + " AS BINARY)))"
}

func parseJSON(text string) string { return "CAST(CONVERT(" + text + " USING utf8mb4) AS JSON)" }

func searchStrings(ref string) string {
	return "IFNULL(JSON_SEARCH(" + ref + ",'all','%'),JSON_ARRAY())"
}

// ReadTypedJSON is Column.Read for a JSON column on a server that has JSON_TABLE. Only that shows a DECIMAL that prints
// like a DOUBLE or an integer. The list of paths then also has a mark for each DECIMAL: "r" for the root, and
// "m3" or "e3" for the third of all members or of all elements, with those of a container before its children's.
func ReadTypedJSON(ref string) string {
	text := "CAST(" + ref + " AS BINARY)"
	suspect := "LOCATE(X'2E'," + text + ") OR JSON_STORAGE_SIZE(" + ref + ")<>JSON_STORAGE_SIZE(" + parseJSON(text) + ")"
	marks := "SELECT JSON_ARRAYAGG(CONVERT(COALESCE(CONCAT('m',_seata_m),CONCAT('e',_seata_e),'r') USING utf8mb4)) FROM JSON_TABLE(" + ref +
		",'$' COLUMNS(NESTED PATH '$' COLUMNS(_seata_root JSON PATH '$')," +
		"NESTED PATH '$**.*' COLUMNS(_seata_m FOR ORDINALITY,_seata_member JSON PATH '$')," +
		"NESTED PATH '$**[*]' COLUMNS(_seata_e FOR ORDINALITY,_seata_element JSON PATH '$'))) _seata_values" +
		" WHERE COALESCE(JSON_TYPE(_seata_root),JSON_TYPE(_seata_member),JSON_TYPE(_seata_element))=_utf8mb4'DECIMAL'"
	marked := "CONCAT(" + text + ",X'00',CAST(JSON_MERGE_PRESERVE(" + searchStrings(ref) + ",(" + marks + ")) AS BINARY))"
	return "CAST(IFNULL(IF(" + suspect + "," + marked + ",NULL)," + readJSON(ref) + ") AS BINARY)"
}

// RebuildJSON returns SQL for the document with this image. Source is SQL for the document's text.
func RebuildJSON(source string, image Value) string {
	parsed := "CAST(" + source + " AS JSON)"
	text, paths, typed := bytes.Cut(image, []byte{0})
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	var document any
	if decoder.Decode(&document) != nil {
		return parsed
	}
	var r repairs
	if typed {
		r.strings = trueStrings(paths)
	}
	r.visit("$", document, r.strings["r"])
	if len(r.sql) > 0 {
		return "JSON_REPLACE(" + parsed + string(r.sql) + ")"
	}
	return parsed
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
	strings           map[string]bool // with the marks of decimals; nil if all strings are true ones
	sql               []byte          // arguments for JSON_REPLACE
	members, elements int             // how many have been numbered
}

// inStoredOrder compares the keys of an object as the server orders them.
func inStoredOrder(a, b string) int { return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a, b)) }

func (r *repairs) visit(path string, node any, isDecimal bool) {
	literal := ""
	switch n := node.(type) {
	case map[string]any:
		first := r.members + 1
		r.members += len(n)
		for i, key := range slices.SortedFunc(maps.Keys(n), inStoredOrder) {
			r.visit(path+memberLeg(key), n[key], r.strings["m"+strconv.Itoa(first+i)])
		}
	case []any:
		first := r.elements + 1
		r.elements += len(n)
		for i, element := range n {
			r.visit(path+"["+strconv.Itoa(i)+"]", element, r.strings["e"+strconv.Itoa(first+i)])
		}
	case json.Number:
		literal = exactNumber(string(n))
		if isDecimal {
			literal = decimalLiteral(string(n))
		}
	case string:
		if r.strings != nil && !r.strings[path] {
			literal = typedValue(n)
		}
	}
	if literal != "" {
		r.sql = append(r.sql, ","+String(path)+","+literal...)
	}
}

// typedValue returns SQL for the date, time or binary string that prints as text.
func typedValue(text string) string {
	if encoded, ok := strings.CutPrefix(text, "base64:type15:"); ok {
		return "CAST(FROM_BASE64(" + String(encoded) + ") AS BINARY)"
	}
	switch {
	case strings.HasPrefix(text, "base64:"):
		return "" // SQL has no literal of that type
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
	whole, fraction, _ := strings.Cut(number, ".")
	if fraction == "" && len(whole) < 19 {
		return ""
	}
	double, _ := strconv.ParseFloat(number, 64)
	switch shortest := strconv.FormatFloat(double, 'f', -1, 64); {
	case fraction == "" || shortest != number && shortest+".0" != number:
		return number // no DOUBLE prints like this
	case len(number) > 15:
		return number + "e0"
	}
	return ""
}
