package rowimage

import (
	"bytes"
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
	return "IF(" + ref + "=CAST(CONVERT(" + text + " USING utf8mb4) AS JSON)," + text +
		",CONCAT(" + text + ",X'00',IFNULL(CAST(JSON_SEARCH(" + ref + ",'all','%') AS BINARY),'[]')))"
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
	if r.visit("$", document); len(r.sql) > 0 {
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
	strings map[string]bool // nil if all strings are true ones
	sql     []byte          // arguments for JSON_REPLACE
}

func (r *repairs) visit(path string, node any) {
	literal := ""
	switch n := node.(type) {
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(n)) {
			r.visit(path+memberLeg(key), n[key])
		}
	case []any:
		for i, element := range n {
			r.visit(path+"["+strconv.Itoa(i)+"]", element)
		}
	case json.Number:
		literal = exactNumber(string(n))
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
	return "CAST(" + String(text) + " AS TIME(6))"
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
