package rowimage

import (
	"bytes"
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Doubts is the values of a document whose types its image leaves open, if it was not read by ReadTypedJSON.
type Doubts struct {
	// Paths names those values. The server is asked for the JSON_TYPE of each.
	Paths []string

	image   Value
	values  []doubt
	strings []string // the paths of its true strings
}

type doubt struct{ place, text string }

// DoubtsOf lists a document's numbers, and what may be a TIMESTAMP.
func DoubtsOf(image Value) *Doubts {
	d := &Doubts{image: image}
	var r repairs
	r.onScalar = func(path, place string, scalar any) {
		text, isString := scalar.(string)
		if isString && (r.strings == nil || r.strings[path]) {
			d.strings = append(d.strings, path)
			return
		}
		if number, isNumber := scalar.(json.Number); isNumber {
			text = string(number)
		} else if !strings.Contains(text, " ") {
			return
		}
		d.Paths = append(d.Paths, path)
		d.values = append(d.values, doubt{place, text})
	}
	r.read(image)
	return d
}

// Resolve returns the image with its marks, given a type for each of the Paths.
func (d *Doubts) Resolve(types []string) Value {
	var marks []string
	for i, v := range d.values {
		if prefix, marked := markOf(types[i], v.text); marked {
			marks = append(marks, prefix+v.place)
		}
	}
	if marks == nil {
		return d.image
	}
	text, _, _ := bytes.Cut(d.image, []byte{0})
	list, _ := json.Marshal(append(marks, d.strings...)) // Strings always encode.
	return slices.Concat(text, []byte{0}, list)
}

// markOf chooses as ReadTypedJSON does.
func markOf(jsonType, text string) (prefix string, marked bool) {
	n, err := strconv.ParseUint(text, 10, 64)
	large := err == nil && n > math.MaxUint32
	switch jsonType {
	case "DECIMAL":
		return markDecimal, true
	case "TIMESTAMP":
		return markTimestamp, true
	case "UNSIGNED INTEGER":
		return markUnsigned, !large
	case "INTEGER":
		return markSigned, large
	}
	return "", false
}
