package tcc

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/seatamysql/seatamysql/internal/action"
)

// contextVersion is that of the action context. Seata's own clients write none.
const contextVersion = 1

// header is what Seata keeps beside the user's parameters, in the same JSON object.
type header struct {
	StartTime int64  `json:"action-start-time"` // Unix milliseconds
	Action    string `json:"actionName"`
	Host      string `json:"host-name"`
	Prepare   string `json:"sys::prepare"`
	Commit    string `json:"sys::commit"`
	Rollback  string `json:"sys::rollback"`
	Version   int    `json:"sys::version"`
	Fenced    bool   `json:"useTCCFence"`
}

func newHeader(name string, fenced bool, start time.Time) header {
	host, _ := os.Hostname() // it only informs
	return header{
		StartTime: start.UnixMilli(), Action: name, Host: host, Version: contextVersion, Fenced: fenced,
		Prepare: "Try", Commit: "Confirm", Rollback: "Cancel",
	}
}

// object keeps values as text, so that no number passes through a float64.
type object map[string]json.RawMessage

type envelope struct {
	Context object        `json:"actionContext"`
	Origin  action.Origin `json:"origin,omitzero"`
}

// originIn returns the zero origin if data names none.
func originIn(data string) action.Origin {
	var e struct{ Origin action.Origin }
	_ = json.Unmarshal([]byte(data), &e) // decode reports bad data
	return e.Origin
}

func toObject[T any](value T) (object, error) {
	text, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	var o object
	if json.Unmarshal(text, &o) != nil {
		return nil, fmt.Errorf("a %T does not encode to a JSON object: use a struct or a map", value)
	}
	return o, nil
}

func encode[P any](h header, from action.Origin, params P) (string, error) {
	all, err := toObject(h)
	if err != nil {
		return "", err
	}
	own, err := toObject(params)
	if err != nil {
		return "", fmt.Errorf("the parameters: %w", err)
	}
	for key, value := range own {
		if _, reserved := all[key]; reserved {
			return "", fmt.Errorf("the parameter name %q is reserved: rename it with a json tag", key)
		}
		all[key] = value
	}
	text, err := json.Marshal(envelope{Context: all, Origin: from})
	return string(text), err
}

// decode returns the parameters in data, for an action that has a fence or not.
func decode[P any](data string, fenced bool) (params P, err error) {
	var e envelope
	if json.Unmarshal([]byte(data), &e) != nil || e.Context == nil {
		return params, errors.New("the branch's data is not an action context")
	}
	if err := checkHeader(e.Context, fenced); err != nil {
		return params, err
	}
	reserved, err := toObject(header{})
	if err != nil {
		return params, err
	}
	for key := range reserved {
		delete(e.Context, key)
	}
	text, err := json.Marshal(e.Context)
	if err != nil {
		return params, err
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&params); err != nil {
		return params, fmt.Errorf("the parameters: %w", err)
	}
	return params, nil
}

func checkHeader(o object, fenced bool) error {
	if text, ok := o["sys::version"]; ok {
		var version int
		if json.Unmarshal(text, &version) != nil || version > contextVersion {
			return fmt.Errorf("the action context is of a version after %d: upgrade this service", contextVersion)
		}
	}
	// A fence would take a Try that ran without it for none, and skip its phase two.
	if triedFenced := string(o["useTCCFence"]) == "true"; triedFenced != fenced {
		return fmt.Errorf("the branch has useTCCFence=%t and this process has %t: they must agree on WithFence", triedFenced, fenced)
	}
	return nil
}
