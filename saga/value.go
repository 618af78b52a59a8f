package saga

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
)

var (
	errTooDeep = errors.New("its JSON is nested too deeply to be read back")
	errNotUTF8 = errors.New("a string is not valid UTF-8, so JSON would alter it: use []byte for binary data")
)

// marshal encodes a step's parameters or result. It refuses a value that json.Marshal would damage
// without a word: the loss would show only in Undo, which would then miss the work that it must undo.
func marshal(value any) (json.RawMessage, error) {
	text, err := json.Marshal(value)
	switch {
	case err != nil:
		return nil, err
	case !json.Valid(slices.Concat([]byte("["), text, []byte("]"))): // the record adds one level
		return nil, errTooDeep
	case lostBytes(value, text):
		return nil, errNotUTF8
	case lostAllFields(value, text):
		return nil, fmt.Errorf("a %T has no exported field, so JSON keeps nothing of it", value)
	}
	return text, nil
}

// lostBytes reports whether text, the JSON of value, stands for a string that was not UTF-8.
// json.Marshal writes an escape for each invalid byte, but writes a true U+FFFD as it is. So such an
// escape does not survive a round trip, while one in a json.RawMessage does.
func lostBytes(value any, text []byte) bool {
	escape := []byte(`\ufffd`)
	if !bytes.Contains(text, escape) {
		return false
	}
	decoded := reflect.New(reflect.TypeOf(value)).Interface()
	if unmarshal(text, decoded) != nil {
		return false
	}
	again, err := json.Marshal(decoded)
	return err == nil && bytes.Count(again, escape) < bytes.Count(text, escape)
}

// lostAllFields reports whether value is a struct that holds something, all of it in unexported fields.
func lostAllFields(value any, text []byte) bool {
	v := reflect.Indirect(reflect.ValueOf(value))
	if string(text) != "{}" || v.Kind() != reflect.Struct || v.IsZero() {
		return false
	}
	_, encodesItself := value.(json.Marshaler)
	return !encodesItself && !slices.ContainsFunc(reflect.VisibleFields(v.Type()), reflect.StructField.IsExported)
}

// unmarshal is json.Unmarshal, except that no number passes through a float64 unasked.
func unmarshal(text []byte, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	return decoder.Decode(into)
}
